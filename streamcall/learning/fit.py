"""From training data to a profile: run the EM for all reads pooled, then for each read group.

CpGs get terms of their own only on clear evidence. Where a first look finds that they do not stand
out, they are taken for any other site, so that a species without methylation has all its bases
behind one set of rates.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from streamcall.config.presets import USE_PRESET
from streamcall.diversity.priors import MIN_SITES
from streamcall.diversity.reference_prior import Freedom
from streamcall.errors import warn
from streamcall.learning.covariates import ENDS_SHAPE, IN_CPG, CovariateCounts
from streamcall.learning.expectation import Data, Expected, Parameters, expect, in_parts
from streamcall.learning.maximisation import maximise
from streamcall.learning.training_data import MAX_OWN_MODELS, TrainingData
from streamcall.learning.uncertainty import noise_uncertainty
from streamcall.model.damage import MAX_DAMAGE
from streamcall.model.library import (
    CONTEXT_BINS,
    CYCLE_STARTS,
    END_REACH,
    FIVE_PRIME,
    QUALITY_BINS,
    Curves,
    Library,
)
from streamcall.model.mapper import Mapper
from streamcall.model.profile import Profile, ProfileContents, make_profile
from streamcall.model.variation import DEFAULT_VARIATION, MAX_CPG_FACTOR, MAX_RATE, Variation
from streamcall.pileup.observations import CPG_IF_C, CPG_IF_G, base_of
from streamcall.support.arrays import Floats, Integers, Table
from streamcall.support.dna import BASE_OF_CLASS, CLASSES, CPG_C, CPG_G, TRANSITION, C, G, N
from streamcall.support.threads import Workers

MIN_BASES = 5000  # fewer say nothing that can be told from chance
_PLAIN_ROUNDS = 4
_MAX_ROUNDS = 60
_MEMORY = 10
_TOLERANCE = 0.05  # in standard errors
_DAMAGE_WEIGHT = 0.05  # curves that tend to 0 creep on long after it has ceased to matter
_STILL_MOVING = 0.05
_CPG_SHARE = 0.02  # of sites, roughly
_LEAST_RATE = 1e-8
_MAX_SHIFT = 10.0


# The first look at CpGs is lenient, as the fit that follows makes stricter tests of its own.
_SCREEN_DEVIATIONS = 2.0
_VARIANT_READS, _VARIANT_SHARE = 2, 0.25


_DEVIATIONS, _LEAST_RATIO = 4, 1.25  # for a difference to be both sure and worth its while
_LEAST_DAMAGE = 1e-3  # a smaller excess at CpG may be variants that were seen once
_LONGEST_MASK, _SEEN_SHARE = 20, 0.02


def fit_profile(
    training_data: TrainingData,
    names: Sequence[str],
    mapper: Mapper,
    workers: Workers,
    *,
    contamination: float,
    lacks_listed_snps: bool,
    is_captured: bool,
    sample: str,
) -> Profile | None:
    """Fit a profile, or return None if there are too few bases. ``names`` are the read groups'."""
    groups, covariate_counts = training_data.groups, training_data.covariate_counts
    if covariate_counts.by_cycle.sum() + len(training_data.observations) < MIN_BASES:
        return None
    data = Data(
        in_parts(training_data.sites, training_data.observations),
        groups,
        covariate_counts,
        training_data.matching,
        workers,
        contamination,
    )
    if not cpgs_stand_out(data):
        data = blind_to_cpg(data)
    together = data._replace(
        groups=groups._replace(indexes=np.zeros_like(groups.indexes)),
        covariate_counts=CovariateCounts(
            *(counts.sum(axis=0, keepdims=True) for counts in data.covariate_counts)
        ),
    )
    # With too few sites to tell variants from errors, the variation stays at its default.
    diploid, either = (training_data.deep_sites.cumsum() >= MIN_SITES).tolist()
    freedom = Freedom(heterozygosity=diploid, divergence=either, cpg_factor=either)
    pooled, pooled_counts = _converge(together, _first_guess(), None, freedom, sample)
    each, counts = pooled, pooled_counts
    if (read_groups := len(covariate_counts.by_end)) > 1:
        start = Parameters._make(
            [*(part.repeat(read_groups, axis=0) for part in pooled[:-1]), pooled.variation]
        )
        each, counts = _converge(data, start, pooled, freedom, sample)

    whole, by_group = (
        Fitted(*own, training_data.share, cpg_differs(pooled, pooled_counts), mapper.blind_ends)
        for own in ((pooled, pooled_counts), (each, counts))
    )
    libraries = {
        name: library_of(by_group, index, int(groups.max_cycles[number])).undiluted(contamination)
        for index, number, name in zip(
            range(MAX_OWN_MODELS), training_data.numbers, names, strict=False
        )
    }
    library = library_of(whole, 0, training_data.other_cycles).undiluted(contamination)
    variation, uncertainty = variation_of(each, counts), noise_uncertainty(data, each)
    if is_captured:  # then the variants that the errors were told from are not the genome's
        variation = DEFAULT_VARIATION
    elif lacks_listed_snps:  # which may be nearly all of the genome's variants
        variation = max(variation, DEFAULT_VARIATION, key=lambda one: one.distance)
    contents = ProfileContents(library, libraries, variation, mapper, uncertainty, contamination)
    return make_profile(f"learnt from {library.bases:,} bases", contents)


