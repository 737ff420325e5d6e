"""The pileup stage as a whole: cut tiles, fill them on the workers, check them in order."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from streamcall.options import Options
from streamcall.pileup.build import BaseFate, Pileup, PileupSettings, build_pileup
from streamcall.pileup.cover import Cover
from streamcall.pileup.packing import BaseFilters
from streamcall.pileup.reference_check import ReferenceCheck
from streamcall.pileup.segments import Tile
from streamcall.pileup.tiles import cut_tiles
from streamcall.reads.batch import ReadBatch
from streamcall.reads.filters import GAP_REACH
from streamcall.reads.reader import Reader
from streamcall.reads.regions import Intervals
from streamcall.support.threads import Workers

Result = TypeVar("Result")

_MANY_SAMPLES = 100  # among which nearly every site has a mismatch


class Piler:
    def __init__(
        self, reader: Reader, options: Options, workers: Workers, sites: Intervals, *, samples: int
    ) -> None:
        self._reader, self._options, self.workers, self._sites = reader, options, workers, sites
        self.fates = np.zeros(len(BaseFate), np.int64)
        self.covered = 0
        self._samples = samples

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
            self._samples,
            GAP_REACH * options.calls_indels,
        )

        def work(job: tuple[Tile, Callable[[Tile, Pileup], Result]]) -> tuple[Pileup, Result]:
            tile, function = job
            pileup = build_pileup(tile, settings, reader.reference, self._sites)
            return pileup.without_observations(), function(tile, pileup)

        check = ReferenceCheck(reader.contigs, str(options.reference or reader.name))
        # A site takes several times the memory when it is written.
        writes_most = options.all_sites or options.gvcf or self._samples > _MANY_SAMPLES
        size = options.batch_size // (4 if writes_most else 2)
        size *= 1 + self._samples // 600  # or tiles would be narrower than a read
        tiles = cut_tiles(batches, settings, size, self.fates)
        if cuts is not None:
            tiles = Cover(cuts, reader.contigs, in_order=reader.has_header)(tiles)
        for pileup, result in self.workers.map(work, ((tile, prepare()) for tile in tiles)):
            check.add(pileup)
            self.fates += pileup.fates
            self.covered += int(np.count_nonzero(pileup.is_covered()))
            yield result
        check.finish()
