"""Stretch tiles over whole contigs, for the outputs that also speak of places without reads."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from streamcall.errors import InputError
from streamcall.genome.contigs import POSITION_BITS, Contigs, locus_of
from streamcall.pileup.segments import Tile
from streamcall.reads.batch import empty_batch

_NO_READS = empty_batch(0, 0, 0, with_md=False)


class Cover:
    """Tiles that leave no gap in the contigs of ``cuts``, nor cross a contig's end or a cut.

    With ``in_order``, contigs without reads come in their turn; otherwise they come last.
    """

    def __init__(self, cuts: dict[int, list[int]], contigs: Contigs, *, in_order: bool) -> None:
        self._cuts, self._contigs, self._in_order = cuts, contigs, in_order
        self._waiting = deque(sorted(cuts))
        self._entered: set[int] = set()
        self._contig = -1
        self._start = 0
        self._ends: deque[int] = deque()

    def __call__(self, tiles: Iterable[Tile]) -> Iterator[Tile]:
        for tile in tiles:
            reads = tile.batch.reads
            contigs, firsts = np.unique(reads["start"] >> POSITION_BITS, return_index=True)
            for contig, part in zip(contigs.tolist(), np.split(reads, firsts[1:]), strict=True):
                if locus_of(contig) >= tile.end:
                    break
                if contig != self._contig:
                    yield from self._leave(contig if self._in_order else 0)
                    self._enter(contig)
                yield from self._advance(tile._replace(batch=tile.batch._replace(reads=part)))
        yield from self._leave(len(self._contigs.names))

    def _enter(self, contig: int) -> None:
        if contig in self._entered:
            raise InputError(
                f"the reads of {self._contigs.names[contig]} come later than the header's order "
                "says; run `samtools sort` first"
            )
        self._entered.add(contig)
        self._contig, self._start = contig, locus_of(contig)
        self._ends = deque([*self._cuts.get(contig, []), locus_of(contig + 1)])

    def _leave(self, before: int) -> Iterator[Tile]:
        """Finish this contig, and those numbered below ``before`` that have had no reads."""
        while True:
            if self._ends:
                yield from self._advance(Tile(_NO_READS, self._start, self._ends[-1]))
            if not self._waiting or self._waiting[0] >= before:
                return
            if (contig := self._waiting.popleft()) not in self._entered:
                self._enter(contig)

    def _advance(self, tile: Tile) -> Iterator[Tile]:
        while self._ends and self._start < tile.end:
            end = min(self._ends[0], tile.end)
            if end == self._ends[0]:
                self._ends.popleft()
            if end > self._start:
                yield tile._replace(start=self._start, end=end)
            self._start = end
