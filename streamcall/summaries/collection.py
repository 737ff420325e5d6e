"""The summaries of one run. Each is shown what it needs, and nothing else."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np

from streamcall.diversity.windows import Window
from streamcall.genome.genome import Genome
from streamcall.model.error_models import ErrorModels
from streamcall.reads.batch import ReadBatch, take
from streamcall.reads.samples import Library
from streamcall.summaries.coverage import Coverage
from streamcall.summaries.summary import Needs, Setup, Summary, TileView

if TYPE_CHECKING:
    from streamcall.imputation.sample import ImputedSites

Kind = TypeVar("Kind", bound=Summary[Any])
Parts = list[tuple[Summary[Any], Any]]


class Summaries:
    """The summaries of a run, by class. It shows each of them what that one needs."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self._all: dict[type, Any] = {}
        # The summaries of each library alone, and the samples whose libraries are all among those.
        self.libraries: dict[Library, Summaries] = {}
        self.split_samples: set[int] = set()

    def include(self, *kinds: type[Summary[Any]]) -> None:
        """Add summaries before the pass. Each is computed once, however often it is asked for."""
        self._all |= {kind: kind(self.setup) for kind in kinds if kind not in self._all}

    def __getitem__(self, kind: type[Kind]) -> Kind:
        return self._all[kind]

    def __setitem__(self, kind: type[Kind], summary: Kind) -> None:
        self._all[kind] = summary

    def __contains__(self, kind: type[Summary[Any]]) -> bool:
        return kind in self._all

    def start(self, genome: Genome, models: Sequence[ErrorModels]) -> None:
        for summary in self._all.values():
            summary.start(genome, models)

    def need(self, needs: Needs) -> bool:
        """Whether some summary has any of these needs."""
        return any(summary.needs & needs for summary in self._all.values())

    def add_reads(self, batches: Iterator[ReadBatch], genome: Genome) -> Iterator[ReadBatch]:
        """Yield the batches unchanged, and show each to the summaries that need reads."""
        for batch in batches:
            self.show_reads(batch, genome)
            yield batch

    def show_reads(self, batch: ReadBatch, genome: Genome) -> None:
        if self.need(Needs.READS):
            own = batch if genome.is_whole else _own_reads(batch, genome)
            for summary in self._all.values():
                if len(own.reads) and summary.needs & Needs.READS:
                    summary.add_reads(own, genome)

    def measure(self, tile: TileView) -> Parts:
        """Each summary that takes this tile, with its part. It is safe on any thread."""
        if len(tile.pileup.loci) == 0:
            return []
        lacking = Needs.NOTHING if tile.likelihoods else Needs.LIKELIHOODS
        return [
            (summary, summary.measure(tile))
            for summary in self._all.values()
            if summary.needs & Needs.BASES and not summary.needs & lacking
        ]

    def add(self, parts: Parts) -> None:
        for summary, part in parts:
            if summary.needs:  # it may have had enough since this was measured
                summary.add(part)

    def end_window(self, window: Window) -> None:
        for summary in self._all.values():
            if summary.needs & Needs.LIKELIHOODS:
                summary.end_window(window)

    def add_imputed(self, sample_index: int, sites: "ImputedSites") -> None:
        for summary in self._all.values():
            if summary.needs & Needs.IMPUTED:
                summary.add_imputed(sample_index, sites)

    def warn(self) -> None:
        for summary in self._all.values():
            summary.warn()

    def merge(self, other: Self) -> None:
        """Take in the summaries of the next shard."""
        for kind, summary in self._all.items():
            summary.merge(other[kind])
        self.split_samples &= other.split_samples
        for library, own in other.libraries.items():
            if self.libraries.setdefault(library, own) is not own:
                self.libraries[library].merge(own)
        for own in self.libraries.values():
            if Coverage in own:
                own[Coverage].take_listed(self[Coverage])

    def libraries_of(self, sample_index: int) -> dict[Library, "Summaries"]:
        """The summaries of each of a sample's libraries, by name; none if they were not made."""
        own = sorted(one for one in self.libraries if one.sample == sample_index)
        return {one: self.libraries[one] for one in own if sample_index in self.split_samples}


def _own_reads(batch: ReadBatch, genome: Genome) -> ReadBatch:
    """The reads that count in this shard, and in no other."""
    is_own = genome.owns(batch.reads["start"], batch.reads["end"])
    return batch if is_own.all() else take(batch, np.flatnonzero(is_own))
