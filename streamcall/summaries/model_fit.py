"""Warn when the models plainly do not fit the reads: given ones, or those learnt from the start."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from streamcall.config.fields import flag_of
from streamcall.errors import warn
from streamcall.genome.genome import Genome
from streamcall.jit import kernel
from streamcall.model.error_models import ErrorModels
from streamcall.pileup.listing import Observations
from streamcall.summaries.damage import (
    CountedTile,
    DamageCounter,
    ListedSites,
    counted,
    do_count,
    listed_sites,
)
from streamcall.summaries.summary import Needs, Setup, TileView, warn_of_samples
from streamcall.support.arrays import Integers, Table

_ENOUGH_TO_JUDGE = 3_000_000  # bases
_CHECKS = ("5' C>T", "5' G>A", "3' C>T", "3' G>A", "transversions")
# What true variants can add to each rate, and how far apart the rest must be to leave no doubt.
_ALLOWANCE = np.array([0.04] * 4 + [0.01])
_FACTOR, _DEVIATIONS, _LEAST_BASES = 1.5, 5, 100

# Later reads are sampled at this many sites in each so many, and judged in spells of so many bases.
_SAMPLED, _PERIOD, _SPELL = 16, 2048, 100_000  # the period is a power of two
_MOST_MISFITS = 0.1  # of the spells; a centromere fits no model


def _misfits(counter: DamageCounter[Any]) -> dict[int, str]:
    """By sample, the first observed rate that is far from what the models expect, in words."""
    at_ends = counter.counts.damage[:, :, :, :, 0].sum(axis=1).reshape(-1, 4, 3)
    errors = counter.counts.transversions.sum(axis=1, keepdims=True)
    bases, seen, expected = np.concatenate([at_ends, errors], axis=1).transpose(2, 0, 1)
    low, high = np.minimum(seen, expected), np.maximum(seen, expected)
    margin = np.maximum(_ALLOWANCE * bases, _DEVIATIONS * np.sqrt(high))
    is_off = (high - low > margin) & (high > _FACTOR * low) & (bases > _LEAST_BASES)
    found: dict[int, str] = {}
    for index in counter.in_order() if is_off.any() else []:
        if is_off[index].any():
            group, at = counter.groups[index], (index, int(is_off[index].argmax()))
            reads = f"read group {group.label}" if group.label else "the reads"
            expects, shows = expected[at] / bases[at], seen[at] / bases[at]
            rates = f"{expects:.1%} of bases, but they show {shows:.1%}"
            found.setdefault(group.sample, f"{reads}: it expects {_CHECKS[at[1]]} at {rates}")
    return found


def _split(sites: ListedSites, count: int) -> tuple[ListedSites, ListedSites]:
    """The first ``count`` sites, and the rest."""
    listed = sites.observations

    def part(first: int, end: int) -> ListedSites:
        starts = listed.starts[first * listed.samples : end * listed.samples + 1]
        values, mates = (one[starts[0] : starts[-1]] for one in (listed.values, listed.mates))
        by_site = (one[first:end] for one in (sites.loci, sites.reference, sites.contexts))
        own = Observations(values, mates, starts - starts[0], listed.samples)
        return ListedSites._make([*by_site, own, sites.tables])

    count = min(count, len(sites.loci))
    return part(0, count), part(count, len(sites.loci))


class ModelFit(DamageCounter[CountedTile]):
    """Given models must fit the reads. This warns early, so that a long run can be stopped."""

    _is_first_shard = True  # only that one warns, as one pass judges the first bases alone

    def start(self, genome: Genome, models: Sequence[ErrorModels]) -> None:
        self._is_first_shard = genome.shard[0] == 0

    def measure(self, tile: TileView) -> CountedTile:
        return counted(tile)

    def add(self, part: CountedTile) -> None:
        for places in part.parts():
            bases = self.bases + part.pileup.depths[:, places].sum(axis=0).cumsum()
            needed = bases.searchsorted(_ENOUGH_TO_JUDGE, "right") + 1  # however tiles are cut
            self.count(listed_sites(part.pileup, places[:needed], part.tables))
            if self.bases > _ENOUGH_TO_JUDGE:
                self.warn()
                return

    def warn(self) -> None:
        if self.needs and self._is_first_shard:
            options, samples = self.setup.options, self.setup.samples
            given = [name for name in ("pmd", "recal") if getattr(options, name) is not None]
            flags = " and ".join(map(flag_of, given or ["profile"]))
            remedy = f"if it is not of these reads, leave out {flags} to learn one"
            findings = [
                (samples[index], f"the profile does not fit {misfit}; {remedy}")
                for index, misfit in _misfits(self).items()
            ]
            warn_of_samples(findings, samples)
        self.needs = Needs.NOTHING


class Drift(DamageCounter[ListedSites]):
    """A profile that was learnt from the first reads must hold for the rest."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._spells = self._misfits = self._locus = 0
        self._first_misfit = ""

    def measure(self, tile: TileView) -> ListedSites:
        pileup = tile.pileup._replace(depths=tile.pileup.read_depths)
        places = np.empty(len(pileup.loci), np.int64)
        places = places[: _sample(pileup.runs, _PERIOD, places)]
        return listed_sites(pileup, places[do_count(tile, places)], tile.tables)

    def add(self, part: ListedSites) -> None:
        """A spell ends at the site that fills it, however tiles are cut."""
        spell = _SPELL * len(self.setup.samples)
        while len(part.loci):
            bases = self.bases + part.observations.starts[:: part.observations.samples][1:]
            own, part = _split(part, int(bases.searchsorted(spell, "right")) + 1)
            self._count_in_spell(own)
            if self.bases > spell:
                self._end_spell()

    def _count_in_spell(self, sites: ListedSites) -> None:
        self.count(sites)
        # Whether a tile holds a site without bases depends on where it was cut.
        covered = sites.loci[np.diff(sites.observations.starts[:: sites.observations.samples]) > 0]
        self._locus = int(covered[-1]) if len(covered) else self._locus

    def _end_spell(self) -> None:
        self._spells += 1
        if misfits := _misfits(self):
            self._misfits += 1
            sample_index, misfit = next(iter(misfits.items()))
            place, samples = self.setup.contigs.describe(self._locus), self.setup.samples
            whose = f" in {samples[sample_index]}" if len(samples) > 1 else ""
            self._first_misfit = self._first_misfit or f"before {place}{whose}, of {misfit}"
        for counts in self.counts:
            counts[:] = 0
        self.bases = 0

    def merge(self, other: Self) -> None:
        self._spells, self._misfits = self._spells + other._spells, self._misfits + other._misfits
        self._first_misfit = self._first_misfit or other._first_misfit

    def warn(self) -> None:
        if self._spells and self.bases:
            self._end_spell()
        if self._misfits > _MOST_MISFITS * self._spells:
            warn(
                "the profile was learnt from the first reads, and does not fit later ones, such "
                f"as those {self._first_misfit}; give as --profile what `streamcall learn` finds "
                "in all reads, with a read group for each library"
            )


@kernel
def _sample(runs: Table, period: int, places: Integers) -> int:
    """List the sites that lie in the first _SAMPLED of a period. Returns how many there are."""
    count = 0
    for run in runs:
        for first in range(run.start & -period, run.end, period):
            for locus in range(max(first, run.start), min(first + _SAMPLED, run.end)):
                places[count] = run.first_site + locus - run.start
                count += 1
    return count
