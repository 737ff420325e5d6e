"""What the learner needs to know of an observation, and the counts that it keeps by those."""

from typing import NamedTuple

import numpy as np

from streamcall.jit import inline
from streamcall.model.library import (
    BIN_OF_CYCLE,
    CONTEXT_BINS,
    CUT_SHORT,
    CYCLE_STARTS,
    END_REACH,
    FIVE_PRIME,
    QUALITY_BINS,
    THREE_PRIME,
)
from streamcall.pileup import observations as packed
from streamcall.support.arrays import Floats, Integers
from streamcall.support.dna import COMPLEMENT, N

ENDS_SHAPE = (3, 2, END_REACH + 1)  # the last distance stands for all beyond


class Groups(NamedTuple):
    """By read group."""

    slots: Integers  # where its counts and parameters lie; groups may share a slot
    cut_lengths: Integers


class Covariates(NamedTuple):
    slot: int
    mate: int
    quality: int
    cycle: int
    context: int  # as sequenced
    flip: int  # `base ^ flip` turns a base to the molecule's strand
    from_five: int
    from_three: int
    three_prime: int  # THREE_PRIME or CUT_SHORT


@inline
def covariates_of(observation: int, groups: Groups) -> Covariates:
    lane = packed.lane_of(observation)
    group, role = lane // packed.LANES_PER_GROUP, packed.role_of(lane)
    mate = 1 if role == packed.SECOND else 0
    turn = COMPLEMENT if lane & packed.LANE_REVERSE else 0
    previous = packed.context_of(observation) >> 2
    near, far = packed.near_of(observation), packed.far_of(observation)
    is_cut = role == packed.SINGLE and near + far + 1 == groups.cut_lengths[group]
    return Covariates(
        groups.slots[group],
        mate,
        min(packed.quality_of(observation), QUALITY_BINS - 1),
        BIN_OF_CYCLE[near],
        (N if previous == N else previous ^ turn) * 4 + (packed.base_of(observation) ^ turn),
        turn ^ (COMPLEMENT * mate),
        min(far if mate else near, END_REACH),
        min(near if mate else far, END_REACH),
        CUT_SHORT if is_cut else THREE_PRIME,
    )


class Exposure(NamedTuple):
    """Chances for an error or for damage. Each array's first axis is the slot."""

    by_cycle: Floats  # (mate, quality, cycle) bases that were read right
    by_context: Floats  # (mate, quality, context) the same
    by_end: Floats  # ENDS_SHAPE: true Cs and Gs
    overlaps: Floats  # molecules that both mates read


def no_exposure(slots: int) -> Exposure:
    return Exposure(
        np.zeros((slots, 2, QUALITY_BINS, len(CYCLE_STARTS))),
        np.zeros((slots, 2, QUALITY_BINS, CONTEXT_BINS)),
        np.zeros((slots, *ENDS_SHAPE)),
        np.zeros(slots),
    )


@inline
def add_correct(exposure: Exposure, at: Covariates, weight: float) -> None:
    exposure.by_cycle[at.slot, at.mate, at.quality, at.cycle] += weight
    exposure.by_context[at.slot, at.mate, at.quality, at.context] += weight


@inline
def add_at_ends(by_end: Floats, at: Covariates, change: int, weight: float) -> None:
    by_end[at.slot, FIVE_PRIME, change, at.from_five] += weight
    by_end[at.slot, at.three_prime, change, at.from_three] += weight
