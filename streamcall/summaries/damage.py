"""The damage and the errors that the reads show, beside what their models expect."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.likelihood.rates import damage_rates, error_odds
from streamcall.likelihood.tables import Tables
from streamcall.model.library import FIVE_PRIME, THREE_PRIME
from streamcall.model.profile import CHANGES, ENDS
from streamcall.pileup import observations as packed
from streamcall.pileup.context import is_cpg
from streamcall.pileup.listing import Observations, is_among, list_observations, observations_of
from streamcall.pileup.pileup import Pileup
from streamcall.reads.formats.decode import MAX_QUALITY
from streamcall.reads.samples import ReadGroup
from streamcall.summaries.summary import Document, Needs, Part, Setup, Summary, TileView
from streamcall.support.arrays import Bytes, Flags, Floats, Integers
from streamcall.support.dna import COMPLEMENT, TRANSITION, C, G, N

BASES, SEEN, EXPECTED = range(3)
DISTANCES = 25
MOST_GROUPS = 1000
_ENOUGH_BASES, _STEPS = 20_000_000, (16, 4, 1)
_AT_A_TIME = 50_000  # sites
_VARIANT_SHARE = 0.2
_TRANSVERSION_SHARE = 2 / 3  # of errors


class Counts(NamedTuple):
    """Bases and their changes, by read group. The last axis is BASES, SEEN and EXPECTED."""

    damage: Floats  # (groups, in a CpG, end, C>T or G>A, distance, 3) errors included
    # (groups, stated quality, 3). Damage makes no transversions, so they measure errors.
    transversions: Floats


class CountedTile(NamedTuple):
    """A tile's pileup, with the sites at which damage is counted."""

    pileup: Pileup
    is_counted: Flags  # by site
    tables: Tables

    def parts(self) -> Iterator[Integers]:
        """The places of the sites that count, a part at a time to spare memory."""
        for start in range(0, len(self.is_counted), _AT_A_TIME):
            yield start + np.flatnonzero(self.is_counted[start : start + _AT_A_TIME])


class ListedSites(NamedTuple):
    """The bases at some sites. If those are few, it is far smaller than their pileup."""

    loci: Integers
    reference: Bytes
    contexts: Bytes
    observations: Observations
    tables: Tables


def counted(tile: TileView) -> CountedTile:
    """The tile with the sites that count: unmasked, unlisted and of this shard.

    As in learning, the whole of each read counts, as targets are often sites that vary.
    """
    pileup = tile.pileup._replace(depths=tile.pileup.read_depths)
    return CountedTile(pileup, do_count(tile, slice(None)), tile.tables)


def do_count(tile: TileView, places: Integers | slice) -> Flags:
    """Whether each of these ascending sites is one of those."""
    pileup, genome, loci = tile.pileup, tile.genome, tile.pileup.loci[places]
    is_counted = genome.unmasked.holds_ascending(loci) & (pileup.reference[places] != N)
    start, end = loci.searchsorted(genome.shard)
    is_counted[:start] = is_counted[end:] = False
    if genome.panel:
        is_counted &= ~is_among(pileup, genome.panel.between(*pileup.span).table["locus"])[places]
    return is_counted


def listed_sites(pileup: Pileup, places: Integers, tables: Tables) -> ListedSites:
    """List the bases at these sites."""
    by_site = (one[places] for one in (pileup.loci, pileup.reference, pileup.contexts))
    return ListedSites._make([*by_site, list_observations(pileup, places), tables])


class DamageCounter(Summary[Part]):
    """Counts damage and errors by read group, at the sites that are given to ``count``."""

    needs = Needs.BASES

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.groups: list[ReadGroup] = []  # those that are counted
        self.counts = Counts(
            np.zeros((0, 2, 2, 2, DISTANCES, 3)), np.zeros((0, MAX_QUALITY + 1, 3))
        )
        self.bases = 0

    def count(self, sites: ListedSites) -> None:
        self._add_groups(self.setup.read_groups[len(self.groups) :])
        _count(sites, self.counts)
        self.bases += len(sites.observations.values)

    def _add_groups(self, groups: list[ReadGroup]) -> None:
        if new := groups[: MOST_GROUPS - len(self.groups)]:
            self.groups += new
            self.counts = Counts._make(
                np.concatenate([old, np.zeros((len(new), *old.shape[1:]))]) for old in self.counts
            )

    def merge(self, other: Self) -> None:
        """Add another's counts, matching the read groups, which each shard numbers its own way."""
        self._add_groups([group for group in other.groups if group not in self.groups])
        for theirs, group in enumerate(other.groups):
            if group in self.groups:
                for total, counts in zip(self.counts, other.counts, strict=True):
                    total[self.groups.index(group)] += counts[theirs]
        self.bases += other.bases

    def in_order(self) -> list[int]:
        """The groups' indexes, input by input. Their own order varies with the inputs' buffers."""
        return sorted(range(len(self.groups)), key=lambda index: self.groups[index].source)

    def curves(self, sample_index: int) -> Floats:
        """A sample's rates of damage, over all its read groups.

        The shape is (end, C>T or G>A, distance). A rate is NaN where no base was seen.
        """
        own = [group.sample == sample_index for group in self.groups]
        counts = self.counts.damage[np.array(own, bool)].sum(axis=(0, 1))
        return counts[..., SEEN] / np.where(counts[..., BASES], counts[..., BASES], np.nan)

    def result(self, sample_index: int) -> Document:
        rows = [*zip(self.groups, *self.counts, strict=True)]
        groups = [
            {
                "name": group.label,
                "damage": _damage(damage.sum(axis=0)),
                "damage_outside_cpg": _damage(damage[0]),
                "damage_at_cpg": _damage(damage[1]),
                "quality": _quality(transversions),
            }
            for group, damage, transversions in (rows[index] for index in self.in_order())
            if group.sample == sample_index
        ]
        return {"read_groups": groups}


