"""Scores of the ten genotypes: log likelihood plus log prior, or -inf where ruled out."""

import math

from streamcall.jit import inline, subroutine
from streamcall.support.arrays import Floats, Row
from streamcall.support.dna import FIRST_ALLELE, GENOTYPE_OF, GENOTYPES, SECOND_ALLELE
from streamcall.support.hashing import mix

NONE = -1
NEGLIGIBLE = -16.0  # in logs, beside the largest term of a sum


@subroutine
def fill_scores(sample: Row, log_prior: Floats, allowed: int, scores: Floats) -> None:
    """Score each genotype of one sample. ``allowed`` has a bit for each base.

    A haploid has only the homozygotes, each with its allele's share of the prior.
    """
    for genotype in range(GENOTYPES):
        first, second = FIRST_ALLELE[genotype], SECOND_ALLELE[genotype]
        possible = allowed >> first & allowed >> second & 1 and (
            sample.ploidy > 1 or first == second
        )
        scores[genotype] = (
            sample.log_likelihoods[genotype] + log_prior[genotype] if possible else -math.inf
        )
    if sample.ploidy == 1:
        for base in range(4):
            share, own = 0.0, GENOTYPE_OF[base, base]
            for other in range(4):
                weight = 1.0 if other == base else 0.5 * (allowed >> other & 1)
                share += weight * math.exp(log_prior[GENOTYPE_OF[base, other]])
            scores[own] += math.log(share) - log_prior[own]


@subroutine
def best_of(scores: Floats, excluded: int, draw: int) -> int:
    """The index of the highest score but the ``excluded`` one.

    Ties go by a hash of the ``draw``, so that no base is favoured.
    """
    top = _highest(scores, excluded)
    best, highest_draw = NONE, -1
    for index in range(len(scores)):
        if index != excluded and scores[index] == top and mix(draw, index) > highest_draw:
            best, highest_draw = index, mix(draw, index)
    return best


@inline
def _highest(scores: Floats, excluded: int) -> float:
    top = -math.inf
    for index in range(len(scores)):
        score = -math.inf if index == excluded else scores[index]
        top = score if score > top else top
    return top


@subroutine
def log_sum(scores: Floats, excluded: int) -> float:
    """The log of the sum of exp(score), over all scores but the ``excluded`` one."""
    top = _highest(scores, excluded)
    total = 0.0
    for index in range(len(scores)):
        if index != excluded and scores[index] - top > NEGLIGIBLE:
            total += math.exp(scores[index] - top)
    return top + math.log(total) if total > 0 else -math.inf


@subroutine
def log_add(first: float, second: float) -> float:
    """log(exp(first) + exp(second)), without overflow."""
    high, low = max(first, second), min(first, second)
    if not low - high > -30:  # also where both are -inf
        return high
    ratio = math.exp(low - high)
    return high + (math.log1p(ratio) if ratio > 1e-3 else ratio - ratio * ratio / 2)


@subroutine
def log_choose(total: int, chosen: int) -> float:
    """The log of the binomial coefficient."""
    return math.lgamma(total + 1.0) - math.lgamma(chosen + 1.0) - math.lgamma(total - chosen + 1.0)
