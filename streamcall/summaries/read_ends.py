"""Damage at the two ends of each molecule: how common it is, and how often it is at both.

Past enough reads, only some are counted, chosen by a hash of their names. Each read has a level,
and half as many reach each next one. Counts are kept by level, and the total of all reads says
from which level on they are used. So shards add up to the result of one pass.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from streamcall.genome.genome import Genome
from streamcall.jit import inline, kernel
from streamcall.jit.vectors import lowest_bit
from streamcall.model.error_models import ErrorModels
from streamcall.model.library import FIVE_PRIME, THREE_PRIME
from streamcall.model.mapper import limits_of
from streamcall.model.profile import contents_of
from streamcall.pileup.reference_bias import MapperLimits
from streamcall.reads.batch import ReadBatch, take
from streamcall.reads.formats.records import PAIRED, REVERSE, SECOND_MATE
from streamcall.reads.samples import ReadGroup
from streamcall.reads.under_reads import edit_distance, with_reference
from streamcall.summaries.summary import Needs, Setup, Summary
from streamcall.support.arrays import Flags, Integers, Row, Table
from streamcall.support.dna import COMPLEMENT, TRANSITION, C, G, N

SAME, DEAMINATED, OTHER = range(3)  # what was read of a C or a G
REACH = 3  # from an end, within which its outermost C or G is looked for
_ENOUGH_READS, _LEVELS = 400_000, 16
_MOST_GROUPS, _LONGEST = 1000, 300
_NO_LIMITS = MapperLimits(np.empty((0, 0), np.int64), np.empty(0, np.int64))


class EndCounts(NamedTuple):
    """What was read at the ends of molecules. C is 0 and G is 1.

    Each array's first axis is the read group. While they are counted, the second is the level.
    """

    last: Integers  # (end, C or G, what was read) of each end's last base
    # Of single reads of the nuclear genome, by the outermost C at the 5' end and the outermost C or
    # G at the other: (C or G, the two distances, what was read at the two).
    # Each counts by its length, as a long read is at more sites.
    both: Integers
    lengths: Integers  # (3,) of those reads: their number, and the sum of lengths and of squares


class ReadEnds(Summary[None]):
    """Counts damage at each end of the molecules, and at both ends at once."""

    needs = Needs.READS

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._reads = np.zeros(len(setup.samples), np.int64)
        self._groups: list[ReadGroup] = []
        self._counts = EndCounts(
            np.zeros((0, _LEVELS, 2, 2, 3), np.int32),
            np.zeros((0, _LEVELS, 2, REACH, REACH, 3, 3), np.int32),
            np.zeros((0, _LEVELS, 3), np.int64),
        )

    def start(self, genome: Genome, models: Sequence[ErrorModels]) -> None:
        self.limits = limits_of([one.mapper for one in models], self.setup.options.min_mapq)
        # By sample. Only a lone read group is judged, as several borrow from each other's damage.
        learnt = [
            contents_of(one.profile) if one.profile and one.is_learnt else None for one in models
        ]
        self.mixes_udg = [
            bool(one and len(one.libraries) < 2 and one.pooled.mixes_udg) for one in learnt
        ]

    def add_reads(self, batch: ReadBatch, genome: Genome) -> None:
        self._add_groups(self.setup.read_groups[len(self._groups) :])
        rows = np.empty(len(batch.reads), np.int64)
        rows = rows[: _choose(batch.reads, self._lowest_levels(), self._reads, rows)]
        if len(rows):
            batch = take(batch, rows) if len(rows) < len(batch.reads) else batch
            is_nuclear = ~genome.organelles.hold(batch.reads["start"])
            batch = with_reference(batch, genome.reference)
            if len(batch.md_bases):
                job = _Job(is_nuclear, self.limits or _NO_LIMITS, self.setup.options.min_baseq)
                _count(batch, job, self._counts)

    def _lowest_levels(self) -> Integers:
        return (_ENOUGH_READS << np.arange(_LEVELS - 1)).searchsorted(self._reads)

    def _add_groups(self, groups: list[ReadGroup]) -> None:
        if new := groups[: _MOST_GROUPS - len(self._groups)]:
            self._groups += new
            more = (np.zeros((len(new), *old.shape[1:]), old.dtype) for old in self._counts)
            self._counts = EndCounts(*map(np.concatenate, zip(self._counts, more, strict=True)))

    def merge(self, other: Self) -> None:
        self._add_groups([group for group in other._groups if group not in self._groups])
        for theirs, group in enumerate(other._groups):
            if group in self._groups:
                for total, counts in zip(self._counts, other._counts, strict=True):
                    total[self._groups.index(group)] += counts[theirs]
        self._reads += other._reads

    def has_reads(self, sample_index: int) -> bool:
        return bool(self._reads[sample_index])

    def counts(self, sample_index: int) -> EndCounts:
        """A sample's counts by read group, summed over the levels that are in use."""
        own = [index for index, group in enumerate(self._groups) if group.sample == sample_index]
        lowest = self._lowest_levels()[sample_index]
        return EndCounts(*(part[own, lowest:].sum(axis=1) for part in self._counts))


