"""Tell capture data from shotgun data, by how much of its surroundings each read's pile covers."""

import math
from dataclasses import dataclass

import numpy as np

from streamcall.support.arrays import Integers

_BLOCK_BITS = 12
_FEWEST_SITES = 2 << _BLOCK_BITS  # or one small region would look like a target
_CAPTURED_SHARE = 0.4


@dataclass
class Footprint:
    """How the covered sites are spread over blocks of 4,096. A stray read weighs little in it."""

    sites: int = 0
    _squares: int = 0  # the sum over blocks of their sites, squared
    _first_block: int = -1
    _in_first: int = 0
    _last_block: int = -1
    _in_last: int = 0

    def add(self, loci: Integers) -> None:
        """Count more covered sites, which come in ascending order."""
        if len(loci) == 0:
            return
        first, last = (int(locus) >> _BLOCK_BITS for locus in loci[[0, -1]])
        if last - first < len(loci):
            counts = np.diff(loci.searchsorted(np.arange(first, last + 2) << _BLOCK_BITS))
        else:
            counts = np.unique(loci >> _BLOCK_BITS, return_counts=True)[1]
        squares = int(counts @ counts)
        self.merge(Footprint(len(loci), squares, first, int(counts[0]), last, int(counts[-1])))

    def merge(self, other: "Footprint") -> None:
        """Add ``other``, which lies after this one, and may start in the block where this ends."""
        if other.sites == 0:
            return
        if self.sites == 0:
            self._first_block = other._first_block
        shared = self._in_last if other._first_block == self._last_block else 0
        self.sites += other.sites
        self._squares += other._squares + 2 * shared * other._in_first
        if other._first_block == self._first_block:
            self._in_first += other._in_first
        if other._last_block == self._last_block:
            self._in_last += other._in_last
        else:
            self._in_last = other._in_last
        self._last_block = other._last_block

    def looks_captured(self, depth: float) -> bool:
        """Whether the reads lie in piles, as after capture. ``depth`` is that of covered sites."""
        # About this share is covered by shotgun reads that have such a depth where they lie.
        expected = -math.expm1(-2 * (depth - 1))
        covered = self._squares / max(self.sites, 1) / (1 << _BLOCK_BITS)
        return self.sites >= _FEWEST_SITES and covered < _CAPTURED_SHARE * expected
