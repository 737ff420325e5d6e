"""The stages, wired together. Data flows one way, through generators, as flat arrays:

    bytes -> ReadBatch -> Tile -> Pileup -> Sites -> Window -> Calls -> VCF bytes
             reads/       pileup/           model/             callers/ output/

Unless models are given, the first batches are held, learnt from, and then sent on with the rest.
Stages that need no memory of what came before run on the workers; results keep their order.
"""

import contextlib
import math
import operator
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from streamcall.callers.calling import Calling
from streamcall.callers.calls import Calls
from streamcall.errors import InputError, warn
from streamcall.model.damage_score import filter_by_damage
from streamcall.model.estimates import Estimator, ThetaEstimate
from streamcall.model.importers.recognise import given_models
from streamcall.model.learning.learner import Learner
from streamcall.model.misfit import MisfitCheck
from streamcall.model.models import Models, models_of
from streamcall.model.profile import Profile
from streamcall.model.selection import BuildCheck
from streamcall.model.sites import Sites
from streamcall.model.summary import Weighed, prepare
from streamcall.model.tables import TableBuilder, Tables
from streamcall.model.theta import FREE, ThetaModel
from streamcall.model.weigh import weigh_sites
from streamcall.model.windows import Window, Windows
from streamcall.options import Options
from streamcall.output import theta_table
from streamcall.output.destination import text_file
from streamcall.output.writer import Writer
from streamcall.pileup.build import BaseFate, Pileup
from streamcall.pileup.piler import Piler
from streamcall.reads.batch import ReadBatch
from streamcall.reads.filters import ReadFate
from streamcall.reads.reader import Reader
from streamcall.reads.source import Input
from streamcall.support.threads import Workers

_NOT_LEARNT = Models("none: too few reads to learn from")


class _Tile(NamedTuple):
    pileup: Pileup
    weighed: list[Weighed]  # by sample
    sites: Sites | None = None
    calls: Calls | None = None


