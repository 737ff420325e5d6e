"""Which contigs are mitochondria or plastids. These are haploid, deep, and hardly methylated."""

import re

import numpy as np

from streamcall.genome.contigs import MAX_POSITION, POSITION_BITS, Contigs, plain_name
from streamcall.genome.reference import Reference
from streamcall.support.arrays import Flags, Integers

_NAMES = {"MT", "MTDNA", "MITO", "RCRS", "RSRS", "PT", "PLTD"}
# Words, and the accessions of the human and the mouse mitochondrion.
_SIGNS = re.compile(
    r"mitochondri(on|a\b|al.(genome|dna))|mitogenome|chloroplast|plastid"
    r"|NC_012920|NC_001807|J01415|NC_005089",
    re.IGNORECASE,
)
_SHORTEST, _LONGEST = 5_000, 3_000_000  # plants' mitochondria reach the latter


class Organelles:
    """They are known by their names, or by the rest of their title lines in the FASTA."""

    def __init__(self, contigs: Contigs, reference: Reference | None) -> None:
        self._contigs, self._reference = contigs, reference
        self._known: dict[int, bool] = {}

    def __contains__(self, contig: int) -> bool:
        if contig not in self._known:
            name, length = self._contigs.names[contig], self._contigs.lengths[contig]
            title = name
            if self._reference and _SHORTEST <= length <= _LONGEST:
                title = self._reference.title_of(name)
            is_named = plain_name(name) in _NAMES or bool(_SIGNS.search(title))
            self._known[contig] = is_named and (length <= _LONGEST or length == MAX_POSITION)
        return self._known[contig]

    def hold(self, loci: Integers) -> Flags:
        """For loci in ascending order."""
        if len(loci) == 0 or loci[0] >> POSITION_BITS == loci[-1] >> POSITION_BITS:
            return np.full(len(loci), len(loci) > 0 and int(loci[0] >> POSITION_BITS) in self)
        contigs = loci >> POSITION_BITS
        firsts = np.flatnonzero(np.diff(contigs, prepend=-1))
        found = [contig in self for contig in contigs[firsts].tolist()]
        return np.repeat(found, np.diff(firsts, append=len(loci)))
