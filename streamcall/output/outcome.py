"""Everything that a finished run can say about itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from streamcall.callers.calls import Piece
from streamcall.checks.findings import Findings
from streamcall.config.options import Options
from streamcall.model.error_models import ErrorModels
from streamcall.pileup.iterator import PileupIterator
from streamcall.pileup.pileup import BaseStatus, in_any_sample
from streamcall.reads.filters import ReadStatus
from streamcall.reads.shard_counts import ShardCounts
from streamcall.summaries.collection import Summaries
from streamcall.support.arrays import Integers

if TYPE_CHECKING:
    from streamcall.checks.kinship import KinshipRow

_LABELS = {
    "FAILED_QC": "failed QC",
    "LOW_MAPQ": "low mapping quality",
    "LOW_BASEQ": "low base quality",
    "OVER_MAX_DEPTH": "over the depth cap",
    "UNKNOWN_BASE": "N",
    "MERGED_WITH_MATE": "merged with the mate",
}


def label_of(status: IntEnum) -> str:
    """A filter's status in the words that users see."""
    return _LABELS.get(status.name, status.name.lower().replace("_", " "))


def why_empty(reads: Integers, bases: Integers) -> str:
    """What became of the input of a run that used no base. Its counts are by status."""
    for unit, statuses, counts in (("bases", BaseStatus, bases), ("reads", ReadStatus, reads)):
        if counts[1:].any():
            most = statuses(int(counts[1:].argmax()) + 1)
            return f"{counts[most]:,} of {counts.sum():,} {unit} were left out ({label_of(most)})"
    return "no read was found"


class CallCounts:
    """Counts of the sites that were written, and of each sample's kinds of call."""

    def __init__(self, samples: int, options: Options) -> None:
        self._in_blocks, self._calls_indels = options.gvcf, options.calls_indels
        self._is_phased = options.imputes
        self.sites = self.marked = 0
        self.variants, self.heterozygous, self.missing, self.indels = np.zeros((4, samples), int)

    def add(self, piece: Piece) -> None:
        if piece.indels is not None:
            self.indels += (piece.indels.genotypes > 0).any(axis=2).sum(axis=0)
        snps = piece.snps
        if self._calls_indels and len(snps.listed.table):  # those are written from `piece.indels`
            snps = snps.take(np.flatnonzero(~snps.listed.table["is_indel"]))
        records, genotypes = snps.records, snps.genotypes
        first = highest = genotypes[..., 0]
        for place in range(1, genotypes.shape[2]):
            highest = np.maximum(highest, genotypes[..., place])
        if self._is_phased:  # so the lowest allele may come second
            first = np.where(genotypes[..., 1] == 0, np.minimum(first, 0), first)
        lengths = records["length"] if self._in_blocks else None
        self.sites += snps.plain.size + (len(records) if lengths is None else int(lengths.sum()))
        # Of every site, few records have anything to count.
        rows = np.flatnonzero(in_any_sample(((highest > 0) | (first < 0)).T))
        first, highest = first[rows], highest[rows]
        self.marked += int(np.count_nonzero(records["is_repeat"][rows] & (highest > 0).any(axis=1)))
        self.variants += np.count_nonzero(highest > 0, axis=0)
        self.heterozygous += np.count_nonzero(highest > first, axis=0)
        is_missing = first < 0
        self.missing += (
            is_missing.sum(axis=0)
            if lengths is None
            else int(lengths[rows[is_missing[:, 0]]].sum())
        )

    def merge(self, other: Self) -> None:
        for name in ("sites", "marked", "variants", "heterozygous", "missing", "indels"):
            setattr(self, name, getattr(self, name) + getattr(other, name))


@dataclass
class RepeatCounts:
    sites: int = 0  # covered ones that lie in collapsed repeats


@dataclass
class ShardOutcome:
    """The part of an Outcome that a shard finds, and that adds up over shards."""

    summaries: Summaries
    reads: ShardCounts
    bases: Integers  # by BaseStatus
    covered: int
    calls: CallCounts
    repeats: RepeatCounts | None

    def merge(self, other: Self) -> None:
        """Take in the next shard's."""
        self.summaries.merge(other.summaries)
        self.reads.merge(other.reads)
        self.bases += other.bases
        self.covered += other.covered
        self.calls.merge(other.calls)
        if self.repeats and other.repeats:
            self.repeats.sites += other.repeats.sites


class Outcome(NamedTuple):
    """What a finished run has found, for the writers and the closing summary."""

    command: str
    samples: list[str]
    read_counts: Integers  # by ReadStatus
    pileups: PileupIterator
    models: list[ErrorModels]  # by sample
    summaries: Summaries
    calls: CallCounts | None
    repeats: RepeatCounts | None  # if they were looked for
    warnings: list[str]
    findings: list[Findings]  # by sample
    kinship: Sequence["KinshipRow"] = ()  # once its table is written