class Run:
    """One pass over one input, for one of ``vcf``, ``theta`` and ``learn``."""

    def __init__(self, given: Input, options: Options, *, use_md: bool) -> None:
        self.options = options
        models = given_models(options)
        self._is_learning = models is None
        self.models = models or _NOT_LEARNT
        use_md = use_md or self._is_learning or options.filters_by_damage
        with contextlib.ExitStack() as stack:
            self.workers = stack.enter_context(contextlib.closing(Workers(options.thread_count)))
            self.reader = Reader(given, options, self.workers, use_md=use_md)
            # Workers stop first, so that none reads from a file that is already closed.
            stack.callback(self.reader.close)
            stack.callback(self.workers.close)
            self._open = stack.pop_all()
        self.piler = Piler(self.reader, options, self.workers, self.reader.intervals)
        self.windows = Windows(options.window, len(self.reader.samples))
        model = ThetaModel(FREE, options.equal_base_freq, options.equal_rates)
        self._estimator = Estimator(self.reader.contigs, self.reader.samples, options.window, model)

    def vcf(self, command: str) -> Iterator[bytes]:
        """The header, then records in pieces of whole lines. Other files are written too."""
        options, reader = self.options, self.reader
        with contextlib.ExitStack() as files:
            self.writer = Writer(reader, options, self.workers, files)
            write_theta = None
            if options.theta_output is not None:
                write_theta = files.enter_context(text_file(Path(options.theta_output)))
                write_theta(theta_table.HEADING)

            batches = self._batches()
            calling = Calling(reader, options, self.models, self._estimator.model)
            cuts = calling.selection.cuts()

            def jobs() -> Iterator[Callable[[], Calls]]:
                for step in self._steps(batches, calling, cuts):
                    if isinstance(step, Window) and write_theta:
                        write_theta(theta_table.format_estimates(self._estimator.of_window(step)))
                    yield from calling.jobs(step)

            facts = [("command", command), ("profile", self.models.description)]
            facts += [("read_group", f"{name}: {text}") for name, text in self.models.libraries()]
            calls = self.workers.map(operator.call, jobs())
            yield from self.writer.write(calls, facts, sorted(cuts or []))
            if write_theta:
                write_theta(theta_table.format_estimates(self.genome_estimates()))

    def theta(self) -> Iterator[ThetaEstimate]:
        """An estimate for each window that has data, then one for all of them."""
        for window in self._steps(self._batches(), None, None):
            assert isinstance(window, Window)
            yield from self._estimator.of_window(window)
        yield from self.genome_estimates()

    def genome_estimates(self) -> list[ThetaEstimate]:
        return self._estimator.of_genome(self.windows.genomes)

    def learn(self) -> Profile:
        """A profile from the whole input."""
        learner = Learner(self.reader, self.options, self.workers)
        self.piler = learner.piler
        batches = self.reader.batches()
        if self.options.filters_by_damage:
            batches = self._filter_by_damage(self._learn_from_start(batches))
        if (profile := learner.from_all(batches)) is None:
            raise InputError(
                f"{self.reader.source.name}: too few usable bases to learn from; "
                "give more reads, or use a preset with --profile"
            )
        self.models = models_of(profile, "learnt")
        return profile

    def _batches(self) -> Iterator[ReadBatch]:
        """The reads to call. Once this returns, ``models`` is settled."""
        batches = self._learn_from_start(self.reader.batches())
        if self.options.filters_by_damage:
            # The reads that pass are more damaged than the library, so they are learnt from anew.
            batches = self._learn_from_start(self._filter_by_damage(batches))
        return batches

    def _learn_from_start(self, batches: Iterator[ReadBatch]) -> Iterator[ReadBatch]:
        if self._is_learning:
            profile, batches = Learner(self.reader, self.options, self.workers).from_start(batches)
            self.models = models_of(profile, "learnt") if profile else _NOT_LEARNT
        return batches

    def _filter_by_damage(self, batches: Iterator[ReadBatch]) -> Iterator[ReadBatch]:
        return filter_by_damage(batches, self.models, self.reader, self.options, self.workers)

    def _steps(
        self,
        batches: Iterator[ReadBatch],
        calling: Calling | None,
        cuts: dict[int, list[int]] | None,
    ) -> Iterator[Window | Calls]:
        """Each window as it ends; and each tile's calls, if they need not wait for a prior."""
        reader, options = self.reader, self.options
        groups = reader.read_groups.names
        builder = TableBuilder(self.models.for_read_group)
        misfit = MisfitCheck(groups, enabled=not self._is_learning)
        build = BuildCheck(str(options.alleles))

        def work(tables: Tables, pileup: Pileup) -> _Tile:
            may_vary = np.zeros(len(pileup.loci), bool)
            weighed = []
            if options.needs_theta:
                evidence = weigh_sites(
                    pileup, tables, calling.margin if calling else math.inf, may_vary
                )
                is_diploid = (
                    None if reader.ploidy.is_diploid else reader.ploidy.at(pileup.loci)[:, 0] == 2
                )
                weighed = [prepare(pileup, evidence, is_diploid)]
            if calling is None:
                return _Tile(pileup, weighed)
            sites = calling.selection.sites(pileup, tables, may_vary)
            return _Tile(pileup, weighed, sites, calling.at_once(sites, pileup, tables))

        for tile in self.piler.map(lambda: partial(work, builder.covering(groups)), batches, cuts):
            misfit.add(tile.pileup, builder.covering(groups))
            if tile.sites:
                build.add(tile.sites)
            yield from self.windows.add(tile.weighed, None if tile.calls else tile.sites)
            if tile.calls:
                yield tile.calls
        build.finish()
        yield from self.windows.finish()
        misfit.finish()
        self._warn_of_limits()

    def _warn_of_limits(self) -> None:
        if self.models is _NOT_LEARNT and self.piler.fates[BaseFate.USED]:
            warn(
                "too few reads to learn from, so any damage counts as variation; "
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
