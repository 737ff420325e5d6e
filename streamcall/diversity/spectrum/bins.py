"""Sites' likelihoods of allele counts, in bounded memory.

While they are few, all are kept. Past that, sites that say nearly the same share a bin, as in
../histogram.py: a site's likelihood is linear in the spectrum, so the error is of second order.
"""

import math
from typing import NamedTuple, Self

import numpy as np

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


class _Bins(NamedTuple):
    row_of: Integers  # by bin, 1 + its row
    keys: Integers  # (rows,) the bin of each
    sums: Floats  # (rows, counts) of the likelihoods, each over its site's chance to turn up
    sites: Floats  # (rows,)


class SpectrumBins:
    def __init__(self, counts: int) -> None:
        self.sites = self._rows = 0
        self._exact: list[Floats] = [np.empty((0, counts), np.float32)]
        row_of = np.zeros(_SUPPORTS * _FIXED * _MEANS * _SPREADS, np.int32)
        self._bins = _Bins(row_of, np.zeros(0, np.int64), np.zeros((0, counts)), np.zeros(0))

    def add(self, logs: Floats) -> None:
        """Shape (sites, counts)."""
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
        for count in range(len(values)):
            values[count] = math.exp(np.float64(logs[site, count]))
        key, chance = _bin_of(values)
        if bins.row_of[key] == 0:
            bins.keys[rows], bins.row_of[key], rows = key, rows + 1, rows + 1
        row = bins.row_of[key] - 1
        for count in range(len(values)):
            bins.sums[row, count] += values[count] / chance
        bins.sites[row] += 1
    return len(logs), rows


@inline
def _bin_of(values: Floats) -> tuple[int, float]:
    """Also returns the site's likelihood under a neutral spectrum."""
    last = len(values) - 1
    varying = mean = square = 0.0
    for count in range(1, last):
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
