"""Copies of one molecule that nobody has marked. They repeat its damage, which then looks real.

Reads that share both ends by chance are as often on opposite strands as on one. Copies never are.
"""

from typing import Self

import numpy as np

from streamcall.genome.genome import Genome
from streamcall.reads.batch import ReadBatch
from streamcall.reads.formats.records import REVERSE
from streamcall.summaries.summary import Needs, Setup, Summary, warn_of_samples

_ENOUGH_READS = 50_000
_FEWEST_COPIES, _LEAST_SHARE = 1000, 0.1


class UnmarkedDuplicates(Summary[None]):
    """Warns if many of the first reads are duplicates that are not marked."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.needs = Needs.NOTHING if setup.options.keeps_duplicates else Needs.READS
        self._reads, self._copies = np.zeros((2, len(setup.samples)))

    def add_reads(self, batch: ReadBatch, genome: Genome) -> None:
        reads = batch.reads[: _ENOUGH_READS - int(self._reads.sum())]
        reads = reads[np.lexsort([reads["sample"], reads["end"], reads["start"]])]
        is_first = np.zeros(len(reads), bool)
        for column in ("start", "end", "sample"):
            is_first |= np.diff(reads[column].astype(np.int64), prepend=-1) != 0
        firsts = np.flatnonzero(is_first)
        sizes = np.diff(firsts, append=len(reads))
        reverse = np.add.reduceat(reads["flag"] & REVERSE != 0, firsts, dtype=np.int64)
        beyond_chance = (reverse % sizes == 0) - 0.5 ** (sizes - 1)
        np.add.at(self._copies, reads["sample"][firsts], (sizes - 1) * beyond_chance)
        np.add.at(self._reads, reads["sample"][firsts], sizes)
        if self._reads.sum() >= _ENOUGH_READS:
            self.needs = Needs.NOTHING

    def merge(self, other: Self) -> None:
        if self._reads.sum() < _ENOUGH_READS:
            self._reads += other._reads
            self._copies += other._copies

    def warn(self) -> None:
        remedy = "which makes false heterozygotes; mark them, as with `samtools markdup`"
        found = [
            (name, f"about {copies / reads:.0%} of the first reads are duplicates, {remedy}")
            for name, copies, reads in zip(
                self.setup.samples, self._copies, self._reads, strict=True
            )
            if copies >= max(_FEWEST_COPIES / len(self._reads), _LEAST_SHARE * reads, 50)
        ]
        warn_of_samples(found, self.setup.samples)
