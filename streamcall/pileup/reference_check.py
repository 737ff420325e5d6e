"""Notice a reference of the wrong sequence: one that has the right names and lengths."""

import numpy as np

from streamcall.errors import InputError
from streamcall.jit import kernel
from streamcall.pileup.build import SEEN_WEAK, Pileup
from streamcall.reads.contigs import Contigs
from streamcall.reads.reference import WRONG_REFERENCE
from streamcall.support.arrays import Integers
from streamcall.support.dna import N

# Unrelated sequences differ at 3 sites in 4. No aligner places reads that differ at 1 in 2.
_STRETCH = 1000
_SHORTEST_STRETCH = 300
_SITES, _DIFFERENT, _LAST_LOCUS = range(3)


class ReferenceCheck:
    def __init__(self, contigs: Contigs, name: str) -> None:
        self._contigs, self._name = contigs, name
        self._stretch = np.zeros(3, np.int64)

    def add(self, pileup: Pileup) -> None:
        if not _compare(pileup._replace(seen=pileup.by_site(pileup.seen)), self._stretch):
            raise self._error()

    def finish(self) -> None:
        sites, different, _ = self._stretch
        if sites >= _SHORTEST_STRETCH and 2 * different > sites:
            raise self._error()

    def _error(self) -> InputError:
        sites, different, locus = self._stretch.tolist()
        return InputError(
            f"{self._name}: no read has the reference base at {different / sites:.0%} of the "
            f"{sites} sites up to {self._contigs.describe(locus)}; {WRONG_REFERENCE}"
        )


@kernel
def _compare(pileup: Pileup, stretch: Integers) -> bool:
    """Carry on the current stretch. Returns False at the end of one that mostly differs."""
    sites, different, locus = stretch[_SITES], stretch[_DIFFERENT], stretch[_LAST_LOCUS]
    for site in range(len(pileup.loci)):
        seen, base = pileup.seen[site] & ~SEEN_WEAK, pileup.reference[site]
        if seen == 0 or base == N:
            continue
        sites += 1
        different += seen & 1 << base == 0
        locus = pileup.loci[site]
        if sites == _STRETCH:
            if 2 * different > sites:
                break
            sites = different = 0
    stretch[_SITES], stretch[_DIFFERENT], stretch[_LAST_LOCUS] = sites, different, locus
    return sites < _STRETCH
