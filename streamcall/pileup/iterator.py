"""The pileup stage as a whole: cut tiles, fill them on the workers, check them in order."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from streamcall.config.options import Options
from streamcall.genome.regions import Intervals
from streamcall.pileup.build import PileupSettings, build_pileup
from streamcall.pileup.cover import Cover
from streamcall.pileup.packing import BaseFilters
from streamcall.pileup.pileup import BaseStatus, Pileup
from streamcall.pileup.reference_check import ReferenceCheck
from streamcall.pileup.segments import Tile
from streamcall.pileup.tiles import cut_tiles
from streamcall.reads.batch import ReadBatch
from streamcall.reads.filters import GAP_REACH
from streamcall.reads.reader import Reader
from streamcall.support.threads import Workers

Result = TypeVar("Result")


class Scope(NamedTuple):
    """What is piled up, and how much at a time."""

    sites: Intervals
    samples: int
    tile_bases: int


class PileupIterator:
    def __init__(self, reader: Reader, options: Options, workers: Workers, scope: Scope) -> None:
        self._reader, self._options, self.workers, self._scope = reader, options, workers, scope
        self.filter_counts = np.zeros(len(BaseStatus), np.int64)
        self.covered = 0

    def pileups(self, batches: Iterable[ReadBatch]) -> Iterator[Pileup]:
        return self.map(lambda: lambda _, pileup: pileup, batches)

    def map(
        self,
        prepare: Callable[[], Callable[[Tile, Pileup], Result]],
        batches: Iterable[ReadBatch],
        cuts: dict[int, list[int]] | None = None,
    ) -> Iterator[Result]:
        """Apply a function to each tile and its pileup, on the thread that built it.

        ``prepare`` makes that function, on this thread, once the tile's read groups are known.
        With ``cuts``, tiles reach over the places without reads too, as ``Cover`` says.
        """
        reader, options = self._reader, self._options
        settings = PileupSettings(
            BaseFilters(options.min_baseq, options.trim5, options.trim3),
            options.max_depth,
            not options.keep_overlaps,
            not options.keep_misaligned,
            options.seed,
            self._scope.samples,
            GAP_REACH * options.calls_indels,
        )

        def work(job: tuple[Tile, Callable[[Tile, Pileup], Result]]) -> tuple[Pileup, Result]:
            tile, function = job
            pileup = build_pileup(tile, settings, reader.reference, self._scope.sites)
            return pileup.without_bases(), function(tile, pileup)

        check = ReferenceCheck(reader.contigs, str(options.reference or reader.name))
        tiles = cut_tiles(batches, settings, self._scope.tile_bases, self.filter_counts)
        if cuts is not None:
            tiles = Cover(cuts, reader.contigs, in_order=reader.has_header)(tiles)
        for pileup, result in self.workers.map(work, ((tile, prepare()) for tile in tiles)):
            check.add(pileup)
            self.filter_counts += pileup.filter_counts
            self.covered += int(np.count_nonzero(pileup.is_covered()))
            yield result
        check.finish()
