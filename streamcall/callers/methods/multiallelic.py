"""`multiallelic`: the model of `bcftools call -m`. All samples together choose a set of alleles,
and each then takes its genotype under Hardy-Weinberg."""

import math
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
    set_genotype,
    site_draw,
    undecided,
)
from streamcall.callers.posteriors import NONE, best_of, log_add, log_sum
from streamcall.callers.usable_bases import Reads, reads_of
from streamcall.jit import inline, kernel
from streamcall.likelihood.rates import chance_of_error
from streamcall.likelihood.sites import Sites
from streamcall.pileup.listing import observations_of
from streamcall.pileup.observations import MASKED, base_of
from streamcall.support.arrays import Floats, Integers, Row, Table
from streamcall.support.dna import (
    COMPLEMENT,
    FIRST_ALLELE,
    GENOTYPE_OF,
    GENOTYPES,
    SECOND_ALLELE,
    TRANSITION,
    N,
)

# 2 ln(3 / 0.001): the odds against one particular new allele, where a site in 1,000 varies.
DEFAULT_THRESHOLD = 16.0
_SMALL, _ROUNDING = 1e-100, 1e-3
_HALF, _THIRD = 3.01, 4.77  # in phred
_SETS = 15  # each a bit for each base; that of all four is not considered
_SIZES = np.array([bin(bases).count("1") for bases in range(16)])


class _Job(NamedTuple):
    weights: Floats  # (sites, 4) the sum of each base's qualities
    seeds: Seeds
    threshold: float
    only_variants: bool  # so the other sites may be left undecided
    set_scores: Floats  # scratch: (_SETS,)
    log_prior: Floats  # scratch: (2, GENOTYPES) for a haploid and a diploid
    scores: Floats  # scratch: (GENOTYPES,)
    prior: Floats  # scratch: like log_prior
    likelihoods: Floats  # scratch: (samples, GENOTYPES)


def decide(sites: Sites, context: Context) -> Decisions:
    """Choose a set of alleles at each site, and call each sample's genotype within it."""
    threshold = context.options.ratio_threshold
    threshold = DEFAULT_THRESHOLD if threshold is None else threshold
    if len(sites.listed.table) or not context.options.calls_only_variants:
        return _decide_all(sites, context, threshold)
    decisions, rows = undecided(sites, context.options), _may_vary(sites, threshold)
    some = _decide_all(
        Sites(sites.table.take(rows), sites.samples.take(rows, axis=0)), context, threshold
    )
    for whole, part in zip(decisions, some, strict=True):
        if len(whole):
            whole[rows] = part
    return decisions


def _may_vary(sites: Sites, threshold: float) -> Integers:
    """The rows of the sites at which a set other than the reference could be chosen.

    No set scores above 0, so a reference that scores within the threshold of that is chosen.
    """
    reference = sites.table["reference"]
    own = GENOTYPE_OF[reference % N, reference % N]
    scores = sites.samples["log_likelihoods"][np.arange(len(own)), :, own].sum(axis=1, dtype=float)
    return np.flatnonzero((reference == N) | (-2 * scores > threshold - _ROUNDING))


def _decide_all(sites: Sites, context: Context, threshold: float) -> Decisions:
    weights = np.zeros((len(sites.table), 4))
    if context.pileup:
        _sum_qualities(reads_of(sites, context), sites.samples, np.empty(4), weights)
    elif context.are_stored_snps:
        _infer_qualities(sites.samples, weights)
    else:  # an indel's alleles have reads, but no base qualities
        weights += sites.samples["counts"].sum(axis=1)
    shapes = (
        (_SETS,),
        (2, GENOTYPES),
        (GENOTYPES,),
        (2, GENOTYPES),
        (sites.samples.shape[1], GENOTYPES),
    )
    scratch = [np.zeros(shape) for shape in shapes]
    job = _Job(
        weights,
        context.seeds,
        threshold,
        context.options.calls_only_variants,
        *scratch,
    )
    decisions = undecided(sites, context.options)
    _decide(sites, job, decisions)
    return decisions


