"""Mark the records of collapsed repeats, and keep those and organelles out of theta and priors."""

from collections.abc import Iterable, Iterator

import numpy as np

from streamcall.config.options import Options
from streamcall.genome.genome import Genome
from streamcall.genome.regions import Intervals
from streamcall.output.outcome import RepeatCounts
from streamcall.pileup.pileup import Pileup
from streamcall.pipeline.analysis import AnalysedTile
from streamcall.pipeline.calling import TileCalls
from streamcall.repeats.evidence import bins_of
from streamcall.repeats.finder import Marks, RepeatFinder
from streamcall.support.arrays import Table


class Marking:
    """The stage that holds tiles back until their stretch of the genome has been judged."""

    def __init__(self, genome: Genome, samples: int, options: Options, window: int) -> None:
        self._genome, self._samples, self._window = genome, samples, window
        # Reads between listed sites may be skipped, and a pool's rare alleles look like a repeat's.
        is_on = options.needs_theta and genome.ploidy.highest <= 2 and not options.no_site_filters
        self.counts = RepeatCounts() if is_on else None

    def evidence(self, pileup: Pileup) -> Table | None:
        """What a pileup shows of repeats, if they are looked for. Any thread may call this."""
        return bins_of(pileup, self._window) if self.counts else None

    def marked(self, tiles: Iterable[AnalysedTile]) -> Iterator[AnalysedTile]:
        """Yield the tiles in their order, with repeats marked in calls and left out of theta."""
        if not self.counts:
            return (self._apply(tile, Marks()) for tile in tiles)
        finder = RepeatFinder(self._window, self._samples, self._genome.organelles)
        judged = finder.marked(
            (tile.pileup, tile.bins, tile) for tile in tiles if tile.bins is not None
        )
        return (self._apply(tile, marks) for tile, marks in judged)

    def _apply(self, tile: AnalysedTile, marks: Marks) -> AnalysedTile:
        is_left_out = self._genome.organelles.hold(tile.pileup.loci)
        if marks.repeats and self.counts:
            is_repeat = marks.repeats.holds(tile.pileup.loci)
            self.counts.sites += int(np.count_nonzero(is_repeat & tile.pileup.is_covered()))
            is_left_out |= is_repeat
            parts = [(one, one.without_repeats(part, marks.repeats)) for one, part in tile.parts]
            tile = tile._replace(parts=parts)
            # Whether a listed site is marked must not depend on whether theta is asked for too.
            if tile.calls and not self._genome.panel:
                _mark_calls(tile.calls, marks.repeats)
        if not is_left_out.any():
            return tile
        return tile._replace(likelihoods=[one.where(~is_left_out) for one in tile.likelihoods])


def _mark_calls(calls: TileCalls, repeats: Intervals) -> None:
    made = [*(calls.calls or []), *([calls.indels] if calls.indels else [])]
    for table in (calls.sites.table, *(one.records for one in made)):
        table["is_repeat"] = repeats.holds(table["locus"])
