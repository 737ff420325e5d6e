"""Beside the main pass, give each library the pass that `streamcall qc` would give it alone.

Each has its own tiles, repeats, windows and summaries. Only the error models are its sample's.
"""

import copy
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamcall.checks.findings import FOR_ROW, has_rows
from streamcall.config.buffers import TileSize, tile_size
from streamcall.diversity.estimates import assumptions_of
from streamcall.diversity.windows import Window, Windows
from streamcall.genome.genome import Genome
from streamcall.likelihood.tables import TableBuilder, Tables
from streamcall.model.error_models import ErrorModels
from streamcall.pileup.segments import Tile
from streamcall.pipeline.analysis import AnalysedTile, Analysis
from streamcall.pipeline.calling import Step
from streamcall.pipeline.marking import Marked, Marking
from streamcall.pipeline.windowing import InPasses
from streamcall.reads.batch import ReadBatch, join, take
from streamcall.reads.filters import ReadStatus
from streamcall.reads.samples import MOST_LIBRARIES, Library, LibraryList, ReadGroup
from streamcall.summaries.collection import Summaries
from streamcall.summaries.sequencing import Sequencing
from streamcall.summaries.summary import Setup, Summary
from streamcall.summaries.theta import GenomeTheta
from streamcall.support.arrays import Integers, run_starts
from streamcall.support.threads import Workers

# Where no header names the libraries, a sample with so many reads of one alone has no other.
_PATIENCE = 10_000
_LEAST_TILE = 1 << 15  # bases


class _Pass:
    """One library's stages, which are handed its reads."""

    def __init__(
        self, whole: Summaries, genome: Genome, sample_index: int, models: ErrorModels
    ) -> None:
        options, contigs, samples, *_ = whole.setup
        self._genome = genome = copy.copy(genome)
        genome.ploidy, genome.haplotypes = genome.ploidy.of_sample(sample_index), None
        counts = np.zeros((1, len(ReadStatus)), np.int64)
        self.summaries = Summaries(Setup(options, contigs, [samples[sample_index]], [], counts))
        kinds: tuple[type[Summary[Any]], ...] = FOR_ROW if has_rows(whole) else ()
        self.summaries.include(*kinds, *([GenomeTheta] if GenomeTheta in whole else []))
        self.summaries.start(genome, [models])
        self._marking = Marking(genome, 1, options)
        self.analysis = Analysis(
            genome, options, [models], self.summaries, None, self._marking.evidence
        )
        self._cutter = self.analysis.pileups.cutter()
        size, assumptions = options.theta_window, [assumptions_of(options, models)]
        self._windows = InPasses(
            Windows(size, size, contigs, self.summaries.setup.samples, assumptions)
        )
        self._all_groups, self._own_groups = whole.setup.read_groups, dict[int, int]()
        self._waiting: list[ReadBatch] = []
        self._bases = 0  # of those

    def add_reads(self, batch: ReadBatch, size: TileSize) -> Iterator[Tile]:
        """Take the library's next reads, and yield the tiles that they complete."""
        batch.reads["sample"] = 0
        if self._waiting and batch.reads["start"][0] < self._waiting[-1].reads["start"][-1]:
            yield from self._cut(size)  # on to an earlier contig
        self._waiting.append(batch)
        self._bases += len(batch.bases)
        if self._bases >= self._cutter.least_bases(size):
            yield from self._cut(size)

    def last_tiles(self, size: TileSize) -> Iterator[Tile]:
        if self._waiting:
            yield from self._cut(size)
        yield from self._cutter.finish(size)

    def _cut(self, size: TileSize) -> Iterator[Tile]:
        batch, self._waiting, self._bases = join(*self._waiting), [], 0
        self.summaries.show_reads(self._with_own_groups(batch), self._genome)
        return self._cutter.add([batch], size)

    def _with_own_groups(self, batch: ReadBatch) -> ReadBatch:
        """A copy that numbers only this library's read groups, as its summaries do."""
        reads, own = batch.reads.copy(), self._own_groups
        numbers, which = np.unique(reads["read_group"], return_inverse=True)
        for number in numbers.tolist():
            if number not in own:
                own[number] = len(own)
                self.summaries.setup.read_groups.append(self._all_groups[number]._replace(sample=0))
        reads["read_group"] = np.array([own[number] for number in numbers.tolist()])[which]
        return batch._replace(reads=reads)

    def add_tile(self, tile: AnalysedTile) -> None:
        self._summarise(self._marking.add_alone(tile))

    def finish(self) -> None:
        self._summarise(self._marking.finish_alone())
        self._count(self._windows.finish())

    def _summarise(self, tiles: Iterable[Marked]) -> None:
        for tile, _ in tiles:
            self.summaries.add(tile.parts)
            self._count(self._windows.add(tile))

    def _count(self, steps: list[Step]) -> None:
        for _, window in steps:
            assert isinstance(window, Window)
            window.count()
            if window.has_data:
                self.summaries.end_window(window)
        if self._windows.windows.current:
            self._windows.windows.current.count()


class _Job(NamedTuple):
    library: _Pass
    tile: Tile
    tables: Tables


