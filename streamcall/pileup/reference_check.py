"""Notice a reference of the wrong sequence: one that has the right names and lengths."""

import numpy as np

from streamcall.errors import InputError
from streamcall.genome.contigs import Contigs
from streamcall.genome.reference import WRONG_REFERENCE
from streamcall.jit import kernel
from streamcall.jit.vector_memory import load_inside
from streamcall.jit.vectors import WIDTH, bits_of, convert, count_bits, steps
from streamcall.pileup.pileup import SEEN_WEAK, Pileup, in_any_sample
from streamcall.support.arrays import Bytes, Integers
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
        if not _compare(pileup.loci, pileup.reference, in_any_sample(pileup.seen), self._stretch):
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
def _compare(loci: Integers, reference: Bytes, seen: Bytes, stretch: Integers) -> bool:
    """Carry on the current stretch. Returns False at the end of one that mostly differs."""
    sites, different, locus = stretch[_SITES], stretch[_DIFFERENT], stretch[_LAST_LOCUS]
    at = 0
    while at < len(loci) and sites < _STRETCH:
        bases = convert(load_inside(reference, at), np.int16)
        shown = convert(load_inside(seen, at), np.int16) & ~SEEN_WEAK
        count = min(WIDTH, _STRETCH - sites, len(loci) - at)
        compared = (shown != 0) & (bases != N) & (steps() < count)
        sites += count_bits(bits_of(compared))
        different += count_bits(bits_of(compared & (shown & 1 << bases == 0)))
        at += count
        locus = loci[at - 1]
        if sites == _STRETCH and 2 * different <= sites:
            sites = different = 0
    stretch[_SITES], stretch[_DIFFERENT], stretch[_LAST_LOCUS] = sites, different, locus
    return sites < _STRETCH
