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

A read's bases are packed WIDTH at a time. A base's index then counts from the read's first base,
and a vector may reach past either end of the read.
"""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from streamcall.jit import inline
from streamcall.jit.vector_memory import load_inside
from streamcall.jit.vectors import WIDTH, Mask, Vector, bits_of, convert, count_bits, steps, where
from streamcall.reads.batch import ReadBatch
from streamcall.reads.formats.records import PAIRED, REVERSE, SECOND_MATE
from streamcall.support.arrays import Integers, Row
from streamcall.support.dna import AFTER_C, BEFORE_G, N

Packed = TypeVar("Packed", int, Integers)  # in NumPy, a field is read from many at once

PREVIOUS_SHIFT = 2
QUALITY_SHIFT = 5
CYCLE_SHIFT = 15
FRAGMENT_END_SHIFT = 25
MAPQ_SHIFT = 35
KEY_SHIFT = 43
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
    """Unpack an observation."""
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
    """Pack the observation of one cell of a read slice, which has this ``code`` and ``step``."""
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
    """The base with the one sequenced before it: ``previous << 2 | base``."""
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
    """Which read of its molecule a key stands for: SINGLE, FIRST or SECOND."""
    return covariate_key >> 1 & 3


@inline
def covariate_key_of(observation: Packed) -> Packed:
    return (observation & (OVERLAP - 1)) >> KEY_SHIFT


class BaseFilters(NamedTuple):
    """The options that filter bases, as a kernel takes them."""

    min_quality: int
    trim5: int
    trim3: int


class Stretch(NamedTuple):
    """The bases of one read from index ``start`` up to ``end``."""

    start: int
    end: int
    first_base: int  # the read's, in the batch
    left_end: int  # as in READ
    right_end: int
    covariate_key: int
    mapq: int


@inline
def untrimmed(read: Row, start: int, end: int, filters: BaseFilters) -> Stretch:
    """What trimming leaves of a read's bases from index ``start`` up to ``end``."""
    reverse = read.flag & REVERSE != 0
    second = read.flag & (PAIRED | SECOND_MATE) == PAIRED | SECOND_MATE
    role = SECOND if second else FIRST if read.flag & PAIRED else SINGLE
    covariate_key = read.read_group * KEYS_PER_READ_GROUP + (role << 1) + reverse * REVERSE_STRAND
    # Mate 2 reads the molecule's other strand, so its 5' end is the molecule's 3' end.
    left_trim = filters.trim3 if reverse != second else filters.trim5
    right_trim = filters.trim5 if reverse != second else filters.trim3
    if left_trim > 0:
        start = min(max(start, read.left_end + left_trim), end)
    if right_trim > 0:
        end = max(min(end, read.right_end - right_trim + 1), start)
    return Stretch(
        start, end, read.first_base, read.left_end, read.right_end, covariate_key, read.mapq
    )


@inline
def codes_at(
    batch: ReadBatch, stretch: Stretch, index: int, min_quality: int
) -> tuple[Vector, int, int]:
    """The int16 codes from one base on: UNUSABLE outside the stretch, and where a filter fails.

    Also returns how many of the stretch's bases among them are known, and how many usable.
    """
    at = stretch.first_base + index
    bases, qualities = load_inside(batch.bases, at), load_inside(batch.qualities, at)
    previous = load_inside(batch.bases, at - 1 + 2 * (stretch.covariate_key & REVERSE_STRAND))
    known = _between(stretch.start - index, stretch.end - index) & (bases != N)
    usable = known & (qualities >= min_quality)
    codes = convert(bases | previous << PREVIOUS_SHIFT, np.int16)
    worth = where(qualities == 0, MASKED >> QUALITY_SHIFT, qualities)
    codes = where(usable, codes | convert(worth, np.int16) << QUALITY_SHIFT, UNUSABLE)
    return codes, count_bits(bits_of(known)), count_bits(bits_of(usable))


@inline
def _between(first: int, end: int) -> Mask:
    """Which steps lie from ``first`` up to ``end``. Bytes take the fewest instructions."""
    step = convert(steps(), np.int8)
    return (step >= min(max(first, 0), WIDTH)) & (step < min(max(end, 0), WIDTH))


@inline
def base_calls_at(stretch: Stretch, index: int, codes: Vector) -> BaseCall:
    """The BaseCall of WIDTH bases from this index on, given their ``codes``."""
    left = min(max(index - stretch.left_end, -WIDTH), MAX_DISTANCE + WIDTH)
    right = min(max(stretch.right_end - index, -WIDTH), MAX_DISTANCE + WIDTH)
    reverse = stretch.covariate_key & REVERSE_STRAND != 0
    cycle, to_end = where(reverse, right, left), where(reverse, left, right)
    length = min(max(stretch.right_end - stretch.left_end, 0), MAX_DISTANCE)
    return BaseCall(codes, stretch.covariate_key, stretch.mapq, cycle, to_end, length)


@inline
def pack(batch: ReadBatch, read: Row, start: int, filters: BaseFilters, out: Integers) -> None:
    """Observations of the bases from index ``start`` on, UNUSABLE where a filter fails."""
    stretch = untrimmed(read, start, start + len(out), filters)
    for done in range(0, len(out), WIDTH):
        codes, _, _ = codes_at(batch, stretch, start + done, filters.min_quality)
        base_call = base_calls_at(stretch, start + done, codes)
        for step in range(min(WIDTH, len(out) - done)):
            code = codes[step]
            out[done + step] = UNUSABLE if code < 0 else observation_in(base_call, code, step)
