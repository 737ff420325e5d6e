"""Copies of one molecule that nobody has marked. They repeat its damage, which then looks real.

Reads that share both ends by chance are as often on opposite strands as on one. Copies never are.
"""

from typing import Self

import numpy as np

from streamcall.genome.genome import Genome
from streamcall.reads.batch import ReadBatch
from streamcall.reads.formats.records import REVERSE
from streamcall.summaries.summary import Needs, Setup, Summary, warn_of_samples
from streamcall.support.arrays import Floats, Table, columns, join_tables

_ENOUGH_READS = 50_000
_FEWEST_COPIES, _LEAST_SHARE = 1000, 0.1
_COLUMNS = {"start": np.int64, "end": np.int64, "sample": np.int32, "flag": np.uint16}
_READ = columns(**_COLUMNS)


class UnmarkedDuplicates(Summary[None]):
    """Warns if many of the first reads are duplicates that are not marked.

    Those reads are kept and judged at the end, as copies may lie in two batches.
    """

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.needs = Needs.NOTHING if setup.options.keeps_duplicates else Needs.READS
        self._reads = np.empty(0, _READ)

    def add_reads(self, batch: ReadBatch, genome: Genome) -> None:
        self._add(batch.reads)

    def merge(self, other: Self) -> None:
        self._add(other._reads)

    def _add(self, reads: Table) -> None:
        reads = reads[: _ENOUGH_READS - len(self._reads)]
        self._reads = join_tables(self._reads, reads[[*_COLUMNS]].astype(_READ))
        if len(self._reads) == _ENOUGH_READS:
            self.needs = Needs.NOTHING

    def _copies(self) -> Floats:
        """By sample: the reads beyond each molecule's first, less those due to chance."""
        reads = self._reads
        reads = reads[np.lexsort([reads["sample"], reads["end"], reads["start"]])]
        is_first = np.zeros(len(reads), bool)
        for column in ("start", "end", "sample"):
            is_first |= np.diff(reads[column], prepend=-1) != 0
        firsts = np.flatnonzero(is_first)
        sizes = np.diff(firsts, append=len(reads))
        reverse = np.add.reduceat(reads["flag"] & REVERSE != 0, firsts, dtype=np.int64)
        beyond_chance = (reverse % sizes == 0) - 0.5 ** (sizes - 1)
        copies = np.zeros(len(self.setup.samples))
        np.add.at(copies, reads["sample"][firsts], (sizes - 1) * beyond_chance)
        return copies

    def warn(self) -> None:
        remedy = "which makes false heterozygotes; mark them, as with `samtools markdup`"
        samples = self.setup.samples
        totals = np.bincount(self._reads["sample"], minlength=len(samples))
        found = [
            (name, f"about {copies / reads:.0%} of the first reads are duplicates, {remedy}")
            for name, copies, reads in zip(samples, self._copies(), totals, strict=True)
            if copies >= max(_FEWEST_COPIES / len(samples), _LEAST_SHARE * reads, 50)
        ]
        warn_of_samples(found, samples)
