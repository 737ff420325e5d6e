"""From likelihoods to calls.

A method that fits a prior must wait until the window's last site has been seen. Any other method
calls each tile as soon as it is built.
"""

import pkgutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from streamcall.callers.any_ploidy import all_genotypes, fill_polyploid
from streamcall.callers.calls import Calls, Piece, genotype_count, make_calls
from streamcall.callers.decisions import Caller, Context, Seeds
from streamcall.callers.plain_calls import with_plain_calls
from streamcall.callers.thresholds import piece_within_thresholds
from streamcall.callers.usable_bases import reads_of
from streamcall.config.buffers import calls_ahead
from streamcall.config.fields import flag_of
from streamcall.config.options import Options
from streamcall.config.outputs import OUTPUTS, SiteSet
from streamcall.diversity.estimates import assumptions_of
from streamcall.diversity.priors import Priors
from streamcall.diversity.theta import FREE
from streamcall.diversity.windows import Window
from streamcall.errors import UsageError, warn
from streamcall.genome.genome import Genome, Headers
from streamcall.indels.candidates import Candidates
from streamcall.indels.indel_caller import IndelCaller, Indels, without_deleted
from streamcall.indels.queue import ContigPass, IndelQueue
from streamcall.likelihood.contaminant.tiles import Contaminants
from streamcall.likelihood.engine import CandidateSites
from streamcall.likelihood.mapper_artefacts import LaidReads, with_artefact_odds
from streamcall.likelihood.molecules import NO_MOLECULES
from streamcall.likelihood.sites import Sites, joined
from streamcall.likelihood.tables import Tables
from streamcall.model.error_models import ErrorModels
from streamcall.pileup.pileup import Pileup
from streamcall.pileup.segments import Tile
from streamcall.pipeline.build_check import BuildCheck
from streamcall.pipeline.panel_sites import PanelTile
from streamcall.pipeline.selection import NO_INDELS, IndelLoci, Selection
from streamcall.support.arrays import Table
from streamcall.support.hashing import hash_values
from streamcall.support.threads import Workers

if TYPE_CHECKING:
    from streamcall.pipeline.imputing import Imputing

_MOST_CHROMOSOMES = 4000
_ENOUGH_FOR_SEQEM = 10
_MOST_VALUES, _MOST_LINES = 2_000_000, 60_000


def check_samples(genome: Genome, headers: Headers, options: Options) -> None:
    """Refuse the options that do not go with so many samples, or with their ploidy."""
    samples = len(headers.samples)
    chromosomes = samples * genome.ploidy.highest
    if options.method == "gatk" and options.indels is None and not options.calls_indels:
        warn("indels are not called, since they need the reference; give -f")
    is_allowed_for = options.allows_contamination and options.contamination != 0
    if is_allowed_for and options.method in ("seqem", "k-allele"):
        warn(f"--method {options.method} only counts bases, so --contamination changes no call")
    if samples > 1 and options.gvcf:
        raise UsageError(f"--gvcf takes one sample, not {samples}; {headers.how_to_part()}")
    for flag, output in ((flag_of(name), OUTPUTS[name]) for name in options.outputs):
        if samples > 1 and output.one_sample:
            raise UsageError(f"{flag} takes one sample, not {samples}; {headers.how_to_part()}")
        if samples == 1 and output.compares_samples and options.genotypes is None:
            raise UsageError(f"{flag} compares samples, but {headers.why_one_sample(options)}")
    if samples > 1 and options.no_triallelic and options.calling_method.draws_one_allele:
        raise UsageError(
            f"--method {options.method} cannot keep several samples to one ALT; "
            "give --alleles in place of --no-triallelic"
        )
    has_snp_rows = any(OUTPUTS[name].has_snp_rows for name in options.outputs)
    if genome.ploidy.highest > 2 and (options.gvcf or has_snp_rows):
        raise UsageError("gVCF, EIGENSTRAT, PLINK and Beagle take a ploidy of 1 or 2; write VCF")
    if options.method == "gatk" and chromosomes > _MOST_CHROMOSOMES:
        raise UsageError(
            f"--method gatk takes at most {_MOST_CHROMOSOMES:,} alleles a site (samples times "
            f"ploidy), not {chromosomes:,}; call fewer samples at a time"
        )
    if options.method == "seqem" and samples < _ENOUGH_FOR_SEQEM:
        problem = "--method seqem estimates three numbers at each site from many samples"
        if samples == 1:
            raise UsageError(
                f"{problem}, but {headers.why_one_sample(options)}, or use another method"
            )
        warn(f"{problem}, and {samples} are too few to trust them; give {_ENOUGH_FOR_SEQEM}")


