"""From a read's bases to observations."""

from typing import NamedTuple

import numpy as np

from streamcall.jit import inline
from streamcall.pileup import observations as packed
from streamcall.pileup.observations import MAX_DISTANCE, UNUSABLE, VOID
from streamcall.reads.batch import ReadBatch
from streamcall.reads.records import PAIRED, REVERSE, SECOND_MATE
from streamcall.support.arrays import Integers, Row
from streamcall.support.dna import N


class BaseFilters(NamedTuple):
    min_quality: int
    trim5: int
    trim3: int


@inline
def pack(
    batch: ReadBatch, read: Row, first: int, filters: BaseFilters, out: Integers
) -> tuple[int, int, int]:
    """Observations of the bases from index ``first`` on, UNUSABLE where a filter fails.

    Returns how many were trimmed, unknown and of low quality.
    """
    reverse = read.flag & REVERSE != 0
    second = read.flag & (PAIRED | SECOND_MATE) == PAIRED | SECOND_MATE
    role = packed.SECOND if second else packed.FIRST if read.flag & PAIRED else packed.SINGLE
    lane = read.read_group * packed.LANES_PER_GROUP + (role << 1) + reverse * packed.LANE_REVERSE
    shared = lane << packed.LANE_SHIFT | np.int64(read.mapq) << packed.MAPQ_SHIFT
    left_shift = packed.FAR_SHIFT if reverse else packed.NEAR_SHIFT
    right_shift = packed.NEAR_SHIFT if reverse else packed.FAR_SHIFT
    # Mate 2 reads the molecule's other strand, so its 5' end is the molecule's 3' end.
    left_trim = filters.trim3 if reverse != second else filters.trim5
    right_trim = filters.trim5 if reverse != second else filters.trim3
    to_left = first - read.first_base - read.left_end
    to_right = read.right_end - (first - read.first_base)

    bases, qualities = batch.bases[first:], batch.qualities[first:]
    previous = batch.bases[first + (1 if reverse else -1) :]
    untrimmed = known = usable = 0
    for step in range(len(out)):
        left, right = max(to_left + step, 0), max(to_right - step, 0)
        base, quality = np.int64(bases[step]), np.int64(qualities[step])
        observation = shared | base | np.int64(previous[step]) << packed.PREVIOUS_SHIFT
        observation |= quality << packed.QUALITY_SHIFT | (VOID if quality == 0 else 0)
        observation |= min(left, MAX_DISTANCE) << left_shift
        observation |= min(right, MAX_DISTANCE) << right_shift
        passes = (left >= left_trim) & (right >= right_trim)
        untrimmed += passes
        passes &= base != N
        known += passes
        passes &= quality >= filters.min_quality
        usable += passes
        out[step] = observation if passes else UNUSABLE
    return len(out) - untrimmed, untrimmed - known, known - usable
