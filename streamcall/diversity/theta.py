"""Theta and base frequencies by maximum likelihood, from a histogram of sites.

In Felsenstein's 1981 model a site's second allele is, with chance y = 1 - exp(-theta), drawn anew
from the base frequencies. That model has one transition for two transversions, and real genomes
have two for one. Damage hides transitions only, so fitting it as it stands underestimates theta
in damaged reads. Here y is the sum of a part for transitions and a part for transversions, and
both are fitted, unless equal rates are asked for.

For fixed frequencies a site's likelihood is ``1 + y (share * ts + (1 - share) * tv)`` up to a
factor. There ``share`` is the transitions' part of y, and ``ts`` and ``tv`` say how much better a
transition or a transversion between the alleles would explain the site than no change does. Its
logarithm is concave in the two parts, so those are solved for exactly, between EM steps for the
frequencies.
"""

import math
from typing import NamedTuple

import numpy as np

from streamcall.diversity.heterozygosity import DROP_95, fit_heterozygosity
from streamcall.errors import warn
from streamcall.jit import inline, kernel, subroutine
from streamcall.support.arrays import Floats, Table
from streamcall.support.dna import BASE_OF_CLASS, GENOTYPE_OF, TRANSITION, N

_SITES, _TRANSITION, _TRANSVERSION = range(3)  # columns of the slopes
_MAX_ROUNDS = 200
_MAX_STEPS = 100
_FREQUENCY_TOLERANCE = 1e-6
_TOLERANCE = 1e-6
_MAX_CHANCE = 1 - 1e-9
_Z_95 = 1.959964
_LEAST_SHARE = 0.2  # real variants are of both kinds, whatever a noisy fit says
FREE = -1.0


class ThetaFit(NamedTuple):
    """A fit of theta, with its 95% interval and the base frequencies."""

    theta: float
    low: float
    high: float
    frequencies: Floats  # (4,)

    @property
    def heterozygosity(self) -> float:
        return heterozygosity_of(self.theta, self.frequencies)


class ThetaModel(NamedTuple):
    """What a fit of theta holds fixed, and how far it trusts the error rates."""

    theta: float = FREE
    equal_frequencies: bool = False
    equal_rates: bool = False
    uncertainty: float = 0.0  # of the damage and error rates, as a share of them


def heterozygosity_of(theta: float, frequencies: Floats) -> float:
    """The share of sites that are heterozygous under this theta and these base frequencies."""
    return -math.expm1(-theta) * (1 - float(frequencies @ frequencies))


def fit_theta(rows: Table, model: ThetaModel, *, with_interval: bool = False) -> ThetaFit:
    """Fit theta and the base frequencies to a histogram's ``rows``, blind to the reference.

    The 95% interval is by profile likelihood, widened for the uncertainty of the error rates.
    """
    frequencies = np.full(4, 0.25)
    slopes = np.empty((len(rows), 3))
    chance, share, has_converged = _fit(rows, model, frequencies, np.empty(4), slopes)
    if not has_converged:
        warn("a fit of theta did not converge, so it may be off; try --equal-base-freq")
    low = high = math.nan
    if with_interval:
        neutral = _neutral_share(frequencies)
        low, high = _interval(slopes, chance, share, neutral, model.equal_rates)
        if model.uncertainty:
            error = model.uncertainty * _sensitivity(slopes, (chance + high) / 2, share)
            low, high = _widened(chance, low, high, error)
    return ThetaFit(_theta_of(chance), _theta_of(low), _theta_of(high), frequencies)


def theta_given_reference(rows: Table, model: ThetaModel) -> ThetaFit:
    """The theta that gives the heterozygosity fitted in heterozygosity.py, with its interval."""
    frequencies = np.full(4, 0.25)
    if not model.equal_frequencies:
        sites = np.bincount(BASE_OF_CLASS[rows["site_class"]], rows["sites"], N)[:N] + 1e-6
        frequencies = sites / sites.sum()
    value, low, high, sensitivity = fit_heterozygosity(rows)
    low, high = _widened(value, low, high, model.uncertainty * sensitivity)
    most = 1 - float(frequencies @ frequencies)
    theta, low, high = (_theta_of(one / most) for one in (value, low, high))
    return ThetaFit(theta, low, high, frequencies)


def _theta_of(chance: float) -> float:
    return -math.log1p(-min(chance, _MAX_CHANCE))


def _widened(value: float, low: float, high: float, error: float) -> tuple[float, float]:
    """A 95% interval, with one more independent cause of this standard ``error``."""
    below, above = (math.hypot(bound - value, _Z_95 * error) for bound in (low, high))
    return max(value - below, 0.0), value + above


