"""The site frequency spectrum of N diploids (Nielsen and others, 2012).

count_likelihoods.py gives each site's likelihood of each number of derived alleles,
``SpectrumBins`` gathers those, and ``fit_spectrum`` finds the spectrum that suits them best.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from streamcall.diversity.count_likelihoods import FLOOR, LEAST
from streamcall.jit import inline, kernel
from streamcall.support.arrays import Floats, Integers

_MOST_EXACT = 1 << 20  # values
# A bin is set by four things. How much likelier the site is to vary than not, in thirds of octaves:
_SUPPORTS, _LEAST_SUPPORT = 84, -4
# how much likelier all alleles are derived than none, in octaves:
_FIXED, _LEAST_FIXED = 20, -2
# and if it varies, the mean and the spread of the share of derived alleles.
_MEANS, _SPREADS = 48, 8
_USUAL_RATE = 1e-3  # of sites that are heterozygous, and of those that are fixed

_BARRIERS = 10.0 ** np.arange(0, -9, -2)  # sites, as if added to each count
_MOST_STEPS, _TOLERANCE = 100, 1e-10


class _Bins(NamedTuple):
    row_of: Integers  # by bin, 1 + its row
    keys: Integers  # (rows,) the bin of each
    sums: Floats  # (rows, counts) of the likelihoods, each over its site's chance to turn up
    sites: Floats  # (rows,)


class SpectrumBins:
    """Sites' likelihoods of allele counts, in bounded memory.

    While they are few, all are kept. Past that, sites that say nearly the same share a bin, as in
    histogram.py: a site's likelihood is linear in the spectrum, so the error is of second order.
    """

    def __init__(self, counts: int) -> None:
        self.sites = self._rows = 0
        self._exact: list[Floats] = [np.empty((0, counts), np.float32)]
        row_of = np.zeros(_SUPPORTS * _FIXED * _MEANS * _SPREADS, np.int32)
        self._bins = _Bins(row_of, np.zeros(0, np.int64), np.zeros((0, counts)), np.zeros(0))

    def add(self, logs: Floats) -> None:
        """Take in more sites' log likelihoods, shape (sites, counts)."""
        self._keep([logs], len(logs))
        done, values = 0, np.empty(logs.shape[1])
        while done < len(logs):
            self._make_room(64)
            done, self._rows = _add(logs, done, self._bins, self._rows, values)

    def merge(self, other: Self) -> None:
        self._keep(other._exact, other.sites)
        used = slice(other._rows)
        keys, sums, sites = other._bins.keys[used], other._bins.sums[used], other._bins.sites[used]
        self._make_room(len(new := keys[self._bins.row_of[keys] == 0]))
        self._bins.keys[self._rows : self._rows + len(new)] = new
        self._bins.row_of[new] = self._rows + 1 + np.arange(len(new))
        self._rows += len(new)
        rows = self._bins.row_of[keys] - 1
        self._bins.sums[rows] += sums
        self._bins.sites[rows] += sites

    def rows(self) -> tuple[Floats, Floats]:
        """Likelihoods, shape (rows, counts), and the sites that each row stands for."""
        if self._exact:
            return np.exp(np.concatenate(self._exact), dtype=np.float64), np.ones(self.sites)
        return self._bins.sums[: self._rows], self._bins.sites[: self._rows]

    def _keep(self, logs: list[Floats], sites: int) -> None:
        self.sites += sites
        is_few = self.sites * self._bins.sums.shape[1] <= _MOST_EXACT
        self._exact = self._exact + logs if is_few else []

    def _make_room(self, more: int) -> None:
        row_of, keys, sums, sites = self._bins
        if self._rows + more > len(keys):
            added = (0, more + len(keys) // 2)
            self._bins = _Bins(
                row_of, np.pad(keys, added), np.pad(sums, (added, (0, 0))), np.pad(sites, added)
            )


@kernel
def _add(logs: Floats, first: int, bins: _Bins, rows: int, values: Floats) -> tuple[int, int]:
    """Add sites while there is room. Returns the one that it came to, and the rows in use."""
    for site in range(first, len(logs)):
        if rows == len(bins.keys):
            return site, rows
        low, high = 0, len(values)
        while logs[site, low] <= FLOOR:
            low += 1
        while logs[site, high - 1] <= FLOOR:
            high -= 1
        values[0] = values[len(values) - 1] = LEAST
        # A count that varies is always among them, which gives the site a mean.
        low, high = min(low, len(values) - 2), max(high, 2)
        for count in range(low, high):
            values[count] = math.exp(np.float64(logs[site, count]))
        key, chance = _bin_of(values, low, high)
        if bins.row_of[key] == 0:
            bins.keys[rows], bins.row_of[key], rows = key, rows + 1, rows + 1
        row = bins.row_of[key] - 1
        for count in range(low, high):
            bins.sums[row, count] += values[count] / chance
        bins.sites[row] += 1
    return len(logs), rows


@inline
def _bin_of(values: Floats, low: int, high: int) -> tuple[int, float]:
    """A site's bin, and its likelihood under a neutral spectrum.

    Of the counts that vary, only those from ``low`` up to ``high`` are read.
    """
    last = len(values) - 1
    varying = mean = square = 0.0
    for count in range(max(low, 1), min(high, last)):
        varying += values[count] / count
        mean += values[count] / last
        square += values[count] * count / last**2
    invariant = values[0] + _USUAL_RATE * values[last]
    support = _level(3 * (math.log2(varying / invariant) - _LEAST_SUPPORT), _SUPPORTS)
    fixed = _level(math.log2(values[last] / values[0]) - _LEAST_FIXED, _FIXED)
    mean, square = mean / varying, square / varying
    spread = math.sqrt(max(square - mean**2, 0.0) / (mean * (1 - mean)))
    shape = _level(math.asin(math.sqrt(mean)) * 2 / math.pi * _MEANS, _MEANS) * _SPREADS
    shape += _level(spread * _SPREADS, _SPREADS)
    key = (support * _FIXED + fixed) * _MEANS * _SPREADS + shape
    return key, invariant + _USUAL_RATE * varying


@inline
def _level(value: float, levels: int) -> int:
    return int(min(value, levels - 1.0)) if value > 0 else 0


def fit_spectrum(values: Floats, sites: Floats, *, folded: bool) -> Floats:
    """The spectrum of the highest likelihood, as the expected sites with each count.

    ``values``: (rows, counts) likelihoods; each row stands for so many ``sites``.

    That is what realSFS's EM tends to. The log likelihood is concave, so Newton's method gets there
    too, in far fewer steps. A barrier that is lowered bit by bit keeps each number above 0.
    """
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
    """The spectrum by the count of the rarer allele, so the upper half is 0."""
    side = np.sign(len(spectrum) // 2 - np.arange(len(spectrum)))
    return (spectrum + spectrum[::-1]) * (1 + side) / 2


def _newton_step(
    values: Floats, sites: Floats, numbers: Floats, barrier: float
) -> tuple[Floats, float]:
    """A step of Newton's method, as a share of each number; and what it gains.

    The numbers' sum is free, and pays 1 for each site.
    """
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
