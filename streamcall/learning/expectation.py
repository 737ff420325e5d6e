"""The E step: for each mismatch, the chance that it is a true variant, damage or an error."""

from typing import NamedTuple

import numpy as np

from streamcall.diversity.reference_prior import reference_prior
from streamcall.jit import inline, kernel
from streamcall.learning.covariates import (
    CovariateCounts,
    Covariates,
    Groups,
    add_at_ends,
    add_correct,
    covariates_of,
)
from streamcall.likelihood.base_likelihood import (
    ByBase,
    after_damage,
    allele_likelihoods,
    among_strangers,
    both_mates,
    genotype_likelihood,
    of_matching_base,
    sequenced,
    with_shared_error,
    with_strangers,
)
from streamcall.model.library import FIVE_PRIME, QUALITY_BINS
from streamcall.model.recalibration import stated_log_odds
from streamcall.model.variation import Variation
from streamcall.pileup.observations import OVERLAP, base_of
from streamcall.support.arrays import Floats, Integers, Row, Table, columns
from streamcall.support.dna import BASE_OF_CLASS, CLASSES, GENOTYPES, A, C, G, N, T
from streamcall.support.threads import Workers

_RESCALE_EVERY = 16
_WORTH_SHARING = 40_000  # observations


class Parameters(NamedTuple):
    """What the EM fits: a Library's terms, with a first axis for the read group; and Variation."""

    ends: Floats  # ENDS_SHAPE, 0 at the last distance
    background: Floats
    quality: Floats
    cycle: Floats
    context: Floats
    shared: Floats
    variation: Floats  # (4,)


class Expected(NamedTuple):
    """The expected counts that the E step hands to the M step."""

    covariate_counts: CovariateCounts
    errors_by_cycle: Floats  # (read group, mate, quality, cycle)
    errors_by_context: Floats  # (read group, mate, context)
    # ENDS_SHAPE by read group: expected deaminations, each divided by its total damage rate.
    # Times the rate of one cause (an end, or the background), that gives its deaminations.
    damaged: Floats
    shared_errors: Floats  # (read group,)
    genotypes: Floats  # (kind of site, genotype)


class Data(NamedTuple):
    """The training data, as the E step takes it."""

    parts: list[tuple[Table, Integers]]  # sites, and their observations
    groups: Groups
    covariate_counts: CovariateCounts  # of the bases that were only counted
    matching: Floats  # (kind of site, depth) the sites without a mismatch
    workers: Workers
    contamination: float = 0.0


# What one site with a mismatch is taken for.
EXPLAINED = columns(
    posterior=(np.float64, GENOTYPES),
    noise=np.float64,  # the expected bases that damage or an error has changed
    noise_rate=np.float64,  # the chance of its last mismatch, if the site has no variant
)
_NOT_ASKED = np.empty(0, EXPLAINED)


class _Rates(NamedTuple):
    cycle_odds: Floats  # (read group, mate, quality, cycle) of each of the three errors
    context_odds: Floats
    ends: Floats
    background: Floats
    shared: Floats
    weights: Floats  # (kind of site, matches, genotype) the prior, and the bases only counted
    contamination: float


def expect(data: Data, parameters: Parameters, explained: list[Table] | None = None) -> Expected:
    """The E step: the expected counts under these parameters.

    ``explained`` may give a Table of EXPLAINED to fill for each part of the data.
    """
    log_odds = stated_log_odds()[:QUALITY_BINS] + parameters.quality
    cycle_odds = np.exp(np.minimum(log_odds[..., None] + parameters.cycle[:, :, None], 1)) / 3
    weights = _weights(data, parameters)
    posterior = weights / weights.sum(axis=2, keepdims=True)
    rates = _Rates(
        cycle_odds,
        np.exp(parameters.context),
        *parameters[:2],
        parameters.shared,
        weights,
        data.contamination,
    )

    def expect_part(index: int) -> list[Floats]:
        shapes = (
            cycle_odds,
            parameters.context,
            parameters.ends,
            parameters.shared,
            posterior[:, 0],
        )
        counts = [np.zeros(like.shape) for like in (*data.covariate_counts, *shapes)]
        out = _Out(
            _as_expected(counts), explained[index] if explained else _NOT_ASKED, np.empty(GENOTYPES)
        )
        _expect(*data.parts[index], data.groups, rates, out)
        return counts

    parts = (
        list(data.workers.map(expect_part, range(len(data.parts))))
        if len(data.parts) > 1
        else [expect_part(0)]
    )
    expected = _as_expected([sum(counts[1:], counts[0]) for counts in zip(*parts, strict=True)])
    for total, counted in zip(expected.covariate_counts, data.covariate_counts, strict=True):
        total += counted
    expected.genotypes[:] += np.einsum("rd,rdg->rg", data.matching, posterior)
    return expected


