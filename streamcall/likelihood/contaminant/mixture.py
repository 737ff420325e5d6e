"""The likelihood of a site whose molecules are each the sample's or a contaminant's.

With w the chance that a molecule is the contaminant's, who has errors but no damage:

    P(molecule | kl, mn) = (1 - w) (L(k) + L(l)) / 2 + w (E(m) + E(n)) / 2
    P(site | kl) = the sum over mn of P(mn | kl) times the product over molecules

The sum lies outside the product, so a second read with a stranger's allele is no new surprise.
"""

from typing import NamedTuple

import numpy as np

from streamcall.jit import inline
from streamcall.jit.vector_rows import Rows, empty_rows, in_quarters
from streamcall.jit.vectors import WIDTH, Vector, convert, lowest_bit, maximum, minimum, view
from streamcall.likelihood.base_likelihood import ByBase, allele_likelihoods, genotype_likelihood
from streamcall.likelihood.rates import damage_rates
from streamcall.likelihood.tables import Tables
from streamcall.model.damage import MAX_DAMAGE
from streamcall.pileup.observations import BaseCall
from streamcall.support.arrays import Floats, Integers
from streamcall.support.dna import GENOTYPES, A, C, G, T

PAIRS = GENOTYPES * GENOTYPES  # of the sample's genotype and the contaminant's
AT_A_TIME = 20  # no product of this many factors leaves the range of float64
_QUARTER_ROWS = AT_A_TIME * GENOTYPES // 4
_UNDAMAGED, _CHANCES, KEPT_ROWS = 4, 8, 9  # of each read slice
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
def keep_slice(kept: Rows, index: int, own: ByBase, undamaged: ByBase, chances: Vector) -> None:
    """Keep a read slice's L(b), E(b) and w for ``multiply_pairs``, as the one with this index."""
    row = index * KEPT_ROWS
    kept[row + A], kept[row + C], kept[row + G], kept[row + T] = own
    row += _UNDAMAGED
    kept[row + A], kept[row + C], kept[row + G], kept[row + T] = undamaged
    kept[index * KEPT_ROWS + _CHANCES] = chances


@inline
def multiply_pairs(pairs: Rows, kept: Rows, count: int, wanted: int) -> None:
    """Multiply the likelihood of each pair of genotypes by those of ``count`` kept read slices.

    A quarter of the sites goes at a time, so that ten products fit in registers.
    """
    parts, totals = in_quarters(kept), in_quarters(pairs)
    ours = in_quarters(empty_rows(_QUARTER_ROWS, np.float64))
    theirs = in_quarters(empty_rows(_QUARTER_ROWS, np.float64))
    products = in_quarters(empty_rows(GENOTYPES, np.float64))
    for quarter in range(4):
        if wanted >> quarter * (WIDTH // 4) & (1 << WIDTH // 4) - 1 == 0:
            continue
        for index in range(count):
            at = 4 * KEPT_ROWS * index + quarter
            _weigh_genotypes(parts, at, index * GENOTYPES, ours, theirs)
        for genotype in range(GENOTYPES):
            first = 4 * genotype * GENOTYPES + quarter
            for other in range(GENOTYPES):
                products[other] = totals[first + 4 * other]
            for row in range(0, count * GENOTYPES, GENOTYPES):
                for other in range(GENOTYPES):
                    products[other] *= ours[row + genotype] + theirs[row + other]
            for other in range(GENOTYPES):
                totals[first + 4 * other] = products[other]


@inline
def _weigh_genotypes(parts: Rows, at: int, row: int, ours: Rows, theirs: Rows) -> None:
    """Fill in both terms of P(molecule | kl, mn), from this row on, for a quarter of a slice."""
    own, undamaged = widened_quarter(parts, at), widened_quarter(parts, at + 4 * _UNDAMAGED)
    chances = convert(parts[at + 4 * _CHANCES], np.float64)
    for genotype in range(GENOTYPES):
        ours[row + genotype] = (1 - chances) * genotype_likelihood(own, genotype)
        theirs[row + genotype] = chances * genotype_likelihood(undamaged, genotype)


@inline
def widened_quarter(parts: Rows, at: int) -> ByBase:
    """A quarter of four rows, one for each base, in float64. ``at`` is that of the first."""
    a, c, g, t = parts[at], parts[at + 4 * C], parts[at + 4 * G], parts[at + 4 * T]
    wide = np.float64
    return convert(a, wide), convert(c, wide), convert(g, wide), convert(t, wide)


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
