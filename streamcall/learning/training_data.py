"""All that learning needs from any number of reads, in bounded memory.

Nearly every base matches the reference, and is only counted. The EM goes over the rest: the bases
of sites with a mismatch. Whenever those reach a limit of memory, half of the sites are dropped,
at random but the same in every run.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.learning.covariates import (
    CovariateCounts,
    Groups,
    add_at_ends,
    add_correct,
    covariates_of,
    no_covariate_counts,
)
from streamcall.pileup.context import site_classes
from streamcall.pileup.listing import Observations, list_observations
from streamcall.pileup.observations import MASKED, OVERLAP, base_of
from streamcall.pileup.pileup import Pileup
from streamcall.support.arrays import Flags, Floats, Integers, Table, columns, shrink
from streamcall.support.dna import CLASSES, C, G, N
from streamcall.support.hashing import mix

MAX_DEPTH = 250  # the learner's own depth cap
MAX_OWN_MODELS = 256  # read groups beyond these count toward the pooled model only
# With this many matching bases a site surely has the reference allele, and they are only counted.
_ENOUGH_MATCHES = 4

MISMATCH_SITE = columns(
    draw=np.uint32,  # a hash of its locus
    observations=np.uint16,  # how many are kept
    matches=np.uint8,  # how many more are only counted
    kind=np.uint8,  # its class, plus CLASSES if it is haploid
)
KINDS = 2 * CLASSES


class Sorted(NamedTuple):
    """One tile's share of the TrainingData."""

    sites: Table  # of MISMATCH_SITE
    observations: Integers
    covariate_counts: CovariateCounts
    matching: Floats
    bases: int
    deep_sites: Integers


class TrainingData:
    """Counts of the bases that match the reference, and up to ``room`` other observations."""

    def __init__(self, max_cycles: Mapping[int, int], other_cycles: int, room: int) -> None:
        """``max_cycles`` is by read group's number, and ``other_cycles`` for any not there."""
        self._max_cycles, self.other_cycles = max_cycles, other_cycles
        self._room = room
        self._halvings = 0
        self._sites: Table = np.empty(0, MISMATCH_SITE)
        self._observations: Integers = np.empty(0, np.int64)
        self._site_count = self._observation_count = 0
        self._covariate_counts = no_covariate_counts(0)
        self._matching = np.zeros((KINDS, MAX_DEPTH + 1))  # sites without a mismatch, by depth
        self.bases = 0
        self.deep_sites = np.zeros(2, np.int64)  # diploid and haploid ones with three reads
        self.numbers: dict[int, None] = {}  # of the read groups, in the order of their indexes
        self.groups = Groups(*np.zeros((2, 0), np.int64))

    def add_groups(self, numbers: Iterable[int]) -> None:
        """Make room for the counts of any of these read groups that are new."""
        if not (new := [number for number in numbers if number not in self.numbers]):
            return
        self.numbers |= dict.fromkeys(new)
        groups = Groups(*np.zeros((2, max(self.numbers) + 1), np.int64))
        for index, number in enumerate(self.numbers):
            groups.indexes[number] = min(index, MAX_OWN_MODELS)
            groups.max_cycles[number] = self._max_cycles.get(number, self.other_cycles)
        self.groups = groups  # only now, as other threads read it
        more = no_covariate_counts(
            min(len(self.numbers), MAX_OWN_MODELS + 1) - len(self._covariate_counts.by_end)
        )
        self._covariate_counts = CovariateCounts(
            *map(np.concatenate, zip(self._covariate_counts, more, strict=True))
        )

    def sort_out(self, pileup: Pileup, is_chosen: Flags, is_haploid: Flags) -> Sorted | None:
        """One tile's share of the data, or None if no site is chosen. The flags are by site.

        Any thread may call this, once the pileup's read groups have been added.
        """
        if not is_chosen.any():
            return None
        groups = self.groups
        pileup = pileup._replace(depths=pileup.depths * (is_chosen & (pileup.reference != N)))
        kinds = site_classes(pileup.reference, pileup.contexts) + np.uint8(CLASSES) * is_haploid
        sites = np.empty(len(pileup.loci), MISMATCH_SITE)
        listed = list_observations(pileup, np.arange(len(pileup.loci)))
        observations: Integers = np.empty(len(listed.values) + len(listed.mates), np.int64)
        covariate_counts = no_covariate_counts(int(groups.indexes.max()) + 1)
        totals = _Totals(groups, covariate_counts, np.zeros(self._matching.shape), kinds)
        counts = _sort_out(pileup, listed, totals, sites, observations)
        return Sorted(
            shrink(sites, counts[0]),
            shrink(observations, counts[1]),
            covariate_counts,
            totals.matching,
            len(listed.values),
            np.bincount(is_haploid[pileup.depths[0] > 2], minlength=2),
        )

    def add(self, part: Sorted) -> None:
        """Add a tile's share, in the genome's order."""
        self.bases += part.bases
        self.deep_sites += part.deep_sites
        self._matching += part.matching
        for total, counts in zip(self._covariate_counts, part.covariate_counts, strict=True):
            total[: len(counts)] += counts
        sites, observations = _thinned(part.sites, part.observations, self._halvings)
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
        """The share of the sites with a mismatch that are kept. The counts are scaled to match."""
        return 0.5**self._halvings

    @property
    def covariate_counts(self) -> CovariateCounts:
        return CovariateCounts(*(counts * self.share for counts in self._covariate_counts))

    @property
    def matching(self) -> Floats:
        """Sites without a mismatch, by kind and depth, up to the most matches that any site has."""
        depths = np.flatnonzero(self._matching.any(axis=0))
        most = max(depths.max(initial=0), self.sites["matches"].max(initial=0))
        return self._matching[:, : int(most) + 1] * self.share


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
    covariate_counts: CovariateCounts
    matching: Floats
    kinds: Integers  # by site


