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
overlap    1     the mate covers this site too; its own observation is in ``Pileup.mates``
=========  ====  =============================================================================

Distances count from 0 in read bases, leave out soft clips, and stop at MAX_DISTANCE.
"""

from streamcall.jit import inline

PREVIOUS_SHIFT, QUALITY_SHIFT, NEAR_SHIFT, FAR_SHIFT, MAPQ_SHIFT, LANE_SHIFT = 2, 5, 13, 23, 33, 41
VOID, OVERLAP = 1 << 12, 1 << 60
UNUSABLE = -1

CONTEXTS = 1 << QUALITY_SHIFT
QUALITIES = VOID >> QUALITY_SHIFT
MAX_DISTANCE = (1 << (FAR_SHIFT - NEAR_SHIFT)) - 1

SINGLE, FIRST, SECOND = range(3)
ROLES = 3
LANE_REVERSE = 1
LANES_PER_GROUP = 8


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
def length_of(observation: int) -> int:
    """The molecule's length, less 1."""
    return min(near_of(observation) + far_of(observation), MAX_DISTANCE)


@inline
def mapq_of(observation: int) -> int:
    return observation >> MAPQ_SHIFT & 0xFF


@inline
def role_of(lane: int) -> int:
    return lane >> 1 & 3


@inline
def lane_of(observation: int) -> int:
    return (observation & (OVERLAP - 1)) >> LANE_SHIFT
