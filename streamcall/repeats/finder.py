"""Hold each tile until the stretch that it lies in has been judged, and hand it on with its marks.

Stretches sit on fixed coordinates within windows, and nothing is carried from one window to the
next. So the marks depend neither on the tiles nor on the shards. Each sample is judged on its own.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from streamcall.config.options import BIN_SIZE
from streamcall.genome.chromosomes import Organelles
from streamcall.genome.contigs import LAST_LOCUS
from streamcall.genome.regions import Intervals
from streamcall.repeats.evidence import BIN, join_cut_bins
from streamcall.repeats.model import RepeatModel, Stretches, starts_of
from streamcall.support.arrays import Flags, Integers, Table, join_tables, run_starts

Item = TypeVar("Item")
Span = tuple[int, int]  # a tile's first locus, and the one after its last
_STRETCH = 50_000  # a whole number of bins
_MOST_CELLS = 64 * _STRETCH  # sites times samples that may wait
_NO_BINS = np.empty(0, BIN)


class Marks(NamedTuple):
    """The collapsed repeats and the far too deep places in one tile's span.

    Each is by the index of the sample, and leaves out those that have none.
    """

    repeats: dict[int, Intervals]
    outliers: dict[int, Intervals]  # in depth


class Repeats(NamedTuple):
    """The collapsed repeats in one tile's span."""

    own: dict[int, Intervals]  # as in Marks
    joint: Intervals | None  # those that all samples' reads show together

    def holds(self, loci: Integers, sample_indexes: Integers | int | None = None) -> Flags:
        """Whether each locus lies in a repeat that its sample shows. The two are broadcast.

        Without ``sample_indexes`` it goes by the joint repeats, which suits only a joint result.
        """
        if sample_indexes is None:
            return self.joint.holds(loci) if self.joint else np.zeros(loci.shape, bool)
        found = np.zeros(np.broadcast(loci, sample_indexes).shape, bool)
        for sample_index, own in self.own.items():
            found |= own.holds(loci) & np.equal(sample_indexes, sample_index)
        return found


class RepeatFinder(Generic[Item]):
    """Finds collapsed repeats in a stream of tiles, by their depth and their heterozygotes."""

    def __init__(
        self, window: int, samples: int, organelles: Organelles, joint_window: int | None = None
    ) -> None:
        """With a ``joint_window``, each bin holds the sum of all ``samples``, under the first.

        What is usual is then learnt in such parts of each ``window``.
        """
        stretch = min(_STRETCH, max(_MOST_CELLS // samples // BIN_SIZE, 1) * BIN_SIZE)
        self._sizes, self._organelles = (
            Stretches(window, joint_window or window, stretch),
            organelles,
        )
        self._model = RepeatModel(self._sizes, *((1, samples) if joint_window else (samples, 1)))
        self._held: deque[tuple[Span, Item]] = deque()
        self._waiting: list[Table] = []
        self._reached = self._judged = 0
        self._marked = [_NO_BINS, _NO_BINS]  # as in Marks, for the tiles that are held

    def marked(self, tiles: Iterable[tuple[Span, Table, Item]]) -> Iterator[tuple[Item, Marks]]:
        """Take each tile's span, bins and any item, and yield the item with the tile's Marks."""
        for tile in tiles:
            yield from self.add(*tile)
        yield from self.finish()

    def add(self, span: Span, bins: Table, item: Item) -> Iterator[tuple[Item, Marks]]:
        """Take one tile as ``marked`` does, and yield the items that need wait no longer."""
        if span[0] < self._reached:  # on to an earlier contig
            yield from self.finish()
        self._held.append((span, item))
        self._waiting.append(bins)
        self._reached = span[1]
        yield from self._release(starts_of(span[1], self._sizes)[1])

    def finish(self) -> Iterator[tuple[Item, Marks]]:
        """Yield all items that are still held."""
        yield from self._release(LAST_LOCUS)
        self._judged = 0

    def _release(self, end: int) -> Iterator[tuple[Item, Marks]]:
        """Judge the stretches before this locus, and yield the held tiles that end by it."""
        if end > self._judged:
            waiting = join_tables(_NO_BINS, *self._waiting)
            count = int(waiting["start"].searchsorted(end))
            self._waiting, self._judged = [waiting[count:]], end
            self._judge(waiting[:count])
        while self._held and self._held[0][0][1] <= end:
            (first, last), item = self._held.popleft()
            marks = self._marked
            if any(map(len, marks)):
                self._marked = [one[one["end"] > last] for one in marks]
                marks = [one[(one["end"] > first) & (one["start"] < last)] for one in marks]
            yield item, Marks(*map(_as_intervals, marks))

    def _judge(self, bins: Table) -> None:
        """Judge the whole stretches that these bins fill."""
        for start, end in self._organelles.places_in(bins["start"])[::-1]:
            bins = join_tables(bins[:start], bins[end:])
        bins = _in_order_of_sample(bins)
        bins = bins[: join_cut_bins(bins)]
        for kind, is_marked in enumerate(self._model.judge(bins)):
            if is_marked.any():
                self._marked[kind] = join_tables(self._marked[kind], bins[is_marked])


def _in_order_of_sample(bins: Table) -> Table:
    return bins.take(np.argsort(bins["sample"], kind="stable")) if bins["sample"].any() else bins


def _as_intervals(bins: Table) -> dict[int, Intervals]:
    if len(bins) == 0:
        return {}
    bins = _in_order_of_sample(bins)
    return {
        int(own["sample"][0]): Intervals(
            np.append(own["start"], LAST_LOCUS), np.append(own["end"], LAST_LOCUS + 1)
        )
        for own in np.split(bins, run_starts(bins["sample"])[1:])
    }
