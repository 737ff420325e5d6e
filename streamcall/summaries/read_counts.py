"""How many reads each sample has before and after the filters, and how long those are."""

import math
from typing import NamedTuple, Self

import numpy as np

from streamcall.genome.genome import Genome
from streamcall.jit import kernel
from streamcall.reads.batch import ReadBatch
from streamcall.reads.filters import ReadStatus
from streamcall.reads.formats.records import REVERSE
from streamcall.summaries.summary import Document, Needs, Setup, Summary
from streamcall.support.arrays import Integers, Table

LONGEST = 1000  # longer reads are counted under this length
_NOT_FIRST_CHOICE = [ReadStatus.SECONDARY, ReadStatus.SUPPLEMENTARY, ReadStatus.FAILED_QC]
_COMPARED = [ReadStatus.USED, ReadStatus.DUPLICATE]


class Lengths(NamedTuple):
    """The lengths of the reads that were used. A quantile is NaN if it lies beyond LONGEST."""

    mean: float
    deviation: float
    low: float  # 5% of the reads are no longer than this
    median: float
    high: float  # and 95% than this


class ReadCounts(Summary[None]):
    """Each sample's reads, by the filter that removed them, and the used ones by length."""

    needs = Needs.READS | Needs.READ_COUNTS

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        samples = len(setup.samples)
        self.by_length = np.zeros((samples, 2, LONGEST + 1), np.int64)  # forward and reverse
        self._sums = np.zeros((samples, 2), np.int64)  # of the lengths and of their squares
        self._by_status = setup.read_counts

    def add_reads(self, batch: ReadBatch, genome: Genome) -> None:
        _count(batch.reads, self.by_length, self._sums)

    def merge(self, other: Self) -> None:
        self.by_length += other.by_length
        self._sums += other._sums
        self._by_status += other._by_status

    def used(self, sample_index: int) -> int:
        """How many of a sample's reads passed the filters."""
        return int(self.by_length[sample_index].sum())

    def mapped(self, sample_index: int) -> int:
        """How many mapped reads a sample had before the filters."""
        return int(self._by_status[sample_index].sum())

    def duplicate_rate(self, sample_index: int) -> float:
        """The share of duplicates among the reads that could have been marked, or found."""
        counts = self._by_status[sample_index]
        reads = counts.sum() - counts[_NOT_FIRST_CHOICE].sum()
        if self.setup.options.remove_duplicates:  # which comes after the other filters
            reads = counts[_COMPARED].sum()
        return float(counts[ReadStatus.DUPLICATE] / (reads or math.nan))

    def lengths(self, sample_index: int) -> Lengths:
        if not (reads := self.used(sample_index)):
            return Lengths._make([math.nan] * 5)
        mean, square = (self._sums[sample_index] / reads).tolist()
        so_far = self.by_length[sample_index].sum(axis=0).cumsum()
        quantiles = so_far.searchsorted(reads * np.array([0.05, 0.5, 0.95])).astype(float)
        quantiles[quantiles == LONGEST] = math.nan
        return Lengths(mean, math.sqrt(max(square - mean**2, 0)), *quantiles.tolist())

    def result(self, sample_index: int) -> Document:
        return {"reads_by_length": np.trim_zeros(self.by_length[sample_index].sum(axis=0), "b")}


@kernel
def _count(reads: Table, by_length: Integers, sums: Integers) -> None:
    for read in reads:
        length = int(np.int64(read.length))
        by_length[read.sample, int(read.flag & REVERSE != 0), min(length, LONGEST)] += 1
        sums[read.sample, 0] += length
        sums[read.sample, 1] += length * length