class ObservedDamage(Summary[CountedTile]):
    """The damage and errors that each read group shows, for the reports.

    All sites count while a sample's bases are few, and then one in 4 or 16. Each such set is
    counted apart, and the total of its bases says which are used. So shards add up to one pass.
    """

    needs = Needs.BASES

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._counters = {step: DamageCounter[None](setup) for step in _STEPS}
        self._bases = np.zeros(len(setup.samples), np.int64)

    def measure(self, tile: TileView) -> CountedTile:
        return counted(tile)

    def add(self, part: CountedTile) -> None:
        pileup, is_counted, tables = part
        self._bases += pileup.depths.sum(axis=1, where=is_counted)
        used = {
            step: pileup
            if is_used.all()
            else pileup._replace(depths=pileup.depths * is_used[:, None])
            for step in _STEPS
            if (is_used := self._uses(step)).any()
        }
        for places in part.parts():
            for step, chosen in used.items():
                is_own = pileup.loci[places] & (step - 1) == 0
                self._counters[step].count(listed_sites(chosen, places[is_own], tables))
                places = places[~is_own]

    def _uses(self, step: int) -> Flags:
        """For each sample, whether the set of sites with this ``step`` is still in use."""
        enough = _ENOUGH_BASES // min(len(self._bases), 10)
        return (self._bases <= enough * step) | (step == _STEPS[0])

    def merge(self, other: Self) -> None:
        self._bases += other._bases
        for step, counter in self._counters.items():
            counter.merge(other._counters[step])

    @functools.cached_property
    def total(self) -> DamageCounter[None]:
        """The sum of the sets that are in use. Ask for it only once the pass is over."""
        total = DamageCounter[None](self.setup)
        for step, counter in self._counters.items():
            is_used = self._uses(step)[[group.sample for group in counter.groups]]
            for counts in counter.counts:
                counts[~is_used] = 0
            total.merge(counter)
        return total

    def result(self, sample_index: int) -> Document:
        return self.total.result(sample_index)


def _damage(counts: Floats) -> Document:
    return {
        end: {
            change: _series(own, lambda rate: rate)
            for change, own in zip(CHANGES, by_change, strict=True)
        }
        for end, by_change in zip(ENDS, counts, strict=False)
    }


def _quality(counts: Floats) -> Document:
    stated = np.flatnonzero(counts[:, BASES])
    as_quality = _series(counts[stated], lambda rate: -10 * np.log10(rate / _TRANSVERSION_SHARE))
    return {"stated": stated} | as_quality


def _series(counts: Floats, scale: Callable[[Floats], Floats]) -> Document:
    bases = counts[:, BASES]
    with np.errstate(divide="ignore", invalid="ignore"):
        observed, fitted = (scale(counts[:, kind] / bases) for kind in (SEEN, EXPECTED))
    return {"bases": bases.astype(int), "observed": observed, "fitted": fitted}


@kernel
def _count(sites: ListedSites, counts: Counts) -> None:
    _, references, contexts, listed, tables = sites
    for place in range(len(references)):
        at_cpg = int(is_cpg(references[place], contexts[place]))
        for sample in range(listed.samples):
            start, end = observations_of(listed, place, sample)
            if not _has_transversion(listed.values[start:end], references[place]):
                for observation in listed.values[start:end]:
                    _count_base(observation, references[place], at_cpg, tables, counts)


@inline
def _has_transversion(observations: Integers, reference: int) -> bool:
    """Whether a site seems to have a true transversion: in two reads, and in a fair share."""
    one = other = 0
    for observation in observations:
        one += packed.base_of(observation) == reference ^ 1
        other += packed.base_of(observation) == reference ^ 3
    return max(one, other) >= max(2.0, _VARIANT_SHARE * len(observations))


@inline
def _count_base(
    observation: int, reference: int, at_cpg: int, tables: Tables, counts: Counts
) -> None:
    base_call = packed.base_call_of(observation)
    covariate_key = base_call.covariate_key
    group = covariate_key // packed.KEYS_PER_READ_GROUP
    if observation & packed.MASKED or group >= MOST_GROUPS:
        return
    step, odds = packed.base_of(observation) ^ reference, error_odds(tables, base_call)
    error = odds / (1 + odds) / 3
    _add(counts.transversions[group, packed.quality_of(observation)], step & 1 == 1, 2 * error)
    if reference in (C, G):
        second = packed.role_of(covariate_key) == packed.SECOND
        on_molecule = reference ^ COMPLEMENT * ((covariate_key & packed.REVERSE_STRAND) ^ second)
        expected = damage_rates(tables, base_call)[reference] + error
        for end in (FIVE_PRIME, THREE_PRIME):
            is_fragment_end = (end == THREE_PRIME) != second
            distance = base_call.distance_to_fragment_end if is_fragment_end else base_call.cycle
            if distance < DISTANCES:
                own = counts.damage[group, at_cpg, end, int(on_molecule == G), distance]
                _add(own, step == TRANSITION, expected)


@inline
def _add(counts: Floats, is_seen: bool, expected: float) -> None:
    counts[BASES] += 1
    counts[SEEN] += is_seen
    counts[EXPECTED] += expected