@kernel
def _sum_qualities(reads: Reads, samples: Table, errors: Floats, weights: Floats) -> None:
    """Sum each base's qualities at each site, over all samples.

    A base that damage can explain has a lower quality. ``errors`` is scratch space.
    """
    for index in range(len(weights)):
        errors[:] = 1.0  # products, which spare a log for each base
        for sample_index in range(samples.shape[1]):
            if samples[index, sample_index].ploidy == 0:
                continue
            start, end = observations_of(reads.observations, index, sample_index)
            for observation in reads.observations.values[start:end]:
                if not observation & MASKED:
                    base = base_of(observation)
                    errors[base] *= chance_of_error(reads.tables, observation, base ^ TRANSITION)
                    if errors[base] < _SMALL:
                        weights[index, base] -= PHRED_PER_NAT * math.log(errors[base])
                        errors[base] = 1.0
        for other in range(4):
            weights[index, other] -= PHRED_PER_NAT * math.log(errors[other])


@kernel
def _infer_qualities(samples: Table, weights: Floats) -> None:
    """As ``_sum_qualities``, from what a sample's likelihoods lose if a base is taken away."""
    for index in range(len(weights)):
        for sample in samples[index]:
            for base in range(4):
                if sample.counts[base] and sample.ploidy:
                    errors = _loss(sample, base, base ^ COMPLEMENT) - _THIRD * sample.counts[base]
                    quality = min(errors, _loss(sample, base, base ^ TRANSITION))
                    weights[index, base] += max(quality, sample.counts[base])


@inline
def _loss(sample: Row, base: int, other: int) -> float:
    """In phred, if the ``other`` stood for this base in the genotype of the bases seen."""
    partner, logs, counts = base, sample.log_likelihoods, sample.counts
    for one in range(4):
        if one != base and counts[one] > (counts[partner] if partner != base else 0):
            partner = one
    after = GENOTYPE_OF[other, other if partner == base else partner]
    halving = _HALF * (counts[base] + counts[partner] * (partner == other)) * (partner != base)
    return float(PHRED_PER_NAT * (logs[GENOTYPE_OF[base, partner]] - logs[after]) + halving)


@kernel
def _decide(sites: Sites, job: _Job, out: Decisions) -> None:
    for index in range(len(sites.table)):
        site, scores = sites.table[index], job.set_scores
        draw = site_draw(job.seeds, site.locus)
        if not _score_sets(site, sites.samples[index], job.weights[index], job):
            continue
        own = 0 if site.reference == N else 1 << site.reference
        chosen = _choose_set(scores, own, draw, job.threshold)
        if chosen == own and job.only_variants:
            continue
        _set_prior(chosen, job.weights[index], job.log_prior)
        called = 0
        for sample_index in range(sites.samples.shape[1]):
            sample = sites.samples[index, sample_index]
            if evidence_of(sample, site.allowed) > 0:
                _score_genotypes(sample, job)
                best = best_of(job.scores, NONE, draw)
                called |= set_genotype(out.bases[index, sample_index], best, sample.ploidy)
                others = log_sum(job.scores, best)
                quality = genotype_quality(log_add(others, job.scores[best]) - others)
                out.genotype_qualities[index, sample_index] = (
                    quality if _SIZES[chosen] > 1 else MISSING
                )
        if own and called:
            others = log_sum(scores, own)
            wrong = others if called == own else scores[own]
            total = log_add(others, scores[own])
            out.qualities[index] = PHRED_PER_NAT * (total - wrong) if wrong > -math.inf else MISSING
            rival = best_of(scores, own, draw) & ~own
            out.runners_up[index] = _SIZES[(rival & -rival) - 1] if rival else MISSING


