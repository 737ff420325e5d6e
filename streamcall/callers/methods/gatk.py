"""`gatk`: Bayes' rule over the genotypes of the alleles that were seen, for any ploidy.

QUAL comes from the likelihood of each count of non-reference alleles among all samples
(Li 2011, 2.3.5).
"""

import math
from typing import NamedTuple

import numpy as np

from streamcall.callers.any_ploidy import (
    Genotypes,
    all_genotypes,
    log_likelihood,
    stored_log_likelihood,
)
from streamcall.callers.calls import genotype_count
from streamcall.callers.decisions import (
    GATK_MAX_QUALITY,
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
from streamcall.jit import inline, kernel
from streamcall.likelihood.molecules import Molecules
from streamcall.likelihood.sites import Sites
from streamcall.support.arrays import Floats, Integers, Row
from streamcall.support.dna import TRANSITION, N

_RAREST = 1e-6  # a listed frequency of 0 must not rule an allele out

_THETA = 0.001  # of the prior on allele counts


class _Job(NamedTuple):
    molecules: Molecules
    genotypes: Genotypes
    seeds: Seeds
    # Scratch space:
    bases: Integers  # (4,) the site's alleles
    frequencies: Floats  # (4,) theirs, or NaN
    scores: Floats  # by genotype
    own: Floats  # by one sample's copies of other alleles than the first
    counts: Floats  # by all samples' copies


def decide(sites: Sites, context: Context) -> Decisions:
    """Call each sample's likeliest genotype, at any ploidy."""
    assert context.molecules
    decisions = undecided(sites, context.options)
    ploidy = decisions.bases.shape[2]
    sizes = (4, genotype_count(4, ploidy), ploidy + 1, ploidy * sites.samples.shape[1] + 1)
    shared = (context.molecules, all_genotypes(ploidy), context.seeds, np.empty(4, np.int64))
    _decide(sites, _Job._make([*shared, *map(np.empty, sizes)]), decisions)
    return decisions


@kernel
def _decide(sites: Sites, job: _Job, out: Decisions) -> None:
    samples = sites.samples.shape[1]
    for index in range(len(sites.table)):
        site = sites.table[index]
        alleles = _choose_alleles(sites, index, job)
        chromosomes, log_none, is_variant = 0, 0.0, False
        job.counts[0] = 1.0
        for sample_index in range(samples):
            sample = sites.samples[index, sample_index]
            if evidence_of(sample, site.allowed) == 0:
                continue
            scores = job.scores[: genotype_count(alleles, sample.ploidy)]
            copies = job.genotypes.copies[job.genotypes.starts[sample.ploidy] :]
            log_none += _score(sample, index * samples + sample_index, alleles, copies, scores, job)
            log_none -= add_sample(job.counts, chromosomes, job.own[: sample.ploidy + 1])
            chromosomes += sample.ploidy

            draw = site_draw(job.seeds, site.locus)
            all_reference = site.reference != N and sample.counts[site.reference] == evidence_of(
                sample, 15
            )
            best = (
                0
                if all_reference and math.isnan(job.frequencies[0])
                else best_of(scores, NONE, draw)
            )
            is_variant |= best > 0
            margin = (
                scores[best] - scores[best_of(scores, best, draw)] if len(scores) > 1 else math.inf
            )
            out.genotype_qualities[index, sample_index] = min(
                genotype_quality(margin), GATK_MAX_QUALITY
            )
            at = 0
            for allele in range(alleles):
                out.bases[index, sample_index, at : at + copies[best, allele]] = job.bases[allele]
                at += copies[best, allele]
        if chromosomes > 0 and alleles > 1 and site.reference != N:
            counts, frequency = job.counts[: chromosomes + 1], 1 - job.frequencies[0]
            log_none += log_priors(0, chromosomes, frequency)
            log_any = log_chance_of_any(counts, frequency)
            wrong = log_none if is_variant else log_any
            out.qualities[index] = PHRED_PER_NAT * min(log_add(log_none, log_any) - wrong, 1e8)
            out.notes[index, 0] = best_of(counts, NONE, 0)
            out.runners_up[index] = job.bases[1]


@inline
def _choose_alleles(sites: Sites, index: int, job: _Job) -> int:
    """The listed alleles, or else the reference and those seen. Returns how many."""
    site = sites.table[index]
    wanted = np.int64(site.allowed) if len(sites.listed.table) else 0
    for sample in sites.samples[index]:
        for base in range(4):
            wanted |= (sample.counts[base] > 0) << base & site.allowed
    count = 0
    if site.reference != N:
        job.bases[0], count = site.reference, 1
        wanted &= ~(1 << site.reference)
        # Where only the reference was seen, its likeliest rival gives the call a quality.
        wanted |= 0 if wanted else 1 << (site.reference ^ TRANSITION) & site.allowed
    for base in range(4):
        if wanted >> base & 1:
            job.bases[count] = base
            count += 1
    job.frequencies[:] = math.nan
    if len(sites.listed.table):
        _listed_frequencies(sites.listed.table[index], count, job)
    return count


@inline
def _listed_frequencies(listed: Row, count: int, job: _Job) -> None:
    rest = 1.0
    for position in range(1, min(listed.allele_count, 4)):
        frequency = listed.frequencies[position - 1]
        frequency = (
            frequency if math.isnan(frequency) else min(max(frequency, _RAREST), 1 - _RAREST)
        )
        rest -= frequency
        for allele in range(count):
            if job.bases[allele] == listed.alleles[position]:
                job.frequencies[allele] = frequency
    job.frequencies[0] = max(rest, _RAREST) if count > 1 and not math.isnan(rest) else math.nan


@inline
def _score(
    sample: Row, cell: int, alleles: int, copies: Integers, scores: Floats, job: _Job
) -> float:
    """Fill ``scores`` with log posteriors, and ``job.own`` with the best likelihood for each number
    of non-reference copies, the largest 1. Returns the log of that for no copies."""
    ploidy = copies[0, 0]
    own = job.own[: ploidy + 1]
    own[:] = -math.inf
    top = -math.inf
    for genotype in range(len(scores)):
        if len(job.molecules.starts):
            score = log_likelihood(job.molecules, cell, job.bases[:alleles], copies[genotype])
        else:
            score = stored_log_likelihood(sample, job.bases[:alleles], copies[genotype])
        own[ploidy - copies[genotype, 0]] = max(own[ploidy - copies[genotype, 0]], score)
        top = max(top, score)
        if not math.isnan(job.frequencies[0]):  # Hardy-Weinberg
            for allele in range(alleles):
                count = copies[genotype, allele]
                score += count * math.log(job.frequencies[allele]) - math.lgamma(count + 1.0)
        scores[genotype] = score
    log_none = own[0] - top
    for index in range(len(own)):
        own[index] = math.exp(own[index] - top)
    return log_none


@inline
def add_sample(counts: Floats, chromosomes: int, own: Floats) -> float:
    """Extend the likelihoods ``counts`` of 0 to ``chromosomes`` alleles by a sample whose
    likelihoods, by its copies, are ``own``. Returns the log of the factor taken out."""
    ploidy = len(own) - 1
    total = chromosomes + ploidy
    highest = 1e-300
    for count in range(total, -1, -1):
        value = 0.0
        for copies in range(max(count - chromosomes, 0), min(count, ploidy) + 1):
            # The hypergeometric chance that so many of the alleles are this sample's.
            chance = 1.0
            for step in range(copies):
                chance *= (count - step) / (total - step) * (ploidy - step) / (step + 1)
            for step in range(ploidy - copies):
                chance *= (total - count - step) / (total - copies - step)
            value += counts[count - copies] * own[copies] * chance
        counts[count] = value
        highest = max(highest, value)
    for count in range(total + 1):
        counts[count] /= highest
    return math.log(highest)


@inline
def log_priors(count: int, chromosomes: int, frequency: float) -> float:
    """Binomial if the frequency is known (not NaN), else the neutral spectrum theta / count."""
    if not math.isnan(frequency):
        others = (chromosomes - count) * math.log(1 - frequency)
        return log_choose(chromosomes, count) + count * math.log(frequency) + others
    if count > 0:
        return math.log(_THETA / count)
    rest = 1.0
    for other in range(1, chromosomes + 1):
        rest -= _THETA / other
    return math.log(rest)


@inline
def log_chance_of_any(counts: Floats, frequency: float) -> float:
    """The sum of likelihood times prior over all counts but 0."""
    total = -math.inf
    for count in range(1, len(counts)):
        total = log_add(
            total, math.log(counts[count]) + log_priors(count, len(counts) - 1, frequency)
        )
    return total
