"""At sites where most reads show a transversion: how many still show the reference's base.

In a homozygote there should be none, and damage makes none, so those that remain are a stranger's.
"""

from typing import Self

import numpy as np

from streamcall.genome.contigs import POSITION_BITS
from streamcall.repeats.finder import Repeats
from streamcall.summaries.summary import Needs, Setup, Summary, TileView
from streamcall.summaries.variant_sites import VARIANT_SITE
from streamcall.support.arrays import Integers, Table, join_tables

DEEPEST = 60  # deeper sites are scaled down to this
_MOST_WAITING = 4096


class TransversionSites(Summary[Table]):
    """Counts the sites that look homozygous for a transversion, for contamination."""

    needs = Needs.BASES

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._sites = np.zeros((len(setup.samples), DEEPEST + 1, DEEPEST // 2 + 1), np.int32)
        self._waiting = np.empty(_MOST_WAITING, VARIANT_SITE)  # many tiles are faster to count
        self._size = 0

    def measure(self, tile: TileView) -> Table:
        sites = tile.variants
        first, last = (int(locus) >> POSITION_BITS for locus in tile.pileup.loci[[0, -1]])
        if first == last and tile.genome.is_autosome(first):
            return sites
        return sites[tile.genome.on_autosomes(sites["locus"])]

    def without_repeats(self, part: Table, repeats: Repeats) -> Table:
        return part[~repeats.holds(part["locus"], part["sample"])]

    def add(self, part: Table) -> None:
        if self._size + len(part) > len(self._waiting):
            self._count(part)
        else:
            self._waiting[self._size : self._size + len(part)] = part
            self._size += len(part)

    def _count(self, *more: Table) -> None:
        sites, self._size = join_tables(self._waiting[: self._size], *more), 0
        same, others = sites["good"][:, 0], np.maximum(sites["good"][:, 1], sites["good"][:, 3])
        is_used = (same <= others) & (others > sites["good"][:, 2])
        same, depths = same[is_used], (same + others)[is_used]
        same = np.where(depths > DEEPEST, np.rint(same * DEEPEST / depths), same).astype(int)
        np.add.at(self._sites, (sites["sample"][is_used], np.minimum(depths, DEEPEST), same), 1)

    def merge(self, other: Self) -> None:
        other._count()
        self._sites += other._sites

    def sites(self, sample_index: int) -> Integers:
        """Counts of such autosomal sites, by good reads and by how many of those show REF."""
        if self._size:
            self._count()
        return self._sites[sample_index]
