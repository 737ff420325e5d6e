"""Tell capture data from shotgun data, by how much of its surroundings each read's pile covers."""

import math
from dataclasses import dataclass

from streamcall.genome.runs import run_of, sites_before
from streamcall.jit import kernel
from streamcall.pileup.pileup import count_covered
from streamcall.support.arrays import Integers, Table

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
    def of(cls, runs: Table, depths: Integers, start: int, end: int) -> "Footprint":
        """The footprint of one sample's ``depths`` in a Table of RUN, between these two sites."""
        return cls(*_tally(runs, depths, start, end))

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
def _tally(
    runs: Table, depths: Integers, start: int, stop: int
) -> tuple[int, int, int, int, int, int]:
    """The fields of a Footprint."""
    sites = squares = in_first = in_last = 0
    first = last = -1
    row = run_of(runs, start)
    while start < stop:
        block = runs[row].start + start - runs[row].first_site >> _BLOCK_BITS
        row, end = sites_before(runs, row, block + 1 << _BLOCK_BITS)
        covered = count_covered(depths[start : min(end, stop)])
        if covered:
            if sites == 0:
                first, in_first = block, covered
            sites, squares, last, in_last = sites + covered, squares + covered**2, block, covered
        start = end
    return sites, squares, first, in_first, last, in_last