def _first_guess() -> Parameters:
    """The EM's start. It has some damage of every kind, as EM cannot move a rate away from 0."""
    ends = np.zeros((1, *ENDS_SHAPE))
    ends[..., :END_REACH] = 0.05 * np.exp(-0.3 * np.arange(END_REACH))
    terms = (np.zeros((1, 2, size)) for size in (QUALITY_BINS, len(CYCLE_STARTS), CONTEXT_BINS))
    variation = np.array(DEFAULT_VARIATION)
    return Parameters._make(
        [ends, np.full((1, ENDS_SHAPE[1]), 0.002), *terms, np.full(1, 1e-4), variation]
    )


def _converge(
    data: Data, fit: Parameters, pooled: Parameters | None, freedom: Freedom, sample: str
) -> tuple[Parameters, Expected]:
    """Run the EM to its fixed point. Returns the parameters, and the last expected counts.

    It uses Anderson's acceleration: at low depth, errors and variants are so alike that plain EM
    would take hundreds of rounds to share them out.
    """
    for _ in range(_PLAIN_ROUNDS):
        counts = expect(data, fit)
        fit = _bounded(maximise(counts, fit, pooled, freedom))
    to_vector, from_vector = _coordinates(fit, counts)
    results: list[Floats] = []
    moves: list[Floats] = []
    for _ in range(_MAX_ROUNDS):
        counts = expect(data, fit)
        here, result = to_vector(fit), to_vector(_bounded(maximise(counts, fit, pooled, freedom)))
        if moves and np.linalg.norm(result - here) > 2 * np.linalg.norm(moves[-1]):
            results, moves = [], []  # the last leap went astray
        results, moves = [*results[-_MEMORY:], result], [*moves[-_MEMORY:], result - here]
        changes = np.diff(moves, axis=0)
        gram = changes @ changes.T
        weights = np.linalg.solve(
            gram + np.diag(1e-8 * gram.diagonal() + 1e-30), changes @ moves[-1]
        )
        fit = _bounded(from_vector(result - weights @ np.diff(results, axis=0)))
        step = np.abs(to_vector(fit) - here)
        step[: fit.ends.size] *= _DAMAGE_WEIGHT
        if len(moves) > 3 and step.max() < _TOLERANCE:
            return fit, counts
    if step.max() > _STILL_MOVING:
        warn(
            f"learning did not converge for {sample}, so its damage, error rates and theta may be "
            f"off; learn from more reads, or {USE_PRESET}"
        )
    return fit, counts


def _bounded(fit: Parameters) -> Parameters:
    ends = fit.ends.clip(_LEAST_RATE, MAX_DAMAGE)
    ends[..., END_REACH] = 0
    return Parameters._make(
        [
            ends,
            fit.background.clip(_LEAST_RATE, MAX_DAMAGE),
            *(term.clip(-_MAX_SHIFT, _MAX_SHIFT) for term in fit[2:5]),
            fit.shared.clip(_LEAST_RATE, 0.1),
            fit.variation.clip(_LEAST_RATE, [MAX_RATE, MAX_RATE, 0.99, MAX_CPG_FACTOR]),
        ]
    )


