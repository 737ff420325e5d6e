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
from streamcall.jit.vectors import Vector, convert, lowest_bit, maximum, minimum, view
from streamcall.likelihood.base_likelihood import ByBase, allele_likelihoods, genotype_likelihood
from streamcall.likelihood.rates import damage_rates
from streamcall.likelihood.tables import Tables
from streamcall.model.damage import MAX_DAMAGE
from streamcall.pileup.observations import BaseCall
from streamcall.support.arrays import Floats, Integers
from streamcall.support.dna import GENOTYPES, A, C, G, T

PAIRS = GENOTYPES * GENOTYPES  # of the sample's genotype and the contaminant's
FRACTION_BITS = 52  # of a float64
_LEAST_POWER = -500
_MOST_DAMAGE = np.float32(MAX_DAMAGE)


class Contaminant(NamedTuple):
    """The contaminant of one sample in one tile, as kernels take it."""

    share: float  # of all reads
    chances: Floats  # (read slices, WIDTH) w, from the read's other bases
    priors: Floats  # (kinds of site, GENOTYPES, GENOTYPES) P(mn | kl)
    kinds: Integers  # (sites,)


@inline
def with_own_damage(tables: Tables, call: BaseCall, undamaged: ByBase, share: float) -> ByBase:
    """L(b) of the sample's own molecules, which bear all of the damage that the tables hold."""
    return allele_likelihoods(undamaged, own_damage_rates(tables, call, share))


@inline
def own_damage_rates(tables: Tables, call: BaseCall, share: float) -> ByBase:
    rates, scale = damage_rates(tables, call), np.float32(1 / (1 - share))
    c, g = minimum(rates[C] * scale, _MOST_DAMAGE), minimum(rates[G] * scale, _MOST_DAMAGE)
    return rates[A], c, g, rates[T]


@inline
def multiply_pairs(pairs: Rows, own: ByBase, undamaged: ByBase, chances: Vector) -> None:
    """Multiply the likelihood of each pair of genotypes by that of one read slice.

    ``own``, ``undamaged`` and ``chances`` are its L(b), E(b) and w, in float64.
    """
    theirs = empty_rows(GENOTYPES, np.float64)
    for genotype in range(GENOTYPES):
        theirs[genotype] = chances * genotype_likelihood(undamaged, genotype)
    for genotype in range(GENOTYPES):
        ours = (1 - chances) * genotype_likelihood(own, genotype)
        for other in range(GENOTYPES):
            pairs[genotype * GENOTYPES + other] *= ours + theirs[other]


@inline
def share_powers(pairs: Rows, powers: Rows, out: Rows) -> None:
    """Give the pairs of each of the sample's genotypes one power of two, which goes to ``out``."""
    for genotype in range(GENOTYPES):
        first = genotype * GENOTYPES
        top = powers[first]
        for pair in range(first, first + GENOTYPES):
            top = maximum(top, powers[pair])
        for pair in range(first, first + GENOTYPES):
            below = convert(maximum(powers[pair] - top, _LEAST_POWER), np.int64)
            pairs[pair] = view(view(pairs[pair], np.int64) + (below << FRACTION_BITS), np.float64)
        out[genotype] = top


@inline
def sum_pairs(pairs: Rows, priors: Floats, kinds: Vector, wanted: int, out: Rows) -> None:
    """Sum over the contaminant's genotypes, at the sites whose bits are set in ``wanted``."""
    for genotype in range(GENOTYPES):
        out[genotype] = 1
    while wanted:
        step, wanted = lowest_bit(wanted), wanted & (wanted - 1)
        prior = priors[kinds[step]]
        for genotype in range(GENOTYPES):
            total = 0.0
            for other in range(GENOTYPES):
                total += prior[genotype, other] * pairs[genotype * GENOTYPES + other, step]
            out[genotype, step] = total
