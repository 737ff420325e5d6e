"""Which of a panel's contigs and positions are wanted, and whether they fit the reads' genome."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamcall.errors import InputError, warn
from streamcall.genome.contig_names import NameMatcher
from streamcall.genome.contigs import LAST_LOCUS, MAX_POSITION, Contigs, locus_of, some_names
from streamcall.genome.regions import Intervals
from streamcall.support.arrays import Integers

_SAME_BUILD = "use a panel for the genome build that the reads were aligned to"


class Wanted(NamedTuple):
    """A contig of the panel."""

    name: str
    ranges: Intervals  # of positions
    length: int
    remedy: str  # for a position past that

    def check(self, position: int, source: str) -> None:
        if position >= self.length:
            raise InputError(
                f"{source}: has a record at {self.name}:{position + 1}, "
                f"but that contig has {self.length:,} bases; {self.remedy}"
            )


def _ranges(starts: Integers | int, ends: Integers | int) -> Intervals:
    return Intervals(np.append(starts, LAST_LOCUS), np.append(ends, LAST_LOCUS + 1))


class Selection:
    """All of a panel."""

    def __init__(self) -> None:
        self._seen: dict[str | int, tuple[str, str]] = {}  # each contig's name and file

    def choose(self, name: str, length: int, source: str) -> Wanted | None:
        """Meet a contig's records. Its ``length`` is the header's, or 0."""
        self._claim(name, name, source)
        remedy = "correct the header with `bcftools reheader --fai`"
        return Wanted(name, _ranges(0, MAX_POSITION), length or MAX_POSITION, remedy)

    def wants_all(self, names: Iterable[str]) -> bool:
        """Whether nothing would be skipped of a file with these contigs."""
        return True

    def finish(self, source: str) -> None:
        """Judge the panel as a whole."""
        if not self._seen:
            raise InputError(f"{source}: has no records; use a panel with phased genotypes")

    def _claim(self, contig: str | int, name: str, source: str) -> None:
        if contig not in self._seen:
            self._seen[contig] = name, source
            return
        earlier, other = self._seen[contig]
        if other != source:
            raise InputError(
                f"{source}: its contig {name} is also in {other}; "
                "give only one of the two, or join them with `bcftools concat`"
            )
        if earlier != name:
            raise InputError(
                f"{source}: {earlier} and {name} are one contig of the reads; "
                "give them one name with `bcftools annotate --rename-chrs`, and sort the file"
            )
        raise InputError(
            f"{source}: the records of {name} are in two places; sort it with `bcftools sort`"
        )


class ReadsSelection(Selection):
    """What lies ``within`` the regions, on the reads' contigs."""

    def __init__(self, contigs: Contigs, within: Intervals) -> None:
        super().__init__()
        self._contigs, self._within = contigs, within
        self._matcher = NameMatcher(contigs, with_codes=True)
        self._unmatched: list[str] = []
        self.numbers: dict[str, int] = {}  # of the wanted contigs, by the panel's names

    def wants_all(self, names: Iterable[str]) -> bool:
        is_whole = self._within.starts[0] == 0 and self._within.ends[0] >= LAST_LOCUS - 1
        return bool(is_whole) and all(map(self._matcher.knows, names))

    def choose(self, name: str, length: int, source: str) -> Wanted | None:
        contig = self._matcher.find(name, source)
        self._claim(name if contig is None else contig, name, source)
        if contig is None:
            self._unmatched.append(name)
            return None
        origin, known = locus_of(contig), self._contigs.lengths[contig]
        starts, ends = self._within.within(origin, origin + known)
        if not len(starts):
            return None
        if length and known not in (length, MAX_POSITION):
            raise InputError(
                f"{source}: its contig {name} has {length:,} bases, but that of the reads has "
                f"{known:,}; {_SAME_BUILD}, or correct its header with `bcftools reheader --fai`"
            )
        self.numbers[name] = contig
        ranges = _ranges((starts - origin).clip(0), (ends - origin).clip(0, known))
        return Wanted(name, ranges, known, _SAME_BUILD)

    def finish(self, source: str) -> None:
        super().finish(source)
        theirs, ours = some_names(self._unmatched), some_names(self._contigs.names)
        if len(self._unmatched) == len(self._seen):
            raise InputError(
                f"{source}: none of its contigs ({theirs}) is among the reads' ({ours}); "
                "rename them, or use a panel for this reference"
            )
        if self._unmatched:
            warn(f"{source}: the reads' reference lacks {theirs}, so those sites are left out")