def _as_expected(counts: list[Floats]) -> Expected:
    cut = len(CovariateCounts._fields)
    return Expected._make([CovariateCounts(*counts[:cut]), *counts[cut:]])


def in_parts(sites: Table, observations: Integers) -> list[tuple[Table, Integers]]:
    """Split the sites and their observations into parts for the workers.

    Their number depends on the data alone, so that sums come out the same on any threads.
    """
    parts = 4 if len(observations) > _WORTH_SHARING else 1
    cuts = np.linspace(0, len(sites), parts + 1, dtype=int)[1:-1]
    firsts = np.cumsum(sites["observations"], dtype=np.int64)[cuts - 1]
    return list(zip(np.split(sites, cuts), np.split(observations, firsts), strict=True))


def _weights(data: Data, parameters: Parameters) -> Floats:
    """The prior times the likelihood of the matching bases that were only counted.

    Shape (kind of site, matches, genotype). Such a T or A may be a damaged C or G, at the mean
    rate.
    """
    covariate_counts = data.covariate_counts
    bases = max(covariate_counts.by_end[:, FIVE_PRIME].sum(), 1)
    damaged = (covariate_counts.by_end * parameters.ends).sum()
    damaged += (covariate_counts.by_end[:, FIVE_PRIME].sum(axis=2) * parameters.background).sum()
    per_base = of_matching_base(min(damaged / bases, 0.5), data.contamination)
    of_matches = per_base[:, None] ** np.arange(data.matching.shape[1])[:, None]
    diploid = Variation(*parameters.variation)
    prior = np.vstack(
        [reference_prior(one) for one in (diploid, diploid._replace(heterozygosity=0))]
    )
    return np.ascontiguousarray(prior[:, None] * of_matches[np.tile(BASE_OF_CLASS % N, 2)])


class _Out(NamedTuple):
    expected: Expected
    explained: Table
    posterior: Floats  # scratch space, shape (GENOTYPES,)


@kernel
def _expect(sites: Table, observations: Integers, groups: Groups, rates: _Rates, out: _Out) -> None:
    expected, explained, posterior = out
    end = 0
    for row in range(len(sites)):
        site = sites[row]
        start, end = end, end + site.observations
        for genotype in range(GENOTYPES):
            posterior[genotype] = rates.weights[site.kind, site.matches, genotype]
        index, reference = start, BASE_OF_CLASS[site.kind % CLASSES]
        while index < end:
            molecule = _molecule(observations, index, groups, rates)
            alleles = with_strangers(molecule.alleles, reference, rates.contamination)
            for genotype in range(GENOTYPES):
                posterior[genotype] *= genotype_likelihood(alleles, genotype)
            index += molecule.mates
            if (end - index) % _RESCALE_EVERY < 2:
                _normalise(posterior)
        for genotype in range(GENOTYPES):
            expected.genotypes[site.kind, genotype] += posterior[genotype]
        while start < end:
            molecule = _molecule(observations, start, groups, rates)
            alleles = with_strangers(molecule.alleles, reference, rates.contamination)
            origin = among_strangers(_origin(alleles, posterior), reference, rates.contamination)
            _attribute(molecule, observations[start:], groups, origin, expected)
            if len(explained):
                seen = base_of(observations[start])
                explained[row].noise += 1 - origin[seen] * molecule.alleles[seen]
                _explain(molecule, seen, reference, posterior, explained[row])
            start += molecule.mates


@inline
def _explain(molecule: "_Molecule", seen: int, reference: int, posterior: Floats, out: Row) -> None:
    for genotype in range(GENOTYPES):
        out.posterior[genotype] = posterior[genotype]
    if seen != reference:
        out.noise_rate = molecule.alleles[reference] / molecule.alleles[seen]


@inline
def _normalise(values: Floats) -> None:
    total = 1e-300
    for value in values:
        total += value
    for index in range(len(values)):
        values[index] *= 1 / total


