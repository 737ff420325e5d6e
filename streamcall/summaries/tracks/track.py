"""A track is a summary that keeps nothing: a writer that names it is given each part in turn."""

from typing import NamedTuple, Self

from streamcall.repeats.finder import Repeats
from streamcall.summaries.summary import Needs, Summary
from streamcall.support.arrays import Integers, Table

LEAST_HETEROZYGOSITY = 1e-4  # of a track's prior, or no reads could show a heterozygote


class SiteValues(NamedTuple):
    """A track's values at some sites."""

    loci: Integers  # (sites,) ascending
    values: Table  # (sites, ...)


class Track(Summary[SiteValues]):
    """A summary whose values for each site go straight to a writer.

    Override ``measure``. The samples' joint collapsed repeats are taken out of what it returns.
    """

    needs = Needs.BASES

    def without_repeats(self, part: SiteValues, repeats: Repeats) -> SiteValues:
        is_kept = ~repeats.holds(part.loci)
        return SiteValues(part.loci[is_kept], part.values[is_kept])

    def add(self, part: SiteValues) -> None:
        """Keep nothing, as the writer takes each part."""

    def merge(self, other: Self) -> None:
        """Merge nothing, as the shards' parts reach the writer through their journals."""
