"""The reads of an indexed BAM that overlap some regions, each once and in the regions' order.

The index only proposes where a stretch of the file starts and ends. The records there must show
that it starts before its regions and ends after them, and all between is read. So a wrong index
can hide no read that starts in a region, which following its bins would risk.
"""

import itertools
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from streamcall.errors import InputError
from streamcall.genome.contigs import POSITION_BITS, POSITION_MASK
from streamcall.genome.index_marks import CONTIG_END, Marks, read_marks
from streamcall.genome.regions import Intervals, first_ending_after
from streamcall.jit import inline, kernel
from streamcall.reads.formats.index import MALFORMED, RECORD_HEAD, Blocks, Place, read_index
from streamcall.reads.formats.records import ABSENT, MAX_RECORD, ON_REFERENCE, UNMAPPED
from streamcall.support import bgzf
from streamcall.support.arrays import Bytes, Integers, as_array
from streamcall.support.parsing import byte_at, int32_at, uint16_at, uint32_at
from streamcall.support.streams import Deferred
from streamcall.support.threads import Workers

# Offsets of the fixed fields in a record.
_CONTIG, _POSITION, _NAME_SIZE, _CIGAR_COUNT, _FLAG, _NAME = 4, 8, 12, 16, 18, RECORD_HEAD.size
# Hundreds of inputs may be open. So each plans only so many stretches at a time, and keeps only
# the marks that lie so many places beyond their ends.
_MOST_PLANNED = 2048
_STEPS = np.array([0, 1, 2, 4, 16, 64])

_Job = tuple[Deferred, bool]  # and whether it ends a stretch


class IndexedBam(NamedTuple):
    """An open BAM and its index."""

    file: IO[bytes]
    name: str
    index_path: Path
    command: str  # that makes the index anew
    numbers: Integers  # of each of its contigs in the loci, or -1


def fetch(bam: IndexedBam, regions: Intervals, size: int, workers: Workers) -> Iterator[Deferred]:
    """Whole records, in pieces of about ``size`` bytes. No region may run across its contigs."""
    held: list[bytes] = []
    total = 0
    try:
        inflated = workers.map(_run, _jobs(bam, regions, size))
        for piece in _overlapping(inflated, regions, bam.numbers):
            held.append(piece)
            if (total := total + len(piece)) > size // 2:
                yield partial(b"".join, held)
                held, total = [], 0
    except MALFORMED:
        raise InputError(
            f"{bam.name}: its reads are not where {bam.index_path} says, so one of the two is "
            f"damaged or has changed; run {bam.command}"
        ) from None
    if total:
        yield partial(b"".join, held)


def _run(job: _Job) -> tuple[bytes, bool]:
    return job[0](), job[1]


def _jobs(bam: IndexedBam, regions: Intervals, size: int) -> Iterator[_Job]:
    """Jobs that inflate the stretches, in order."""
    blocks = Blocks(bam.file, bam.name)
    planned = 0
    contig = done = -1  # where the last stretch ended
    while True:
        marks, stretches = _plan(bam, regions, planned)
        for start, end in stretches:
            first = _place_before(int(start), marks, blocks, bam.numbers)
            if start >> POSITION_BITS == contig and first.offset < done:
                first = blocks.place(done)
            last = _place_after(int(end), marks, blocks, bam.numbers)
            if last.offset > first.offset:
                yield from _jobs_between(first, last, blocks, bam.name, size)
            contig, done = int(end) >> POSITION_BITS, max(first.offset, last.offset)
        if len(stretches) < _MOST_PLANNED:
            return
        planned = int(regions.ends.searchsorted(stretches[-1, 1], "right"))


def _plan(bam: IndexedBam, regions: Intervals, skipped: int) -> tuple[Marks, Integers]:
    """The next stretches, as loci of shape (stretches, 2), and the marks that they may need.

    Regions whose reads share a block make one stretch, as do contigs that follow each other.
    """
    loci, offsets = read_marks(read_index(bam.index_path), bam.numbers)
    starts, ends = regions.starts[skipped:], regions.ends[skipped:]
    firsts = loci.searchsorted(starts, "right") - 1
    # Other contigs have no reads. Before any mark, -1 finds the last, which is an end too.
    has_reads = np.append(loci & POSITION_MASK != CONTIG_END, False)[firsts]
    starts, ends, firsts = starts[has_reads], ends[has_reads], firsts[has_reads]
    lasts = loci.searchsorted(ends)

    is_gap = np.ones(len(starts) + 1, bool)
    is_gap[1:-1] = np.where(
        starts[1:] >> POSITION_BITS == starts[:-1] >> POSITION_BITS,
        offsets[firsts[1:]] >> 16 > offsets[lasts[:-1]] >> 16,
        offsets[firsts[1:]] != offsets[lasts[:-1]],
    )
    opening, closing = (np.flatnonzero(one)[:_MOST_PLANNED] for one in (is_gap[:-1], is_gap[1:]))
    stretches = np.column_stack([starts[opening], ends[closing]])
    near = [
        firsts[opening, None] - _STEPS,
        lasts[closing, None] + _STEPS,
        loci.searchsorted(stretches & ~POSITION_MASK),
        loci.searchsorted(stretches | CONTIG_END),
    ]
    is_kept = np.zeros(len(loci), bool)
    is_kept[np.concatenate(near, axis=None).clip(0, len(loci) - 1)] = True
    return Marks(loci[is_kept], offsets[is_kept]), stretches


