"""The share of reads that show ALT at heterozygous sites: a half, unless the mapper favours REF.

Only transversions count, as damage makes none. A site is taken for heterozygous if each allele
has three good bases and a quarter of them all, a rule that treats both alike, and that errors
seldom meet. The fit, by maximum likelihood, allows for the sites that fail it.
"""

import math
from typing import Self

import numpy as np

from streamcall.repeats.finder import Repeats
from streamcall.summaries.summary import Document, Needs, Setup, Summary, TileView
from streamcall.support.arrays import Integers, Table

_LEAST_READS, _LEAST_SHARE, _DEEPEST = 3, 0.25, 100
_FEWEST_READS = 200
_SHARES = np.linspace(0.2, 0.8, 601)
_DROP_95 = 1.92
_WIDEST = 0.1  # a wider interval cannot tell any usual bias from none
_DEPTHS = np.arange(_DEEPEST + 1)
_LEAST_BY_DEPTH = np.maximum(np.ceil(_LEAST_SHARE * _DEPTHS), _LEAST_READS)


class AlleleBalance(Summary[Table]):
    """Reference bias: the share of reads that show ALT at heterozygous transversions."""

    needs = Needs.BASES

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        # By sample: the sites of each depth, and their ALT reads.
        self._counts = np.zeros((len(setup.samples), 2, _DEEPEST + 1), np.int64)

    def measure(self, tile: TileView) -> Table:
        return tile.variants

    def without_repeats(self, part: Table, repeats: Repeats) -> Table:
        return part[~repeats.holds(part["locus"], part["sample"])]

    def add(self, part: Table) -> None:
        same, others = part["good"][:, 0], np.maximum(part["good"][:, 1], part["good"][:, 3])
        depths = same + others
        is_used = np.minimum(same, others) >= _LEAST_BY_DEPTH.take(depths, mode="clip")
        is_used &= depths <= _DEEPEST
        cells = part["sample"][is_used], depths[is_used]
        np.add.at(self._counts[:, 0], cells, 1)
        np.add.at(self._counts[:, 1], cells, others[is_used])

    def merge(self, other: Self) -> None:
        self._counts += other._counts

    def result(self, sample_index: int) -> Document:
        sites, others = self._counts[sample_index]
        share = low = high = math.nan
        if sites @ _DEPTHS >= _FEWEST_READS:
            share, low, high = fit_share(sites, int(others.sum()))
        keys = {"alt_share": share, "alt_share_low": low, "alt_share_high": high}
        return {"reference_bias": {"sites": sites.sum(), **keys}}


def fit_share(sites: Integers, others: int) -> tuple[float, float, float]:
    """The likeliest share of ALT reads and its 95% interval, or NaNs if that is too wide.

    ``sites`` is by depth, and ``others`` is the number of their ALT reads.
    """
    log_odds = np.log(_SHARES / (1 - _SHARES))
    fit = others * log_odds
    for depth in np.flatnonzero(sites).tolist():
        passing = np.arange(_LEAST_BY_DEPTH[depth], depth - _LEAST_BY_DEPTH[depth] + 1, dtype=int)
        ways = np.array([float(math.comb(depth, count)) for count in passing.tolist()])
        fit -= sites[depth] * np.log(np.exp(np.outer(log_odds, passing)) @ ways)
    inside = _SHARES[fit >= fit.max() - _DROP_95]
    if inside[0] == _SHARES[0] or inside[-1] == _SHARES[-1] or np.ptp(inside) > _WIDEST:
        return math.nan, math.nan, math.nan
    return float(_SHARES[fit.argmax()]), float(inside[0]), float(inside[-1])
