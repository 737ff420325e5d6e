"""The stages, wired together. Data flows one way, through generators, as flat arrays:

    bytes -> ReadBatch -> Tile -> Pileup -> Sites -> Window -> Calls -> VCF bytes
             reads/       pileup/           model/             callers/ output/

Indels are called on each tile (indels/), and woven in among the SNPs.
Unless models are given, the first batches are held, learnt from, and then sent on with the rest.
Stages that need no memory of what came before run on the workers; results keep their order.
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple, Self

from streamcall.callers.calling import Calling, Progress, check_samples
from streamcall.callers.calls import Calls
from streamcall.errors import InputError, UsageError, warn
from streamcall.indels.queue import IndelQueue, Lap
from streamcall.model.damage_score import filter_by_damage
from streamcall.model.estimates import Estimator, ThetaEstimate
from streamcall.model.importers.recognise import given_models
from streamcall.model.learning.learner import Learner, Streams
from streamcall.model.misfit import MisfitCheck
from streamcall.model.models import Models, describe_models, models_of
from streamcall.model.profile import Profile
from streamcall.model.selection import BuildCheck
from streamcall.model.summary import Weighed
from streamcall.model.tables import TableBuilder, Tables
from streamcall.model.theta import FREE, ThetaModel
from streamcall.model.weigher import Weigher
from streamcall.model.windows import Window, Windows
from streamcall.options import Options
from streamcall.output import theta_table
from streamcall.output.destination import text_file
from streamcall.output.writer import Writer
from streamcall.pileup.build import BaseFate, Pileup
from streamcall.pileup.piler import Piler
from streamcall.pileup.segments import Tile
from streamcall.reads.batch import ReadBatch
from streamcall.reads.contigs import some_names
from streamcall.reads.filters import ReadFate
from streamcall.reads.reader import Reader
from streamcall.reads.source import Input, as_inputs
from streamcall.support.threads import Workers

_WINDOW = 1_000_000
_NOT_LEARNT = Models("none: too few reads to learn from")


class _Tile(NamedTuple):
    pileup: Pileup
    weighed: list[Weighed]  # by sample
    progress: Progress | None


class Run:
    """One pass over the inputs, for one of ``vcf``, ``theta`` and ``learn``."""

    def __init__(
        self,
        inputs: Input | Sequence[Input],
        options: Options,
        *,
        use_md: bool,
        models: Models | None = None,
    ) -> None:
        """``models`` stand in for those that the options name."""
        self.options = options
        given = models or given_models(options)
        self._is_learning = given is None
        use_md = use_md or self._is_learning or options.filters_by_damage
        with contextlib.ExitStack() as stack:
            self.workers = stack.enter_context(contextlib.closing(Workers(options.thread_count)))
            self.reader = Reader(as_inputs(inputs), options, self.workers, use_md=use_md)
            # Workers stop first, so that none reads from a file that is already closed.
            stack.callback(self.reader.close)
            stack.callback(self.workers.close)
            self._open = stack.pop_all()
        samples = len(self.reader.samples)
        self.models = [given or _NOT_LEARNT] * samples
        self.piler = Piler(
            self.reader, options, self.workers, self.reader.intervals, samples=samples
        )
        self._set_windows(_WINDOW, estimates_theta=False)

    def _set_windows(self, size: int, *, estimates_theta: bool) -> None:
        options, samples = self.options, self.reader.samples
        self.windows = Windows(options.window or size, len(samples), keep_genomes=estimates_theta)
        model = ThetaModel(FREE, options.equal_base_freq, options.equal_rates)
        self._estimator = Estimator(self.reader.contigs, samples, options.window or size, model)

    def vcf(self, command: str) -> Iterator[bytes]:
        """The header, then records in pieces of whole lines. Other files are written too."""
        options, reader = self.options, self.reader
        check_samples(reader, options)
        # Each of many samples' theta takes time and memory, so it is estimated only where needed.
        is_reported = options.theta_output is not None or len(reader.samples) == 1
        for_theta = options.needs_theta and (is_reported or options.calling_method.fits_prior)
        # A window's sites are held for all samples.
        self._set_windows(max(_WINDOW // len(reader.samples), 1), estimates_theta=is_reported)
        with contextlib.ExitStack() as files:
            self.writer = Writer(reader, options, self.workers, files)
            write_theta = None
            if options.theta_output is not None:
                write_theta = files.enter_context(text_file(Path(options.theta_output)))
                write_theta(theta_table.HEADING)

            batches = self._batches()
            calling = Calling(reader, options, self.models, self._estimator.model)
            cuts = calling.selection.cuts()

            indels = IndelQueue()

            def jobs() -> Iterator[tuple[Lap, Callable[[], Calls]]]:
                for lap, step in self._steps(batches, calling, cuts, for_theta=for_theta):
                    if isinstance(step, Window):
                        if write_theta:
                            write_theta(
                                theta_table.format_estimates(self._estimator.of_window(step))
                            )
                        yield from ((lap, job) for job in calling.at_window_end(step))
                    else:
                        indels.add(lap, step.indels)
                        yield from (
                            (lap, partial(Calls._make, calls)) for calls in step.calls or []
                        )

            facts = [("command", command), *describe_models(self.models, reader.samples)]
            calls = self.workers.map(lambda job: (job[0], job[1]()), jobs())
            yield from self.writer.write(indels.woven_into(calls), facts, sorted(cuts or []))
            if write_theta:
                write_theta(theta_table.format_estimates(self.genome_estimates()))

    def theta(self) -> Iterator[ThetaEstimate]:
        """An estimate for each window that has data, then one for all of them."""
        self._set_windows(_WINDOW, estimates_theta=True)
        for _, window in self._steps(self._batches(), None, None, for_theta=True):
            assert isinstance(window, Window)
            yield from self._estimator.of_window(window)
        yield from self.genome_estimates()

    def genome_estimates(self) -> list[ThetaEstimate]:
        return self._estimator.of_genome(self.windows.genomes)

    def learn(self, watch: Callable[[Iterator[ReadBatch]], Iterator[ReadBatch]] = iter) -> Profile:
        """A profile from the whole input, whose batches pass through ``watch``."""
        if (samples := len(self.reader.samples)) > 1:
            raise UsageError(f"a profile is of one sample, not {samples}; learn each on its own")
        learner = Learner(self.reader, self.options, self.workers)
        self.piler = learner.piler
        streams: Streams = [watch(stream.batches()) for stream in self.reader.streams]
        if self.options.filters_by_damage:
            streams = self._filter_by_damage(self._learn_from_start(streams))
        if (profile := learner.from_all(streams)) is None:
            raise InputError(
                f"{self.reader.name}: too few usable bases to learn from; "
                "give more reads, or use a preset with --profile"
            )
        self.models = [models_of(profile, "learnt")]
        return profile

    def _batches(self) -> Iterator[ReadBatch]:
        """The reads to call. Once this returns, ``models`` is settled."""
        streams = self._learn_from_start([stream.batches() for stream in self.reader.streams])
        if self.options.filters_by_damage:
            # The reads that pass are more damaged than the library, so they are learnt from anew.
            streams = self._learn_from_start(self._filter_by_damage(streams))
        return self.reader.merged(streams)

    def _learn_from_start(self, streams: Streams) -> Streams:
        if self._is_learning:
            profiles, streams = Learner(self.reader, self.options, self.workers).from_start(streams)
            self.models = [models_of(one, "learnt") if one else _NOT_LEARNT for one in profiles]
        return streams

    def _filter_by_damage(self, streams: Streams) -> Streams:
        workers = self.workers if len(streams) == 1 else Workers(1)
        return [
            filter_by_damage(one, self.models, self.reader, self.options, workers)
            for one in streams
        ]

    def _steps(
        self,
        batches: Iterator[ReadBatch],
        calling: Calling | None,
        cuts: dict[int, list[int]] | None,
        *,
        for_theta: bool,
    ) -> Iterator[tuple[Lap, Window | Progress]]:
        """What is called on each tile, and each window as it ends."""
        reader, options = self.reader, self.options
        groups = reader.read_groups
        builder = TableBuilder(self.models, cap_by_mapq=options.calling_method.caps_by_mapq)
        misfit = MisfitCheck(groups, enabled=not self._is_learning)
        build = BuildCheck(str(options.alleles), calls_indels=options.calls_indels)
        weigher = Weigher(reader, calling.margin if calling else math.inf, for_theta=for_theta)

        def work(tables: Tables, tile: Tile, pileup: Pileup) -> _Tile:
            weighed, may_vary = weigher.weigh(pileup, tables)
            return _Tile(
                pileup,
                weighed,
                calling.on_tile(tile, pileup, tables, may_vary) if calling else None,
            )

        lap = reached = 0
        for pileup, weighed, progress in self.piler.map(
            lambda: partial(work, builder.covering(groups)), batches, cuts
        ):
            misfit.add(pileup, builder.covering(groups))
            if pileup.span[0] < reached:
                yield from ((lap, window) for window in self.windows.finish())
                lap += 1
            reached = pileup.span[1]
            if progress:
                build.add(progress.sites)
                yield lap, progress
            held = progress.sites if progress and progress.calls is None else None
            yield from ((lap, window) for window in self.windows.add(weighed, held))
        build.finish()
        yield from ((lap, window) for window in self.windows.finish())
        misfit.finish()
        self._warn_of_limits()

    def _warn_of_limits(self) -> None:
        unlearnt = [
            name
            for name, one in zip(self.reader.samples, self.models, strict=True)
            if one is _NOT_LEARNT
        ]
        if unlearnt and self.piler.fates[BaseFate.USED]:
            warn(
                f"too few reads to learn from in {some_names(unlearnt)}, "
                "so any damage counts as variation; "
                "give --profile: a preset, or what `streamcall learn` finds in the whole input"
            )
        if self.options.filters_by_damage and self.options.needs_theta:
            warn(
                "PMDS selects reads by their mismatches, which biases theta and heterozygous calls"
            )
        if skipped := self.reader.fates[ReadFate.NO_QUALITIES]:
            warn(f"{skipped:,} reads have no base qualities; --default-baseq would use them")
        if not self.piler.fates[BaseFate.USED]:
            warn("no base passed the filters, so the result is empty")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._open.close()
