r"""One pass over the reads. Data moves one way, through generators, as flat arrays:

    bytes -> reads -> pileup -> likelihoods -> repeats -> (window: theta, prior) -> calls -> outputs
                \        \-> learning   \
                 `--------`--------------`--> summaries of each sample

Unless models are given, the first reads are held, learnt from, and then sent on with the rest.
Work that needs no memory of what came before runs on the workers; results keep their order.
"""

import contextlib
import functools
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from streamcall.checks.findings import FOR_ROW, Findings, include_for_warnings
from streamcall.checks.row import QcRow
from streamcall.checks.warnings import (
    OF_ANY_RUN,
    OF_GENOTYPES,
    OF_ROWS,
    OF_ROWS_ALONE,
    warn_of_findings,
)
from streamcall.config.buffers import tile_bases
from streamcall.config.options import Options
from streamcall.diversity.estimates import assumptions_of
from streamcall.diversity.windows import Window, Windows
from streamcall.errors import UsageError, WarningLog, warn
from streamcall.learning.error_estimator import ErrorEstimator
from streamcall.learning.learner import of_sample
from streamcall.likelihood.contaminant.origins import contaminant_chances
from streamcall.likelihood.contaminant.tiles import Contaminants, kinds_of_sites
from streamcall.likelihood.engine import LikelihoodEngine
from streamcall.likelihood.tables import TableBuilder, Tables
from streamcall.model.error_models import ErrorModels
from streamcall.model.estimates import ThetaEstimate
from streamcall.model.mapper import limits_of
from streamcall.model.profile import Profile
from streamcall.output.outcome import CallCounts, Outcome, RepeatCounts
from streamcall.output.outputs import Entry, Journal, Outputs, with_needed_sites
from streamcall.output.vcf.writer import VcfWriter
from streamcall.output.writer import MainWriter
from streamcall.pileup.iterator import PileupIterator, Scope
from streamcall.pileup.pileup import BaseStatus, Pileup
from streamcall.pileup.segments import Tile
from streamcall.pipeline.calling import (
    Calling,
    candidate_margin,
    check_samples,
    prior_needs_likelihoods,
)
from streamcall.pipeline.marking import Marking
from streamcall.pipeline.selection import Selection
from streamcall.pipeline.steps import AnalysedTile, Step, in_windows
from streamcall.reads.batch import ReadBatch
from streamcall.reads.formats.source import Input, as_inputs
from streamcall.reads.reader import Reader
from streamcall.summaries.alterations import Alterations
from streamcall.summaries.collection import Summaries
from streamcall.summaries.haploid_contigs import HaploidContigs
from streamcall.summaries.model_fit import Drift, ModelFit
from streamcall.summaries.summary import Needs, Setup, TileView
from streamcall.summaries.theta import GenomeTheta
from streamcall.support.threads import Workers

if TYPE_CHECKING:
    from streamcall.output.arrays import CallArrays

Reads = Iterator[ReadBatch]


