"""Whether duplicates were dealt with, as told by the used reads that start at the same site.

Copies that are left in repeat a molecule's damage, which then looks real. Reads that share both
ends by chance are as often on opposite strands as on one. Copies never are.

A forward read starts with its 5' end, and a reverse read with its 3' end. By chance, different
molecules share the one about as often as the other. A tool that compares only 5' ends leaves none
that share it, and copies that were trimmed to different lengths add more.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from streamcall.genome.genome import Genome
from streamcall.jit import inline, kernel
from streamcall.reads.batch import ReadBatch
from streamcall.reads.formats.records import PAIRED, PROPER_PAIR, REVERSE, SECOND_MATE
from streamcall.reads.same_start import find_seen, nothing_seen
from streamcall.reads.samples import MAX_SAMPLES, Libraries
from streamcall.summaries.summary import Needs, Setup, Summary, warn_of_samples
from streamcall.support.arrays import Flags, Integers, Row, Table, columns

_LARGEST = 32  # a larger set of reads with the same ends is listed as one of this size
_SIZES = np.arange(2, _LARGEST + 1)
_ONE_STRAND = 0.5 ** (_SIZES - 1)  # the chance that so many molecules are all on one strand
_DEVIATIONS = 4
# One copy in 100 reads adds a fifth to heterozygosity at 2x, and one in 200 a quarter at 0.5x. So
# the share that matters grows with the depth: the second limit is a multiple of `crowding`.
_LEAST_SHARE, _PER_CROWDING = 0.0005, 0.05
_UNEVEN_ENDS = 3  # the sequence around a break makes one end up to so much likelier to be shared
_LEAST_ONE_ENDED, _LEAST_BY_CHANCE = 0.02, 0.1  # shares of the molecules that were lost
_LEAST_STRAND_SHARE = 0.35

_COUNTS = columns(
    molecules=(np.int64, 2),  # by strand: single reads, and one read of each pair
    singles=(np.int64, 2),  # by strand: those without a mate or a clip at their start
    same_start=(np.int64, 2),  # among those: with the start of another, and not its other end
    sets=(np.int64, (_LARGEST + 1, 2)),  # of molecules with the same ends: by size and strands - 1
    beyond=np.int64,  # the molecules past _LARGEST in sets of one strand
    pairs_beyond=np.int64,  # the pairs that those add to their sets
    across=np.int64,  # molecules with the ends and strand of one in another library
    starts=np.int64,  # sites at which some molecule starts
    next_starts=np.int64,  # among those: right behind another
    first_start=np.int64,
    last_start=np.int64,
)
_SEEN_ROWS = 1 << 12


class Coincidences(NamedTuple):
    """How often one sample's molecules share their ends, in the nucleus or in the organelles."""

    counts: Row  # of _COUNTS

    @property
    def molecules(self) -> int:
        return int(self.counts["molecules"].sum())

    @property
    def crowding(self) -> float:
        """The chance that a molecule starts at a site: when low, the depth over the length."""
        return float(self.counts["next_starts"] / self.counts["starts"])

    @property
    def has_both_strands(self) -> bool:
        return bool(self.counts["molecules"].min() >= _LEAST_STRAND_SHARE * self.molecules)

    def _matters(self, share: float) -> bool:
        return share >= max(_LEAST_SHARE, _PER_CROWDING * self.crowding)

    def copies(self) -> float:
        """The share of reads that are copies, beyond chance; 0 unless it is sure and matters."""
        alike, mixed = self.counts["sets"][2:].T
        by_chance = mixed * _ONE_STRAND / (1 - _ONE_STRAND)
        if not self.has_both_strands:  # then allow for the most that chance can give
            by_chance = np.where(_SIZES == 2, self.crowding * self.molecules, 0)
        found, chance = (float(sets @ (_SIZES - 1)) / self.molecules for sets in (alike, by_chance))
        found += int(self.counts["beyond"]) / self.molecules
        # The sequence around a break favours one strand, so chance itself is not known exactly.
        is_sure = _is_more(alike.sum(), by_chance.sum()) and found > (1.5 + self.crowding) * chance
        is_sure |= self.has_both_strands and self.counts["beyond"] > 0  # chance gives no such set
        return found - chance if is_sure and self._matters(found - chance) else 0.0

    def repetition(self) -> float:
        """How many reads are worth one molecule as evidence: the size of the mean read's set."""
        if not self.copies():
            return 1.0
        pairs = self.counts["sets"][2:, 0] @ (_SIZES * (_SIZES - 1) // 2)
        return 1 + 2 * int(pairs + self.counts["pairs_beyond"]) / self.molecules

    def shared_ends(self) -> tuple[float, float]:
        """The shares of single reads that have only another's 5' end, and only its 3' end."""
        five, three = (self.counts["same_start"] / self.counts["singles"].clip(1)).tolist()
        return five, three

    def has_trimmed_copies(self) -> bool:
        five, three = self.counts["same_start"]
        excess = 2 * (five - _UNEVEN_ENDS * three) / self.molecules
        is_sure = _is_more(five / _UNEVEN_ENDS, three)
        return self.has_both_strands and is_sure and self._matters(excess)

    def looks_one_ended(self) -> bool:
        five, three = self.counts["same_start"]
        is_sure = _is_more(three / _UNEVEN_ENDS, five)
        return self.has_both_strands and is_sure and 2 * three >= _LEAST_ONE_ENDED * self.molecules

    def lost_by_chance(self) -> float:
        """The share of molecules that were taken for copies, once those are removed; or 0.

        As many had the ends of another on their own strand as have on the other.
        """
        sets = int(self.counts["sets"][:, 1].sum())
        twins = min(2 * sets / self.molecules, 0.999)
        lost = 1 + twins / math.log1p(-twins) if _is_more(sets, 0) else 0.0
        return lost if lost >= _LEAST_BY_CHANCE else 0.0


def _is_more(found: float, expected: float) -> bool:
    return bool(found - expected > _DEVIATIONS * math.sqrt(found + expected))


class _Counting(NamedTuple):
    counts: Table  # (samples, 2) of _COUNTS
    seen: Table  # as in reads/same_start.py
    libraries: Integers  # by read group


class UnmarkedDuplicates(Summary[None]):
    """Warns of duplicates that are left in, and of molecules that were lost as duplicates.

    Organelles are judged apart, since at their depth chance would hide the copies elsewhere.
    """

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        options = setup.options
        # Calls may be meant to use copies, as of amplicons. No estimate is.
        estimates = options.reports_checks or "theta_output" in options.outputs
        is_wanted = estimates or not (options.keeps_duplicates and options.has_method)
        self.needs = Needs.READS if is_wanted else Needs.NOTHING
        self._counts = np.zeros((len(setup.samples), 2), _COUNTS)
        self._seen = nothing_seen(_SEEN_ROWS)
        self._libraries = Libraries(setup.read_groups)

    def add_reads(self, batch: ReadBatch, genome: Genome) -> None:
        counting = _Counting(self._counts, self._seen, self._libraries.by_read_group())
        _count(batch.reads, genome.organelles.hold(batch.reads["start"]), counting)

    def merge(self, other: Self) -> None:
        own, more = self._counts, other._counts
        has_own, has_more = own["starts"] > 0, more["starts"] > 0
        own["next_starts"] += has_own & has_more & (more["first_start"] == own["last_start"] + 1)
        np.copyto(own["first_start"], more["first_start"], where=~has_own)
        np.copyto(own["last_start"], more["last_start"], where=has_more)
        for name in (_COUNTS.names or ())[:-2]:
            own[name] += more[name]

    def coincidences(self, sample_index: int) -> dict[str, Coincidences]:
        """A sample's counts outside the organelles and in them, under a name for those reads."""
        parts = zip(("the reads", "the organelle's reads"), self._counts[sample_index], strict=True)
        return {name: Coincidences(counts) for name, counts in parts if counts["starts"]}

    def repetition(self, sample_index: int) -> float:
        """How many of a sample's nuclear reads are worth one molecule."""
        counts = self._counts[sample_index, 0]
        return Coincidences(counts).repetition() if counts["starts"] else 1.0

    def warn(self) -> None:
        samples, others = self.setup.samples, (self._trimmed, self._one_ended, self._by_chance)
        for describe in (self._left_in, *(() if self.setup.options.keeps_duplicates else others)):
            found = []
            for index, sample in enumerate(samples):
                each = (describe(*part) for part in self.coincidences(index).items())
                if words := next(filter(None, each), ""):
                    found.append((sample, words))
            warn_of_samples(found, samples)

    def _left_in(self, reads: str, found: Coincidences) -> str:
        if not (share := found.copies()):
            return ""
        problem = f"about {_percent(share)} of {reads} are duplicates"
        if self.setup.options.keeps_duplicates:
            instead = " in place of --keep-duplicates" * self.setup.options.keep_duplicates
            return f"{problem} that the options keep, {_HARM}; give --remove-duplicates{instead}"
        if not self.setup.options.remove_duplicates:
            return f"{problem} that are not marked, {_HARM}; give --remove-duplicates"
        if 2 * found.counts["across"] > share * found.molecules:
            return (
                f"{problem} of reads in another library, {_HARM}; give the read groups of one "
                "library the same LB, and keep the header (-h) in a pipe"
            )
        return f"{problem} whose clips or mates differ, {_HARM}; map them end to end"

    def _trimmed(self, reads: str, found: Coincidences) -> str:
        # Without the option, the warning of plain copies comes first.
        if not found.has_trimmed_copies() or found.copies():
            return ""
        option = ", and leave out --remove-duplicates" * self.setup.options.remove_duplicates
        return (
            f"{_ends(reads, found)}, as if duplicates were trimmed to different lengths; if so, "
            f"mark them by the 5' end with `samtools markdup`{option}"
        )

    def _one_ended(self, reads: str, found: Coincidences) -> str:
        if not found.looks_one_ended():
            return ""
        option = "" if self.setup.options.remove_duplicates else "give --remove-duplicates, and "
        return (
            f"{_ends(reads, found)}, as if duplicates were found by one end, as `samtools markdup` "
            "does. That keeps the longest reads, which favours a modern contaminant; for merged "
            f"reads, {option}use a file from which no duplicates were deleted"
        )

    def _by_chance(self, reads: str, found: Coincidences) -> str:
        if not (self.setup.options.remove_duplicates and (share := found.lost_by_chance())):
            return ""
        return (
            f"{reads} are so deep that about {_percent(share)} of the molecules have both ends of "
            "another by chance, and count as duplicates. That favours rare lengths, as of a modern "
            "contaminant; to estimate one, take fewer reads with `samtools view -h -s 0.1`"
        )


_HARM = "which makes false heterozygotes of their damage"


def _ends(reads: str, found: Coincidences) -> str:
    five, three = map(_percent, found.shared_ends())
    return f"{five} of {reads} share only their 5' end with another, and {three} only their 3' end"


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%" if 1e-5 < share < 0.095 else f"{share:.0%}"


@kernel
def _count(reads: Table, in_organelle: Flags, counting: _Counting) -> None:
    for row in range(len(reads)):
        read = reads[row]
        strand = int(read.flag & REVERSE != 0)
        if read.flag & (PAIRED | PROPER_PAIR) == PAIRED | PROPER_PAIR:
            if strand:  # the forward mate starts where the molecule does
                continue
            strand = int(read.flag & SECOND_MATE != 0)
        elif read.flag & SECOND_MATE:
            continue
        counts = counting.counts[read.sample, int(in_organelle[row])]
        is_single = read.flag & PAIRED == 0 and read.left_end == 0
        counts.molecules[strand] += 1
        counts.singles[strand] += is_single
        if counts.starts == 0:
            counts.first_start, counts.last_start = read.start, -2
        counts.starts += read.start != counts.last_start
        counts.next_starts += read.start == counts.last_start + 1
        counts.last_start = read.start
        is_alone = 0 < row < len(reads) - 1 and (
            reads[row - 1].start < read.start < reads[row + 1].start
        )
        if not is_alone:
            _compare(read, strand, is_single, counts, counting)


@inline
def _compare(read: Row, strand: int, is_single: bool, counts: Row, counting: _Counting) -> None:
    """Count what a molecule shares with the earlier ones of its sample at the same start."""
    library, length = counting.libraries[read.read_group], read.right_end - read.left_end
    slot = find_seen(counting.seen, read.start, 2 * (length * MAX_SAMPLES + np.int64(read.sample)))
    if slot < 0:
        return
    same = counting.seen[slot]
    is_new = same.strands >> strand & 1 == 0
    if same.size == 0:
        same.library = library
    counts.across += not is_new and library != same.library
    counts.sets[min(same.size, _LARGEST), int(same.strands == 3)] -= same.size > 1
    same.size, same.strands = same.size + 1, same.strands | 1 << strand
    counts.sets[min(same.size, _LARGEST), int(same.strands == 3)] += same.size > 1
    if same.size > _LARGEST and same.strands != 3:
        counts.beyond += 1
        counts.pairs_beyond += same.size - 1
    slot = find_seen(counting.seen, read.start, 2 * library + 1) if is_new and is_single else -1
    if slot >= 0:
        counts.same_start[strand] += counting.seen[slot].strands >> strand & 1
        counting.seen[slot].strands |= 1 << strand
