"""The stages, wired together. Data flows one way, through generators, as flat arrays:

    bytes -> ReadBatch -> Tile -> Pileup -> Likelihoods -> Window -> Calls -> VCF bytes
             reads/       pileup/           model/                   callers/ output/

Stages that need no memory of what came before run on the workers; results keep their order.
"""

import contextlib
import math
from collections.abc import Iterator
from typing import Self

import numpy as np

from streamcall.callers import METHODS
from streamcall.callers.calls import CallSettings
from streamcall.errors import warn
from streamcall.model.given import GivenModels
from streamcall.model.likelihoods import Likelihoods, Wanted, compute_likelihoods
from streamcall.model.priors import Priors
from streamcall.model.summary import Summary, bin_evidence
from streamcall.model.tables import TableBuilder, Tables
from streamcall.model.theta import FREE, ThetaFit, ThetaModel, fit_theta
from streamcall.model.windows import Window, gather_windows
from streamcall.options import Options
from streamcall.output import vcf
from streamcall.output.theta_table import ThetaEstimate
from streamcall.pileup.build import BaseFate, PileupSettings, build_pileup
from streamcall.pileup.reference_check import ReferenceCheck
from streamcall.pileup.segments import Tile
from streamcall.pileup.tiles import cut_tiles
from streamcall.reads.contigs import MAX_POSITION
from streamcall.reads.filters import ReadFate
from streamcall.reads.reader import Reader
from streamcall.reads.source import Input
from streamcall.support.arrays import Floats, Table
from streamcall.support.hashing import hash_values
from streamcall.support.threads import Workers

_NO_SITES = Wanted(all_sites=False, margin=math.inf)


class Run:
    """One pass over one input. Take ``vcf`` or ``theta`` from it; then its counts are final."""

    def __init__(self, given: Input, options: Options, *, use_md: bool) -> None:
        self.options = options
        self.models = GivenModels(options.pmd, options.recal)
        self.base_fates = np.zeros(len(BaseFate), np.int64)
        self.genome = Summary()
        self.records = self.variants = self.heterozygous = 0
        self._theta_model = ThetaModel(FREE, options.equal_base_freq, options.equal_rates)
        with contextlib.ExitStack() as stack:
            self.workers = stack.enter_context(contextlib.closing(Workers(options.thread_count)))
            self.reader = Reader(given, options, self.workers, use_md=use_md)
            # Workers stop first, so that none reads from a file that is already closed.
            stack.callback(self.reader.close)
            stack.callback(self.workers.close)
            self.sample = self.reader.sample_name()
            self._open = stack.pop_all()

    def vcf(self, command: str) -> Iterator[bytes]:
        """The header, then records in pieces of whole lines."""
        options, contigs = self.options, self.reader.contigs
        method = METHODS[options.method]
        caller = method.load()
        priors = Priors(
            (options.prior or "reference") if method.uses_prior else "flat",
            self._theta_model._replace(theta=FREE if options.theta is None else options.theta),
            options.default_theta,
        )

        def pieces() -> Iterator[tuple[str, Table, Floats]]:
            for window in self._windows(Wanted(options.all_sites, priors.margin)):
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
        facts = {"command": command, "profile": self.models.description}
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
        for window in self._windows(_NO_SITES):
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

    def _windows(self, wanted: Wanted) -> Iterator[Window]:
        return gather_windows(self._likelihoods(wanted), self.options.window, self.genome)

    def _likelihoods(self, wanted: Wanted) -> Iterator[Likelihoods]:
        options, reader = self.options, self.reader
        settings = PileupSettings(
            options.min_baseq,
            options.trim5,
            options.trim3,
            options.max_depth,
            not options.keep_overlaps,
            not options.keep_misaligned,
            options.seed,
        )
        builder = TableBuilder(self.models.for_read_group)
        check = ReferenceCheck(reader.contigs, str(options.reference or reader.source.name))

        def compute(job: tuple[Tile, Tables]) -> Likelihoods:
            tile, tables = job
            pileup = build_pileup(tile, settings, reader.reference, reader.intervals)
            likelihoods = compute_likelihoods(pileup, tables, wanted)
            bin_evidence(likelihoods.evidence, pileup.reference)
            return likelihoods

        tiles = cut_tiles(reader.batches(), settings, options.buffer_size // 2, self.base_fates)
        jobs = ((tile, builder.covering(reader.read_groups.names)) for tile in tiles)
        for likelihoods in self.workers.map(compute, jobs):
            check.add(likelihoods.pileup)
            self.base_fates += likelihoods.pileup.fates
            yield likelihoods
        check.finish()
        if skipped := reader.fates[ReadFate.NO_QUALITIES]:
            warn(f"{skipped:,} reads have no base qualities; --default-baseq would use them")
        if not self.base_fates[BaseFate.USED]:
            warn("no base passed the filters, so the result is empty")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._open.close()
