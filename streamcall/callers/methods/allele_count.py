"""The likelihood of each count of non-reference alleles among all samples (Li 2011, 2.3.5)."""

import math

from streamcall.callers.methods.dependent_errors import log_choose
from streamcall.callers.posteriors import log_add
from streamcall.jit import inline
from streamcall.support.arrays import Floats

THETA = 0.001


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
        return math.log(THETA / count)
    rest = 1.0
    for other in range(1, chromosomes + 1):
        rest -= THETA / other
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
