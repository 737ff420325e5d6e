"""An observation: one base of one molecule at one site, packed into an int64.

=========  ====  =============================================================================
field      bits  meaning
=========  ====  =============================================================================
base       2     as on the reference strand
previous   3     the base sequenced just before it, also as on the reference strand; N if none
quality    7     as stated
near       10    distance to the end of the molecule at which this read started: its cycle
far        10    distance to the molecule's other end
mapq       8
lane       18    read group << 2 | second mate << 1 | reverse strand
overlap    1     the mate covers this site too; its own observation is in ``Pileup.mates``
void       1     it says nothing: it is misaligned beside an indel, or has quality 0
=========  ====  =============================================================================

Distances count from 0 in read bases, leave out soft clips, and stop at MAX_DISTANCE.
"""

from streamcall.jit import inline

PREVIOUS_SHIFT, QUALITY_SHIFT, NEAR_SHIFT, FAR_SHIFT, MAPQ_SHIFT, LANE_SHIFT = 2, 5, 12, 22, 32, 40
OVERLAP, VOID = 1 << 58, 1 << 59
UNUSABLE = -1

CONTEXTS = 1 << QUALITY_SHIFT
QUALITIES = 1 << (NEAR_SHIFT - QUALITY_SHIFT)
MAX_DISTANCE = (1 << (FAR_SHIFT - NEAR_SHIFT)) - 1

LANE_REVERSE, LANE_SECOND_MATE = 1, 2
LANES_PER_GROUP = 4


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
def lane_of(observation: int) -> int:
    return (observation & (OVERLAP - 1)) >> LANE_SHIFT
