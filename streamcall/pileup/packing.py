"""From a read's bases to codes and observations, WIDTH bases at a time.

A base's index counts from the read's first base. A vector may reach past either end of the read.
"""

from typing import NamedTuple

import numpy as np

from streamcall.jit import inline
from streamcall.jit.vector_memory import load_inside
from streamcall.jit.vectors import WIDTH, Mask, Vector, bits_of, convert, count_bits, steps, where
from streamcall.pileup import observations as packed
from streamcall.pileup.observations import MASKED, MAX_DISTANCE, UNUSABLE, BaseCall, observation_in
from streamcall.reads.batch import ReadBatch
from streamcall.reads.formats.records import PAIRED, REVERSE, SECOND_MATE
from streamcall.support.arrays import Integers, Row
from streamcall.support.dna import N


class BaseFilters(NamedTuple):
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
    """What trimming leaves of some bases."""
    reverse = read.flag & REVERSE != 0
    second = read.flag & (PAIRED | SECOND_MATE) == PAIRED | SECOND_MATE
    role = packed.SECOND if second else packed.FIRST if read.flag & PAIRED else packed.SINGLE
    covariate_key = (
        read.read_group * packed.KEYS_PER_READ_GROUP + (role << 1) + reverse * packed.REVERSE_STRAND
    )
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
    previous = load_inside(
        batch.bases, at - 1 + 2 * (stretch.covariate_key & packed.REVERSE_STRAND)
    )
    known = _between(stretch.start - index, stretch.end - index) & (bases != N)
    usable = known & (qualities >= min_quality)
    codes = convert(bases | previous << packed.PREVIOUS_SHIFT, np.int16)
    worth = where(qualities == 0, MASKED >> packed.QUALITY_SHIFT, qualities)
    codes = where(usable, codes | convert(worth, np.int16) << packed.QUALITY_SHIFT, UNUSABLE)
    return codes, count_bits(bits_of(known)), count_bits(bits_of(usable))


@inline
def _between(first: int, end: int) -> Mask:
    """In bytes, which take the fewest instructions."""
    step = convert(steps(), np.int8)
    return (step >= min(max(first, 0), WIDTH)) & (step < min(max(end, 0), WIDTH))


@inline
def base_calls_at(stretch: Stretch, index: int, codes: Vector) -> BaseCall:
    left = min(max(index - stretch.left_end, -WIDTH), MAX_DISTANCE + WIDTH)
    right = min(max(stretch.right_end - index, -WIDTH), MAX_DISTANCE + WIDTH)
    reverse = stretch.covariate_key & packed.REVERSE_STRAND != 0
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