def _place_before(locus: int, marks: Marks, blocks: Blocks, numbers: Integers) -> Place:
    """The nearest mark whose record starts before the locus, or else its contig's first."""
    contig, position = locus >> POSITION_BITS, locus & POSITION_MASK
    first = int(marks.loci.searchsorted(locus - position))
    for mark in range(int(marks.loci.searchsorted(locus, "right")) - 1, first - 1, -1):
        if not _is_on(contig, place := blocks.place(int(marks.offsets[mark])), numbers):
            break
        if place.position < position or mark == first:
            return place
    raise ValueError


def _place_after(locus: int, marks: Marks, blocks: Blocks, numbers: Integers) -> Place:
    """The nearest mark whose record starts at the locus or later, or else its contig's end."""
    contig, position = locus >> POSITION_BITS, locus & POSITION_MASK
    last = int(marks.loci.searchsorted(locus | CONTIG_END))
    for mark in range(int(marks.loci.searchsorted(locus)), last + 1):
        place = blocks.place(int(marks.offsets[mark]))
        if _is_on(contig, place, numbers) == (mark == last):
            break
        if place.position >= position or mark == last:
            return place
    raise ValueError


def _is_on(contig: int, place: Place, numbers: Integers) -> bool:
    return 0 <= place.contig < len(numbers) and bool(numbers[place.contig] == contig)


def _jobs_between(
    first: Place, last: Place, blocks: Blocks, name: str, size: int
) -> Iterator[_Job]:
    """The two outer blocks are inflated already, and only need trimming."""
    start, end, last_block = first.offset & 0xFFFF, last.offset & 0xFFFF, last.offset >> 16
    if first.offset >> 16 < last_block:
        yield from _slices(first.data, start, len(first.data), size, ends_stretch=False)
        start = 0
        if first.next_block > last_block:
            raise ValueError
        if first.next_block < last_block:
            packed = blocks.packed(first.next_block, last_block, size)
            whole = itertools.chain(packed, [bgzf.END_OF_FILE])
            yield from zip(bgzf.inflate_stream(whole, name, size), itertools.repeat(False))
    yield from _slices(last.data, start, end, size, ends_stretch=True)


def _slices(data: bytes, start: int, end: int, size: int, *, ends_stretch: bool) -> Iterator[_Job]:
    for at in range(start, max(end, start + 1), size):
        yield partial(bytes, data[at : min(at + size, end)]), ends_stretch and at + size >= end


def _overlapping(
    pieces: Iterator[tuple[bytes, bool]], regions: Intervals, numbers: Integers
) -> Iterator[bytes]:
    """The records that overlap a region. The others go before anything counts or checks them."""
    rest = b""
    for piece, ends_stretch in pieces:
        data = rest + piece
        moved = np.empty(len(data), np.uint8)
        in_place, count, used, is_whole = _sift(as_array(data), regions, numbers, moved)
        kept = data[:in_place] + moved[:count].data if count else data[:in_place]
        rest = data[used:]
        del piece, data, moved
        if kept:
            yield kept
        if not is_whole:
            yield rest  # for the scan, which says what is wrong
            return
        if rest and ends_stretch:
            raise ValueError


@kernel
def _sift(
    data: Bytes, regions: Intervals, numbers: Integers, moved: Bytes
) -> tuple[int, int, int, bool]:
    """Keep the records that overlap a region, and those too damaged to tell.

    They stay in place until one is dropped, and are copied to ``moved`` from then on. Returns the
    bytes in place, moved and used, and whether the next record has a possible size.
    """
    at = in_place = count = 0
    previous_end = start = stop = 0  # of the first region that ends after the last record's start
    while at + 4 <= len(data):
        end = at + 4 + uint32_at(data, at)
        if not _NAME <= end - at <= MAX_RECORD:
            return in_place, count, at, False
        if end > len(data):
            break
        contig = int32_at(data, at + _CONTIG)
        is_kept = not ABSENT <= contig < len(numbers)
        if not is_kept and contig != ABSENT and numbers[contig] >= 0:
            locus = (numbers[contig] << POSITION_BITS) + int32_at(data, at + _POSITION)
            if not previous_end <= locus < stop:
                index = first_ending_after(regions, locus)
                previous_end = regions.ends[index - 1] if index else 0
                start, stop = regions.starts[index], regions.ends[index]
            is_kept = locus >= start or _reaches(data, at, end, start - locus)
        if is_kept and in_place == at:
            in_place = end
        elif is_kept:
            for byte in range(end - at):
                moved[count + byte] = data[at + byte]
            count += end - at
        at = end
    return in_place, count, at, True


@inline
def _reaches(data: Bytes, at: int, end: int, distance: int) -> bool:
    """Whether a record covers the position so far past its start, or its CIGAR does not fit it."""
    if uint16_at(data, at + _FLAG) & UNMAPPED:
        return False
    cigar_at = at + _NAME + byte_at(data, at + _NAME_SIZE)
    cigar_end = cigar_at + 4 * uint16_at(data, at + _CIGAR_COUNT)
    if cigar_end > end:
        return True
    # What stands in for a CIGAR of over 65,535 operations has its span.
    span = 0
    for operation_at in range(cigar_at, cigar_end, 4):
        operation = uint32_at(data, operation_at)
        span += (operation >> 4) * (ON_REFERENCE >> (operation & 15) & 1)
    return span > distance