class _Molecule(NamedTuple):
    """What one molecule says about each allele, on the reference strand."""

    mates: int  # that read the site: 1 or 2
    read: ByBase  # the chance of what they read, for each base that the sequencer was given
    shared: float  # the chance that an error before that changed the base
    damage: ByBase
    alleles: ByBase  # the likelihood of each


@inline
def _molecule(observations: Integers, index: int, groups: Groups, rates: _Rates) -> _Molecule:
    at = covariates_of(observations[index], groups)
    damage = (0.0, _damage(at, at.on_c, rates), _damage(at, at.on_g, rates), 0.0)
    read = _read(observations[index], at, rates)
    if not observations[index] & OVERLAP:
        return _Molecule(1, read, 0.0, damage, allele_likelihoods(read, damage))
    mate, shared = observations[index + 1], rates.shared[at.read_group_index]
    read = both_mates(read, _read(mate, covariates_of(mate, groups), rates))
    alleles = allele_likelihoods(with_shared_error(read, shared), damage)
    return _Molecule(2, read, shared, damage, alleles)


@inline
def _read(observation: int, at: Covariates, rates: _Rates) -> ByBase:
    odds = rates.cycle_odds[at.read_group_index, at.mate, at.quality, at.cycle]
    odds *= rates.context_odds[at.read_group_index, at.mate, at.context]
    return sequenced(base_of(observation), (odds, odds, odds, odds))


@inline
def _damage(at: Covariates, change: int, rates: _Rates) -> float:
    spared = 1 - rates.background[at.read_group_index, change]
    spared *= 1 - rates.ends[at.read_group_index, FIVE_PRIME, change, at.from_five]
    return 1 - spared * (1 - rates.ends[at.read_group_index, at.three_prime, change, at.from_three])


@inline
def _attribute(
    molecule: _Molecule, mates: Integers, groups: Groups, origin: ByBase, expected: Expected
) -> None:
    """Share one molecule out among the alleles, and then between damage and error."""
    a, c, g, t = molecule.alleles
    given, scale = after_damage(origin, molecule.damage), 1.0
    at = covariates_of(mates[0], groups)
    if molecule.mates == 2:
        scale = 1 / _total(molecule.read)  # as with_shared_error has scaled the alleles
        unchanged = (1 - molecule.shared) * _total(both_mates(given, molecule.read)) * scale
        expected.covariate_counts.overlaps[at.read_group_index] += 1
        expected.shared_errors[at.read_group_index] += max(1 - unchanged, 0.0)
        given, scale = with_shared_error(given, molecule.shared), scale * _total(given)
    for mate in mates[: molecule.mates]:
        correct = given[base_of(mate)] * molecule.read[base_of(mate)] * scale
        _add_reading(expected, covariates_of(mate, groups), correct)
    on_c, on_g = at.on_c, at.on_g
    add_at_ends(expected.covariate_counts.by_end, at, on_c, origin[C] * c)
    add_at_ends(expected.covariate_counts.by_end, at, on_g, origin[G] * g)
    add_at_ends(expected.damaged, at, on_c, origin[C] * t)
    add_at_ends(expected.damaged, at, on_g, origin[G] * a)


@inline
def _origin(alleles: ByBase, posterior: Floats) -> ByBase:
    """The chance that the molecule copies each allele, divided by that allele's likelihood."""
    a, c, g, t = alleles
    ac, ag, at = posterior[1] / (a + c), posterior[2] / (a + g), posterior[3] / (a + t)
    cg, ct, gt = posterior[5] / (c + g), posterior[6] / (c + t), posterior[8] / (g + t)
    return (
        posterior[0] / a + ac + ag + at,
        posterior[4] / c + ac + cg + ct,
        posterior[7] / g + ag + cg + gt,
        posterior[9] / t + at + ct + gt,
    )


@inline
def _total(values: ByBase) -> float:
    return values[A] + values[C] + values[G] + values[T]


@inline
def _add_reading(expected: Expected, at: Covariates, correct: float) -> None:
    """Count one reading of a base. ``correct`` is the chance that the sequencer got it right."""
    error = max(1 - correct, 0.0)
    add_correct(expected.covariate_counts, at, correct)
    expected.errors_by_cycle[at.read_group_index, at.mate, at.quality, at.cycle] += error
    expected.errors_by_context[at.read_group_index, at.mate, at.context] += error
