"""The stages, wired together. Data flows one way, through generators, as flat arrays:

    bytes -> ReadBatch -> Tile -> Pileup -> Sites -> Window -> Calls -> VCF bytes
             reads/       pileup/           model/             callers/ output/

Unless models are given, the first batches are held, learnt from, and then sent on with the rest.
Indels are called on each tile (indels/), and woven in among the SNPs.
Stages that need no memory of what came before run on the workers; results keep their order.
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, Self

from streamcall.config.buffers import tile_bases
from streamcall.config.options import Options
from streamcall.diversity.estimates import Estimator, ThetaEstimate
from streamcall.diversity.theta import FREE, ThetaModel
from streamcall.diversity.windows import Window, Windows
from streamcall.errors import UsageError, recording_warnings, warn
from streamcall.indels.queue import ContigPass
from streamcall.learning.error_estimator import ErrorEstimator
from streamcall.learning.learner import Learner, of_sample
from streamcall.likelihood.engine import SiteLikelihoods
from streamcall.likelihood.tables import TableBuilder, Tables
from streamcall.likelihood.weigher import LikelihoodEngine
from streamcall.model.error_models import ErrorModels, describe_models
from streamcall.model.profile import Profile
from streamcall.output.outcome import CallCounts, Outcome
from streamcall.output.reports.reporter import Reporter
from streamcall.output.writer import Writer
from streamcall.pileup.iterator import PileupIterator, Scope
from streamcall.pileup.pileup import BaseStatus, Pileup
from streamcall.pileup.segments import Tile
from streamcall.pipeline.calling import Calling, TileCalls, check_samples
from streamcall.reads.batch import ReadBatch
from streamcall.reads.formats.source import Input, as_inputs
from streamcall.reads.reader import Reader
from streamcall.support.threads import Workers


class _Worked(NamedTuple):
    """What a worker makes of a tile."""

    pileup: Pileup
    likelihoods: list[SiteLikelihoods]  # by sample
    tile_calls: TileCalls | None


class Run:
    """One pass over the inputs, for one of ``vcf``, ``theta`` and ``learn``."""

    def __init__(
        self,
        inputs: Input | Sequence[Input],
        options: Options,
        *,
        use_md: bool,
        models: ErrorModels | None = None,
        shard: tuple[int, int] | None = None,
    ) -> None:
        """``models`` stand in for those that the options name; a ``shard`` is a range of loci."""
        self.options = options
        use_md = use_md or (options.learns and not models) or options.filters_by_damage
        with contextlib.ExitStack() as stack:
            self._warnings = stack.enter_context(recording_warnings())
            workers = stack.enter_context(contextlib.closing(Workers(options.thread_count)))
            reader = Reader(as_inputs(inputs), options, workers, use_md=use_md, shard=shard)
            stack.callback(reader.close)
            # Workers stop first, so that none reads from a file that is already closed.
            stack.callback(workers.close)
            self.error_estimator = ErrorEstimator(reader, options, workers, models)
            self._open = stack.pop_all()
        self.workers, self.reader = workers, reader
        samples = len(reader.samples)
        scope = Scope(reader.intervals, samples, tile_bases(options, samples))
        self.pileups = PileupIterator(reader, options, workers, scope)
        self._calls: CallCounts | None = None
        self._set_windows(options.window_for(1), keep_genomes=True)

    def vcf(self, command: str) -> Iterator[bytes]:
        """The header, then records in pieces of whole lines. Other files are written too."""
        options, reader, samples = self.options, self.reader, self.reader.samples
        check_samples(reader, options)
        # Each of many samples' theta takes time and memory, so it is estimated only where needed.
        is_reported = (
            len(samples) == 1 or options.theta_output is not None or options.writes_reports
        )
        for_theta = options.needs_theta and (is_reported or options.calling_method.fits_prior)
        self._set_windows(options.window_for(len(samples)), keep_genomes=is_reported)
        with contextlib.ExitStack() as files:
            writer = Writer(reader, options, self.workers, files)
            reporter = Reporter(options, self.estimator, self._warnings, files)
            self._calls = writer.counts

            batches = self.error_estimator.batches()
            calling = Calling(reader, options, self.error_estimator.models, self.estimator.model)
            steps = self._steps(batches, calling, reporter, for_theta=for_theta)
            facts = [("command", command), *describe_models(self.error_estimator.models, samples)]
            pieces = calling.pieces(steps, self.workers)
            yield from writer.write(pieces, facts, sorted(calling.cuts or []))
            reporter.finish(self.outcome, command)

    def theta(self, command: str = "") -> Iterator[ThetaEstimate]:
        """An estimate for each window that has data, then one for all of them."""
        with contextlib.ExitStack() as files:
            reporter = Reporter(self.options, self.estimator, self._warnings, files)
            for _, window in self._steps(
                self.error_estimator.batches(), None, reporter, for_theta=True
            ):
                assert isinstance(window, Window)
                estimates = self.estimator.of_window(window)
                reporter.add_window(window, estimates)
                yield from estimates
            reporter.finish(self.outcome, command)
        yield from self.estimator.of_genome(self.windows.genomes)

    def learn(
        self,
        watch: Callable[[Iterator[ReadBatch]], Iterator[ReadBatch]] = iter,
        *,
        sample_index: int | None = None,
    ) -> Profile:
        """A profile from the whole input, or from one of its samples. Batches pass ``watch``."""
        if (samples := len(self.reader.samples)) > 1 and sample_index is None:
            raise UsageError(f"a profile is of one sample, not {samples}; learn each on its own")
        learner = Learner(self.reader, self.options, self.workers)
        self.pileups = learner.pileups
        streams = [watch(stream.batches()) for stream in self.reader.streams]
        if samples > 1 and sample_index is not None:
            streams = [of_sample(batches, sample_index) for batches in streams]
        profile = self.error_estimator.learn_from_all(learner, streams)
        self.reader.warn_of_skipped()
        return profile

    def outcome(self) -> Outcome:
        genomes = self.estimator.of_genome(self.windows.genomes)
        models, observed = self.error_estimator.models, self.error_estimator.observed.counts
        return Outcome(self.reader, self.pileups, models, observed, genomes, self._calls)

    def _set_windows(self, size: int, *, keep_genomes: bool) -> None:
        options, samples = self.options, self.reader.samples
        self.windows = Windows(size, len(samples), keep_genomes=keep_genomes)
        model = ThetaModel(FREE, options.equal_base_freq, options.equal_rates)
        self.estimator = Estimator(self.reader.contigs, samples, size, model)

    def _steps(
        self,
        batches: Iterator[ReadBatch],
        calling: Calling | None,
        reporter: Reporter,
        *,
        for_theta: bool,
    ) -> Iterator[tuple[ContigPass, Window | TileCalls]]:
        """What is called on each tile, and each window as it ends."""
        groups, caps_by_mapq = self.reader.read_groups, self.options.calling_method.caps_by_mapq
        builder = TableBuilder(self.error_estimator.models, cap_by_mapq=caps_by_mapq)
        engine = LikelihoodEngine(
            self.reader, calling.margin if calling else math.inf, for_theta=for_theta
        )

        def work(tables: Tables, tile: Tile, pileup: Pileup) -> _Worked:
            likelihoods, candidates = engine.weigh(pileup, tables)
            tile_calls = calling.on_tile(tile, pileup, tables, candidates) if calling else None
            kept = pileup if self.error_estimator.is_watching else pileup.without_bases()
            return _Worked(kept, likelihoods, tile_calls)

        def ended(windows: Iterator[Window]) -> Iterator[tuple[ContigPass, Window]]:
            for window in windows:
                if calling:
                    reporter.add_window(window)
                yield contig_pass, window

        cuts = calling.cuts if calling else None
        contig_pass = reached = 0
        for pileup, likelihoods, tile_calls in self.pileups.map(
            lambda: partial(work, builder.covering(groups)), batches, cuts
        ):
            self.error_estimator.watch(pileup, builder.covering(groups))
            reporter.add_pileup(pileup)
            if pileup.span[0] < reached:
                yield from ended(self.windows.finish())
                contig_pass += 1
            reached = pileup.span[1]
            if tile_calls:
                yield contig_pass, tile_calls
            held = tile_calls.sites if tile_calls and tile_calls.calls is None else None
            yield from ended(self.windows.add(likelihoods, held))
        yield from ended(self.windows.finish())

        self.reader.warn_of_skipped()
        if self.pileups.filter_counts[BaseStatus.USED]:
            self.error_estimator.finish()
        else:
            warn("no base passed the filters, so the result is empty")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._open.close()