@kernel
def _sort_out(
    pileup: Pileup, listed: Observations, totals: _Totals, sites: Table, kept: Integers
) -> tuple[int, int]:
    """Count each observation or keep it. Returns the sites and the observations kept."""
    site_count = kept_count = 0
    for site in range(len(pileup.loci)):
        reference, kind = pileup.reference[site], totals.kinds[site]
        depth = matches = 0
        for index in range(listed.starts[site], listed.starts[site + 1]):
            depth += listed.values[index] & MASKED == 0
            matches += _matches(listed, index, reference)
        counts_matches = matches == depth or matches >= _ENOUGH_MATCHES
        first = kept_count
        for index in range(listed.starts[site], listed.starts[site + 1]):
            observation = listed.values[index]
            if counts_matches and _matches(listed, index, reference):
                _count(listed, index, totals.groups, totals.covariate_counts)
            elif not observation & MASKED:
                kept[kept_count] = observation
                kept_count += 1
                if observation & OVERLAP:  # its mate follows it
                    kept[kept_count] = listed.mates[index]
                    kept_count += 1
        if matches == depth:
            totals.matching[kind, depth] += depth > 0
        else:
            row = sites[site_count]
            row.draw, row.kind = mix(0, pileup.loci[site]) & 0xFFFFFFFF, kind
            row.observations, row.matches = kept_count - first, matches if counts_matches else 0
            site_count += 1
    return site_count, kept_count


@inline
def _matches(listed: Observations, index: int, reference: int) -> bool:
    observation = listed.values[index]
    if observation & OVERLAP and base_of(listed.mates[index]) != reference:
        return False
    return observation & (MASKED | 3) == reference


@inline
def _count(
    listed: Observations, index: int, groups: Groups, covariate_counts: CovariateCounts
) -> None:
    observation = listed.values[index]
    at = covariates_of(observation, groups)
    add_correct(covariate_counts, at, 1.0)
    if observation & OVERLAP:
        add_correct(covariate_counts, covariates_of(listed.mates[index], groups), 1.0)
        covariate_counts.overlaps[at.read_group_index] += 1
    base = base_of(observation)
    kind = at.on_g if base == G else at.on_c
    add_at_ends(covariate_counts.by_end, at, kind, 1.0 if base in (C, G) else 0.0)