def prior_needs_likelihoods(options: Options) -> bool:
    is_free = options.theta is None and options.default_theta is None
    if options.alleles is not None and options.chosen_prior == "reference" and is_free:
        return False  # it is fitted to the listed sites alone
    return options.calling_method.fits_prior and options.chosen_prior != "flat"


def candidate_margin(options: Options) -> float | None:
    """The share of the reference's likelihood under which no genotype can be called.

    Under the theta prior that holds for base frequencies up to 5,000 times apart. None if the
    sites to call are not chosen by their likelihoods.
    """
    if options.alleles is not None or SiteSet.VARIANTS not in options.site_sets:
        return None
    if not options.calling_method.uses_likelihoods:
        return 0.0
    return 1e-4 if options.chosen_prior == "theta" else 0.5


def _has_plain_calls(options: Options) -> bool:
    """Whether plain sites can do without rows. Under other priors, too many would tie for ALT."""
    if options.gvcf:
        return True
    if options.has_thresholds:
        return False
    is_usual = options.method == "bayes" and options.chosen_prior == "reference"
    return (
        options.all_sites and is_usual and not (options.no_transitions or options.no_alt_if_hom_ref)
    )


class TileCalls(NamedTuple):
    """What becomes of a tile before its window ends."""

    sites: Sites
    calls: list[Calls] | None  # None if the sites must wait for their prior
    indels: Calls | None

    @property
    def held(self) -> Sites | None:
        return self.sites if self.calls is None else None


# What the last stage is given: each tile's calls and evidence, and each window as it ends.
Step = tuple[ContigPass, Window | TileCalls | PanelTile]