class FirstReadEnds(ReadEnds):
    """ReadEnds of each sample's first reads: enough to notice heavy contamination cheaply."""

    def add_reads(self, batch: ReadBatch, genome: Genome) -> None:
        samples, rooms = batch.reads["sample"], _ENOUGH_READS // 4 - self._reads
        is_kept = rooms[samples] > 0
        for filled in np.flatnonzero((rooms > 0) & (rooms < len(samples))):
            is_kept[np.flatnonzero(samples == filled)[rooms[filled] :]] = False
        super().add_reads(batch._replace(reads=batch.reads[is_kept]), genome)
        if (self._reads >= _ENOUGH_READS // 4).all():
            self.needs = Needs.NOTHING


class _Job(NamedTuple):
    is_nuclear: Flags  # by read
    limits: MapperLimits
    min_quality: int


@inline
def _level_of(read: Row) -> int:
    return min(lowest_bit(read.molecule >> 24), _LEVELS - 1)


@kernel
def _choose(reads: Table, lowest: Integers, totals: Integers, rows: Integers) -> int:
    count = 0
    for row in range(len(reads)):
        totals[reads[row].sample] += 1
        rows[count] = row
        count += _level_of(reads[row]) >= lowest[reads[row].sample]
    return count


@kernel
def _count(batch: ReadBatch, job: _Job, counts: EndCounts) -> None:
    for row in range(len(batch.reads)):
        read = batch.reads[row]
        if read.read_group >= len(counts.last):
            continue
        # A mate shows only the end that it starts at, and the second reads the other strand.
        is_paired = read.flag & PAIRED != 0
        own_end = THREE_PRIME if is_paired and read.flag & SECOND_MATE else FIVE_PRIME
        for end in range(own_end, own_end + 1 if is_paired else 2):
            known, seen = _look(batch, read, end, 0, job.min_quality)
            if known in (C, G):
                counts.last[read.read_group, _level_of(read), end, int(known == G), seen] += 1
        if job.is_nuclear[row] and not is_paired and read.right_end - read.left_end >= 2 * REACH:
            _count_both(batch, read, job, counts)


@inline
def _count_both(batch: ReadBatch, read: Row, job: _Job, counts: EndCounts) -> None:
    five, at_five = _outermost(batch, read, FIVE_PRIME, C, job.min_quality)
    if five == REACH:
        return
    spare = _LONGEST  # edits
    if len(job.limits.edits):
        limit = job.limits.edits[read.sample, min(read.length, job.limits.edits.shape[1] - 1)]
        spare = limit - edit_distance(batch, read) + (at_five != SAME)
    length, level = min(int(np.int64(read.length)), _LONGEST), _level_of(read)
    both, lengths = counts.both[read.read_group, level], counts.lengths[read.read_group, level]
    for power in range(3):
        lengths[power] += length**power
    for kind, base in enumerate((C, G)):
        three, at_three = _outermost(batch, read, THREE_PRIME, base, job.min_quality)
        # The mapper must have kept the read with both ends damaged, or too few such would be seen.
        if three < REACH and spare + (at_three != SAME) >= 2:
            both[kind, five, three, at_five, at_three] += length


@inline
def _outermost(
    batch: ReadBatch, read: Row, end: int, base: int, min_quality: int
) -> tuple[int, int]:
    """Find the outermost ``base`` at an end. Returns its distance, or REACH; and what was read."""
    for distance in range(REACH):
        known, seen = _look(batch, read, end, distance, min_quality)
        if known == base:
            return distance, seen
    return REACH, SAME


@inline
def _look(
    batch: ReadBatch, read: Row, end: int, distance: int, min_quality: int
) -> tuple[int, int]:
    """The reference's base on the molecule's strand, or N if it is of no use; and what was read."""
    is_second = read.flag & (PAIRED | SECOND_MATE) == PAIRED | SECOND_MATE
    is_flipped = (read.flag & REVERSE != 0) != is_second
    index = (
        read.right_end - distance
        if (end == THREE_PRIME) != is_flipped
        else read.left_end + distance
    )
    if not 0 <= index < read.length:
        return N, SAME
    at = read.first_base + index
    known, seen = np.int64(batch.md_bases[at]), np.int64(batch.bases[at])
    if max(known, seen) >= N or batch.qualities[at] < max(min_quality, 1):
        return N, SAME
    outcome = SAME if seen == known else DEAMINATED if seen == known ^ TRANSITION else OTHER
    return known ^ COMPLEMENT * is_flipped, outcome
