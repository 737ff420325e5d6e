"""Find the pairs whose two reads overlap. Flags and mate positions are not relied on."""

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.reads.records import SECOND_MATE
from streamcall.support.arrays import Integers, Row, Table

NO_MATE = -1


def find_mates(reads: Table) -> Integers:
    """For each read, the row of the mate that it overlaps, or NO_MATE."""
    mates = np.full(len(reads), NO_MATE, np.int32)
    if candidates := int(np.count_nonzero(reads["may_overlap_mate"])):
        _pair_up(reads, np.full(2 << candidates.bit_length(), NO_MATE, np.int32), mates)
    return mates


@inline
def _is_same(one: Row, other: Row) -> bool:
    # Two files may use the same names.
    return one.molecule == other.molecule and one.read_group == other.read_group


@kernel
def _pair_up(reads: Table, slots: Integers, mates: Integers) -> None:
    """``slots`` is an empty hash table from molecule to its latest read; its size a power of 2."""
    for row in range(len(reads)):
        read = reads[row]
        if not read.may_overlap_mate:
            continue
        slot = read.molecule & (len(slots) - 1)
        while slots[slot] != NO_MATE and not _is_same(reads[slots[slot]], read):
            slot = (slot + 1) & (len(slots) - 1)
        earlier = slots[slot]
        slots[slot] = row
        if earlier != NO_MATE and mates[earlier] == NO_MATE:
            other = reads[earlier]
            if other.end > read.start and (other.flag ^ read.flag) & SECOND_MATE:
                mates[row], mates[earlier] = earlier, row