class Calling:
    """The stage that turns each tile's likelihoods into calls, at once or when its window ends."""

    def __init__(
        self,
        genome: Genome,
        samples: list[str],
        options: Options,
        models: Sequence[ErrorModels],
        may_be_plain: bool = False,
    ) -> None:
        """``may_be_plain`` says whether the writers take ``Calls.plain``."""
        self._genome, self._options, self._contigs = genome, options, genome.contigs.names
        method, kind = options.calling_method, options.chosen_prior
        self._decide: Caller = pkgutil.resolve_name(f"streamcall.callers.methods.{method.decide}")
        self._selection = Selection(
            genome, options, splits=may_be_plain and len(samples) == 1 and _has_plain_calls(options)
        )
        self.cuts = self._selection.cuts()
        seeds = [hash_values(options.seed, name) for name in samples]
        self._seeds = Seeds(np.empty(0, np.int64), np.array(seeds))
        self._priors: list[Priors] = []
        if method.fits_prior and kind:
            theta = FREE if options.theta is None else options.theta
            for one in models:
                model = assumptions_of(options, one).model._replace(theta=theta)
                self._priors.append(Priors(kind, model, one.variation, options.default_theta))
        self.indel_caller = (
            IndelCaller(genome, len(samples), options, self._call) if options.calls_indels else None
        )
        self._indel_priors = np.array(
            [one.for_indels(is_listed=bool(genome.panel)) for one in self._priors]
        )

    def on_tile(
        self,
        tile: Tile,
        segments: Table,
        pileup: Pileup,
        tables: Tables,
        candidates: CandidateSites | None,
        contaminants: Contaminants | None,
    ) -> TileCalls:
        """Choose a tile's sites, and call those that need no prior. Any thread may call this."""
        if contaminants and self._genome.panel:
            listed = self._genome.panel.between(*pileup.span).table
            contaminants = contaminants.at_listed_sites(pileup, self._genome, listed)
        context = Context(self._options, self._current_seeds(), contaminants=contaminants)
        indels = None
        if self.indel_caller:
            indels = self.indel_caller.call(
                tile, tables, context._replace(log_priors=self._indel_priors)
            )
        indel_calls = indels.calls if indels and len(indels.calls.records) else None
        taken = NO_INDELS
        if indels:
            taken = IndelLoci(indels.calls.records["locus"], indels.spanned, indels.deleted_loci)
        sites = self._selection.sites(pileup, tables, candidates, taken, contaminants)
        if indels:
            without_deleted(sites, indels)
        if self._options.doubts_mapper:
            reads, least = LaidReads(tile.batch, segments), self._options.min_baseq
            sites = with_artefact_odds(sites, pileup, reads, self._genome.reference, least)
        if self._priors:
            return TileCalls(sites, None, indel_calls)
        context = context._replace(pileup=pileup, tables=tables)
        return TileCalls(
            sites, [self._call(one, context) for one in self._parts(sites)], indel_calls
        )

    def indels_without_reads(self, sites: Sites, candidates: Candidates, start: int) -> Indels:
        """Call the indels of a tile from gVCFs, which has this ``start``."""
        assert self.indel_caller
        context = Context(self._options, self._current_seeds(), self._indel_priors)
        return self.indel_caller.call_sites(
            sites, candidates, start, context._replace(molecules=NO_MOLECULES)
        )

    def without_reads(
        self, sites: Sites, indels: Indels | None, rows_of: Callable[[int], Table]
    ) -> TileCalls:
        """Call a window of the prior from gVCFs. Any thread may call this.

        ``rows_of`` gives a sample's histogram, if its prior needs that.
        """
        if indels:
            without_deleted(sites, indels)
        priors = [
            one.for_stored(sites, index, partial(rows_of, index))
            for index, one in enumerate(self._priors)
        ]
        context = Context(
            self._options,
            self._current_seeds(),
            np.array(priors),
            molecules=NO_MOLECULES,
            are_stored_snps=True,
        )
        calls = [self._call(one, context) for one in self._parts(sites)]
        # Only the check of the build is left, which needs no likelihoods.
        sites = sites._replace(samples=sites.samples[:0].copy())
        return TileCalls(
            sites, calls, indels.calls if indels and len(indels.calls.records) else None
        )

    def pieces(
        self, steps: Iterable[Step], workers: Workers, imputing: "Imputing | None"
    ) -> Iterator[Piece]:
        """Finish each step's calls on the workers, and yield all in the order of the output."""
        indels = IndelQueue()
        build = BuildCheck(
            str(self._options.alleles), self._contigs, calls_indels=self._options.calls_indels
        )

        def jobs() -> Iterator[tuple[ContigPass, Callable[[], Any]]]:
            for contig_pass, step in steps:
                if isinstance(step, Window):
                    yield from ((contig_pass, job) for job in self._at_window_end(step))
                elif isinstance(step, PanelTile):
                    yield contig_pass, partial(PanelTile._make, step)
                else:
                    build.add(step.sites.table, step.sites.listed.table)
                    indels.add(contig_pass, step.indels)
                    yield from (
                        (contig_pass, partial(Calls._make, calls)) for calls in step.calls or []
                    )
            build.finish()

        ahead = workers.with_fewer_ahead(calls_ahead(self._options))
        called = ahead.map(lambda job: (job[0], job[1]()), jobs())
        pieces = imputing.pieces(called, indels, workers) if imputing else indels.woven_into(called)
        if self._options.has_thresholds:
            return (piece_within_thresholds(piece, self._options) for piece in pieces)
        return pieces

    def fit_priors(self, window: Window) -> None:
        """Give an ended window its ``log_priors``, if sites wait. Any thread may call this."""
        if window.held:
            priors = [one.for_window(window, index) for index, one in enumerate(self._priors)]
            window.held, window.log_priors = joined(window.held), np.array(priors)

    def _at_window_end(self, window: Window) -> Iterator[Callable[[], Calls]]:
        """The jobs that call the sites which were held for this window's prior."""
        context = Context(self._options, self._current_seeds(), window.log_priors)
        while window.held:
            yield from (
                partial(self._call, one, context) for one in self._parts(window.held.pop(0))
            )

    def _parts(self, sites: Sites) -> Iterator[Sites]:
        """Cut up sites whose lines, or genotypes at a high ploidy, would take too much memory."""
        rows = len(sites.table)
        genotypes = genotype_count(4, int(sites.samples["ploidy"].max(initial=2)))
        lines = rows if self._options.gvcf else rows + sites.plain.size
        parts = max(genotypes * sites.samples.size // _MOST_VALUES, lines // _MOST_LINES) + 1
        step = rows // parts + 1
        return (sites.part(at, at + step) for at in range(0, rows, step))

    def _call(self, sites: Sites, context: Context) -> Calls:
        if sites.plain.size and not context.options.gvcf:
            assert context.log_priors is not None
            sites = with_plain_calls(sites, context.log_priors[0])
        if context.molecules is None and context.options.calling_method.most_ploidy > 2:
            context = context._replace(molecules=reads_of(sites, context).molecules())
        calls = make_calls(sites, self._decide(sites, context), context.options)
        if context.molecules and (ploidy := calls.genotypes.shape[2]) > 2:
            fill_polyploid(calls, context.molecules, all_genotypes(ploidy))
        return calls

    def _current_seeds(self) -> Seeds:
        """The seeds of random draws, with one for each contig that has turned up so far."""
        seeds = self._seeds
        if names := self._contigs[len(seeds.contigs) :]:
            more = [hash_values(self._options.seed, name) for name in names]
            seeds = self._seeds = seeds._replace(contigs=np.append(seeds.contigs, more))
        return seeds