def _coordinates(
    like: Parameters, counts: Expected
) -> tuple[Callable[[Parameters], Floats], Callable[[Floats], Parameters]]:
    """Maps to and from a vector in which each parameter moves in about its own standard errors.

    That is the square root of a rate times its bases, or a log odds times the root of its errors.
    """
    bases, errors, sites = (
        counts.covariate_counts.by_end,
        counts.errors_by_cycle,
        counts.genotypes.sum(),
    )
    behind = Parameters(
        4 * bases,
        4 * bases[:, FIVE_PRIME].sum(axis=2),
        errors.sum(axis=3),
        errors.sum(axis=2),
        counts.errors_by_context,
        4 * counts.covariate_counts.overlaps,
        4
        * sites
        * np.array([1, 1, like.variation[:2].sum(), like.variation[:2].sum() * _CPG_SHARE]),
    )
    scales = np.sqrt(np.concatenate(behind, axis=None) + 1)
    is_rate = np.repeat([True, True, False, False, False, True, True], [part.size for part in like])
    cuts = np.cumsum([part.size for part in like])[:-1]

    def to_vector(fit: Parameters) -> Floats:
        values = np.concatenate(fit, axis=None)
        return scales * np.sqrt(values, out=values, where=is_rate)

    def from_vector(vector: Floats) -> Parameters:
        values = vector / scales
        parts = np.split(np.square(values, out=values, where=is_rate), cuts)
        return Parameters(*(part.reshape(old.shape) for part, old in zip(parts, like, strict=True)))

    return to_vector, from_vector


def cpgs_stand_out(data: Data) -> bool:
    """Whether CpGs show more transitions than other Cs and Gs, by bases or by likely variants."""
    sites = np.concatenate([sites for sites, _ in data.parts])
    classes, depths = sites["kind"] % CLASSES, sites["observations"] + sites["matches"]
    changed = np.concatenate([_transitions(*part) for part in data.parts])
    is_variant = changed >= np.maximum(_VARIANT_READS, _VARIANT_SHARE * depths)
    matching = data.matching[:CLASSES] + data.matching[CLASSES:]
    bases = matching @ np.arange(matching.shape[1]) + np.bincount(classes, depths, CLASSES)
    deep = matching[:, _VARIANT_READS:].sum(axis=1)
    deep += np.bincount(classes, depths >= _VARIANT_READS, CLASSES)
    return _has_excess(classes, changed, bases) or _has_excess(classes, is_variant * 1.0, deep)


def _transitions(sites: Table, observations: Integers) -> Floats:
    """How many bases of each site differ from the reference by a transition."""
    rows = np.arange(len(sites)).repeat(sites["observations"])
    changed_to = BASE_OF_CLASS[sites["kind"] % CLASSES] ^ TRANSITION
    return np.bincount(rows, base_of(observations) == changed_to[rows], len(sites)).astype(float)


def _has_excess(classes: Integers, events: Floats, chances: Floats) -> bool:
    """Whether CpGs have more events for their chances than other Cs and Gs.

    ``classes`` and ``events`` are by site, and ``chances`` by class.
    """
    sums, squares = (np.bincount(classes, events**power, CLASSES) for power in (1, 2))
    usual, at_cpg = [C, G], [CPG_C, CPG_G]
    ratio = chances[at_cpg].sum() / (chances[usual].sum() + 1)
    excess = sums[at_cpg].sum() - ratio * sums[usual].sum()
    return bool(excess > _SCREEN_DEVIATIONS * np.sqrt(ratio * squares[usual + at_cpg].sum() + 1))


def blind_to_cpg(data: Data) -> Data:
    """The data with each CpG taken for any other C or G."""
    plain_kinds = np.concatenate([BASE_OF_CLASS, BASE_OF_CLASS + CLASSES])
    parts: list[tuple[Table, Integers]] = []
    for sites, observations in data.parts:
        plain = sites.copy()
        plain["kind"] = plain_kinds[sites["kind"]]
        parts.append((plain, observations & ~(CPG_IF_C | CPG_IF_G)))
    by_end, matching = np.zeros_like(data.covariate_counts.by_end), np.zeros_like(data.matching)
    by_end[:, :, :IN_CPG] = sum(np.split(data.covariate_counts.by_end, 2, axis=2))
    np.add.at(matching, plain_kinds, data.matching)
    counts = data.covariate_counts._replace(by_end=by_end)
    return data._replace(parts=parts, covariate_counts=counts, matching=matching)


