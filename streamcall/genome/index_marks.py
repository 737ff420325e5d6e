"""What a BAI or a CSI says of where reads lie (SAM specification, section 5, and CSIv1).

A virtual offset is a block's place in the file, shifted by 16 bits, plus a place in its data.
"""

import struct
from typing import NamedTuple

import numpy as np

from streamcall.genome.contigs import MAX_POSITION, POSITION_BITS, POSITION_MASK
from streamcall.jit import inline, kernel
from streamcall.support.arrays import Bytes, Integers, as_array, run_starts
from streamcall.support.parsing import uint32_at

_BAI_SHIFT, _BAI_DEPTH = 14, 5
_MOST_BITS, _MOST_LEVELS = 62, 11  # of a position, and of bins that 32 bits can number
_NO_OFFSET = 1 << 62
CONTIG_END = POSITION_MASK


class Marks(NamedTuple):
    """Virtual offsets of records: no read of its contig that reaches a mark's locus lies before it.

    A contig with reads has a mark at position 0, and one at CONTIG_END for where its reads end.
    They are sorted by locus, and within a contig their offsets rise.
    """

    loci: Integers
    offsets: Integers


def read_marks(index: bytes, numbers: Integers) -> Marks:
    """The marks of an inflated BAI or CSI. Raises ValueError or struct.error if it is malformed.

    ``numbers`` has the number to give each contig of the BAM, or -1 to leave it out.
    """
    is_csi, at, shift, depth = index[:4] == b"CSI\1", 4, _BAI_SHIFT, _BAI_DEPTH
    if is_csi:
        shift, depth, more = struct.unpack_from("<3I", index, at)
        at += 12 + more
    elif index[:4] != b"BAI\1":
        raise ValueError
    if shift + 3 * depth > _MOST_BITS or struct.unpack_from("<I", index, at)[0] != len(numbers):
        raise ValueError
    loci, offsets = np.empty((2, len(index) // 8 + 2 * len(numbers)), np.int64)
    count = _walk(as_array(index)[at + 4 :], is_csi, shift, depth, numbers, loci, offsets)
    if count < 0:
        raise ValueError
    order = np.argsort(loci[:count], kind="stable")
    loci, offsets = loci[order], offsets[order]
    _make_rising(loci, offsets)
    is_new = np.diff(offsets, prepend=-1) != 0
    is_new[run_starts(loci >> POSITION_BITS)] = True
    if not is_new[loci & POSITION_MASK == CONTIG_END].all():  # reads end before they start
        raise ValueError
    return Marks(loci[is_new], offsets[is_new])


@kernel
def _walk(
    index: Bytes,
    is_csi: bool,
    shift: int,
    depth: int,
    numbers: Integers,
    loci: Integers,
    offsets: Integers,
) -> int:
    """List the marks of each contig in turn. Returns how many, or -1 if the index is cut short.

    Those of a BAI are its linear index, and those of a CSI its bins' first overlapping records.
    """
    most_bins = ((1 << 3 * min(depth + 1, _MOST_LEVELS)) - 1) // 7  # a higher one holds counts
    head = 16 if is_csi else 8
    at = count = 0
    for contig in numbers:
        if at + 4 > len(index):
            return -1
        first, start, end = count, _NO_OFFSET, 0
        count += 1
        bins = uint32_at(index, at)
        at += 4
        for _ in range(bins):
            if at + head > len(index):
                return -1
            number, after = uint32_at(index, at), at + head + 16 * uint32_at(index, at + head - 4)
            if after > len(index):
                return -1
            if number < most_bins:
                for chunk in range(at + head, after, 16):
                    start = min(start, _offset_at(index, chunk))
                    end = max(end, _offset_at(index, chunk + 8))
                if is_csi:
                    loci[count] = _bin_start(number, shift + 3 * depth)
                    offsets[count] = _offset_at(index, at + 4)
                    count += 1
            at = after
        if not is_csi:
            if at + 4 > len(index) or at + 4 + 8 * uint32_at(index, at) > len(index):
                return -1
            for window in range(uint32_at(index, at)):
                loci[count], offsets[count] = window << shift, _offset_at(index, at + 4)
                count += 1
                at += 8
            at += 4

        listed, count = count, first
        if contig < 0 or start == _NO_OFFSET:
            continue
        origin = contig << POSITION_BITS
        count += 1
        for mark in range(first + 1, listed):
            if 0 < offsets[mark] < end and loci[mark] < MAX_POSITION:  # 0 is for none
                loci[count], offsets[count] = origin + loci[mark], offsets[mark]
                count += 1
        loci[first], offsets[first] = origin, start
        loci[count], offsets[count] = origin + CONTIG_END, end
        count += 1
    return count


@inline
def _offset_at(index: Bytes, at: int) -> int:
    high = uint32_at(index, at + 4)
    return high << 32 | uint32_at(index, at) if high < _NO_OFFSET >> 32 else _NO_OFFSET


@inline
def _bin_start(number: int, bits: int) -> int:
    """The first position of a bin. Bin 0 spans so many bits, and each level has 8 times as many."""
    bins = 1
    while number >= bins:
        number, bins, bits = number - bins, bins * 8, bits - 3
    return number << bits


@kernel
def _make_rising(loci: Integers, offsets: Integers) -> None:
    """Lower each offset to the least that follows on its contig. That can lose no read."""
    for mark in range(len(loci) - 1, 0, -1):
        if loci[mark - 1] & POSITION_MASK != CONTIG_END:
            offsets[mark - 1] = min(offsets[mark - 1], offsets[mark])
