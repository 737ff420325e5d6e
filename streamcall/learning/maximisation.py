"""The M step: parameters from expected counts, shrunk so that thin data gives a sane model.

The pooled model is shrunk toward smooth curves and the stated qualities, each read group's model
toward the pooled one, and damage at CpG toward that elsewhere.
"""

import numpy as np

from streamcall.diversity.reference_prior import Freedom, variation_from_genotypes
from streamcall.learning.covariates import IN_CPG
from streamcall.learning.expectation import Expected, Parameters
from streamcall.model.library import (
    CONTEXT_BINS,
    CUT_SHORT,
    CYCLE_STARTS,
    END_REACH,
    FIVE_PRIME,
    QUALITY_BINS,
    THREE_PRIME,
)
from streamcall.model.recalibration import stated_log_odds
from streamcall.support.arrays import Floats

# Damage. A curve is drawn to the mean of these exponentials, each weighted by how well it fits.
_DECAYS = np.exp(-np.geomspace(0.08, 4, 16)[:, None] * np.arange(END_REACH))
_SMOOTH_EVENTS = 8.0  # the smooth curve counts as this many damaged bases at each distance
# Pseudo-counts that shrink each damage rate toward the pooled curve, in bases at each distance.
# The terminal base gets more, as the smooth curve leaves it out.
_PSEUDO_BASES = np.array([15.0] + [5.0] * (END_REACH - 1))
_PSEUDO_BACKGROUND = np.repeat([500.0, 200.0], IN_CPG)


def _covariance(spreads: Floats, roughness: float) -> Floats:
    """The covariance of a sum of curves ``spreads`` with standard normal weights, plus noise.

    The noise is independent in each bin, with the standard deviation ``roughness``.
    """
    return spreads.T @ spreads + roughness**2 * np.eye(spreads.shape[1])


# Error terms, in log odds. Quality is mostly a line and cycle a random walk, but the first
# cycles are free to stand out.
_CENTRED = (np.minimum(np.arange(QUALITY_BINS), 45) - 25) / 10
_QUALITY = _covariance(np.array([_CENTRED**0, 0.6 * _CENTRED, 0.1 * _CENTRED**2]), 0.07)
_STEPS = np.where(np.arange(len(CYCLE_STARTS)) < 3, 0.3, 0.15)[:, None]
_CYCLE = _covariance(_STEPS * np.tri(len(CYCLE_STARTS)), 0.03)
_CONTEXT = 0.25**2 * np.eye(CONTEXT_BINS)
_USUAL_SHARED_ERROR, _PSEUDO_OVERLAPS = 5e-5, 10_000
_GROUP_SPREAD = 0.7  # of a read group around the pooled model, as a share of the above


def maximise(
    expected: Expected, current: Parameters, pooled: Parameters | None, freedom: Freedom
) -> Parameters:
    """The M step: new parameters from the expected counts.

    ``pooled`` has one read group, and is None while the pooled model itself is fitted.
    """
    ends, background = _damage(expected, current, pooled)
    quality, cycle, context = _errors(expected, current, pooled)
    diploid, haploid = np.split(expected.genotypes, 2)
    freedom = freedom._replace(diploid_share=diploid.sum() / expected.genotypes.sum())
    variation = np.array(variation_from_genotypes(diploid + haploid, freedom))
    prior = _PSEUDO_OVERLAPS * (_USUAL_SHARED_ERROR if pooled is None else pooled.shared)
    shared = (expected.shared_errors + prior) / (
        expected.covariate_counts.overlaps + _PSEUDO_OVERLAPS
    )
    return Parameters(ends, background, quality, cycle, context, shared, variation)


def _damage(
    expected: Expected, current: Parameters, pooled: Parameters | None
) -> tuple[Floats, Floats]:
    """The new damage rates: at the ends, and in the background."""
    bases = expected.covariate_counts.by_end
    events = (expected.damaged * current.ends)[..., :END_REACH]
    exposed = bases[..., :END_REACH]
    prior = _leaning(current.ends, None if pooled is None else pooled.ends, axis=2)[..., :END_REACH]
    # Where all reads are of one length, or none is, one 3' curve has only the other to go by.
    own, other = [THREE_PRIME, CUT_SHORT], [CUT_SHORT, THREE_PRIME]
    prior[:, own] = (events[:, other] + _PSEUDO_BASES * prior[:, own]) / (
        exposed[:, other] + _PSEUDO_BASES
    )
    events, exposed = events + _PSEUDO_BASES * prior, exposed + _PSEUDO_BASES
    smooth = _smooth(events, exposed)
    ends = np.zeros_like(current.ends)
    ends[..., :END_REACH] = smooth * (events + _SMOOTH_EVENTS) / (smooth * exposed + _SMOOTH_EVENTS)

    inside = expected.damaged[:, FIVE_PRIME].sum(axis=2) * current.background
    prior = _leaning(current.background, None if pooled is None else pooled.background, axis=1)
    inside += _PSEUDO_BACKGROUND * prior
    return ends, inside / (bases[:, FIVE_PRIME].sum(axis=2) + _PSEUDO_BACKGROUND)


