"""Mark the records of collapsed repeats, and keep those and organelles out of theta and priors."""

from collections.abc import Iterable, Iterator

import numpy as np

from streamcall.config.options import Options
from streamcall.genome.regions import Intervals
from streamcall.output.outcome import RepeatCounts
from streamcall.pileup.pileup import Pileup
from streamcall.pipeline.calling import TileCalls
from streamcall.pipeline.steps import AnalysedTile
from streamcall.reads.reader import Reader
from streamcall.repeats.evidence import bins_of
from streamcall.repeats.finder import Marks, RepeatFinder
from streamcall.support.arrays import Table


class Marking:
    def __init__(self, reader: Reader, options: Options, window: int) -> None:
        self._reader, self._window = reader, window
        # Reads between listed sites may be skipped, and a pool's rare alleles look like a repeat's.
        is_on = options.needs_theta and reader.ploidy.highest <= 2 and not options.no_site_filters
        self.counts = RepeatCounts() if is_on else None

    def evidence(self, pileup: Pileup) -> Table | None:
        """On any thread."""
        return bins_of(pileup, self._window) if self.counts else None

    def marked(self, tiles: Iterable[AnalysedTile]) -> Iterator[AnalysedTile]:
        """The same tiles, a little later."""
        if not self.counts:
            return (self._apply(tile, Marks()) for tile in tiles)
        finder = RepeatFinder(self._window, len(self._reader.samples), self._reader.organelles)
        judged = finder.marked(
            (tile.pileup, tile.bins, tile) for tile in tiles if tile.bins is not None
        )
        return (self._apply(tile, marks) for tile, marks in judged)

    def _apply(self, tile: AnalysedTile, marks: Marks) -> AnalysedTile:
        is_left_out = self._reader.organelles.hold(tile.pileup.loci)
        if marks.repeats and self.counts:
            is_repeat = marks.repeats.holds(tile.pileup.loci)
            self.counts.sites += int(np.count_nonzero(is_repeat & tile.pileup.is_covered()))
            is_left_out |= is_repeat
            parts = [(one, one.without_repeats(part, marks.repeats)) for one, part in tile.parts]
            tile = tile._replace(parts=parts)
            # Whether a listed site is marked must not depend on whether theta is asked for too.
            if tile.calls and not self._reader.panel:
                _mark_calls(tile.calls, marks.repeats)
        if not is_left_out.any():
            return tile
        return tile._replace(likelihoods=[one.where(~is_left_out) for one in tile.likelihoods])


def _mark_calls(calls: TileCalls, repeats: Intervals) -> None:
    made = [*(calls.calls or []), *([calls.indels] if calls.indels else [])]
    for table in (calls.sites.table, *(one.records for one in made)):
        table["is_repeat"] = repeats.holds(table["locus"])
