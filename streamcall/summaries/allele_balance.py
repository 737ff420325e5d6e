"""The share of reads that show ALT at heterozygous sites: a half, unless the mapper favours REF.

Only transversions count, as damage makes none. A site is taken for heterozygous if each allele
has two reads and a fifth of all, a rule that treats both alike. The fit, by maximum likelihood,
allows for the sites that fail it.
"""

import math
from typing import Self

import numpy as np

from streamcall.genome.regions import Intervals
from streamcall.likelihood.sites import base_counts
from streamcall.pileup.pileup import Pileup
from streamcall.summaries.summary import Document, Needs, Setup, Summary, TileView
from streamcall.support.arrays import Integers, Table, columns, join_tables

_LEAST_READS, _LEAST_SHARE, _DEEPEST = 2, 0.2, 100
_FEWEST_READS = 200
_SHARES = np.linspace(0.2, 0.8, 601)
_DROP_95 = 1.92
_DEPTHS = np.arange(_DEEPEST + 1)
_LEAST_BY_DEPTH = np.maximum(np.ceil(_LEAST_SHARE * _DEPTHS), _LEAST_READS)


_HETEROZYGOTE = columns(locus=np.int64, sample=np.int64, depth=np.int64, others=np.int64)


class AlleleBalance(Summary[Table]):
    needs = Needs.BASES

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        # By sample: the sites of each depth, and their ALT reads.
        self._counts = np.zeros((len(setup.samples), 2, _DEEPEST + 1), np.int64)

    def measure(self, tile: TileView) -> Table:
        samples = range(len(self.setup.samples))
        return join_tables(*(_heterozygotes(tile.pileup, index) for index in samples))

    def without_repeats(self, part: Table, repeats: Intervals) -> Table:
        return part[~repeats.holds(part["locus"])]

    def add(self, part: Table) -> None:
        np.add.at(self._counts[:, 0], (part["sample"], part["depth"]), 1)
        np.add.at(self._counts[:, 1], (part["sample"], part["depth"]), part["others"])

    def merge(self, other: Self) -> None:
        self._counts += other._counts

    def result(self, sample_index: int) -> Document:
        sites, others = self._counts[sample_index]
        share = low = high = math.nan
        if sites @ _DEPTHS >= _FEWEST_READS:
            share, low, high = fit_share(sites, int(others.sum()))
        keys = {"alt_share": share, "alt_share_low": low, "alt_share_high": high}
        return {"reference_bias": {"sites": sites.sum(), **keys}}


def _heterozygotes(pileup: Pileup, sample_index: int) -> Table:
    places = pileup.variant_places(sample_index)
    counts, reference = base_counts(pileup, sample_index, places), pileup.reference[places]
    rows, found = np.arange(len(places)), np.empty(len(places), _HETEROZYGOTE)
    same = counts[rows, reference]
    others = np.maximum(counts[rows, reference ^ 1], counts[rows, reference ^ 3])
    found["locus"], found["sample"] = pileup.loci[places], sample_index
    found["depth"], found["others"] = same + others, others
    least = _LEAST_BY_DEPTH.take(same + others, mode="clip")
    return found[(np.minimum(same, others) >= least) & (same + others <= _DEEPEST)]


def fit_share(sites: Integers, others: int) -> tuple[float, float, float]:
    """With its 95% interval. ``sites`` is by depth, and ``others`` are their ALT reads."""
    log_odds = np.log(_SHARES / (1 - _SHARES))
    fit = others * log_odds
    for depth in np.flatnonzero(sites).tolist():
        passing = np.arange(_LEAST_BY_DEPTH[depth], depth - _LEAST_BY_DEPTH[depth] + 1, dtype=int)
        ways = np.array([float(math.comb(depth, count)) for count in passing.tolist()])
        fit -= sites[depth] * np.log(np.exp(np.outer(log_odds, passing)) @ ways)
    inside = _SHARES[fit >= fit.max() - _DROP_95]
    if inside[0] == _SHARES[0] or inside[-1] == _SHARES[-1]:
        return math.nan, math.nan, math.nan
    return float(_SHARES[fit.argmax()]), float(inside[0]), float(inside[-1])
