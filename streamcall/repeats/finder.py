"""Hold each tile until the stretch that it lies in has been judged, and hand it on with its marks.

Stretches sit on fixed coordinates within windows, and nothing is carried from one window to the
next. So the marks depend neither on the tiles nor on the shards.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from streamcall.genome.chromosomes import Organelles
from streamcall.genome.contigs import LAST_LOCUS, POSITION_BITS, POSITION_MASK
from streamcall.genome.regions import Intervals
from streamcall.pileup.pileup import Pileup
from streamcall.repeats.evidence import BIN, join_cut_bins
from streamcall.repeats.model import FEWEST_BINS, WindowModel
from streamcall.support.arrays import Integers, Table, join_tables

Item = TypeVar("Item")
_STRETCH = 50_000  # a whole number of bins
_NO_BINS = np.empty(0, BIN)


class Marks(NamedTuple):
    """The collapsed repeats and the far too deep places in one tile's span. None for none."""

    repeats: Intervals | None = None
    outliers: Intervals | None = None  # in depth


class RepeatFinder:
    """Finds collapsed repeats in a stream of tiles, by their depth and their heterozygotes."""

    def __init__(self, window: int, samples: int, organelles: Organelles) -> None:
        self._window, self._samples, self._organelles = window, samples, organelles
        self._model, self._origin = WindowModel(samples), -1
        self._waiting = _NO_BINS
        self._marked = [_NO_BINS, _NO_BINS]  # as in Marks, for the tiles that are held

    def marked(self, tiles: Iterable[tuple[Pileup, Table, Item]]) -> Iterator[tuple[Item, Marks]]:
        """Take each tile's pileup, bins and any item, and yield the item with the tile's Marks."""
        held: deque[tuple[tuple[int, int], Item]] = deque()
        reached = 0
        for pileup, bins, item in tiles:
            if pileup.span[0] < reached:  # on to an earlier contig
                yield from self._release(held, LAST_LOCUS)
            held.append((pileup.span, item))
            self._waiting, reached = join_tables(self._waiting, bins), pileup.span[1]
            yield from self._release(held, int(self._stretch_of(np.array(reached))))
        yield from self._release(held, LAST_LOCUS)

    def _release(
        self, held: deque[tuple[tuple[int, int], Item]], end: int
    ) -> Iterator[tuple[Item, Marks]]:
        """Judge the stretches before this locus, and yield the held tiles that end by it."""
        if count := int(self._waiting["start"].searchsorted(end)):
            self._judge(self._waiting[: join_cut_bins(self._waiting[:count])])
            self._waiting = self._waiting[count:]
        while held and held[0][0][1] <= end:
            (first, last), item = held.popleft()
            marks = self._marked
            if any(map(len, marks)):
                self._marked = [one[one["end"] > last] for one in marks]
                marks = [one[(one["end"] > first) & (one["start"] < last)] for one in marks]
            yield item, Marks(*map(_as_intervals, marks))

    def _judge(self, bins: Table) -> None:
        stretches, firsts, counts = np.unique(
            self._stretch_of(bins["start"]), return_index=True, return_counts=True
        )
        # A short scaffold cannot say what is usual, and there may be a million of them.
        is_wanted = (counts >= FEWEST_BINS) | ((stretches & POSITION_MASK) % self._window > 0)
        for start, first, count in np.column_stack([stretches, firsts, counts])[is_wanted].tolist():
            if (origin := start - (start & POSITION_MASK) % self._window) != self._origin:
                self._model, self._origin = WindowModel(self._samples), origin
            if start >> POSITION_BITS not in self._organelles:
                own = bins[first : first + count]
                for kind, is_marked in enumerate(self._model.judge(own)):
                    if is_marked.any():
                        self._marked[kind] = join_tables(self._marked[kind], own[is_marked])

    def _stretch_of(self, loci: Integers) -> Integers:
        """The first locus of the stretch that each of these lies in."""
        return loci - (loci & POSITION_MASK) % self._window % _STRETCH


def _as_intervals(bins: Table) -> Intervals | None:
    if len(bins) == 0:
        return None
    return Intervals(np.append(bins["start"], LAST_LOCUS), np.append(bins["end"], LAST_LOCUS + 1))