def _sensitivity(slopes: Floats, chance: float, share: float) -> float:
    """How far y moves when all errors and damage are commoner than thought, for each share more.

    A site with a mismatch is a heterozygote with some chance p, and noise with 1 - p. More noise
    gives more such sites, each adding p to the heterozygotes. It is weighed against the
    information on y, which is the sum of p squared. Transitions and transversions go apart.
    """
    share = min(max(share, _LEAST_SHARE), 1 - _LEAST_SHARE)
    gains = slopes[:, [_TRANSITION, _TRANSVERSION]].clip(0)
    as_noise = 1 / (1 + chance * gains @ [share, 1 - share])
    scores = gains * as_noise[:, None]
    information = slopes[:, _SITES] @ scores**2
    return float(((slopes[:, _SITES] * as_noise) @ scores / (information + 1e-300)).sum())


@kernel
def _fit(
    rows: Table, model: ThetaModel, frequencies: Floats, draws: Floats, slopes: Floats
) -> tuple[float, float, bool]:
    """Fit y and the frequencies. Returns y, its share of transitions, and if it converged."""
    chance = -math.expm1(-model.theta) if model.theta != FREE else 1e-3
    share = _neutral_share(frequencies)
    for _ in range(_MAX_ROUNDS):
        change = 0.0
        if not model.equal_frequencies:
            change = _update_frequencies(rows, chance, share, frequencies, draws)
        neutral = _neutral_share(frequencies)
        _find_slopes(rows, frequencies, slopes)
        if model.theta == FREE:
            chance, share = _best_chance(slopes, chance, share, neutral, model.equal_rates)
        else:
            share = neutral
        if change < _FREQUENCY_TOLERANCE:
            return chance, share, True
    return chance, share, False


@inline
def _neutral_share(frequencies: Floats) -> float:
    """The transitions' share of heterozygotes when all rates are equal."""
    a, c, g, t = frequencies[0], frequencies[1], frequencies[2], frequencies[3]
    return (a * g + c * t) / (a * g + c * t + (a + g) * (c + t))


@inline
def _update_frequencies(
    rows: Table, chance: float, share: float, frequencies: Floats, draws: Floats
) -> float:
    """One EM step: count how often each base was drawn. Returns the largest change."""
    neutral = _neutral_share(frequencies)
    transition = min(chance * share / neutral, 1.0)
    transversion = min(chance * (1 - share) / (1 - neutral), 1.0)
    draws[:] = 1e-6  # so that no frequency reaches 0
    for row in rows:
        a, weight_a = _draws_of(0, row.sums, frequencies, transition, transversion)
        c, weight_c = _draws_of(1, row.sums, frequencies, transition, transversion)
        g, weight_g = _draws_of(2, row.sums, frequencies, transition, transversion)
        t, weight_t = _draws_of(3, row.sums, frequencies, transition, transversion)
        scale = row.sites / max(weight_a + weight_c + weight_g + weight_t, 1e-290)
        draws[0] += a * scale
        draws[1] += c * scale
        draws[2] += g * scale
        draws[3] += t * scale
    total = draws[0] + draws[1] + draws[2] + draws[3]
    change = 0.0
    for base in range(4):
        change = max(change, abs(draws[base] / total - frequencies[base]))
        frequencies[base] = draws[base] / total
    return change


@inline
def _draws_of(
    base: int, likelihoods: Floats, frequencies: Floats, transition: float, transversion: float
) -> tuple[float, float]:
    """Weighted draws of ``base``, and the weight of the genotypes that have it as first allele."""
    stays = 1.0
    changed = 0.0
    for step in range(1, 4):
        rate = (transition if step == TRANSITION else transversion) * frequencies[base ^ step]
        stays -= rate
        changed += rate * likelihoods[GENOTYPE_OF[base, base ^ step]]
    same = likelihoods[GENOTYPE_OF[base, base]]
    drawn_again = transversion * frequencies[base] * same
    weight = frequencies[base] * (stays * same + changed)
    return weight + frequencies[base] * (changed + drawn_again), weight


@inline
def _find_slopes(rows: Table, frequencies: Floats, slopes: Floats) -> None:
    neutral = _neutral_share(frequencies)
    for index in range(len(rows)):
        sums = rows[index].sums
        homozygous = transition = transversion = 0.0
        for base in range(4):
            same = sums[GENOTYPE_OF[base, base]]
            homozygous += frequencies[base] * same
            for step in range(1, 4):
                other = base ^ step
                gain = (
                    frequencies[base] * frequencies[other] * (sums[GENOTYPE_OF[base, other]] - same)
                )
                transition += gain if step == TRANSITION else 0.0
                transversion += 0.0 if step == TRANSITION else gain
        homozygous = max(homozygous, 1e-12 * (transition + transversion))
        slopes[index, _SITES] = rows[index].sites
        slopes[index, _TRANSITION] = transition / (neutral * homozygous)
        slopes[index, _TRANSVERSION] = transversion / ((1 - neutral) * homozygous)


