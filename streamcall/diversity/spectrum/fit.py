"""The spectrum of the highest likelihood.

That is what realSFS's EM tends to. The log likelihood is concave, so Newton's method gets there
too, in far fewer steps. A barrier that is lowered bit by bit keeps each number above 0.
"""

import numpy as np

from streamcall.support.arrays import Floats

_BARRIERS = 10.0 ** np.arange(0, -9, -2)  # sites, as if added to each count
_MOST_STEPS, _TOLERANCE = 100, 1e-10


def fit_spectrum(values: Floats, sites: Floats, *, folded: bool) -> Floats:
    """The expected sites with each count. ``values``: (rows, counts), each of so many ``sites``."""
    counts = values.shape[1]
    if folded:
        values = (values + values[:, ::-1])[:, : counts // 2 + 1] / 2
    numbers = np.full(values.shape[1], sites.sum() / values.shape[1])
    for barrier in _BARRIERS:
        for _ in range(_MOST_STEPS):
            step, gain = _newton_step(values, sites, numbers, barrier)
            numbers = numbers * (1 + step)
            if gain < _TOLERANCE:
                break
    return np.pad(numbers * sites.sum() / numbers.sum(), (0, counts - len(numbers)))


def fold(spectrum: Floats) -> Floats:
    """By the count of the rarer allele, so the upper half is 0."""
    side = np.sign(len(spectrum) // 2 - np.arange(len(spectrum)))
    return (spectrum + spectrum[::-1]) * (1 + side) / 2


def _newton_step(
    values: Floats, sites: Floats, numbers: Floats, barrier: float
) -> tuple[Floats, float]:
    """As a share of each number; and what it gains. Their sum is free, and pays 1 for each site."""
    shares = values * numbers
    shares /= shares.sum(axis=1, keepdims=True)
    slope = sites @ shares - numbers + barrier
    # A number that is being pushed to 0 gets the curvature that lands it just short of it.
    bend = np.diag(np.maximum(barrier - slope, barrier))
    step = np.linalg.solve((shares.T * sites) @ shares + bend, slope)
    step /= max(1.0, -1.01 * step.min())
    for _ in range(40):
        gain = sites @ np.log1p(shares @ step) - numbers @ step + barrier * np.log1p(step).sum()
        if gain > 0:
            return step, float(gain)
        step /= 2
    return 0 * step, 0.0