class Run:
    """The open inputs, for one use of ``vcf``, ``arrays``, ``theta``, ``qc`` or ``learn``."""

    def __init__(
        self,
        inputs: Input | Sequence[Input],
        options: Options,
        *,
        use_md: bool,
        models: ErrorModels | None = None,
        shard: tuple[int, int] | None = None,
        cohort: Sequence[Input] = (),
    ) -> None:
        """``models`` stand in for those that the options name; a ``shard`` is a range of loci;
        a ``cohort`` is a larger set of inputs, whose samples and contigs the options may name."""
        self.options = options = with_needed_sites(options)
        self._log = WarningLog()
        use_md = use_md or (options.learns and not models) or options.needs_reference_bases
        with self._log.recording(), contextlib.ExitStack() as stack:
            workers = stack.enter_context(contextlib.closing(Workers(options.thread_count)))
            reader = Reader(
                as_inputs(inputs), options, workers, use_md=use_md, shard=shard, cohort=cohort
            )
            stack.callback(reader.close)
            # Workers stop first, so that none reads from a file that is already closed.
            stack.callback(workers.close)
            self.error_estimator = ErrorEstimator(reader, options, workers, models)
            self._open = stack.pop_all()
        self.workers, self.reader = workers, reader
        self.summaries = Summaries(
            Setup(options, reader.contigs, reader.samples, reader.read_groups)
        )
        self._command, self._is_shard = "", shard is not None
        self._checks = OF_ANY_RUN + OF_GENOTYPES + OF_ROWS * ("qc_output" in options.outputs)
        self._calls: CallCounts | None = None
        self._repeats: RepeatCounts | None = None

    def vcf(self, command: str, journal: Journal | None = None) -> Iterator[bytes]:
        """The header, then records in pieces of whole lines. Other outputs are written too,
        or with a ``journal`` kept there for ``gather``."""
        self._command = command
        return self._log.recorded(self._called(VcfWriter, journal))

    def arrays(self, command: str) -> Iterator["CallArrays"]:
        """The same calls, in batches of arrays."""
        from streamcall.output.arrays import ArrayWriter

        self._command = command
        return self._log.recorded(self._called(ArrayWriter))

    def theta(self, command: str = "") -> Iterator[ThetaEstimate]:
        """An estimate for each window that has data, then one for all of them."""
        self._command = command
        self.summaries.include(GenomeTheta)
        return self._log.recorded(self._theta())

    def qc(self, command: str = "") -> list[QcRow]:
        """A row for each sample."""
        self._command, self._checks = command, OF_ANY_RUN + OF_ROWS + OF_ROWS_ALONE
        self.summaries.include(*FOR_ROW)
        with self._log.recording(), contextlib.ExitStack() as files:
            outputs = Outputs(self.reader, self.options, self.summaries, files)
            window = self.options.window_for(len(self.reader.samples))  # as in calling
            for _ in self._steps(self._reads(), window, outputs):
                pass
            outputs.close(self.outcome())
            return [one.row for one in self.findings]

    def gather(self, summaries: Summaries, entries: Iterable[Entry], command: str) -> None:
        """Write all outputs but the VCF from what the shards have left, without reading a read."""
        reader, options, models = self.reader, self.options, self.error_estimator.models
        self.summaries, self._command = summaries, command
        self.pileups = PileupIterator(reader, options, Scope(reader.intervals, len(models), 0))
        with self._log.recording(), contextlib.ExitStack() as files:
            outputs = Outputs(reader, options, summaries, files)
            outputs.replay(
                entries, sorted(Selection(reader, options).cuts() or []), command, models
            )
            self._warn()
            outputs.close(self.outcome())

    def _called(
        self, main: type[MainWriter], journal: Journal | None = None
    ) -> Generator[Any, None, None]:
        reader, options, workers = self.reader, self.options, self.workers
        check_samples(reader, options)
        with contextlib.ExitStack() as files:
            outputs = Outputs(reader, options, self.summaries, files, journal, main)
            self._calls = outputs.main.counts

            reads = self._reads()
            models = self.error_estimator.models
            calling = Calling(reader, options, models)
            steps = self._steps(reads, options.window_for(len(reader.samples)), outputs, calling)
            calls = calling.pieces(steps, workers)
            yield from outputs.write_calls(
                calls, sorted(calling.cuts or []), workers, self._command, models
            )
            outputs.close(self.outcome())

    def _theta(self) -> Generator[ThetaEstimate, None, None]:
        with contextlib.ExitStack() as files:
            outputs = Outputs(self.reader, self.options, self.summaries, files)
            for _, window in self._steps(self._reads(), self.options.window_for(1), outputs):
                assert isinstance(window, Window)
                yield from window.estimates
            outputs.close(self.outcome())
        yield from self.summaries[GenomeTheta].estimates()

    def _reads(self) -> Reads:
        """bytes -> reads. The error models are settled once this returns."""
        if not self.options.needs_theta:
            self.reader.skip_unlisted_sites()
        fit = Drift if self.error_estimator.is_learning else ModelFit
        self.summaries.include(fit, Alterations, HaploidContigs)
        include_for_warnings(self.summaries, has_sex_chromosomes=bool(self.reader.sex_chromosomes))
        if self.summaries.need(Needs.READ_COUNTS):
            self.reader.count_by_sample()
        batches = self.error_estimator.batches()
        self.summaries.start(self.reader, self.error_estimator.models)
        return self.summaries.add_reads(batches, self.reader)

    def _steps(
        self, reads: Reads, window: int, outputs: Outputs, calling: Calling | None = None
    ) -> Iterator[Step]:
        marking = Marking(self.reader, self.options, window)
        self._repeats = marking.counts
        tiles = marking.marked(self._tiles(reads, calling, marking))
        return self._windows(self._summarised(tiles, outputs), window, outputs)

    def _tiles(
        self, reads: Reads, calling: Calling | None, marking: Marking
    ) -> Iterator[AnalysedTile]:
        """reads -> pileup -> likelihoods, the summaries' parts, and calls without a prior."""
        reader, options, summaries = self.reader, self.options, self.summaries
        samples = len(reader.samples)
        models = self.error_estimator.models
        limits = limits_of([one.mapper for one in models], options.min_mapq)
        limits = limits if options.corrects_bias else None
        scope = Scope(reader.intervals, samples, tile_bases(options, samples), limits)
        pileups = self.pileups = PileupIterator(reader, options, scope)
        rates = TableBuilder(models, cap_by_mapq=options.calling_method.caps_by_mapq)
        for_prior = calling is not None and prior_needs_likelihoods(options)
        engine = LikelihoodEngine(
            reader.ploidy,
            at_all_sites=options.needs_theta and (for_prior or summaries.need(Needs.LIKELIHOODS)),
            margin=candidate_margin(options) if calling else None,
        )

        shares = np.array([one.contamination for one in models])

        def pile_up(tile: Tile, tables: Tables) -> tuple[Pileup, Contaminants | None]:
            if not shares.any():
                return pileups.build(tile), None
            by_base = contaminant_chances(tile.batch, tables, shares, reader, options.min_baseq)
            pileup, chances = pileups.build_with(tile, by_base)
            return pileup, Contaminants(models, by_base, chances, *kinds_of_sites(pileup, reader))

        def analyse(job: tuple[Tile, Tables]) -> AnalysedTile:
            tile, tables = job
            pileup, contaminants = pile_up(tile, tables)
            likelihoods, candidates = engine.compute(pileup, tables, contaminants)
            parts = summaries.measure(TileView(pileup, likelihoods, tables, reader, contaminants))
            calls = (
                calling.on_tile(tile, pileup, tables, candidates, contaminants) if calling else None
            )
            bins = marking.evidence(pileup)
            return AnalysedTile(pileup.without_bases(), likelihoods, parts, calls, bins)

        tiles = pileups.tiles(reads, calling.cuts if calling else None)
        jobs = ((tile, rates.covering(reader.read_groups)) for tile in tiles)
        for analysed in self.workers.map(analyse, jobs):
            pileups.count(analysed.pileup)
            yield analysed
        pileups.finish()

    def _summarised(
        self, tiles: Iterator[AnalysedTile], outputs: Outputs
    ) -> Iterator[AnalysedTile]:
        for tile in tiles:
            self.summaries.add(tile.parts)
            outputs.add_tracks(tile.parts)
            yield tile._replace(parts=[])

    def _windows(
        self, tiles: Iterator[AnalysedTile], size: int, outputs: Outputs
    ) -> Iterator[Step]:
        """likelihoods -> windows. Yields each tile's calls, and each window as it ends."""
        reader = self.reader
        assumptions = [assumptions_of(self.options, one) for one in self.error_estimator.models]
        windows = Windows(size, reader.contigs, reader.samples, assumptions)
        for contig_pass, step in in_windows(tiles, windows):
            if isinstance(step, Window):
                self.summaries.end_window(step)
                outputs.end_window(step)
            yield contig_pass, step
        reader.warn_of_skipped()
        if self._is_shard:  # a part of the genome says too little
            return
        if self.pileups.filter_counts[BaseStatus.USED]:
            self._warn()
        else:
            warn("no base passed the filters, so the result is empty")

    def _warn(self) -> None:
        self.summaries.warn()
        self.error_estimator.warn_of_limits()
        warn_of_findings(self.findings, self._checks)

    @functools.cached_property
    def findings(self) -> list[Findings]:
        """By sample, once the pass is over."""
        return [Findings(self.summaries, *own) for own in enumerate(self.error_estimator.models)]

    def learn(
        self, watch: Callable[[Reads], Reads] = iter, *, sample_index: int | None = None
    ) -> Profile:
        """A profile from the whole input, or from one of its samples. Batches pass ``watch``."""
        if (samples := len(self.reader.samples)) > 1 and sample_index is None:
            raise UsageError(f"a profile is of one sample, not {samples}; learn each on its own")
        learner = self.error_estimator.learner()
        streams = [watch(batches) for batches in self.reader.batches()]
        if samples > 1 and sample_index is not None:
            streams = [of_sample(batches, sample_index) for batches in streams]
        with self._log.recording():
            profile = self.error_estimator.learn_from_all(learner, streams, sample_index or 0)
            self.reader.warn_of_skipped()
        self.pileups = learner.pileups
        return profile

    def outcome(self) -> Outcome:
        """Once the pass is over."""
        return Outcome(
            self._command,
            self.reader,
            self.pileups,
            self.error_estimator.models,
            self.summaries,
            self._calls,
            self._repeats,
            self._log.messages,
            self.findings,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._open.close()
