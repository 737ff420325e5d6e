"""`bayes` and `mle`: each sample on its own takes the best of its genotypes."""

import math
from typing import NamedTuple

import numpy as np

from streamcall.callers.decisions import (
    MISSING,
    NO_ALLELE,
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
from streamcall.callers.posteriors import NEGLIGIBLE, NONE, best_of, fill_scores, log_add, log_sum
from streamcall.jit import inline, kernel
from streamcall.jit.vectors import maximum
from streamcall.likelihood.sites import ANY_BASE, Sites, site_class
from streamcall.support.arrays import Floats
from streamcall.support.dna import CLASSES, FIRST_ALLELE, GENOTYPE_OF, GENOTYPES, SECOND_ALLELE, N

# For each reference base: its homozygote, its heterozygotes in their order, and then the rest.
_COPIES = np.equal.outer(range(N), [FIRST_ALLELE, SECOND_ALLELE]).sum(axis=1)
_BY_REFERENCE = np.argsort(-_COPIES, kind="stable")


class _Job(NamedTuple):
    log_priors: Floats
    seeds: Seeds
    by_ratio: bool
    one_alternative: bool
    in_blocks: bool  # a gVCF has no use for the qualities of sites in its blocks
    only_variants: bool  # so the other sites may be left undecided
    scores: Floats  # scratch, shape (GENOTYPES,)


def by_posterior(sites: Sites, context: Context) -> Decisions:
    """`bayes`: call the genotype with the highest posterior."""
    assert context.log_priors is not None
    return _best(sites, context, context.log_priors, by_ratio=False)


def by_likelihood(sites: Sites, context: Context) -> Decisions:
    """`mle`: call the genotype with the highest likelihood."""
    flat = np.zeros((sites.samples.shape[1], CLASSES, GENOTYPES))
    return _best(sites, context, flat, by_ratio=True)


def _best(sites: Sites, context: Context, log_priors: Floats, *, by_ratio: bool) -> Decisions:
    """Call each sample's best genotype under these priors.

    GQ is the ratio of the best two genotypes if ``by_ratio``, else the chance of any other.
    """
    decisions = undecided(sites, context.options)
    job = _Job(
        log_priors,
        context.seeds,
        by_ratio,
        context.options.no_triallelic,
        context.options.gvcf,
        context.options.calls_only_variants,
        np.empty(GENOTYPES),
    )
    _decide(sites, job, decisions)
    return decisions


@kernel
def _decide(sites: Sites, job: _Job, out: Decisions) -> None:
    for index in range(len(sites.table)):
        site = sites.table[index]
        allowed = int(np.int64(site.allowed))
        if job.only_variants and not _may_vary(sites, index, job):
            continue
        if job.in_blocks and _joins_a_block(sites, index, job):
            out.bases[index, 0, 0] = out.bases[index, 0, 1] = site.reference
            continue
        if _decide_plain_site(sites, index, job, out):
            continue
        while True:
            alternatives = _decide_site(sites, index, allowed, job, out) & ~(1 << site.reference)
            if not job.one_alternative or alternatives & (alternatives - 1) == 0:
                break
            allowed = (
                1 << site.reference | 1 << _best_alternative(sites, index, alternatives, job)
            ) & 15


@inline
def _may_vary(sites: Sites, index: int, job: _Job) -> bool:
    """False only if the reference is the best genotype of every sample, and all are diploid."""
    reference = sites.table[index].reference
    if reference == N:
        return True
    own, rivals = GENOTYPE_OF[reference, reference], 0
    for sample_index in range(sites.samples.shape[1]):
        sample = sites.samples[index, sample_index]
        prior = job.log_priors[sample_index, site_class(sites.table[index])]
        least = sample.log_likelihoods[own] + prior[own]
        for genotype in range(GENOTYPES):
            rivals += sample.log_likelihoods[genotype] + prior[genotype] >= least
        rivals += (sample.ploidy != 2) - 1
    return rivals > 0


@inline
def _joins_a_block(sites: Sites, index: int, job: _Job) -> bool:
    """Whether both posteriors and likelihoods favour the reference, whatever bases are seen."""
    site, sample = sites.table[index], sites.samples[index, 0]
    if site.reference == N or site.allowed != ANY_BASE or sample.counts[site.reference] == 0:
        return False
    is_likeliest = sample.log_likelihoods[GENOTYPE_OF[site.reference, site.reference]] == 0
    return is_likeliest and not _may_vary(sites, index, job)


@inline
def _decide_plain_site(sites: Sites, index: int, job: _Job, out: Decisions) -> bool:
    """A shortcut to what ``_decide_site`` finds at most sites. Returns whether this is one.

    There, one diploid is best as the reference, and only its three heterozygotes are worth a sum.
    """
    site, sample = sites.table[index], sites.samples[index, 0]
    reference = site.reference
    if sites.samples.shape[1] > 1 or len(out.log_posteriors) or sample.ploidy != 2:
        return False
    if reference == N or site.allowed != ANY_BASE or sample.counts[reference] == 0:
        return False
    if len(sites.artefact_odds) and sites.artefact_odds[index, 0] > 0:
        return False
    logs, prior = sample.log_likelihoods, job.log_priors[0, site_class(site)]
    for rank in range(GENOTYPES):
        genotype = _BY_REFERENCE[reference, rank]
        job.scores[rank] = logs[genotype] + prior[genotype]
    own, one, two, three = job.scores[0], job.scores[1], job.scores[2], job.scores[3]
    top, rest = maximum(maximum(one, two), three), job.scores[4]
    for rank in range(5, GENOTYPES):
        rest = maximum(rest, job.scores[rank])
    if own <= top or rest - top > NEGLIGIBLE or (one == top) + (two == top) + (three == top) != 1:
        return False
    others = top + math.log(_term(one - top) + _term(two - top) + _term(three - top))
    total = log_add(others, own)
    out.genotype_qualities[index, 0] = genotype_quality(
        own - top if job.by_ratio else total - others
    )
    out.qualities[index] = -PHRED_PER_NAT * min(others - total, 0.0)
    other = (two == top) + 2 * (three == top)
    out.runners_up[index] = other + (other >= reference)
    out.bases[index, 0, 0] = out.bases[index, 0, 1] = reference
    return True


@inline
def _term(below_top: float) -> float:
    """One term of a sum of exponentials, or 0 where ``log_sum`` would leave it out."""
    return math.exp(below_top) * (below_top > NEGLIGIBLE)


@inline
def _decide_site(sites: Sites, index: int, allowed: int, job: _Job, out: Decisions) -> int:
    """Call every sample at one site. Returns a bit for each base that was called."""
    site, scores = sites.table[index], job.scores
    own = NONE if site.reference == N else GENOTYPE_OF[site.reference, site.reference]
    draw = site_draw(job.seeds, site.locus)
    called = 0
    log_invariant, log_variant = 0.0, -math.inf  # that every sample is 0/0, and that one is not
    for sample_index in range(sites.samples.shape[1]):
        sample, genotype = sites.samples[index, sample_index], out.bases[index, sample_index]
        evidence = evidence_of(sample, allowed)
        if evidence == 0:
            genotype[0], genotype[1] = MISSING, NO_ALLELE if genotype[1] == NO_ALLELE else MISSING
            out.genotype_qualities[index, sample_index] = MISSING
            continue
        # No prior makes a variant of a site where every base is the reference.
        is_reference = own != NONE and sample.counts[site.reference] == evidence_of(sample, 15)
        if is_reference and job.in_blocks:
            set_genotype(genotype, own, sample.ploidy)
            continue
        fill_scores(sample, job.log_priors[sample_index, site_class(site)], allowed, scores)
        odds = sites.artefact_odds[index, sample_index] if len(sites.artefact_odds) else 0.0
        if odds > 0:
            # Under an artefact, the sample has the reference's base and only seems to vary.
            scores[own] = log_add(scores[own], log_sum(scores, own) + math.log(odds))
        best = own if is_reference else best_of(scores, NONE, draw)
        second, others = best_of(scores, best, draw), log_sum(scores, best)
        total = log_add(others, scores[best])
        doubt = scores[best] - scores[second] if job.by_ratio else total - others
        out.genotype_qualities[index, sample_index] = genotype_quality(doubt)
        called |= set_genotype(genotype, best, sample.ploidy)

        if len(out.log_posteriors):
            for each in range(GENOTYPES):
                out.log_posteriors[index, sample_index, each] = scores[each] - total
        if best == own:
            log_variant = log_add(log_variant, log_invariant + others - total)
            if out.runners_up[index] == MISSING or sample.counts[site.reference] < evidence:
                other = FIRST_ALLELE[second]
                out.runners_up[index] = SECOND_ALLELE[second] if other == site.reference else other
        if own != NONE:
            log_invariant += scores[own] - total
    wrong = log_variant if called == 1 << site.reference else log_invariant
    has_quality = called != 0 and own != NONE and wrong > -math.inf
    out.qualities[index] = -PHRED_PER_NAT * min(wrong, 0.0) if has_quality else MISSING
    return called


@inline
def _best_alternative(sites: Sites, index: int, alternatives: int, job: _Job) -> int:
    """The base that, with the reference, explains all samples best."""
    site = sites.table[index]
    chosen, highest = 0, -math.inf
    first = site_draw(job.seeds, site.locus)
    for step in range(4):
        base = (first ^ step) & 3
        total = 0.0
        for sample_index in range(sites.samples.shape[1]):
            sample = sites.samples[index, sample_index]
            if sample.ploidy > 0:
                allowed = (1 << site.reference | 1 << base) & 15
                fill_scores(
                    sample, job.log_priors[sample_index, site_class(site)], allowed, job.scores
                )
                total += job.scores[best_of(job.scores, NONE, 0)]
        if alternatives >> base & 1 and total > highest:
            chosen, highest = base, total
    return chosen
