"""The E step: given the parameters, what most likely lies behind each mismatch."""

from typing import NamedTuple

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.model.damage import C_TO_T, G_TO_A
from streamcall.model.learning.covariates import (
    Covariates,
    Exposure,
    Groups,
    add_at_ends,
    add_correct,
    covariates_of,
)
from streamcall.model.learning.evidence import MAX_DEPTH
from streamcall.model.library import FIVE_PRIME, QUALITY_BINS
from streamcall.model.recalibration import stated_log_odds
from streamcall.model.reference_prior import Variation, reference_prior
from streamcall.pileup.observations import base_of
from streamcall.support.arrays import Floats, Integers, Table
from streamcall.support.dna import FIRST_ALLELE, GENOTYPES, SECOND_ALLELE, A, C, G, T

Four = tuple[float, float, float, float]
_RESCALE_EVERY = 16


class Parameters(NamedTuple):
    """Those of a Library, with a first axis for the slot; and the sample's Variation."""

    ends: Floats  # ENDS_SHAPE, 0 at the last distance
    background: Floats
    quality: Floats
    cycle: Floats
    context: Floats
    variation: Floats  # (3,)


class Expected(NamedTuple):
    exposure: Exposure
    errors_by_cycle: Floats  # (slot, mate, quality, cycle)
    errors_by_context: Floats  # (slot, mate, context)
    # ENDS_SHAPE by slot: damaged bases, each over its whole rate. Times one cause's rate, that
    # gives the bases that this cause damaged.
    damaged: Floats
    genotypes: Floats  # (reference, genotype)


class Data(NamedTuple):
    sites: Table
    observations: Integers
    groups: Groups
    exposure: Exposure  # of the bases that were only counted
    matching: Floats


class _Rates(NamedTuple):
    cycle_odds: Floats  # (slot, mate, quality, cycle) of each of the three errors
    context_odds: Floats
    ends: Floats
    background: Floats
    weights: Floats  # (reference, matches, genotype) the prior, and the bases only counted


def expect(data: Data, parameters: Parameters) -> Expected:
    log_odds = stated_log_odds()[:QUALITY_BINS] + parameters.quality
    cycle_odds = np.exp(np.minimum(log_odds[..., None] + parameters.cycle[:, :, None], 1)) / 3
    weights = _weights(data.exposure, parameters)
    posterior = weights / weights.sum(axis=2, keepdims=True)
    expected = Expected(
        Exposure(*(counts.copy() for counts in data.exposure)),
        np.zeros_like(cycle_odds),
        np.zeros_like(parameters.context),
        np.zeros_like(parameters.ends),
        np.einsum("rd,rdg->rg", data.matching, posterior),
    )
    rates = _Rates(cycle_odds, np.exp(parameters.context), *parameters[:2], weights)
    _expect(data.sites, data.observations, data.groups, rates, expected, np.empty(GENOTYPES))
    return expected


def _weights(exposure: Exposure, parameters: Parameters) -> Floats:
    """A matching T or A may be a damaged C or G, which here has the mean rate."""
    bases = max(exposure.by_end[:, FIVE_PRIME].sum(), 1)
    damaged = (exposure.by_end * parameters.ends).sum()
    damaged += (exposure.by_end[:, FIVE_PRIME].sum(axis=2) * parameters.background).sum()
    rate = min(damaged / bases, 0.5)
    alleles = np.diag([1, 1 - rate, 1 - rate, 1])  # (base seen, true base)
    alleles[T, C] = alleles[A, G] = rate
    per_base = (
        (alleles[:, FIRST_ALLELE] + alleles[:, SECOND_ALLELE]) / 2 / alleles.diagonal()[:, None]
    )
    prior = reference_prior(Variation(*parameters.variation))[:4]
    return np.ascontiguousarray(
        prior[:, None] * per_base[:, None] ** np.arange(MAX_DEPTH + 1)[:, None]
    )


