"""An observation: one base of one molecule at one site, packed into an int64.

=========  ====  =============================================================================
field      bits  meaning
=========  ====  =============================================================================
base       2     as on the reference strand
previous   3     the base sequenced just before it, also as on the reference strand; N if none
quality    7     as stated
masked     1     it gives no evidence: it is misaligned at an indel, or has quality 0
CpG        2     the site's context in the reference: BEFORE_G and AFTER_C
cycle      10    distance to the read's first sequenced base
to end     10    distance to the far end of the fragment
mapq       8
key        19    the covariate key: 16 for the read group, 2 for which mate, 1 for the strand
overlap    1     the mate covers this site too; its own observation is in ``Observations.mates``
=========  ====  =============================================================================

Distances count from 0 in read bases, leave out soft clips, and stop at MAX_DISTANCE.
"""

from typing import Any, NamedTuple, TypeVar

from streamcall.jit import inline
from streamcall.support.arrays import Integers
from streamcall.support.dna import AFTER_C, BEFORE_G

Packed = TypeVar("Packed", int, Integers)  # in NumPy, a field is read from many at once

PREVIOUS_SHIFT, QUALITY_SHIFT, CYCLE_SHIFT, FRAGMENT_END_SHIFT, MAPQ_SHIFT, KEY_SHIFT = (
    2,
    5,
    15,
    25,
    35,
    43,
)
MASKED, OVERLAP = 1 << 12, 1 << 62
UNUSABLE = -1  # so it is MASKED too
CPG_SHIFT = 13
CPG_IF_C, CPG_IF_G = BEFORE_G << CPG_SHIFT, AFTER_C << CPG_SHIFT
CODE = (1 << CYCLE_SHIFT) - 1  # the fields that a read slice holds for each base

CONTEXTS = 1 << QUALITY_SHIFT
QUALITIES = MASKED >> QUALITY_SHIFT
MAX_DISTANCE = (1 << (FRAGMENT_END_SHIFT - CYCLE_SHIFT)) - 1

SINGLE, FIRST, SECOND = range(3)
ROLES = 3
REVERSE_STRAND = 1
KEYS_PER_READ_GROUP = 8


class BaseCall(NamedTuple):
    """A base with its covariates: one observation, or the WIDTH bases of a read slice."""

    code: Any  # the CODE bits; for a read slice, a vector of int32
    covariate_key: Any
    mapq: Any
    cycle: Any  # for a read slice, of its first cell; these two may lie up to WIDTH out of range
    distance_to_fragment_end: Any
    length: Any  # the fragment's, less 1


@inline
def base_call_of(observation: int) -> BaseCall:
    cycle, distance_to_fragment_end = (
        cycle_of(observation),
        distance_to_fragment_end_of(observation),
    )
    length = min(cycle + distance_to_fragment_end, MAX_DISTANCE)
    mapq = observation >> MAPQ_SHIFT & 0xFF
    return BaseCall(
        observation & CODE,
        covariate_key_of(observation),
        mapq,
        cycle,
        distance_to_fragment_end,
        length,
    )


@inline
def observation_in(read_slice: BaseCall, code: int, step: int) -> int:
    """That of the ``code`` in one cell of a read slice."""
    inward = -step if read_slice.covariate_key & REVERSE_STRAND else step
    cycle = min(max(read_slice.cycle + inward, 0), MAX_DISTANCE)
    distance_to_fragment_end = min(
        max(read_slice.distance_to_fragment_end - inward, 0), MAX_DISTANCE
    )
    shared = read_slice.covariate_key << KEY_SHIFT | read_slice.mapq << MAPQ_SHIFT
    return (
        shared | cycle << CYCLE_SHIFT | distance_to_fragment_end << FRAGMENT_END_SHIFT | code & CODE
    )


@inline
def base_of(observation: Packed) -> Packed:
    return observation & 3


@inline
def context_of(observation: Packed) -> Packed:
    """``previous << 2 | base``."""
    return observation & (CONTEXTS - 1)


@inline
def quality_of(observation: Packed) -> Packed:
    return observation >> QUALITY_SHIFT & (QUALITIES - 1)


@inline
def cycle_of(observation: Packed) -> Packed:
    return observation >> CYCLE_SHIFT & MAX_DISTANCE


@inline
def distance_to_fragment_end_of(observation: Packed) -> Packed:
    return observation >> FRAGMENT_END_SHIFT & MAX_DISTANCE


@inline
def role_of(covariate_key: int) -> int:
    return covariate_key >> 1 & 3


@inline
def covariate_key_of(observation: Packed) -> Packed:
    return (observation & (OVERLAP - 1)) >> KEY_SHIFT
