"""Which contigs are sex chromosomes or organelles, by their names, titles or the user's word."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from streamcall.config.builds import BUILDS, Ranges
from streamcall.errors import UsageError
from streamcall.genome.contig_names import NameMatcher
from streamcall.genome.contigs import MAX_POSITION, POSITION_BITS, Contigs, locus_of, plain_name
from streamcall.genome.reference import Reference
from streamcall.support.arrays import Flags, Integers, run_starts

SEX_CHROMOSOMES = ("X", "Y", "Z", "W")
MITOCHONDRION = "MT"
_AUTOSOME = "A"  # overrules a name
# RefSeq's and GenBank's, for the human, the mouse and the chicken.
_ACCESSIONS = {
    "X": "NC_000023 CM000685 NC_060947 CP068255 NC_000086 CM001013",
    "Y": "NC_000024 CM000686 NC_060948 CP086569 NC_000087 CM001014",
    "Z": "NC_006127 NC_052572",
    "W": "NC_006126 NC_052571",
}
_BY_NAME = {name: kind for kind, names in _ACCESSIONS.items() for name in (kind, *names.split())}
_BY_LENGTH = {one.x_length: "X" for one in BUILDS} | {one.y_length: "Y" for one in BUILDS}
_PSEUDOAUTOSOMAL = {one.x_length: one.pseudoautosomal for one in BUILDS}
_PSEUDOAUTOSOMAL |= {one.y_length: one.pseudoautosomal_on_y for one in BUILDS}
_HUMAN_MITOCHONDRIA = (16_569, 16_571)  # lengths; the second is hg19's own
_IN_TITLE = re.compile(r"\b[Cc]hromosome:? ([XYZW])(?=,|$)")
_MOST_TITLES = 200  # a chromosome is among the longest contigs


_PLASTID = "PT"
_ORGANELLE_NAMES = dict.fromkeys(["MT", "MTDNA", "MITO", "RCRS", "RSRS"], MITOCHONDRION)
_ORGANELLE_NAMES |= dict.fromkeys(["PT", "PLTD"], _PLASTID)
# Words, and the accessions of the human and the mouse mitochondrion.
_ORGANELLE_SIGNS = re.compile(
    r"mitochondri(?:on|a\b|al.(?:genome|dna))|mitogenome|(chloroplast|plastid)"
    r"|NC_012920|NC_001807|J01415|CP068254|NC_005089",
    re.IGNORECASE,
)
_SHORTEST, _LONGEST = 5_000, 3_000_000  # plants' mitochondria reach the latter
_MOST_ORGANELLE_TITLES = 5000


def named_by_user(entries: Sequence[str], contigs: Contigs) -> dict[int, str]:
    """The kind that --chromosomes gives each contig it names: X, Y, Z, W, MT or A."""
    matcher, kinds = NameMatcher(contigs), dict[int, str]()
    for entry in entries:
        kind, _, name = entry.partition("=")
        kind = plain_name(kind)
        if kind not in (*SEX_CHROMOSOMES, MITOCHONDRION, _AUTOSOME) or not name:
            raise UsageError(
                f"--chromosomes: {entry!r} is unknown; write X=NAME, or Y, Z, W, MT, A"
            )
        if (contig := matcher.find(name, "--chromosomes")) is None:
            raise UsageError(f"--chromosomes: {matcher.describe_unknown(name)}")
        if kinds.setdefault(contig, kind) != kind:
            raise UsageError(f"--chromosomes: {name} is both {kinds[contig]} and {kind}; give one")
    return kinds


class SexChromosomes(Mapping[int, str]):
    """The kind of each sex chromosome (X, Y, Z or W), by contig. One may be several contigs.

    It follows the contigs, to which reads without a header may add more.
    """

    def __init__(
        self, contigs: Contigs, reference: Reference | None, named: dict[int, str]
    ) -> None:
        self._contigs = contigs
        # How many contigs have been judged, and what was found; as one value, for other threads.
        self._known = len(contigs.names), _find_sex_chromosomes(contigs, reference, named)

    def _current(self) -> dict[int, str]:
        (judged, found), count = self._known, len(self._contigs.names)
        if judged < count:
            kinds = {one: _undeclared_kind(self._contigs, one) for one in range(judged, count)}
            found = found | {contig: kind for contig, kind in kinds.items() if kind}
            self._known = count, found
        return found

    def __getitem__(self, contig: int) -> str:
        return self._current()[contig]

    def __iter__(self) -> Iterator[int]:
        return iter(self._current())

    def __len__(self) -> int:
        return len(self._current())


def _find_sex_chromosomes(
    contigs: Contigs, reference: Reference | None, named: dict[int, str]
) -> dict[int, str]:
    """The kinds by contig, from names, lengths or titles, and from what the user has ``named``."""
    names, lengths = contigs.names, contigs.lengths
    found = {}
    for contig, name in enumerate(names):
        without_version = plain_name(name).partition(".")[0]
        if kind := _BY_NAME.get(without_version) or _BY_LENGTH.get(lengths[contig]):
            found[contig] = kind
    if reference and not found:
        for contig in contigs.longest(_MOST_TITLES):
            if match := _IN_TITLE.search(reference.title_of(names[contig])):
                found[contig] = match[1]
    if found and any(plain_name(name) == "IX" for name in names):  # then X is the tenth
        found = {contig: kind for contig, kind in found.items() if kind != "X"}
    found = {contig: kind for contig, kind in found.items() if kind not in named.values()} | named
    return {contig: kind for contig, kind in sorted(found.items()) if kind in SEX_CHROMOSOMES}


def _undeclared_kind(contigs: Contigs, contig: int) -> str:
    """X, Y, Z, W or nothing, for a contig that no header names. Only its name can tell."""
    kind = _BY_NAME.get(plain_name(contigs.names[contig]).partition(".")[0], "")
    is_tenth = kind == "X" and any(plain_name(name) == "IX" for name in contigs.names)
    return "" if is_tenth or contig < contigs.declared else kind


def pseudoautosomal(contigs: Contigs, contig: int) -> Ranges:
    """The ranges that a human X shares with Y, or Y with X. Its length tells the build."""
    return _PSEUDOAUTOSOMAL.get(contigs.lengths[contig], ())


def human_chromosomes(contigs: Contigs, named: dict[int, str]) -> dict[int, str]:
    """Which declared contigs of a human reference are X, Y and MT, and which of those each is.

    ``named`` is what --chromosomes says. One may come twice: hg19 can have both chrM and chrMT.
    """
    found = _find_sex_chromosomes(contigs, None, named)
    organelles = Organelles(contigs, None, named)
    mitochondria = [*filter(organelles.is_mitochondrion, organelles.declared())]
    by_length = [one for one, length in enumerate(contigs.lengths) if length in _HUMAN_MITOCHONDRIA]
    if not mitochondria and len(by_length) == 1 and by_length[0] not in named:
        mitochondria = by_length
    return found | dict.fromkeys(mitochondria, MITOCHONDRION)


class Organelles:
    """Which contigs are mitochondria or plastids. These are haploid, deep, and hardly methylated.

    They are known by their names, or by the rest of their title lines in the FASTA.
    """

    def __init__(
        self, contigs: Contigs, reference: Reference | None, named: dict[int, str]
    ) -> None:
        """``named`` is what --chromosomes says."""
        self._contigs, self._reference, self._named = contigs, reference, named
        self._kinds = {
            contig: kind if kind == MITOCHONDRION else "" for contig, kind in named.items()
        }

    def __contains__(self, contig: int) -> bool:
        return bool(self._kind_of(contig))

    def is_mitochondrion(self, contig: int) -> bool:
        return self._kind_of(contig) == MITOCHONDRION

    def declared(self) -> list[int]:
        """The organelles in the header. Among very many contigs, only those whose names tell."""
        names, count = self._contigs.names, self._contigs.declared
        contigs: Iterable[int] = range(count)
        if count > _MOST_ORGANELLE_TITLES:
            contigs = (
                i
                for i in contigs
                if plain_name(names[i]) in _ORGANELLE_NAMES or _ORGANELLE_SIGNS.search(names[i])
            )
        return sorted({contig for contig in (*contigs, *self._named) if contig in self})

    def _kind_of(self, contig: int) -> str:
        if contig not in self._kinds:
            name, length = self._contigs.names[contig], self._contigs.lengths[contig]
            title = name
            if self._reference and _SHORTEST <= length <= _LONGEST:
                title = self._reference.title_of(name)
            sign = _ORGANELLE_SIGNS.search(title)
            by_title = "" if sign is None else _PLASTID if sign[1] else MITOCHONDRION
            may_be = length <= _LONGEST or length == MAX_POSITION
            self._kinds[contig] = _ORGANELLE_NAMES.get(plain_name(name), by_title) if may_be else ""
        return self._kinds[contig]

    def hold(self, loci: Integers) -> Flags:
        """Whether each locus lies in an organelle. The loci must be in ascending order."""
        if len(loci) == 0 or loci[0] >> POSITION_BITS == loci[-1] >> POSITION_BITS:
            return np.full(len(loci), len(loci) > 0 and int(loci[0] >> POSITION_BITS) in self)
        contigs = loci >> POSITION_BITS
        firsts = run_starts(contigs)
        found = [contig in self for contig in contigs[firsts].tolist()]
        return np.repeat(found, np.diff(firsts, append=len(loci)))

    def places_in(self, loci: Integers) -> list[tuple[int, int]]:
        """Where each organelle starts and ends among these ascending loci."""
        if len(loci) and loci[0] >> POSITION_BITS == loci[-1] >> POSITION_BITS:
            return [(0, len(loci))] if int(loci[0]) >> POSITION_BITS in self else []
        found, start, loci = [], 0, np.ascontiguousarray(loci)
        while start < len(loci):
            contig = int(loci[start]) >> POSITION_BITS
            end = int(loci.searchsorted(locus_of(contig + 1)))
            if contig in self:
                found.append((start, end))
            start = end
        return found
