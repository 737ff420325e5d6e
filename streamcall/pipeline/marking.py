"""Mark the records of collapsed repeats, and keep those and organelles out of theta and priors.

A record has one FILTER, so the calls and their prior go by the repeats that all samples show
together. A sample's summaries go by those that it shows itself, as they would if it were alone.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from streamcall.config.options import Options
from streamcall.genome.genome import Genome
from streamcall.genome.regions import Intervals
from streamcall.genome.runs import loci_of
from streamcall.output.outcome import RepeatCounts
from streamcall.pileup.pileup import Pileup, in_any_sample
from streamcall.pipeline.analysis import AnalysedTile
from streamcall.repeats.evidence import bins_of, pooled
from streamcall.repeats.finder import Marks, RepeatFinder, Repeats
from streamcall.support.arrays import Table

_Waiting = tuple[AnalysedTile, Intervals | None]  # with its joint repeats


class Marked(NamedTuple):
    """A tile without its repeats. Among several samples each comes twice, the joint one first."""

    tile: AnalysedTile
    is_joint: bool  # so it has the calls and no parts; else the parts, and a lone sample's calls


class Marking:
    """The stage that holds tiles back until their stretch of the genome has been judged."""

    def __init__(self, genome: Genome, samples: int, options: Options) -> None:
        self._genome, self._samples, self._options = genome, samples, options
        # Reads between listed sites may be skipped, and a pool's rare alleles look like a repeat's.
        is_on = options.needs_theta and genome.ploidy.highest <= 2 and not options.no_site_filters
        self.counts = RepeatCounts() if is_on else None
        window, part = options.theta_window, options.prior_window(samples)
        self._joint = RepeatFinder[AnalysedTile](window, samples, genome.organelles, part)

    def evidence(self, pileup: Pileup) -> Table | None:
        """What a pileup shows of repeats, if they are looked for. Any thread may call this."""
        return bins_of(pileup, self._options.theta_window) if self.counts else None

    def marked(self, tiles: Iterable[AnalysedTile], *, fits_theta: bool) -> Iterator[Marked]:
        """Yield the tiles in their order, with repeats marked in calls and left out of theta.

        ``fits_theta`` says whether some summary needs the windows.
        """
        finder = RepeatFinder[_Waiting](
            self._options.theta_window, self._samples, self._genome.organelles
        )
        for tile, marks in self._jointly(tiles):
            if joint := marks.repeats.get(0):
                self._mark_calls(tile, joint)
            if self._samples == 1:
                yield self._for_summaries((tile, joint), marks)
                continue
            if tile.calls:
                for_prior = tile.likelihoods if tile.calls.held else []
                called = tile._replace(likelihoods=for_prior, parts=[], at_panel=None)
                everyones = dict.fromkeys(range(self._samples), joint) if joint else {}
                yield Marked(self._without(called, everyones), is_joint=True)
            if not fits_theta:  # so only the parts need wait
                tile = tile._replace(depths=tile.depths[:0].copy(), likelihoods=[])
            waiting = tile._replace(calls=None), joint
            if tile.bins is None:
                yield self._for_summaries(waiting, marks)
            else:
                judged = finder.add(tile.span, tile.bins, waiting)
                yield from (self._for_summaries(*one) for one in judged)
        yield from (self._for_summaries(*one) for one in finder.finish())

    def add_alone(self, tile: AnalysedTile) -> Iterator[Marked]:
        """In place of ``marked``, for one sample without calls whose tiles are handed in."""
        if tile.bins is None:
            return self._alone([(tile, Marks({}, {}))])
        return self._alone(self._joint.add(tile.span, tile.bins, tile))

    def finish_alone(self) -> Iterator[Marked]:
        return self._alone(self._joint.finish())

    def _alone(self, judged: Iterable[tuple[AnalysedTile, Marks]]) -> Iterator[Marked]:
        return (self._for_summaries((tile, marks.repeats.get(0)), marks) for tile, marks in judged)

    def _jointly(self, tiles: Iterable[AnalysedTile]) -> Iterator[tuple[AnalysedTile, Marks]]:
        """Each tile, with the marks of all samples' reads together."""
        if not self.counts:
            return ((tile, Marks({}, {})) for tile in tiles)
        return self._joint.marked(
            (tile.span, pooled(tile.bins) if self._samples > 1 else tile.bins, tile)
            for tile in tiles
            if tile.bins is not None
        )

    def _mark_calls(self, tile: AnalysedTile, repeats: Intervals) -> None:
        assert self.counts
        is_repeat = repeats.holds_ascending(loci_of(tile.runs))
        self.counts.sites += int(np.count_nonzero(is_repeat & in_any_sample(tile.depths > 0)))
        # Whether a listed site is marked must not depend on whether theta is asked for too.
        if (calls := tile.calls) and not self._genome.panel:
            made = [*(calls.calls or []), *([calls.indels] if calls.indels else [])]
            for table in (calls.sites.table, *(one.records for one in made)):
                table["is_repeat"] = repeats.holds(table["locus"])

    def _for_summaries(self, waiting: _Waiting, marks: Marks) -> Marked:
        tile, joint = waiting
        if marks.repeats or joint:
            repeats = Repeats(marks.repeats, joint)
            parts = [(one, one.without_repeats(part, repeats)) for one, part in tile.parts]
            at_panel = tile.at_panel and tile.at_panel.without(marks.repeats)
            tile = tile._replace(parts=parts, at_panel=at_panel)
        return Marked(self._without(tile, marks.repeats), is_joint=False)

    def _without(self, tile: AnalysedTile, repeats: dict[int, Intervals]) -> AnalysedTile:
        """The tile without the likelihoods of organelles, or of each sample's ``repeats``."""
        organelles, likelihoods = self._genome.organelles, [*tile.likelihoods]
        has_organelle = bool(likelihoods and organelles.places_in(tile.runs["start"]))
        if not (has_organelle or (likelihoods and repeats)):
            return tile
        loci = loci_of(tile.runs)
        if has_organelle:
            is_nuclear = ~organelles.hold(loci)
            likelihoods = [one.where(is_nuclear) for one in likelihoods]
        for sample_index, own in repeats.items():
            likelihoods[sample_index] = likelihoods[sample_index].where(~own.holds_ascending(loci))
        return tile._replace(likelihoods=likelihoods)
