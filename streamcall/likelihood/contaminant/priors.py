"""P(the contaminant's genotype | the sample's), for each kind of site.

At most sites, each of the contaminant's alleles copies one of those seen so far (the reference's,
the sample's two, and its own first), or is a new mutation. That is Hoppe's urn, which is exact for
a neutral population of constant size. A known frequency says more.
"""

import functools

import numpy as np

from streamcall.model.variation import MAX_RATE, Variation
from streamcall.support.arrays import Bytes, Floats, Integers
from streamcall.support.dna import (
    BASE_OF_CLASS,
    CLASSES,
    FIRST_ALLELE,
    GENOTYPE_OF,
    GENOTYPES,
    SECOND_ALLELE,
    TRANSITION,
    N,
)

_LEVELS = 25  # that frequencies are rounded to, closer together near 0 and 1
_FREQUENCIES = np.sin((np.arange(_LEVELS) + 0.5) * np.pi / 2 / _LEVELS) ** 2
_KNOWN, _LISTED = CLASSES, CLASSES + CLASSES * 4 * _LEVELS  # where those kinds start
_DOUBT = 0.02  # the weight that the urn keeps beside a frequency
_LEAST_THETA, _LEAST_PRIOR = 1e-4, 1e-12
_BASES = np.eye(5, 4)  # N is none of them
_AS_GENOTYPES = np.eye(GENOTYPES)[GENOTYPE_OF.ravel()]  # from ordered pairs of bases


def known_kinds(classes: Bytes, others: Bytes, frequencies: Floats) -> Integers:
    """The rows of the priors for sites where a non-reference base has this frequency."""
    return _KNOWN + (classes.astype(int) * 4 + others) * _LEVELS + _level_of(frequencies)


def listed_kinds(alleles: Bytes, frequencies: Floats) -> Integers:
    """The rows of the priors for sites that are called because they vary.

    ``frequencies`` are of the second allele.
    """
    return (
        _LISTED + (alleles[:, 0].astype(int) * 4 + alleles[:, 1]) * _LEVELS + _level_of(frequencies)
    )


def _level_of(frequencies: Floats) -> Integers:
    levels = np.arcsin(np.sqrt(frequencies)) * 2 / np.pi * _LEVELS
    return np.minimum(levels, _LEVELS - 1).astype(int)


def priors_of(variation: Variation) -> Floats:
    """P(the contaminant's genotype | the sample's); shape (kinds, GENOTYPES, GENOTYPES).

    The first kinds are the classes of site.
    """
    theta = max(variation.distance, _LEAST_THETA)
    # Rounded, so that many samples share a few tables.
    theta, factor = 2 ** (np.round(4 * np.log2([theta, max(variation.cpg_factor, 1)])) / 4)
    return _priors(theta, round(variation.transition_share, 1), factor)


@functools.lru_cache(64)
def _priors(theta: float, transition_share: float, cpg_factor: float) -> Floats:
    steps = np.arange(4)[:, None] ^ np.arange(4)
    factors = np.where(np.arange(CLASSES) > N, cpg_factor, 1)[:, None, None]
    rates = np.where(steps == TRANSITION, transition_share * factors, (1 - transition_share) / 2)
    rates = np.minimum(theta * np.maximum(rates, 0.01), MAX_RATE) * (steps > 0)  # (class, from, to)
    urn = _from_urn(rates)
    listed = np.broadcast_to(
        _hardy_weinberg()[:, :, :, None], (4, 4, _LEVELS, GENOTYPES, GENOTYPES)
    )
    parts = [urn, _at_known_sites(urn, rates), (1 - _DOUBT) * listed + _DOUBT * urn[N]]
    priors = np.concatenate([part.reshape(-1, GENOTYPES, GENOTYPES) for part in parts])
    return np.maximum(priors, _LEAST_PRIOR).astype(np.float32)


def _from_urn(rates: Floats) -> Floats:
    """The priors by Hoppe's urn; shape (class, GENOTYPES, GENOTYPES)."""
    seen = _BASES[BASE_OF_CLASS][:, None] + _BASES[FIRST_ALLELE] + _BASES[SECOND_ALLELE]
    first = seen + seen @ rates / seen.sum(axis=2, keepdims=True)  # (class, genotype, base)
    pairs = first[..., None] * (first[..., None, :] + np.eye(4))
    priors = pairs.reshape(CLASSES, GENOTYPES, 16) @ _AS_GENOTYPES
    return priors / priors.sum(axis=2, keepdims=True)


def _hardy_weinberg() -> Floats:
    """Genotype frequencies; shape (first allele, second allele, its frequency, GENOTYPES)."""
    shares = _FREQUENCIES[:, None]
    bases = np.eye(4)[:, None, None] * (1 - shares) + np.eye(4)[None, :, None] * shares
    return (bases[..., None] * bases[..., None, :]).reshape(4, 4, _LEVELS, 16) @ _AS_GENOTYPES


def _at_known_sites(urn: Floats, rates: Floats) -> Floats:
    """The priors at a known frequency; shape (class, other base, frequency, GENOTYPES, GENOTYPES).

    The sample's own prior does not know the frequency, and stays blind to it. So the homozygotes'
    rows make up for that: the odds between "that allele is the contaminant's" and "the sample is
    heterozygous" come out as they are in the population.
    """
    priors = np.tile(urn[:, None, None], (1, 4, _LEVELS, 1, 1))
    population, odds = _hardy_weinberg(), (_FREQUENCIES / (1 - _FREQUENCIES))[:, None]
    for site_class, base in enumerate(BASE_OF_CLASS):
        for other in [one for one in range(4) if one != base != N]:
            own, theirs = priors[site_class, other], population[base, other]
            none, one, both = GENOTYPE_OF[[base, base, other], [base, other, other]]
            rate = rates[site_class, base, other]
            own[:, one] += (1 - _DOUBT) * (theirs - own[:, one])
            # A homozygote's odds against the heterozygote: in the population, over the prior's.
            own[:, none, [one, both]] = theirs[:, [one, both]] * rate / (2 * odds)
            own[:, both, [none, one]] = theirs[:, [none, one]] * odds
            own[:, both, both] = np.maximum(1 - own[:, both, [none, one]].sum(axis=1), _DOUBT)
    return priors / priors.sum(axis=-1, keepdims=True)
