"""The covariates of a base, on which damage and error rates depend, and counts of bases by them."""

from typing import NamedTuple

import numpy as np

from streamcall.jit import inline
from streamcall.model.damage import C_TO_T, G_TO_A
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

IN_CPG = 2  # added to C_TO_T or G_TO_A, for the kind of damage
ENDS_SHAPE = (3, 2 * IN_CPG, END_REACH + 1)  # the last distance stands for all beyond


class Groups(NamedTuple):
    """What learning knows of each read group, by its number."""

    indexes: Integers  # where its counts and parameters lie; pooled groups share one
    max_cycles: Integers  # the length of its reads that stop short of the fragment's end, or 0


class Covariates(NamedTuple):
    """The indexes at which one base's counts and rates lie."""

    read_group_index: int
    mate: int
    quality: int
    cycle: int
    context: int  # as sequenced
    on_c: int  # the kind of damage that a C of the reference strand is open to
    on_g: int
    from_five: int
    from_three: int
    three_prime: int  # THREE_PRIME or CUT_SHORT


@inline
def covariates_of(observation: int, groups: Groups) -> Covariates:
    covariate_key = packed.covariate_key_of(observation)
    group, role = covariate_key // packed.KEYS_PER_READ_GROUP, packed.role_of(covariate_key)
    mate = 1 if role == packed.SECOND else 0
    turn = COMPLEMENT if covariate_key & packed.REVERSE_STRAND else 0
    previous = packed.context_of(observation) >> 2
    cycle, to_end = packed.cycle_of(observation), packed.distance_to_fragment_end_of(observation)
    is_cut = role == packed.SINGLE and cycle + to_end + 1 == groups.max_cycles[group]
    is_flipped = (turn != 0) != (mate == 1)  # the molecule is of the other strand
    return Covariates(
        groups.indexes[group],
        mate,
        min(packed.quality_of(observation), QUALITY_BINS - 1),
        BIN_OF_CYCLE[cycle],
        (N if previous == N else previous ^ turn) * 4 + (packed.base_of(observation) ^ turn),
        (G_TO_A if is_flipped else C_TO_T) + IN_CPG * (observation & packed.CPG_IF_C != 0),
        (C_TO_T if is_flipped else G_TO_A) + IN_CPG * (observation & packed.CPG_IF_G != 0),
        min(to_end if mate else cycle, END_REACH),
        min(cycle if mate else to_end, END_REACH),
        CUT_SHORT if is_cut else THREE_PRIME,
    )


class CovariateCounts(NamedTuple):
    """The bases at risk of an error, and of damage. Each array's first axis is the read group."""

    by_cycle: Floats  # (mate, quality, cycle) bases that were read right
    by_context: Floats  # (mate, quality, context) the same
    by_end: Floats  # ENDS_SHAPE: true Cs and Gs
    overlaps: Floats  # molecules that both mates read


def no_covariate_counts(read_groups: int) -> CovariateCounts:
    return CovariateCounts(
        np.zeros((read_groups, 2, QUALITY_BINS, len(CYCLE_STARTS))),
        np.zeros((read_groups, 2, QUALITY_BINS, CONTEXT_BINS)),
        np.zeros((read_groups, *ENDS_SHAPE)),
        np.zeros(read_groups),
    )


@inline
def add_correct(counts: CovariateCounts, at: Covariates, weight: float) -> None:
    """Count a base that was read right, with this weight."""
    counts.by_cycle[at.read_group_index, at.mate, at.quality, at.cycle] += weight
    counts.by_context[at.read_group_index, at.mate, at.quality, at.context] += weight


@inline
def add_at_ends(by_end: Floats, at: Covariates, change: int, weight: float) -> None:
    """Add a weight for this kind of damage, at the base's distance from each end."""
    by_end[at.read_group_index, FIVE_PRIME, change, at.from_five] += weight
    by_end[at.read_group_index, at.three_prime, change, at.from_three] += weight