def _leaning(current: Floats, pooled: Floats | None, axis: int) -> Floats:
    """The rates that thin data lean on. At CpG, those are the library's own rates elsewhere, plus
    what CpGs have more in all libraries together. ``axis`` is that of the kind of damage."""
    own = np.split(current, 2, axis)[0]
    usual, at_cpg = (0.0, 0.0) if pooled is None else np.split(pooled, 2, axis)
    return np.concatenate([np.zeros_like(own) + usual, own + np.maximum(at_cpg - usual, 0)], axis)


def _smooth(events: Floats, exposed: Floats) -> Floats:
    """Smooth curves through the rates at each distance; shape (..., END_REACH).

    The last base is left out of the shape, as UDG spares it alone.
    """
    inner, total = exposed[..., 1:] @ _DECAYS[:, 1:].T, events[..., 1:].sum(axis=-1, keepdims=True)
    fit = events[..., 1:] @ np.log(_DECAYS[:, 1:]).T - total * np.log(inner)
    weights = np.exp(fit - fit.max(axis=-1, keepdims=True))
    curves = (weights / weights.sum(axis=-1, keepdims=True) * total / inner) @ _DECAYS
    curves[..., 0] = events[..., 0] / exposed[..., 0]
    return curves


def _errors(
    expected: Expected, current: Parameters, pooled: Parameters | None
) -> tuple[Floats, Floats, Floats]:
    """The new error terms, by quality, cycle and context.

    Errors are Poisson, with a mean of odds times correct bases. Each term takes one step.
    """
    correct, by_context = expected.covariate_counts.by_cycle, expected.covariate_counts.by_context
    quality, cycle, context = current.quality, current.cycle, current.context
    centres = [np.zeros(1)] * 3 if pooled is None else pooled[2:5]
    spread = 1.0 if pooled is None else _GROUP_SPREAD**2

    # An error gives a base when the molecule held any of the other three.
    cells = by_context.reshape(*by_context.shape[:3], 5, 4)
    chances = ((cells.sum(axis=-1, keepdims=True) - cells) / 3).reshape(by_context.shape)
    chances /= np.maximum(correct.sum(axis=3, keepdims=True), 1e-9)

    def means() -> Floats:
        """Expected errors by (read group, mate, quality, cycle), before the context."""
        log_odds = stated_log_odds()[:QUALITY_BINS] + quality
        return correct * np.exp(log_odds)[..., None] * np.exp(cycle)[:, :, None]

    mean_context = chances @ np.exp(context)[..., None]
    errors = expected.errors_by_cycle
    quality = _step(
        quality,
        errors.sum(axis=3),
        (means() * mean_context).sum(axis=3),
        centres[0],
        spread * _QUALITY,
    )
    by_cycle = (means() * mean_context).sum(axis=2)
    cycle = _step(cycle, errors.sum(axis=2), by_cycle, centres[1], spread * _CYCLE)
    in_context = (means().sum(axis=3)[:, :, None] @ chances)[:, :, 0] * np.exp(context)
    context = _step(context, expected.errors_by_context, in_context, centres[2], spread * _CONTEXT)

    # The overall level belongs to the quality term, so that it reads as the true quality.
    cycle_level = _level(cycle, correct.sum(axis=2))
    context_level = _level(context, by_context.sum(axis=2))
    return quality + cycle_level + context_level, cycle - cycle_level, context - context_level


def _level(term: Floats, bases: Floats) -> Floats:
    total = np.maximum(bases.sum(axis=-1, keepdims=True), 1e-9)
    return (term * bases).sum(axis=-1, keepdims=True) / total


def _step(
    term: Floats, events: Floats, means: Floats, centre: Floats, covariance: Floats
) -> Floats:
    """Newton's step for a Poisson regression with a normal prior, by (read group, mate, bin)."""
    # The larger of the two as curvature keeps a step from overshooting.
    weights = np.maximum(means, events)
    targets = weights * (term - centre) + events - means
    used, active = weights.any(axis=(0, 1)), weights.any(axis=2)
    system = weights[active][:, used, None] * covariance[used][:, used] + np.eye(used.sum())
    shift = np.zeros_like(term)
    shift[active] = (
        np.linalg.solve(system, targets[active][:, used, None])[..., 0] @ covariance[used]
    )
    return centre + shift