@kernel
def _expect(
    sites: Table,
    observations: Integers,
    groups: Groups,
    rates: _Rates,
    expected: Expected,
    posterior: Floats,
) -> None:
    """``posterior`` is scratch space, shape (GENOTYPES,)."""
    end = 0
    for site in sites:
        start, end = end, end + site.observations
        for genotype in range(GENOTYPES):
            posterior[genotype] = rates.weights[site.reference, site.matches, genotype]
        for index in range(start, end):
            at = covariates_of(observations[index], groups)
            alleles = _alleles(_reading(base_of(observations[index]), at, rates))
            for genotype in range(GENOTYPES):
                posterior[genotype] *= (
                    alleles[FIRST_ALLELE[genotype]] + alleles[SECOND_ALLELE[genotype]]
                )
            if (end - 1 - index) % _RESCALE_EVERY == 0:
                _normalise(posterior)
        for genotype in range(GENOTYPES):
            expected.genotypes[site.reference, genotype] += posterior[genotype]
        for index in range(start, end):
            at = covariates_of(observations[index], groups)
            _attribute(_reading(base_of(observations[index]), at, rates), at, posterior, expected)


@inline
def _normalise(values: Floats) -> None:
    total = 1e-300
    for value in values:
        total += value
    for index in range(len(values)):
        values[index] *= 1 / total


class _Reading(NamedTuple):
    """On the reference strand."""

    base: int
    error: float  # E(b) for each other base b, where that of the base seen is 1
    c_to_t: float
    g_to_a: float


@inline
def _reading(base: int, at: Covariates, rates: _Rates) -> _Reading:
    error = rates.cycle_odds[at.slot, at.mate, at.quality, at.cycle]
    error *= rates.context_odds[at.slot, at.mate, at.context]
    c_to_t, g_to_a = _damage(at, C_TO_T, rates), _damage(at, G_TO_A, rates)
    return _Reading(base, error, g_to_a if at.flip else c_to_t, c_to_t if at.flip else g_to_a)


@inline
def _damage(at: Covariates, change: int, rates: _Rates) -> float:
    spared = 1 - rates.background[at.slot, change]
    spared *= 1 - rates.ends[at.slot, FIVE_PRIME, change, at.from_five]
    return 1 - spared * (1 - rates.ends[at.slot, at.three_prime, change, at.from_three])


@inline
def _sequenced(reading: _Reading, base: int) -> float:
    return 1.0 if reading.base == base else reading.error


@inline
def _alleles(reading: _Reading) -> Four:
    a, c = _sequenced(reading, A), _sequenced(reading, C)
    g, t = _sequenced(reading, G), _sequenced(reading, T)
    return a, c + reading.c_to_t * (t - c), g + reading.g_to_a * (a - g), t


@inline
def _attribute(reading: _Reading, at: Covariates, posterior: Floats, expected: Expected) -> None:
    """Share one observation out among its true bases, and then between damage and error."""
    a, c, g, t = _alleles(reading)
    ac, ag, at_ = posterior[1] / (a + c), posterior[2] / (a + g), posterior[3] / (a + t)
    cg, ct, gt = posterior[5] / (c + g), posterior[6] / (c + t), posterior[8] / (g + t)
    # The chance that the molecule held each base, over that base's likelihood.
    from_a, from_c = posterior[0] / a + ac + ag + at_, posterior[4] / c + ac + cg + ct
    from_g, from_t = posterior[7] / g + ag + cg + gt, posterior[9] / t + at_ + ct + gt

    correct = (
        from_a + from_g * reading.g_to_a,
        from_c * (1 - reading.c_to_t),
        from_g * (1 - reading.g_to_a),
        from_t + from_c * reading.c_to_t,
    )[reading.base]
    add_correct(expected.exposure, at, correct)
    expected.errors_by_cycle[at.slot, at.mate, at.quality, at.cycle] += max(1 - correct, 0.0)
    expected.errors_by_context[at.slot, at.mate, at.context] += max(1 - correct, 0.0)

    on_c, on_g = (G_TO_A, C_TO_T) if at.flip else (C_TO_T, G_TO_A)
    add_at_ends(expected.exposure.by_end, at, on_c, from_c * c)
    add_at_ends(expected.exposure.by_end, at, on_g, from_g * g)
    add_at_ends(expected.damaged, at, on_c, from_c * t)
    add_at_ends(expected.damaged, at, on_g, from_g * a)
