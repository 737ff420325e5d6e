"""The stages, wired together. Data flows one way, through generators, as flat arrays:

    bytes -> ReadBatch -> Tile -> Pileup -> Likelihoods -> Window -> Calls -> VCF bytes
             reads/       pileup/           model/                   callers/ output/

Unless models are given, the first batches are held, learnt from, and then sent on with the rest.
Stages that need no memory of what came before run on the workers; results keep their order.
"""

import contextlib
import math
from collections.abc import Iterator
from functools import partial
from typing import Self

import numpy as np

from streamcall.callers import METHODS
from streamcall.callers.calls import CallSettings
from streamcall.errors import InputError, warn
from streamcall.model.damage_score import filter_by_damage
from streamcall.model.importers.recognise import given_models
from streamcall.model.learning.learner import Learner
from streamcall.model.likelihoods import Likelihoods, Wanted, compute_likelihoods
from streamcall.model.misfit import MisfitCheck
from streamcall.model.models import Models, models_of
from streamcall.model.priors import Priors
from streamcall.model.profile import Profile
from streamcall.model.summary import Summary, bin_evidence
from streamcall.model.tables import TableBuilder, Tables
from streamcall.model.theta import FREE, ThetaFit, ThetaModel, fit_theta
from streamcall.model.windows import Window, gather_windows
from streamcall.options import Options
from streamcall.output import vcf
from streamcall.output.theta_table import ThetaEstimate
from streamcall.pileup.build import BaseFate, Pileup
from streamcall.pileup.piler import Piler
from streamcall.reads.batch import ReadBatch
from streamcall.reads.contigs import MAX_POSITION
from streamcall.reads.filters import ReadFate
from streamcall.reads.reader import Reader
from streamcall.reads.source import Input
from streamcall.support.arrays import Floats, Table
from streamcall.support.hashing import hash_values
from streamcall.support.threads import Workers

_NO_SITES = Wanted(all_sites=False, margin=math.inf)
_NOT_LEARNT = Models("none: too few reads to learn from")


class Run:
    """One pass over one input, for one of ``vcf``, ``theta`` and ``learn``."""

    def __init__(self, given: Input, options: Options, *, use_md: bool) -> None:
        self.options = options
        models = given_models(options)
        self._is_learning = models is None
        self.models = models or _NOT_LEARNT
        self.genome = Summary()
        self.records = self.variants = self.heterozygous = 0
        self._theta_model = ThetaModel(FREE, options.equal_base_freq, options.equal_rates)
        use_md = use_md or self._is_learning or options.filters_by_damage
        with contextlib.ExitStack() as stack:
            self.workers = stack.enter_context(contextlib.closing(Workers(options.thread_count)))
            self.reader = Reader(given, options, self.workers, use_md=use_md)
            # Workers stop first, so that none reads from a file that is already closed.
            stack.callback(self.reader.close)
            stack.callback(self.workers.close)
            self.sample = self.reader.sample_name()
            self._open = stack.pop_all()
        self.piler = Piler(self.reader, options, self.workers, self.reader.intervals)

    def vcf(self, command: str) -> Iterator[bytes]:
        """The header, then records in pieces of whole lines."""
        options, contigs = self.options, self.reader.contigs
        method = METHODS[options.method]
        caller = method.load()
        batches = self._batches()
        priors = Priors(
            (options.prior or "reference") if method.uses_prior else "flat",
            self._theta_model._replace(theta=FREE if options.theta is None else options.theta),
            self.models.variation,
            options.default_theta,
        )

        def pieces() -> Iterator[tuple[str, Table, Floats]]:
            for window in self._windows(batches, Wanted(options.all_sites, priors.margin)):
                log_prior = priors.for_window(window.summary) if window.to_call else np.empty(0)
                while window.to_call:
                    yield contigs.names[window.contig], window.to_call.pop(0), log_prior

        def call(piece: tuple[str, Table, Floats]) -> tuple[bytes, Table]:
            contig, sites, log_prior = piece
            settings = CallSettings(options.all_sites, hash_values(options.seed, contig))
            calls = caller(sites, log_prior, settings)
            return vcf.format_calls(contig, calls), calls["genotype"].copy()

        # Nothing is written before the first window is done, by when most bad input has shown.
        results = self.workers.map(call, pieces())
        result = next(results, None)
        if not contigs.declared:
            warn("the VCF has no contig lines; for those, give -f or keep the SAM header (-h)")
        facts = [("command", command), ("profile", self.models.description)]
        facts += [("read_group", f"{name}: {text}") for name, text in self.models.libraries()]
        yield vcf.format_header(contigs, self.sample, facts)
        while result is not None:
            text, genotypes = result
            self.records += len(genotypes)
            self.variants += int(np.count_nonzero(genotypes[:, 1] > 0))
            self.heterozygous += int(np.count_nonzero(genotypes[:, 0] != genotypes[:, 1]))
            if text:
                yield text
            result = next(results, None)

    def theta(self) -> Iterator[ThetaEstimate]:
        """An estimate for each window that has data, then one for all of them."""
        contigs = self.reader.contigs
        for window in self._windows(self._batches(), _NO_SITES):
            end = min(window.start + self.options.window, contigs.lengths[window.contig])
            yield self._estimate(contigs.names[window.contig], window.start, end, window.summary)
        length = sum(length for length in contigs.lengths if length != MAX_POSITION)
        yield self._estimate("all", 0, length, self.genome)

    def fit_theta(self, summary: Summary) -> ThetaFit:
        if not summary.informative:
            return ThetaFit(math.nan, math.nan, math.nan, np.full(4, math.nan))
        return fit_theta(summary.rows(), self._theta_model, with_interval=True)

    def _estimate(self, contig: str, start: int, end: int, summary: Summary) -> ThetaEstimate:
        fit = self.fit_theta(summary)
        depth = summary.bases / summary.sites if summary.sites else 0.0
        estimates = (fit.theta, fit.low, fit.high, fit.heterozygosity, *fit.frequencies.tolist())
        return ThetaEstimate(contig, start, end, summary.sites, depth, *estimates)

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

    def _windows(self, batches: Iterator[ReadBatch], wanted: Wanted) -> Iterator[Window]:
        return gather_windows(self._likelihoods(batches, wanted), self.options.window, self.genome)

    def _likelihoods(self, batches: Iterator[ReadBatch], wanted: Wanted) -> Iterator[Likelihoods]:
        groups = self.reader.read_groups.names
        builder = TableBuilder(self.models.for_read_group)
        misfit = MisfitCheck(
            groups, enabled=not (self._is_learning or self.options.filters_by_damage)
        )

        def compute(tables: Tables, pileup: Pileup) -> Likelihoods:
            likelihoods = compute_likelihoods(pileup, tables, wanted)
            bin_evidence(likelihoods.evidence, pileup.reference)
            return likelihoods

        for likelihoods in self.piler.map(
            lambda: partial(compute, builder.covering(groups)), batches
        ):
            misfit.add(likelihoods.pileup, builder.covering(groups))
            yield likelihoods
        misfit.finish()
        if skipped := self.reader.fates[ReadFate.NO_QUALITIES]:
            warn(f"{skipped:,} reads have no base qualities; --default-baseq would use them")
        if not self.piler.fates[BaseFate.USED]:
            warn("no base passed the filters, so the result is empty")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._open.close()
