"""The likelihood of a site whose molecules are each the sample's or a contaminant's.

With w the chance that a molecule is the contaminant's, who has errors but no damage:

    P(molecule | kl, mn) = (1 - w) (L(k) + L(l)) / 2 + w (E(m) + E(n)) / 2
    P(site | kl) = the sum over mn of P(mn | kl) times the product over molecules

The sum lies outside the product, so a second read with a stranger's allele is no new surprise.
"""

from typing import NamedTuple

import numpy as np

from streamcall.jit import inline
from streamcall.jit.vector_rows import Rows, empty_rows
from streamcall.jit.vectors import WIDTH, Vector, maximum, minimum, repeat, steps, view, where
from streamcall.likelihood.base_likelihood import ByBase, allele_likelihoods, genotype_likelihood
from streamcall.likelihood.rates import damage_rates
from streamcall.likelihood.tables import Tables
from streamcall.model.damage import MAX_DAMAGE
from streamcall.pileup.observations import BaseCall
from streamcall.support.arrays import Floats, Integers
from streamcall.support.dna import GENOTYPES, A, C, G, T

PAIRS = GENOTYPES * GENOTYPES  # of the sample's genotype and the contaminant's
SAFE_PAIRS = 10  # no product of this many factors takes _FLOOR out of the range of float64
_FLOOR = 1e-180  # of a pair's likelihood, as a share of the best
_EXPONENT_BITS, _INVERSE = 0x7FF << 52, 0x7FE << 52
_MOST_DAMAGE = np.float32(MAX_DAMAGE)


class Contaminant(NamedTuple):
    """Of one sample, in one tile."""

    share: float  # of all reads
    chances: Floats  # (read slices, WIDTH) w, from the read's other bases
    priors: Floats  # (kinds of site, GENOTYPES, GENOTYPES) P(mn | kl)
    kinds: Integers  # (sites,)


@inline
def with_own_damage(tables: Tables, call: BaseCall, undamaged: ByBase, share: float) -> ByBase:
    """L(b) of the sample's own molecules, which bear all of the damage that the tables hold."""
    rates, scale = damage_rates(tables, call), np.float32(1 / (1 - share))
    c, g = minimum(rates[C] * scale, _MOST_DAMAGE), minimum(rates[G] * scale, _MOST_DAMAGE)
    return allele_likelihoods(undamaged, (rates[A], c, g, rates[T]))


@inline
def multiply_pairs(pairs: Rows, own: ByBase, undamaged: ByBase, chances: Vector) -> None:
    """By one read slice: its L(b), E(b) and w, in float64."""
    theirs = empty_rows(GENOTYPES, np.float64)
    for genotype in range(GENOTYPES):
        theirs[genotype] = chances * genotype_likelihood(undamaged, genotype)
    for genotype in range(GENOTYPES):
        ours = (1 - chances) * genotype_likelihood(own, genotype)
        for other in range(GENOTYPES):
            pairs[genotype * GENOTYPES + other] *= ours + theirs[other]


@inline
def rescale_pairs(pairs: Rows) -> None:
    """By a power of two, which is exact, so that the best in each cell is from 1 to 2."""
    best = repeat(np.float64(0))
    for pair in range(PAIRS):
        best = maximum(best, pairs[pair])
    scale = view(_INVERSE - (view(best, np.int64) & _EXPONENT_BITS), np.float64)
    for pair in range(PAIRS):
        pairs[pair] = maximum(pairs[pair] * scale, _FLOOR)


@inline
def sum_pairs(pairs: Rows, contaminant: Contaminant, first: int, out: Rows) -> None:
    """Over the contaminant's genotypes, in the site block that starts at ``first``."""
    for genotype in range(GENOTYPES):
        out[genotype] = 1
    for step in range(min(WIDTH, len(contaminant.kinds) - first)):
        prior = contaminant.priors[contaminant.kinds[first + step]]
        for genotype in range(GENOTYPES):
            total = 0.0
            for other in range(GENOTYPES):
                total += prior[genotype, other] * pairs[genotype * GENOTYPES + other, step]
            out[genotype] = where(steps() == step, total, out[genotype])
