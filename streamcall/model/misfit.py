"""Warn when given models plainly do not fit the reads."""

from collections.abc import Sequence

import numpy as np

from streamcall.errors import warn
from streamcall.jit import kernel
from streamcall.model.base_likelihood import damage_rates, error_odds
from streamcall.model.tables import Tables
from streamcall.pileup import observations as packed
from streamcall.pileup.build import Pileup
from streamcall.reads.samples import ReadGroup
from streamcall.support.arrays import Floats
from streamcall.support.dna import COMPLEMENT, TRANSITION, C, G, N
from streamcall.support.quads import unpack

_CHECKS = ("5' C>T", "5' G>A", "3' C>T", "3' G>A", "transversions")
_TRANSVERSIONS = len(_CHECKS) - 1
_BASES, _SEEN, _EXPECTED = range(3)
_ENOUGH_BASES = 3_000_000
# What true variants can add to each rate, and how far apart the rest must be to be plain.
_ALLOWANCE = np.array([0.04] * 4 + [0.01])
_FACTOR, _DEVIATIONS, _LEAST_BASES = 1.5, 5, 100


class MisfitCheck:
    def __init__(self, read_groups: Sequence[ReadGroup], *, enabled: bool) -> None:
        self._groups = read_groups
        self._counts = np.zeros((0, len(_CHECKS), 3))
        self._is_done = not enabled

    def add(self, pileup: Pileup, tables: Tables) -> None:
        if self._is_done:
            return
        more = len(tables.row_starts) // packed.LANES_PER_GROUP - len(self._counts)
        self._counts = np.pad(self._counts, ((0, more), (0, 0), (0, 0)))
        _count(pileup, tables, self._counts)
        if self._counts[:, _TRANSVERSIONS, _BASES].sum() > _ENOUGH_BASES:
            self.finish()

    def finish(self) -> None:
        if self._is_done:
            return
        self._is_done = True
        bases, seen, expected = self._counts.transpose(2, 0, 1)
        low, high = np.minimum(seen, expected), np.maximum(seen, expected)
        margin = np.maximum(_ALLOWANCE * bases, _DEVIATIONS * np.sqrt(high))
        misfits = np.argwhere(
            (high - low > margin) & (high > _FACTOR * low) & (bases > _LEAST_BASES)
        )
        if len(misfits):
            at = tuple(misfits[0])
            reads = f"read group {label}" if (label := self._groups[at[0]].label) else "the reads"
            expects, shows = expected[at] / bases[at], seen[at] / bases[at]
            warn(
                f"the given profile does not fit {reads}: it expects {_CHECKS[at[1]]} at "
                f"{expects:.1%} of bases, but they show {shows:.1%}; "
                "leave out --profile, --pmd and --recal to learn one"
            )


@kernel
def _count(pileup: Pileup, tables: Tables, counts: Floats) -> None:
    """``counts`` has shape (read groups, checks, 3)."""
    for cell in range(len(pileup.ends)):
        reference = pileup.reference[cell % len(pileup.loci)]
        for observation in pileup.observations[pileup.starts[cell] : pileup.ends[cell]]:
            if reference == N or observation & packed.VOID:
                continue
            lane = packed.lane_of(observation)
            own = counts[lane // packed.LANES_PER_GROUP]
            step, odds = packed.base_of(observation) ^ reference, error_odds(tables, observation)
            error = odds / (1 + odds) / 3
            own[_TRANSVERSIONS, _BASES] += 1
            own[_TRANSVERSIONS, _SEEN] += step & 1
            own[_TRANSVERSIONS, _EXPECTED] += 2 * error

            near, far = packed.near_of(observation), packed.far_of(observation)
            if reference in (C, G) and min(near, far) == 0:
                second = packed.role_of(lane) == packed.SECOND
                on_molecule = reference ^ COMPLEMENT * ((lane & packed.LANE_REVERSE) ^ second)
                check = 2 * ((near == 0) == second) + (on_molecule == G)
                own[check, _BASES] += 1
                own[check, _SEEN] += step == TRANSITION
                own[check, _EXPECTED] += (
                    unpack(damage_rates(tables, observation))[reference] + error
                )
