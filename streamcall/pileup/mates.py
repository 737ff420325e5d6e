"""Find where the two reads of a pair overlap. Flags and mate positions are not relied on."""

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.pileup.segments import SEGMENT
from streamcall.reads.formats.records import SECOND_MATE
from streamcall.support.arrays import Integers, Row, Table

NO_MATE = -1


def find_mates(reads: Table) -> Integers:
    """For each read, the row of the mate that it overlaps, or NO_MATE."""
    mates = np.full(len(reads), NO_MATE, np.int32)
    if candidates := int(np.count_nonzero(reads["may_overlap_mate"])):
        _match(reads, np.full(2 << candidates.bit_length(), NO_MATE, np.int32), mates)
    return mates


@inline
def _is_same(one: Row, other: Row) -> bool:
    # Two files may use the same names.
    return one.molecule == other.molecule and one.read_group == other.read_group


@kernel
def _match(reads: Table, buckets: Integers, mates: Integers) -> None:
    """``buckets`` is an empty hash table from molecule to its latest read, of 2^n entries."""
    for row in range(len(reads)):
        read = reads[row]
        if not read.may_overlap_mate:
            continue
        bucket = read.molecule & (len(buckets) - 1)
        while buckets[bucket] != NO_MATE and not _is_same(reads[buckets[bucket]], read):
            bucket = (bucket + 1) & (len(buckets) - 1)
        earlier = buckets[bucket]
        buckets[bucket] = row
        if earlier != NO_MATE and mates[earlier] == NO_MATE:
            other = reads[earlier]
            if other.end > read.start and (other.flag ^ read.flag) & SECOND_MATE:
                mates[row], mates[earlier] = earlier, row


def pair_up(segments: Table, mates: Integers) -> Table:
    """Cut out the parts where mates overlap, and put the later read's behind the earlier's."""
    if mates.max(initial=NO_MATE) == NO_MATE:
        return segments
    firsts = segments["read"].searchsorted(np.arange(len(mates) + 1, dtype=np.int32))
    # An overlap makes two pieces, and can leave one before it in each read.
    pieces = np.empty(5 * len(segments), SEGMENT)
    return pieces[: _cut_overlaps(segments, firsts, mates, pieces)]


@kernel
def _cut_overlaps(segments: Table, firsts: Integers, mates: Integers, pieces: Table) -> int:
    count = 0
    for segment in segments:
        mate, done, end = mates[segment.read], segment.cell, segment.cell + segment.length
        if mate != NO_MATE:
            for other in segments[firsts[mate] : firsts[mate + 1]]:
                start, stop = max(done, other.cell), min(end, other.cell + other.length)
                if start < stop:
                    count = _add_piece(pieces, count, segment, (done, start), 0)
                    if segment.read < mate:
                        count = _add_piece(pieces, count, segment, (start, stop), 1)
                        count = _add_piece(pieces, count, other, (start, stop), -1)
                    done = stop
        count = _add_piece(pieces, count, segment, (done, end), 0)
    return count


@inline
def _add_piece(pieces: Table, count: int, whole: Row, cells: tuple[int, int], mate: int) -> int:
    start, end = cells
    if start == end:
        return count
    piece = pieces[count]
    piece.read, piece.cell, piece.mate = whole.read, start, mate
    piece.base, piece.length = whole.base + start - whole.cell, end - start
    return count + 1
