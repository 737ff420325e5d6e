"""`maq` and `maq-independent`: MAQ's consensus among three genotypes of the two dominant bases."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from streamcall.callers.decisions import (
    MISSING,
    PHRED_PER_NAT,
    Context,
    Decisions,
    Seeds,
    evidence_of,
    genotype_quality,
    site_draw,
    undecided,
)
from streamcall.callers.posteriors import NONE, best_of, log_add, log_choose
from streamcall.callers.usable_bases import Reads, reads_of
from streamcall.jit import inline, kernel, subroutine
from streamcall.likelihood.rates import chance_of_error
from streamcall.likelihood.sites import Sites
from streamcall.pileup import observations as packed
from streamcall.pileup.listing import observations_of
from streamcall.support.arrays import Floats, Integers, Row
from streamcall.support.dna import TRANSITION, N

DEFAULT_HETEROZYGOSITY = 0.001

DEPENDENCE = 0.85  # the k-th error counts to the power 0.85 ** k


class _Job(NamedTuple):
    reads: Reads
    seeds: Seeds
    log_het_prior: float
    dependent: bool
    weights: Floats  # scratch: (4,)
    scores: Floats  # scratch: (3,)
    errors: Floats  # scratch: (2, deepest + 2)


def _consensus(sites: Sites, context: Context, *, dependent: bool) -> Decisions:
    rate = context.options.het_prior or DEFAULT_HETEROZYGOSITY
    scratch = np.empty(4), np.empty(3), np.empty((2, sites.samples["depth"].max(initial=0) + 2))
    job = _Job(
        reads_of(sites, context),
        context.seeds,
        math.log(2 * rate / (1 - rate)),
        dependent,
        *scratch,
    )
    decisions = undecided(sites, context.options)
    _decide(sites, job, decisions)
    return decisions


with_dependent_errors = partial(_consensus, dependent=True)
with_independent_errors = partial(_consensus, dependent=False)


@kernel
def _decide(sites: Sites, job: _Job, out: Decisions) -> None:
    for index in range(len(sites.table)):
        site, scores = sites.table[index], job.scores
        draw = site_draw(job.seeds, site.locus)
        for_variant, for_reference = -1.0, math.inf  # in natural logs
        for sample_index in range(sites.samples.shape[1]):
            sample = sites.samples[index, sample_index]
            if evidence_of(sample, site.allowed) == 0:
                continue
            start, end = observations_of(job.reads.observations, index, sample_index)
            observations = job.reads.observations.values[start:end]
            first, second = _dominant_bases(site, observations, draw, job)
            both = sample.counts[first] + sample.counts[second]
            scores[0] = _homozygous(first, second, (index, start, end), job)
            scores[1] = job.log_het_prior - both * math.log(2)
            scores[1] += log_choose(both, sample.counts[first]) if job.dependent else 0.0
            scores[2] = _homozygous(second, first, (index, start, end), job)
            best = best_of(scores, NONE, draw)
            margin = scores[best] - scores[best_of(scores, best, draw)]
            out.bases[index, sample_index, 0] = second if best == 2 else first
            out.bases[index, sample_index, 1] = first if best == 0 else second
            out.genotype_qualities[index, sample_index] = genotype_quality(margin)

            own = 0 if first == site.reference else 2 if second == site.reference else NONE
            out.runners_up[index] = second if own == 0 else first
            if best == own:
                for_reference = min(for_reference, margin)
            else:
                against = scores[best] - (min(scores[0], scores[2]) if own == NONE else scores[own])
                for_variant = max(for_variant, 0.0) + against
        support = for_variant if for_variant >= 0 else for_reference  # log odds
        has_quality = support < math.inf and site.reference != N
        out.qualities[index] = PHRED_PER_NAT * log_add(support, 0.0) if has_quality else MISSING


@inline
def _dominant_bases(site: Row, observations: Integers, draw: int, job: _Job) -> tuple[int, int]:
    """The two bases with the highest summed qualities. Of unseen ones, the reference is first."""
    for base in range(4):
        job.weights[base] = (
            (base == site.reference) * 1e-9 if site.allowed >> base & 1 else -math.inf
        )
    for observation in observations:
        if not observation & packed.MASKED:
            base = packed.base_of(observation)
            job.weights[base] -= math.log(
                chance_of_error(job.reads.tables, observation, base ^ TRANSITION)
            )
    first = best_of(job.weights, NONE, draw)
    return first, best_of(job.weights, first, draw)


@subroutine
def _homozygous(allele: int, other: int, cell: tuple[int, int, int], job: _Job) -> float:
    """log P(data | two copies of ``allele``), in which each ``other`` base is an error.

    The ``cell`` is a site, and where its observations start and end.
    """
    total, (site, start, end) = 0.0, cell
    for strand in range(2):
        bases = wrong = 0
        for entry in range(start, end):
            observation = job.reads.observations.values[entry]
            base, on_strand = (
                packed.base_of(observation),
                packed.covariate_key_of(observation) & packed.REVERSE_STRAND == strand,
            )
            if observation & packed.MASKED or not on_strand or base not in (allele, other):
                continue
            bases += 1
            if base == other:
                job.errors[0, wrong] = math.log(_chance_of_error(job.reads, site, entry, allele))
                total += 0.0 if job.dependent else job.errors[0, wrong]
                wrong += 1
            elif not job.dependent:
                total += math.log(1 - _chance_of_error(job.reads, site, entry, other))
        if job.dependent:
            total += log_chance_of_errors(job.errors[0, :wrong], bases, job.errors[1])
    return total


@inline
def _chance_of_error(reads: Reads, site: int, entry: int, allele: int) -> float:
    """That a sample with this ``allele`` shows the base. A contaminant's allele counts as one."""
    observation = reads.observations.values[entry]
    chance = chance_of_error(reads.tables, observation, allele)
    if len(reads.strangers.chances):
        theirs = reads.strangers.alleles[site, allele, packed.base_of(observation)]
        chance += (1 - chance) * reads.strangers.chances[entry] * theirs
    return chance


