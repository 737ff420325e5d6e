"""What the reads show beside what the models expect: damage near the ends, and errors."""

from typing import NamedTuple

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.likelihood.base_likelihood import damage_rates, error_odds
from streamcall.likelihood.tables import Tables
from streamcall.model.library import FIVE_PRIME, THREE_PRIME
from streamcall.pileup import observations as packed
from streamcall.pileup.listing import Observations, list_observations, observations_of
from streamcall.pileup.pileup import Pileup
from streamcall.reads.formats.decode import MAX_QUALITY
from streamcall.support.arrays import Bytes, Flags, Floats, Integers
from streamcall.support.dna import COMPLEMENT, TRANSITION, C, G, N

BASES, SEEN, EXPECTED = range(3)
DISTANCES = 25
MOST_GROUPS = 1000
# After this many bases, only one site in so many is counted.
_ENOUGH_BASES, _SPARSE_STEP = 20_000_000, 16
_VARIANT_SHARE = 0.2


class Counts(NamedTuple):
    """By read group. The last axis is BASES, SEEN and EXPECTED."""

    damage: Floats  # (groups, end, C>T or G>A, distance, 3) errors included
    # (groups, stated quality, 3). Damage makes no transversions, so they measure errors.
    transversions: Floats


class Observed:
    def __init__(self) -> None:
        self.counts = Counts(np.zeros((0, 2, 2, DISTANCES, 3)), np.zeros((0, MAX_QUALITY + 1, 3)))
        self.bases = 0

    def add(self, pileup: Pileup, is_counted: Flags, tables: Tables) -> None:
        groups = min(len(tables.row_starts) // packed.KEYS_PER_READ_GROUP, MOST_GROUPS)
        if more := groups - len(self.counts.damage):
            self.counts = Counts._make(
                np.concatenate([old, np.zeros((more, *old.shape[1:]))]) for old in self.counts
            )
        places = np.flatnonzero(is_counted & (pileup.reference != N))
        depths = pileup.depths[:, places].sum(axis=0)
        is_early = self.bases + depths.cumsum() - depths <= _ENOUGH_BASES
        places = places[is_early | (pileup.loci[places] % _SPARSE_STEP == 0)]
        observations = list_observations(pileup, places)
        _count(observations, pileup.reference[places], tables, self.counts)
        self.bases += len(observations.values)


@kernel
def _count(listed: Observations, references: Bytes, tables: Tables, counts: Counts) -> None:
    for place in range(len(references)):
        for sample in range(listed.samples):
            start, end = observations_of(listed, place, sample)
            if not _has_transversion(listed.values[start:end], references[place]):
                for observation in listed.values[start:end]:
                    _count_base(observation, references[place], tables, counts)


@inline
def _has_transversion(observations: Integers, reference: int) -> bool:
    """A true one, as far as can be told: the same base in two reads, and in a fair share."""
    one = other = 0
    for observation in observations:
        one += packed.base_of(observation) == reference ^ 1
        other += packed.base_of(observation) == reference ^ 3
    return max(one, other) >= max(2.0, _VARIANT_SHARE * len(observations))


@inline
def _count_base(observation: int, reference: int, tables: Tables, counts: Counts) -> None:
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
                own = counts.damage[group, end, int(on_molecule == G), distance]
                _add(own, step == TRANSITION, expected)


@inline
def _add(counts: Floats, is_seen: bool, expected: float) -> None:
    counts[BASES] += 1
    counts[SEEN] += is_seen
    counts[EXPECTED] += expected
