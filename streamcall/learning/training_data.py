"""All that learning needs from any number of reads, in bounded memory.

Nearly every base matches the reference, and is only counted. The EM goes over the rest: the bases
of sites with a mismatch. When those outgrow their room, half of the sites are dropped, by a hash.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.learning.covariates import (
    Exposure,
    Groups,
    add_at_ends,
    add_correct,
    covariates_of,
    no_exposure,
)
from streamcall.pileup.listing import Observations, list_observations
from streamcall.pileup.observations import OVERLAP, VOID, base_of
from streamcall.pileup.pileup import Pileup
from streamcall.support.arrays import Floats, Integers, Table, columns
from streamcall.support.dna import C, G, N
from streamcall.support.hashing import mix

MAX_DEPTH = 250  # the learner's own depth cap
MAX_SLOTS = 256  # read groups beyond these count toward the pooled model only
# With this many matching bases a site surely has the reference allele, and they are only counted.
_ENOUGH_MATCHES = 4

MISMATCH_SITE = columns(
    draw=np.uint32,  # a hash of its locus
    observations=np.uint16,  # how many are kept
    matches=np.uint8,  # how many more are only counted
    reference=np.uint8,
)


class Evidence:
    def __init__(self, cut_lengths: Mapping[int, int], other_length: int, room: int) -> None:
        """``cut_lengths`` is by read group's number, and ``other_length`` for any not there."""
        self._cut_lengths, self._other_length = cut_lengths, other_length
        self._room = room
        self._halvings = 0
        self._sites: Table = np.empty(0, MISMATCH_SITE)
        self._observations: Integers = np.empty(0, np.int64)
        self._site_count = self._observation_count = 0
        self._exposure = no_exposure(0)
        self._matching = np.zeros((4, MAX_DEPTH + 1))  # sites without a mismatch, by base and depth
        self.numbers: dict[int, None] = {}  # of the read groups, in the order of their slots
        self.groups = Groups(*np.zeros((2, 0), np.int64))

    def add_groups(self, numbers: Iterable[int]) -> None:
        if not (new := [number for number in numbers if number not in self.numbers]):
            return
        self.numbers |= dict.fromkeys(new)
        self.groups = Groups(*np.zeros((2, max(self.numbers) + 1), np.int64))
        for slot, number in enumerate(self.numbers):
            self.groups.slots[number] = min(slot, MAX_SLOTS)
            self.groups.cut_lengths[number] = self._cut_lengths.get(number, self._other_length)
        more = no_exposure(min(len(self.numbers), MAX_SLOTS + 1) - len(self._exposure.by_end))
        self._exposure = Exposure(*map(np.concatenate, zip(self._exposure, more, strict=True)))

    def add(self, pileup: Pileup) -> None:
        sites = np.empty(len(pileup.loci), MISMATCH_SITE)
        listed = list_observations(pileup, np.arange(len(pileup.loci)))
        observations: Integers = np.empty(len(listed.values) + len(listed.mates), np.int64)
        totals = _Totals(self.groups, self._exposure, self._matching)
        counts = _sort_out(pileup, listed, totals, sites, observations)
        sites, observations = _thinned(
            sites[: counts[0]], observations[: counts[1]], self._halvings
        )
        self._sites = _appended(self._sites, self._site_count, sites)
        self._observations = _appended(self._observations, self._observation_count, observations)
        self._site_count += len(sites)
        self._observation_count += len(observations)
        while self._observation_count > self._room:
            self._halvings += 1
            self._sites, self._observations = _thinned(
                self.sites, self.observations, self._halvings
            )
            self._site_count, self._observation_count = len(self._sites), len(self._observations)

    @property
    def sites(self) -> Table:
        return self._sites[: self._site_count]

    @property
    def observations(self) -> Integers:
        return self._observations[: self._observation_count]

    @property
    def share(self) -> float:
        """Of the sites with a mismatch that are kept. The counts are scaled to match."""
        return 0.5**self._halvings

    @property
    def exposure(self) -> Exposure:
        return Exposure(*(counts * self.share for counts in self._exposure))

    @property
    def matching(self) -> Floats:
        return self._matching * self.share


def _thinned(sites: Table, observations: Integers, halvings: int) -> tuple[Table, Integers]:
    if halvings == 0:
        return sites, observations
    kept = sites["draw"] < 2.0 ** (32 - halvings)
    return sites[kept], observations[kept.repeat(sites["observations"])]


def _appended(store: Table, used: int, more: Table) -> Table:
    if used + len(more) > len(store):
        old, store = store[:used], np.empty((used + len(more)) * 3 // 2, store.dtype)
        store[:used] = old
    store[used : used + len(more)] = more
    return store


class _Totals(NamedTuple):
    groups: Groups
    exposure: Exposure
    matching: Floats


@kernel
def _sort_out(
    pileup: Pileup, listed: Observations, totals: _Totals, sites: Table, kept: Integers
) -> tuple[int, int]:
    """Count each observation or keep it. Returns the sites and the observations kept."""
    site_count = kept_count = 0
    for site in range(len(pileup.loci)):
        reference = pileup.reference[site]
        if reference == N:
            continue
        depth = matches = 0
        for slot in range(listed.starts[site], listed.starts[site + 1]):
            depth += listed.values[slot] & VOID == 0
            matches += _matches(listed, slot, reference)
        counts_matches = matches == depth or matches >= _ENOUGH_MATCHES
        first = kept_count
        for slot in range(listed.starts[site], listed.starts[site + 1]):
            observation = listed.values[slot]
            if counts_matches and _matches(listed, slot, reference):
                _count(listed, slot, totals.groups, totals.exposure)
            elif not observation & VOID:
                kept[kept_count] = observation
                kept_count += 1
                if observation & OVERLAP:  # its mate follows it
                    kept[kept_count] = listed.mates[slot]
                    kept_count += 1
        if matches == depth:
            totals.matching[reference, depth] += depth > 0
        else:
            row = sites[site_count]
            row.draw, row.reference = mix(0, pileup.loci[site]) & 0xFFFFFFFF, reference
            row.observations, row.matches = kept_count - first, matches if counts_matches else 0
            site_count += 1
    return site_count, kept_count


@inline
def _matches(listed: Observations, slot: int, reference: int) -> bool:
    observation = listed.values[slot]
    if observation & OVERLAP and base_of(listed.mates[slot]) != reference:
        return False
    return observation & (VOID | 3) == reference


@inline
def _count(listed: Observations, slot: int, groups: Groups, exposure: Exposure) -> None:
    observation = listed.values[slot]
    at = covariates_of(observation, groups)
    add_correct(exposure, at, 1.0)
    if observation & OVERLAP:
        add_correct(exposure, covariates_of(listed.mates[slot], groups), 1.0)
        exposure.overlaps[at.slot] += 1
    base = base_of(observation) ^ at.flip
    add_at_ends(exposure.by_end, at, int(base == G), 1.0 if base in (C, G) else 0.0)