class Fitted(NamedTuple):
    """The outcome of the EM, from which libraries are made."""

    parameters: Parameters
    counts: Expected
    share: float  # of the sites that the counts are of
    cpg_differs: bool
    blind_ends: int  # as in Mapper


def cpg_differs(fit: Parameters, counts: Expected) -> bool:
    """Whether CpGs have clearly more damage than the rates of other sites would give them."""
    bases = counts.covariate_counts.by_end[:, :, IN_CPG:]
    inside = bases[:, FIVE_PRIME].sum(axis=2)
    expected, found = (
        float((bases * fit.ends[:, :, kinds]).sum() + (inside * fit.background[:, kinds]).sum())
        for kinds in (slice(IN_CPG), slice(IN_CPG, None))
    )
    return _is_more(found, expected) and found - expected > _LEAST_DAMAGE * inside.sum()


def _is_more(found: float, expected: float) -> bool:
    # The square root of a count has a standard error of a half.
    is_sure = 2 * (math.sqrt(found) - math.sqrt(expected)) > _DEVIATIONS
    return is_sure and found > _LEAST_RATIO * expected


def variation_of(fit: Parameters, counts: Expected) -> Variation:
    """The fitted Variation.

    Unless CpGs clearly vary more, their excess is spread over all sites.
    """
    variation = Variation(*fit.variation.tolist())
    sites = counts.genotypes.reshape(2, CLASSES, -1).sum(axis=(0, 2))
    rate = (variation.heterozygosity + variation.divergence) * variation.transition_share
    expected = rate * sites[N + 1 :].sum()
    if _is_more(expected * variation.cpg_factor, expected):
        return variation
    scale = (
        1
        + (variation.cpg_factor - 1)
        * variation.transition_share
        * sites[N + 1 :].sum()
        / sites.sum()
    )
    return Variation(
        variation.heterozygosity * scale, variation.divergence * scale, variation.transition_share
    )


def library_of(fitted: Fitted, index: int, max_cycles: int) -> Library:
    """The Library of the read group with this index."""
    fit, counts = fitted.parameters, fitted.counts
    at_risk = counts.covariate_counts.by_end[index]
    usual, at_cpg = (
        Curves(fit.ends[index, :, kinds, :END_REACH], fit.background[index, kinds])
        for kinds in (slice(IN_CPG), slice(IN_CPG, None))
    )
    cpg_share = float(at_risk[FIVE_PRIME, IN_CPG:].sum() / (at_risk[FIVE_PRIME].sum() + 1))
    by_quality = counts.covariate_counts.by_cycle[index] + counts.errors_by_cycle[index]
    five, three = at_risk[FIVE_PRIME].sum(axis=0), at_risk[FIVE_PRIME + 1 :].sum(axis=(0, 1))
    return Library(
        *(usual if fitted.cpg_differs else usual.mixed(at_cpg, cpg_share)),
        max_cycles=max_cycles,
        quality=fit.quality[index],
        cycle=fit.cycle[index],
        context=fit.context[index],
        shared_error=float(fit.shared[index]),
        bases=round(by_quality.sum() / fitted.share),
        usual_quality=int(by_quality.sum(axis=(0, 2)).cumsum().searchsorted(by_quality.sum() / 2)),
        cpg=at_cpg if fitted.cpg_differs else None,
        cpg_share=cpg_share,
        unseen=(_masked(five) + fitted.blind_ends, _masked(three) + fitted.blind_ends),
    )


def _masked(bases: Floats) -> int:
    """How many of the first distances from an end have next to no ``bases``."""
    near = bases[: _LONGEST_MASK + 1]
    return int(np.argmax(near >= _SEEN_SHARE * near.max())) if near.max() > 2 / _SEEN_SHARE else 0