@inline
def _score_sets(site: Row, samples: Table, weights: Floats, job: _Job) -> bool:
    """The log likelihood of each set of alleles. Returns whether any sample has evidence."""
    seen = 0
    for base in range(4):
        seen |= (weights[base] > 0) << base
    for sample_index in range(len(samples)):
        for genotype in range(GENOTYPES):
            alleles = 1 << FIRST_ALLELE[genotype] | 1 << SECOND_ALLELE[genotype]
            if alleles & ~seen == 0 and samples[sample_index].depth > 0:
                job.likelihoods[sample_index, genotype] = math.exp(
                    samples[sample_index].log_likelihoods[genotype]
                )
    for bases in range(_SETS):
        job.set_scores[bases] = -math.inf
        # A set with an allele of frequency 0 would only repeat a smaller one.
        if bases == 0 or bases & ~site.allowed or (_SIZES[bases] > 1 and bases & ~seen):
            continue
        if _SIZES[bases] == 1:  # its base is the number of bits below its own
            job.set_scores[bases] = _score_one_allele(site, samples, _SIZES[bases - 1])
        else:
            _set_prior(bases, weights, job.log_prior)
            job.set_scores[bases] = _score_set(site, samples, job)
    return seen & site.allowed != 0


@inline
def _score_one_allele(site: Row, samples: Table, base: int) -> float:
    total = 0.0
    for sample_index in range(len(samples)):
        if evidence_of(samples[sample_index], site.allowed) > 0:
            total += samples[sample_index].log_likelihoods[GENOTYPE_OF[base, base]]
    return total


@inline
def _score_set(site: Row, samples: Table, job: _Job) -> float:
    """A product over the samples under ``job.log_prior``, with logs only against underflow."""
    for genotype in range(GENOTYPES):
        for row in range(2):
            job.prior[row, genotype] = math.exp(job.log_prior[row, genotype])
    total, product = 0.0, 1.0
    for sample_index in range(len(samples)):
        sample = samples[sample_index]
        if evidence_of(sample, site.allowed) == 0:
            continue
        factor = 0.0
        for genotype in range(GENOTYPES):
            factor += (
                job.likelihoods[sample_index, genotype] * job.prior[sample.ploidy - 1, genotype]
            )
        if factor < _SMALL:
            _score_genotypes(sample, job)
            total, factor = total + log_sum(job.scores, NONE), 1.0
        product *= factor
        if product < _SMALL:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@inline
def _set_prior(bases: int, weights: Floats, log_prior: Floats) -> None:
    total = 0.0
    for base in range(4):
        total += weights[base] * (bases >> base & 1)
    log_prior[:] = -math.inf
    for genotype in range(GENOTYPES):
        first, second = FIRST_ALLELE[genotype], SECOND_ALLELE[genotype]
        if bases >> first & bases >> second & 1:
            one = 1.0 if _SIZES[bases] == 1 else weights[first] / total
            other = one if first == second else 2 * weights[second] / total
            log_prior[0, genotype] = math.log(one) if first == second else -math.inf
            log_prior[1, genotype] = math.log(one * other)


@inline
def _score_genotypes(sample: Row, job: _Job) -> None:
    for genotype in range(GENOTYPES):
        job.scores[genotype] = (
            sample.log_likelihoods[genotype] + job.log_prior[sample.ploidy - 1, genotype]
        )


@inline
def _choose_set(scores: Floats, own: int, draw: int, threshold: float) -> int:
    """The set of alleles to call, as a bit for each base.

    The likeliest set stands if it beats every simpler one by the threshold; else the likeliest of
    those is put to the same test. The reference alone is the simplest.
    """
    chosen = best_of(scores, NONE, draw)
    while chosen != own:
        simpler = own
        for bases in range(1, _SETS):
            if _SIZES[bases] < _SIZES[chosen] and scores[bases] > scores[simpler]:
                simpler = bases
        if 2 * (scores[chosen] - scores[simpler]) > threshold:
            break
        chosen = simpler
    return chosen
