"""Tell capture data from shotgun data, by how much of its surroundings each read's pile covers."""

import math
from dataclasses import dataclass

from streamcall.jit import kernel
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

    @classmethod
    def of(cls, loci: Integers, depths: Integers) -> "Footprint":
        """The footprint of one sample's ``depths`` at these ascending ``loci``."""
        return cls(*_tally(loci, depths))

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


@kernel
def _tally(loci: Integers, depths: Integers) -> tuple[int, int, int, int, int, int]:
    """The fields of a Footprint."""
    start = sites = squares = in_first = in_last = 0
    first = last = -1
    while start < len(loci):
        block = loci[start] >> _BLOCK_BITS
        end, high = start + 1, min(start + (1 << _BLOCK_BITS), len(loci))
        while end < high:
            middle = (end + high) >> 1
            end, high = (
                (middle + 1, high) if loci[middle] >> _BLOCK_BITS == block else (end, middle)
            )
        own, covered = depths[start:end], 0
        for site in range(len(own)):
            covered += own[site] > 0
        if covered:
            if sites == 0:
                first, in_first = block, covered
            sites, squares, last, in_last = sites + covered, squares + covered**2, block, covered
        start = end
    return sites, squares, first, in_first, last, in_last