@inline
def log_chance_of_errors(log_errors: Floats, bases: int, log_tails: Floats) -> float:
    """MAQ's log chance of k errors in one strand's bases, where each makes the next likelier.

    ``log_errors`` are the k wrong bases', and get sorted. ``log_tails`` is scratch space.
    """
    wrong = len(log_errors)
    if wrong == 0:
        return 0.0
    _sort(log_errors)
    weighted = weights = 0.0
    for rank in range(wrong):
        weighted += DEPENDENCE**rank * log_errors[rank]
        weights += DEPENDENCE**rank
    # The mean error is defined so that it cancels against the errors themselves, which leaves
    # (1 - beta_k ** f_k) times the product of beta_i ** f_i, with beta_i = P(> i) / P(> i - 1).
    log_mean = weighted / weights
    log_right = math.log(-math.expm1(log_mean))
    log_tails[bases + 1] = -math.inf
    for count in range(bases, -1, -1):
        exactly = log_choose(bases, count) + count * log_mean + (bases - count) * log_right
        log_tails[count] = log_add(log_tails[count + 1], exactly)
    total = 0.0
    for rank in range(wrong):
        total += DEPENDENCE**rank * (log_tails[rank + 1] - log_tails[rank])
    if wrong < bases:
        log_beta = min(log_tails[wrong + 1] - log_tails[wrong], -1e-300)
        # In logs, since f_k underflows in a deep pile.
        log_exponent = wrong * math.log(DEPENDENCE) + math.log(-log_beta)
        total += (
            log_exponent if log_exponent < -30 else math.log(-math.expm1(-math.exp(log_exponent)))
        )
    return total


@inline
def _sort(values: Floats) -> None:
    """Shell's sort, which needs no memory."""
    gap = len(values)
    while gap > 1:
        gap = gap // 3 + 1
        for index in range(gap, len(values)):
            value = values[index]
            while index >= gap and values[index - gap] > value:
                values[index] = values[index - gap]
                index -= gap
            values[index] = value
