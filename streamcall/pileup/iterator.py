"""Cut the stream of reads into tiles, build each tile's pileup, and count what went into it."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from streamcall.config.options import Options
from streamcall.genome.regions import Intervals
from streamcall.jit.vectors import WIDTH
from streamcall.pileup.build import PileupSettings, build_pileup
from streamcall.pileup.cover import Cover
from streamcall.pileup.packing import BaseFilters
from streamcall.pileup.pileup import BaseStatus, Pileup
from streamcall.pileup.reference_bias import MapperLimits
from streamcall.pileup.reference_check import ReferenceCheck
from streamcall.pileup.segments import Tile
from streamcall.pileup.stacking import stack_values
from streamcall.pileup.tiles import cut_tiles
from streamcall.reads.batch import ReadBatch
from streamcall.reads.filters import GAP_REACH
from streamcall.reads.reader import Reader
from streamcall.support.arrays import Floats
from streamcall.support.threads import Workers


class Scope(NamedTuple):
    """What is piled up, and how much at a time."""

    sites: Intervals
    samples: int
    tile_bases: int
    limits: MapperLimits | None = None  # if reference bias is to be corrected


class PileupIterator:
    def __init__(self, reader: Reader, options: Options, scope: Scope) -> None:
        self._reader, self._scope = reader, scope
        self._settings = PileupSettings(
            BaseFilters(options.min_baseq, options.trim5, options.trim3),
            options.max_depth,
            not options.keep_overlaps,
            not options.keep_misaligned,
            options.seed,
            scope.samples,
            GAP_REACH * options.calls_indels,
            scope.limits,
        )
        self._check = ReferenceCheck(reader.contigs, str(options.reference or reader.name))
        self.filter_counts = np.zeros(len(BaseStatus), np.int64)
        self.covered = 0  # sites, in any sample

    def pileups(self, batches: Iterable[ReadBatch], workers: Workers) -> Iterator[Pileup]:
        """The four steps below, for a consumer that has no more work for the workers."""
        for pileup in workers.map(self.build, self.tiles(batches)):
            self.count(pileup)
            yield pileup
        self.finish()

    def tiles(
        self, batches: Iterable[ReadBatch], cuts: dict[int, list[int]] | None = None
    ) -> Iterator[Tile]:
        """With ``cuts``, tiles reach over the places without reads too, as ``Cover`` says."""
        tiles = cut_tiles(batches, self._settings, self._scope.tile_bases, self.filter_counts)
        if cuts is None:
            return tiles
        return Cover(cuts, self._reader.contigs, in_order=self._reader.has_header)(tiles)

    def build(self, tile: Tile) -> Pileup:
        """On any thread."""
        return build_pileup(tile, self._settings, self._reader, self._scope.sites)[0]

    def build_with(self, tile: Tile, by_base: Floats) -> tuple[Pileup, Floats]:
        """The same, and a value of each of the batch's bases, as shape (read slices, WIDTH)."""
        pileup, segments = build_pileup(tile, self._settings, self._reader, self._scope.sites)
        values = np.empty((len(pileup.read_slices), WIDTH), by_base.dtype)
        stack_values(by_base, segments, pileup.first_slices.copy(), values)
        return pileup, values

    def count(self, pileup: Pileup) -> None:
        """In the genome's order. Raises InputError if the reads are not of this reference."""
        self._check.add(pileup)
        self.filter_counts += pileup.filter_counts
        self.covered += int(np.count_nonzero(pileup.is_covered()))

    def finish(self) -> None:
        self._check.finish()
