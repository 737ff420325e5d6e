"""The likelihood of each number of derived alleles among N diploids (Nielsen and others, 2012)."""

import math

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.support.arrays import Bytes, Floats
from streamcall.support.dna import GENOTYPE_OF, TRANSITION

_LEAST = 1e-300


def allele_count_logs(
    genotypes: Floats, ancestral: Bytes, transitions: Floats | float = 1 / 3
) -> Floats:
    """From log likelihoods (sites, N, GENOTYPES) to (sites, 2N + 1), with each site's best at 0.

    The derived allele is not known, so the three that it may be are summed. ``transitions`` is
    the weight of that one, by site. Equal weights, as in ANGSD, would lose the damaged ones.
    """
    logs = np.empty((len(genotypes), 2 * genotypes.shape[1] + 1), np.float32)
    scratch = np.empty((2, logs.shape[1]))
    odds = np.full(len(logs), np.log(2 * transitions / (1 - transitions)), np.float64)
    _fill(np.ascontiguousarray(genotypes, np.float32), ancestral, odds, scratch, logs)
    return logs


@kernel
def _fill(genotypes: Floats, ancestral: Bytes, odds: Floats, scratch: Floats, logs: Floats) -> None:
    """``odds``: (sites,) the log of the transition's weight over each transversion's."""
    total, own = scratch[0], scratch[1]
    for site in range(len(logs)):
        total_scale = -math.inf
        total[:] = 0.0
        for step in range(1, 4):
            scale = _over_samples(genotypes[site], ancestral[site], ancestral[site] ^ step, own)
            scale += odds[site] * (step == TRANSITION)
            top = max(scale, total_scale)
            kept, added = math.exp(total_scale - top), math.exp(scale - top)
            for count in range(len(total)):
                total[count] = total[count] * kept + own[count] * added
            total_scale = top
        best = 0.0
        for value in total:
            best = max(best, value)
        for count in range(len(total)):
            logs[site, count] = math.log(max(total[count] / best, _LEAST))


@inline
def _over_samples(genotypes: Floats, ancestral: int, derived: int, out: Floats) -> float:
    """Fill in the likelihoods for one derived allele. Returns the log of the factor that they lack.

    Each sample in turn takes two of the alleles so far, as if drawn without replacement. That
    divides by the binomial coefficients bit by bit, so nothing overflows.
    """
    out[:], scale = 0.0, 0.0
    out[0] = 1.0
    for sample in range(len(genotypes)):
        none = float(genotypes[sample, GENOTYPE_OF[ancestral, ancestral]])
        one = float(genotypes[sample, GENOTYPE_OF[ancestral, derived]])
        both = float(genotypes[sample, GENOTYPE_OF[derived, derived]])
        top, alleles, best = max(none, one, both), 2 * sample + 2, _LEAST
        none, one, both = math.exp(none - top), math.exp(one - top), math.exp(both - top)
        for count in range(alleles, -1, -1):
            rest = alleles - count
            value = rest * (rest - 1) * none * out[count]
            value += 2 * count * rest * one * out[max(count - 1, 0)]
            value += count * (count - 1) * both * out[max(count - 2, 0)]
            out[count], best = value, max(best, value)
        for count in range(alleles + 1):
            out[count] /= best
        scale += top + math.log(best)
    return scale
