"""MAQ's chance of k errors in n bases of one strand, where each error makes the next likelier."""

import math

from streamcall.callers.posteriors import log_add
from streamcall.jit import inline, subroutine
from streamcall.support.arrays import Floats

DEPENDENCE = 0.85  # the k-th error counts to the power 0.85 ** k


@subroutine
def log_choose(total: int, chosen: int) -> float:
    return math.lgamma(total + 1.0) - math.lgamma(chosen + 1.0) - math.lgamma(total - chosen + 1.0)


@inline
def log_chance_of_errors(log_errors: Floats, bases: int, log_tails: Floats) -> float:
    """``log_errors`` are the wrong bases', and get sorted. ``log_tails`` is scratch space."""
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
