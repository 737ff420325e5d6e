"""How many sites have each depth."""

import math
from typing import Self

import numpy as np

from streamcall.summaries.summary import Document, Needs, Setup, Summary, TileView
from streamcall.support.arrays import Integers


class Depth(Summary[Integers]):
    """Each sample's histogram of depth at covered sites."""

    needs = Needs.BASES

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._sites = np.zeros((len(setup.samples), 1), np.int64)  # (samples, depth)

    def measure(self, tile: TileView) -> Integers:
        depths = tile.pileup.depths
        size = int(depths.max()) + 1
        return np.array([np.bincount(own, minlength=size) for own in depths])

    def add(self, part: Integers) -> None:
        more = max(part.shape[1] - self._sites.shape[1], 0)
        self._sites = np.pad(self._sites, ((0, 0), (0, more)))
        self._sites[:, : part.shape[1]] += part

    def merge(self, other: Self) -> None:
        self.add(other._sites)

    def result(self, sample_index: int) -> Document:
        sites = self._sites[sample_index]
        # The pileup lacks most uncovered sites, so their count means nothing.
        covered = sites[1:].sum()
        return {
            "covered_sites": covered,
            "mean_depth": sites @ np.arange(len(sites)) / covered if covered else math.nan,
            "sites_by_depth": [0, *np.trim_zeros(sites[1:], "b")],
        }
