"""Which contigs are mitochondria or plastids. These are haploid, deep, and hardly methylated."""

import re
from collections.abc import Iterable

import numpy as np

from streamcall.genome.chromosomes import MITOCHONDRION
from streamcall.genome.contigs import MAX_POSITION, POSITION_BITS, Contigs, plain_name
from streamcall.genome.reference import Reference
from streamcall.support.arrays import Flags, Integers, run_starts

_PLASTID = "PT"
_NAMES = dict.fromkeys(["MT", "MTDNA", "MITO", "RCRS", "RSRS"], MITOCHONDRION)
_NAMES |= dict.fromkeys(["PT", "PLTD"], _PLASTID)
# Words, and the accessions of the human and the mouse mitochondrion.
_SIGNS = re.compile(
    r"mitochondri(?:on|a\b|al.(?:genome|dna))|mitogenome|(chloroplast|plastid)"
    r"|NC_012920|NC_001807|J01415|NC_005089",
    re.IGNORECASE,
)
_SHORTEST, _LONGEST = 5_000, 3_000_000  # plants' mitochondria reach the latter
_MOST_TITLES = 5000


class Organelles:
    """They are known by their names, or by the rest of their title lines in the FASTA."""

    def __init__(
        self, contigs: Contigs, reference: Reference | None, named: dict[int, str]
    ) -> None:
        """``named`` is what --chromosomes says."""
        self._contigs, self._reference, self._named = contigs, reference, named
        self._kinds = {contig: kind * (kind == MITOCHONDRION) for contig, kind in named.items()}

    def __contains__(self, contig: int) -> bool:
        return bool(self._kind_of(contig))

    def is_mitochondrion(self, contig: int) -> bool:
        return self._kind_of(contig) == MITOCHONDRION

    def declared(self) -> list[int]:
        """All in the header. Among very many contigs, only those whose names tell."""
        names, count = self._contigs.names, self._contigs.declared
        contigs: Iterable[int] = range(count)
        if count > _MOST_TITLES:
            contigs = (
                i for i in contigs if plain_name(names[i]) in _NAMES or _SIGNS.search(names[i])
            )
        return sorted({contig for contig in (*contigs, *self._named) if contig in self})

    def _kind_of(self, contig: int) -> str:
        if contig not in self._kinds:
            name, length = self._contigs.names[contig], self._contigs.lengths[contig]
            title = name
            if self._reference and _SHORTEST <= length <= _LONGEST:
                title = self._reference.title_of(name)
            sign = _SIGNS.search(title)
            by_title = "" if sign is None else _PLASTID if sign[1] else MITOCHONDRION
            may_be = length <= _LONGEST or length == MAX_POSITION
            self._kinds[contig] = _NAMES.get(plain_name(name), by_title) * may_be
        return self._kinds[contig]

    def hold(self, loci: Integers) -> Flags:
        """For loci in ascending order."""
        if len(loci) == 0 or loci[0] >> POSITION_BITS == loci[-1] >> POSITION_BITS:
            return np.full(len(loci), len(loci) > 0 and int(loci[0] >> POSITION_BITS) in self)
        contigs = loci >> POSITION_BITS
        firsts = run_starts(contigs)
        found = [contig in self for contig in contigs[firsts].tolist()]
        return np.repeat(found, np.diff(firsts, append=len(loci)))
