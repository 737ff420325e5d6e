"""Counts of reads that add up over shards, though a read at a cut is used on both sides of it."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from streamcall.genome.contigs import POSITION_BITS, POSITION_MASK
from streamcall.genome.regions import Intervals
from streamcall.reads.filters import GAP_REACH, ReadStatus
from streamcall.reads.formats.records import UNMAPPED
from streamcall.reads.formats.source import Source
from streamcall.support.arrays import Flags, Integers, Table


class ShardCounts:
    """The reads of one shard, by their ReadStatus.

    A read belongs to the shard with its first site in the ``regions``. One that is used only for
    lying near them belongs to the shard with the first site that it is near.
    """

    def __init__(self, regions: Intervals, shard: tuple[int, int], inputs: int) -> None:
        self._regions, self._shard = regions, shard
        self._by_status = np.zeros(len(ReadStatus), np.int64)
        # By input. The last two are of all records that were read, whoever they belong to.
        self._own, self._mapped, self._unmapped = np.zeros((3, inputs), np.int64)

    def add(self, input_index: int, table: Table) -> None:
        """Count records that ``choose_reads`` has judged."""
        is_mapped, statuses = table["flag"] & UNMAPPED == 0, table["status"]
        rows = np.flatnonzero(is_mapped & (statuses != ReadStatus.OUTSIDE_REGIONS))
        starts = (table["contig"][rows].astype(np.int64) << POSITION_BITS) + table["position"][rows]
        rows = rows[self._owns(starts, starts + table["span"][rows].clip(1))]
        self._by_status += np.bincount(statuses[rows], minlength=len(ReadStatus))
        self._own[input_index] += len(rows)
        self._mapped[input_index] += np.count_nonzero(is_mapped)
        self._unmapped[input_index] += np.count_nonzero(~is_mapped)

    def remove(self, reads: Table, status: ReadStatus) -> None:
        """Count reads of a batch, which were counted as used, under a later filter."""
        count = np.count_nonzero(self._owns(reads["start"], reads["end"]))
        self._by_status[[ReadStatus.USED, status]] += -count, count

    def _owns(self, starts: Integers, ends: Integers) -> Flags:
        first = self._next_site(starts)
        is_apart = first >= ends
        apart = starts[is_apart]
        first[is_apart] = self._next_site(apart - np.minimum(apart & POSITION_MASK, GAP_REACH))
        return (self._shard[0] <= first) & (first < self._shard[1])

    def _next_site(self, loci: Integers) -> Integers:
        starts, ends = self._regions
        return np.maximum(loci, starts[ends.searchsorted(loci, "right")])

    def merge(self, other: Self) -> None:
        self._by_status += other._by_status
        self._own += other._own

    def total(self, sources: Sequence[Source], *, is_restricted: bool) -> Integers:
        """The counts of all shards, once merged, with the reads that belong to none.

        Every shard has seen those in an input without an index, and a BAM's index has counted them.
        A run that ``is_restricted`` to regions leaves out what it skips, as one pass does.
        """
        counts = self._by_status.copy()
        for source, own, mapped, unmapped in zip(
            sources, self._own, self._mapped, self._unmapped, strict=True
        ):
            if source.index:
                mapped, unmapped = (0, 0) if is_restricted or source.is_cram else _indexed(source)
            counts[ReadStatus.OUTSIDE_REGIONS] += max(mapped - own, 0)
            counts[ReadStatus.UNMAPPED] += unmapped
        return counts


def _indexed(source: Source) -> tuple[int, int]:
    """The mapped and the unmapped reads of a BAM, as its index has counted them."""
    import pysam

    before = pysam.set_verbosity(0)  # of an old index, the run has warned already
    try:
        with pysam.AlignmentFile(str(source.path), index_filename=str(source.index)) as bam:
            return bam.mapped, bam.unmapped
    except (OSError, ValueError):  # htslib is stricter about headers, and the counts are optional
        return 0, 0
    finally:
        pysam.set_verbosity(before)