class LibraryPasses:
    """The stage that fills the ``libraries`` of a run's summaries, as the reads go by.

    With --library-qc it takes every library, and else those of the samples that have several.
    """

    def __init__(self, summaries: Summaries, genome: Genome, models: Sequence[ErrorModels]) -> None:
        self._summaries, self._genome, self._models = summaries, genome, models
        setup = summaries.setup
        self._list = LibraryList(setup.read_groups, len(models))
        self._takes_all = "library_qc" in setup.options.outputs
        declared = np.array([len(one) for one in setup.declared_libraries()])
        self._is_taken = (declared != 1) & (declared <= MOST_LIBRARIES) | self._takes_all
        # By sample on trial: its first library, and how many reads that has had.
        self._trials = (
            {}
            if self._takes_all
            else dict.fromkeys(np.flatnonzero(declared == 0).tolist(), (-1, 0))
        )
        self._expected = int(declared.clip(1)[self._is_taken].sum())
        self._passes: dict[Library, _Pass] = {}

    def beside(
        self, batches: Iterator[ReadBatch], rates: TableBuilder, workers: Workers
    ) -> Iterator[ReadBatch]:
        """Yield the batches unchanged."""
        if not self._is_taken.any():
            yield from batches
            return
        for done in workers.with_fewer_ahead(2).map(_analyse, self._jobs(batches, rates)):
            if isinstance(done, ReadBatch):
                yield done
            else:
                done[0].add_tile(done[1])

    def _jobs(
        self, batches: Iterator[ReadBatch], rates: TableBuilder
    ) -> Iterator[ReadBatch | _Job]:
        read_groups = self._summaries.setup.read_groups
        for batch in batches:
            for own, rows in self._split(batch):
                tiles = own.add_reads(take(batch, rows), self._tile_size())
                yield from (_Job(own, tile, rates.covering(read_groups)) for tile in tiles)
            yield batch
        for own in self._passes.values():
            tiles = own.last_tiles(self._tile_size())
            yield from (_Job(own, tile, rates.covering(read_groups)) for tile in tiles)

    def _tile_size(self) -> TileSize:
        """Each library holds back reads for its next tile, so they share the memory of one."""
        bases, sites = tile_size(self._summaries.setup.options, 1)
        parts = min(max(len(self._passes), self._expected), bases // _LEAST_TILE + 1)
        return TileSize(bases // parts, sites // parts + 1)

    def _split(self, batch: ReadBatch) -> list[tuple[_Pass, Integers]]:
        """The pass and the rows of each library that is taken."""
        if not self._is_taken.any():
            return []
        listing = self._list.now()
        numbers, samples = listing.by_read_group[batch.reads["read_group"]], batch.reads["sample"]
        for sample_index in self._trials.keys() & np.unique(samples).tolist():
            self._try(sample_index, numbers[samples == sample_index])
        if not self._takes_all:
            for sample_index in np.flatnonzero(self._is_taken & (listing.counts > MOST_LIBRARIES)):
                self._drop(int(sample_index))
        rows = np.flatnonzero(self._is_taken[samples])
        rows = rows[np.argsort(numbers[rows], kind="stable")]
        parts = np.split(rows, run_starts(numbers[rows])[1:]) if len(rows) else []
        return [(self._pass_of(listing.libraries[numbers[one[0]]]), one) for one in parts]

    def _try(self, sample_index: int, libraries: Integers) -> None:
        """Go on with a sample's trial. ``libraries`` are those of its next reads."""
        first, reads = self._trials.pop(sample_index)
        first = int(libraries[0]) if first < 0 else first
        alike = int(np.argmax(np.append(libraries != first, True)))
        if reads + alike > _PATIENCE:
            self._drop(sample_index)
        elif alike == len(libraries):
            self._trials[sample_index] = first, reads + alike

    def _drop(self, sample_index: int) -> None:
        self._is_taken[sample_index] = False
        self._passes = {key: one for key, one in self._passes.items() if key.sample != sample_index}

    def _pass_of(self, library: Library) -> _Pass:
        if library not in self._passes:
            models = self._models[library.sample]
            self._passes[library] = _Pass(self._summaries, self._genome, library.sample, models)
        return self._passes[library]

    def finish(self) -> None:
        """Hand over the summaries, once the run's own are complete."""
        whole = self._summaries
        counted = whole[Sequencing].by_group if has_rows(whole) else {}
        groups: list[ReadGroup] = [*whole.setup.declared_groups, *counted]
        for group in groups:  # even a library without a usable read has its row
            if self._is_taken[group.sample]:
                self._pass_of(Library(group.sample, group.library))
        for library, own in self._passes.items():
            own.finish()
            if has_rows(whole):
                own.summaries[Sequencing].take(
                    {
                        group._replace(sample=0): counts.copy()
                        for group, counts in counted.items()
                        if (group.sample, group.library) == library
                    }
                )
            whole.libraries[library] = own.summaries
        whole.split_samples = set(np.flatnonzero(self._is_taken).tolist())


def _analyse(job: ReadBatch | _Job) -> ReadBatch | tuple[_Pass, AnalysedTile]:
    if isinstance(job, ReadBatch):
        return job
    return job.library, job.library.analysis.analyse((job.tile, job.tables, job.tables))[1]
