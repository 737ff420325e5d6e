"""An observation: one base of one molecule at one site, packed into an int64.

=========  ====  =============================================================================
field      bits  meaning
=========  ====  =============================================================================
base       2     as on the reference strand
previous   3     the base sequenced just before it, also as on the reference strand; N if none
quality    7     as stated
void       1     it says nothing: it is misaligned beside an indel, or has quality 0
near       10    distance to the end of the molecule at which this read started: its cycle
far        10    distance to the molecule's other end
mapq       8
lane       19    read group << 3 | role (SINGLE, FIRST or SECOND) << 1 | reverse strand
overlap    1     the mate covers this site too; its own observation is in ``Observations.mates``
=========  ====  =============================================================================

Distances count from 0 in read bases, leave out soft clips, and stop at MAX_DISTANCE.
"""

from typing import Any, NamedTuple

from streamcall.jit import inline

PREVIOUS_SHIFT, QUALITY_SHIFT, NEAR_SHIFT, FAR_SHIFT, MAPQ_SHIFT, LANE_SHIFT = 2, 5, 13, 23, 33, 41
VOID, OVERLAP = 1 << 12, 1 << 60
UNUSABLE = -1
CODE = (1 << NEAR_SHIFT) - 1  # the fields that a layer holds for each base

CONTEXTS = 1 << QUALITY_SHIFT
QUALITIES = VOID >> QUALITY_SHIFT
MAX_DISTANCE = (1 << (FAR_SHIFT - NEAR_SHIFT)) - 1

SINGLE, FIRST, SECOND = range(3)
ROLES = 3
LANE_REVERSE = 1
LANES_PER_GROUP = 8


class Reading(NamedTuple):
    """All that the models ask of one observation, or of a layer's WIDTH bases."""

    code: Any  # base, previous, quality and void, in their bits; for a layer, a vector of int32
    lane: Any
    mapq: Any
    near: Any  # for a layer, of its first cell; these two may lie up to WIDTH out of range
    far: Any
    length: Any  # the molecule's, less 1


@inline
def reading_of(observation: int) -> Reading:
    near, far = near_of(observation), far_of(observation)
    length = min(near + far, MAX_DISTANCE)
    mapq = observation >> MAPQ_SHIFT & 0xFF
    return Reading(observation & CODE, lane_of(observation), mapq, near, far, length)


@inline
def observation_in(layer: Reading, code: int, step: int) -> int:
    """That of the ``code`` in one cell of a layer."""
    inward = -step if layer.lane & LANE_REVERSE else step
    near = min(max(layer.near + inward, 0), MAX_DISTANCE)
    far = min(max(layer.far - inward, 0), MAX_DISTANCE)
    shared = layer.lane << LANE_SHIFT | layer.mapq << MAPQ_SHIFT
    return shared | near << NEAR_SHIFT | far << FAR_SHIFT | code & CODE


@inline
def base_of(observation: int) -> int:
    return observation & 3


@inline
def context_of(observation: int) -> int:
    """``previous << 2 | base``."""
    return observation & (CONTEXTS - 1)


@inline
def quality_of(observation: int) -> int:
    return observation >> QUALITY_SHIFT & (QUALITIES - 1)


@inline
def near_of(observation: int) -> int:
    return observation >> NEAR_SHIFT & MAX_DISTANCE


@inline
def far_of(observation: int) -> int:
    return observation >> FAR_SHIFT & MAX_DISTANCE


@inline
def role_of(lane: int) -> int:
    return lane >> 1 & 3


@inline
def lane_of(observation: int) -> int:
    return (observation & (OVERLAP - 1)) >> LANE_SHIFT
