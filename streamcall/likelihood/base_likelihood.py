"""The likelihood of one sequenced base. Calling, learning and their shortcuts all use this one.

A molecule copies one of the sample's alleles. Damage may deaminate it, an error in PCR may change
it, and then it is sequenced, once or by both mates. With E(b) the chance of what was read if the
damaged molecule holds b, and D(b) the chance that damage has turned b into its transition b':

    L(b) = (1 - D(b)) E(b) + D(b) E(b')
    P(molecule | genotype kl) = (L(k) + L(l)) / 2

Damage turns C into T and G into A, so D is 0 for A and T.

Only ratios matter, so constant factors are left out. The functions take numbers or vectors alike,
and know nothing of where the rates come from. contaminant/ adds the reads of someone else.
"""

from typing import Any

import numpy as np

from streamcall.jit import inline
from streamcall.jit.vectors import where
from streamcall.support.arrays import Floats
from streamcall.support.dna import FIRST_ALLELE, GENOTYPES, SECOND_ALLELE, A, C, G, T

ByBase = tuple[Any, Any, Any, Any]  # a value for each of A, C, G and T
# Of the alleles that set a sample apart from the reference, another genome lacks about this share.
NOT_SHARED = 1 / 3


@inline
def sequenced(seen: Any, odds: ByBase) -> ByBase:
    """E(b), scaled to be 1 for the base seen. ``odds`` are those of misreading each base as it."""
    return (
        where(seen == A, 1, odds[A]),
        where(seen == C, 1, odds[C]),
        where(seen == G, 1, odds[G]),
        where(seen == T, 1, odds[T]),
    )


@inline
def both_mates(one: ByBase, other: ByBase) -> ByBase:
    """E(b) of what two mates read, which are sequenced independently."""
    return one[A] * other[A], one[C] * other[C], one[G] * other[G], one[T] * other[T]


@inline
def with_shared_error(values: ByBase, rate: float) -> ByBase:
    """Allow for an error that both mates show, as from PCR. The result sums to 1."""
    a, c, g, t = values
    each = rate / 3
    kept = (1 - 4 * each) / (a + c + g + t)
    return a * kept + each, c * kept + each, g * kept + each, t * kept + each


@inline
def allele_likelihoods(values: ByBase, damage: ByBase) -> ByBase:
    """Each allele's likelihood L(b), from the chance E(b) of what was read, and damage D(b)."""
    a, c, g, t = values
    return a, (1 - damage[C]) * c + damage[C] * t, (1 - damage[G]) * g + damage[G] * a, t


@inline
def after_damage(alleles: ByBase, damage: ByBase) -> ByBase:
    """Carry a weight for each allele forward through damage, to a weight for each base."""
    a, c, g, t = alleles
    return a + g * damage[G], c * (1 - damage[C]), g * (1 - damage[G]), t + c * damage[C]


@inline
def with_strangers(alleles: ByBase, reference: int, share: float) -> ByBase:
    """L(b), if this share of the molecules is from others, each with the reference's base or b."""
    lost = share * NOT_SHARED
    a, c, g, t = alleles
    usual, kept = lost * alleles[reference], 1 - lost
    return a * kept + usual, c * kept + usual, g * kept + usual, t * kept + usual


@inline
def among_strangers(weights: ByBase, reference: int, share: float) -> ByBase:
    """From a weight for each of the sample's alleles to one for each of a molecule's.

    This share of the molecules is from others. It is ``with_strangers``, taken forward.
    """
    lost = share * NOT_SHARED
    a, c, g, t = weights
    usual, kept = lost * (a + c + g + t), 1 - lost
    return (
        a * kept + usual * (reference == A),
        c * kept + usual * (reference == C),
        g * kept + usual * (reference == G),
        t * kept + usual * (reference == T),
    )


@inline
def genotype_likelihood(alleles: ByBase, genotype: int) -> Any:
    """P(molecule | genotype) up to a factor, from the likelihood of each allele."""
    return alleles[FIRST_ALLELE[genotype]] + alleles[SECOND_ALLELE[genotype]]


def of_matching_base(damage_rate: float, contamination: float = 0.0) -> Floats:
    """Each genotype's likelihood over the homozygote's, for a base that was read without error.

    Shape (base seen, GENOTYPES). Most bases match the reference and are only counted: n of them
    stand for this to the power n.
    """
    a, c, g, t = np.eye(4)
    alleles = allele_likelihoods((a, c, g, t), (0, damage_rate, damage_rate, 0))
    values = np.transpose([genotype_likelihood(alleles, one) for one in range(GENOTYPES)])
    own = values[:, FIRST_ALLELE == SECOND_ALLELE].diagonal()[:, None]
    return values / own * (1 - contamination * NOT_SHARED) + contamination * NOT_SHARED