class _Derivatives(NamedTuple):
    """The log likelihood's derivatives in y and in the share. The second ones are negated."""

    chance: float
    share: float
    chance_chance: float
    share_share: float
    chance_share: float


@subroutine
def _derivatives(slopes: Floats, chance: float, share: float) -> _Derivatives:
    by_chance = by_share = chance_chance = share_share = chance_share = 0.0
    for index in range(len(slopes)):
        sites, slope = slopes[index, _SITES], _slope(slopes, index, share)
        contrast = slopes[index, _TRANSITION] - slopes[index, _TRANSVERSION]
        inverse = 1 / max(1 + chance * slope, 1e-100)
        by_chance += sites * slope * inverse
        by_share += sites * contrast * inverse  # less a factor y, to keep its sign at y = 0
        chance_chance += sites * (slope * inverse) ** 2
        share_share += sites * (contrast * inverse) ** 2
        chance_share += sites * slope * contrast * inverse**2
    return _Derivatives(by_chance, by_share, chance_chance, share_share, chance_share)


@inline
def _slope(slopes: Floats, index: int, share: float) -> float:
    return share * slopes[index, _TRANSITION] + (1 - share) * slopes[index, _TRANSVERSION]


@inline
def _bracketed(value: float, step: float, low: float, high: float) -> float:
    """Newton's step if it stays within the bracket, else the bracket's middle."""
    return value + step if low < value + step < high else (low + high) / 2


@subroutine
def _best_share(slopes: Floats, chance: float, share: float, neutral: float, fixed: bool) -> float:
    if fixed:
        return neutral
    # Neither kind of change can have a chance above 1.
    low = max(0.0, 1 - (1 - neutral) / max(chance, 1e-100))
    high = min(1.0, neutral / max(chance, 1e-100))
    share = min(max(share, low), high)
    for _ in range(_MAX_STEPS):
        at = _derivatives(slopes, chance, share)
        low, high = (share, high) if at.share > 0 else (low, share)
        step = at.share / (chance * at.share_share)
        if abs(step) < _TOLERANCE or high - low < _TOLERANCE:
            break
        share = _bracketed(share, step, low, high)
    return share


@inline
def _best_chance(
    slopes: Floats, chance: float, share: float, neutral: float, fixed: bool
) -> tuple[float, float]:
    """Maximise over y, with the share at its best for each y."""
    at_zero = _best_share(slopes, 0.0, share, neutral, fixed)
    if _derivatives(slopes, 0.0, at_zero).chance <= 0:
        return 0.0, neutral
    low, high = 0.0, _MAX_CHANCE
    chance = max(chance, 1e-6)
    for _ in range(_MAX_STEPS):
        share = _best_share(slopes, chance, share, neutral, fixed)
        at = _derivatives(slopes, chance, share)
        low, high = (chance, high) if at.chance > 0 else (low, chance)
        curvature = at.chance_chance
        if not fixed and 2 * _TOLERANCE < share < 1 - 2 * _TOLERANCE and at.share_share > 0:
            curvature -= at.chance_share**2 / at.share_share
        step = at.chance / curvature
        if abs(step) < _TOLERANCE * chance or high - low < _TOLERANCE * chance:
            break
        chance = _bracketed(chance, step, low, high)
    return chance, share


@kernel
def _interval(
    slopes: Floats, chance: float, share: float, neutral: float, fixed: bool
) -> tuple[float, float]:
    floor = _log_likelihood(slopes, chance, share) - DROP_95
    low = 0.0 if floor <= 0 else _crossing(slopes, floor, chance, 0.0, neutral, fixed)
    return low, _crossing(slopes, floor, chance, _MAX_CHANCE, neutral, fixed)


@subroutine
def _crossing(
    slopes: Floats, floor: float, inside: float, outside: float, neutral: float, fixed: bool
) -> float:
    """The y between ``inside`` and ``outside`` at which the profile likelihood meets ``floor``."""
    chance = inside / 2 if outside < inside else min(2 * inside + 1e-4, (inside + outside) / 2)
    share = neutral
    for _ in range(_MAX_STEPS):
        share = _best_share(slopes, chance, share, neutral, fixed)
        excess = _log_likelihood(slopes, chance, share) - floor
        inside, outside = (chance, outside) if excess > 0 else (inside, chance)
        step = -excess / _derivatives(slopes, chance, share).chance
        if abs(step) < _TOLERANCE * chance or abs(outside - inside) < _TOLERANCE * chance:
            break
        chance = _bracketed(chance, step, min(inside, outside), max(inside, outside))
    return chance


@subroutine
def _log_likelihood(slopes: Floats, chance: float, share: float) -> float:
    """The log likelihood at this y and share, less that at y = 0."""
    total = 0.0
    for index in range(len(slopes)):
        total += slopes[index, _SITES] * math.log1p(
            max(chance * _slope(slopes, index, share), -1.0)
        )
    return total
