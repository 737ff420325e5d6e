"""Find the ends of reads that belong on the far side of an indel that another read shows.

An aligner opens a gap only if enough of the read lies beyond it. A read that ends sooner is laid
down without the gap, and its last bases look like SNPs. A *flank* is what a read that has the gap
shows on its far side.

An end is misaligned if it fits such a flank strictly better than it fits the reference. A true SNP
mismatches both, so it is kept; and away from indels nothing changes at all.

An end that fits neither is garbled, as when a cluster falls out of step in a long homopolymer.
That is suspected only in reads that the aligner had to clip or to give a gap.
"""

import math

import numpy as np

from streamcall.genome.reference import Reference
from streamcall.jit import inline, kernel, subroutine
from streamcall.pileup.segments import ANY_SAMPLE, FLANK, Tile
from streamcall.reads.batch import ReadBatch, take
from streamcall.reads.filters import GAP_REACH
from streamcall.reads.formats.records import (
    ALIGNED,
    DELETION,
    INSERTION,
    ON_READ,
    ON_REFERENCE,
    SOFT_CLIP,
)
from streamcall.reads.under_reads import with_reference
from streamcall.support.arrays import Integers, Row, Table, join_tables
from streamcall.support.dna import N

FIRST, END = range(2)

# Log odds that an end is garbled. Such an end differs from the reference at 15% of its bases, a
# sound one at up to 3% (in a diverse species), and one end in a hundred is garbled.
_PER_DIFFERENCE, _PER_MATCH = math.log(0.15 / 0.03), math.log(0.85 / 0.97)
_PRIOR = math.log(0.01)
_SOUND = -1
_GAPS = 1 << INSERTION | 1 << DELETION


# Longer reads are full of gaps that are errors, and are not worth the memory.
_LONGEST_WITNESS = 1000
_SAME_FLANK = ("sample", "gap", "direction", "anchor")


def add_flanks(flanks: Table, batch: ReadBatch, *, are_shared: bool) -> Table:
    """``flanks`` and the batch's, by anchor, with only the best read for each side of each gap.

    Each sample has its own, unless they ``are_shared``.
    """
    codes = batch.cigars & 15
    found = np.empty(2 * np.count_nonzero((codes == INSERTION) | (codes == DELETION)), FLANK)
    if len(found) == 0:
        return flanks
    both = join_tables(flanks, found[: _collect_flanks(batch, found)])
    if are_shared:
        both["sample"] = ANY_SAMPLE
    keys = np.stack([-both["quality"], *(both[key] for key in _SAME_FLANK)])
    order = np.lexsort(keys)
    return both.take(order[np.diff(keys[1:, order], prepend=-1).any(axis=0)])


def flanks_near(flanks: Table, start: int, end: int) -> Table:
    """The flanks that can bear on a base between these loci."""
    if len(flanks) == 0:
        return flanks
    first, last = flanks["anchor"].searchsorted([start - GAP_REACH, end + GAP_REACH])
    return flanks[first:last]


def trusted_bases(tile: Tile, used: Integers, reference: Reference | None) -> Integers:
    """For each read, the FIRST and the END of its well aligned bases; shape (reads, 2).

    Only the ``used`` reads are judged, within the tile. Away from indels, there are no rows.
    """
    batch, flanks = tile.batch, tile.flanks
    if len(flanks):
        anchors = flanks["anchor"]
        flanks = flanks[
            np.where(flanks["direction"] > 0, anchors < tile.end, anchors >= tile.start)
        ]
    if not (len(flanks) and (reference or len(batch.md_bases))):
        return np.empty((0, 2), np.int32)
    trusted = np.zeros((len(batch.reads), 2), np.int32)
    trusted[:, END] = batch.reads["length"]
    anchors = flanks["anchor"].copy()
    first, last = (anchors.searchsorted(batch.reads[side]) for side in ("start", "end"))
    is_used = np.zeros(len(batch.reads), bool)
    is_used[used] = True
    rows = np.flatnonzero(is_used & (last > first))
    near = with_reference(take(batch, rows), reference)
    _judge(near, flanks, first[rows], rows, np.empty((2, GAP_REACH), np.int64), trusted)
    return trusted


@kernel
def _collect_flanks(batch: ReadBatch, flanks: Table) -> int:
    count = 0
    for read in batch.reads:
        base, locus = 0, read.start
        for operation in batch.cigars[read.first_cigar : read.first_cigar + read.cigar_count]:
            code, length = operation & 15, np.int64(operation >> 4)
            inserted, deleted = length * (code == INSERTION), length * (code == DELETION)
            inside = read.start < locus and locus + deleted < read.end
            if inserted + deleted > 0 and inside and read.length <= _LONGEST_WITNESS:
                right, left = flanks[count], flanks[count + 1]
                right.anchor, left.anchor = locus, locus + deleted - 1
                right.direction, left.direction = 1, -1
                right.sample = left.sample = read.sample
                right.gap = left.gap = inserted - deleted
                _fill_flank(batch, read, base, right)
                _fill_flank(batch, read, base + inserted - 1, left)
                count += 2
            base += length * (ON_READ >> code & 1)
            locus += length * (ON_REFERENCE >> code & 1)
    return count


@inline
def _fill_flank(batch: ReadBatch, read: Row, base: int, flank: Row) -> None:
    flank.length = flank.quality = 0
    while 0 <= base < read.length and flank.length < GAP_REACH:
        flank.bases[flank.length] = batch.bases[read.first_base + base]
        flank.quality += batch.qualities[read.first_base + base]
        flank.length += 1
        base += flank.direction


@kernel
def _judge(
    near: ReadBatch,
    flanks: Table,
    firsts: Integers,
    rows: Integers,
    garbled: Integers,
    trusted: Integers,
) -> None:
    """Narrow the ``trusted`` bases of the reads ``near`` a flank.

    ``garbled`` is scratch space, for each end of a read.
    """
    for index in range(len(near.reads)):
        read, own = near.reads[index], trusted[rows[index]]
        mismatches, at_stake = _mismatches(near, read)
        if mismatches == 0 and read.cigar_count == 1:
            continue
        is_suspect = _may_be_garbled(near, read, mismatches)
        leftmost, rightmost = _outermost_mismatches(near, read)
        if is_suspect:
            _find_garbled(near, read, -1, garbled[0])
            _find_garbled(near, read, 1, garbled[1])
        for flank in flanks[firsts[index] :]:
            if flank.anchor >= read.end:
                break
            inward = (
                read.end - 1 - flank.anchor if flank.direction > 0 else flank.anchor - read.start
            )
            if inward >= GAP_REACH or flank.sample not in (ANY_SAMPLE, np.int64(read.sample)):
                continue
            if is_suspect and garbled[int(flank.direction > 0), inward] != _SOUND:
                _distrust(own, garbled[int(flank.direction > 0), inward], flank.direction)
            base, length = _end_from(near, read, flank)
            may_gain = base <= rightmost if flank.direction > 0 else base >= leftmost
            if may_gain and _fits_better(near, read.first_base + base, length, flank, at_stake):
                _distrust(own, base, flank.direction)


@inline
def _mismatches(batch: ReadBatch, read: Row) -> tuple[int, int]:
    """How many bases differ from the reference, and the sum of their qualities."""
    bases, known = batch.bases[read.first_base :], batch.md_bases[read.first_base :]
    qualities = batch.qualities[read.first_base :]
    count = total = 0
    for step in range(read.length):
        differs = (bases[step] != known[step]) & (known[step] != N)
        count += differs
        total += qualities[step] if differs else 0
    return count, total


@inline
def _outermost_mismatches(batch: ReadBatch, read: Row) -> tuple[int, int]:
    bases, known = batch.bases[read.first_base :], batch.md_bases[read.first_base :]
    leftmost, rightmost = read.length + 0, -1
    for step in range(read.length):
        differs = (bases[step] != known[step]) & (known[step] != N)
        leftmost = min(leftmost, step if differs else read.length)
        rightmost = max(rightmost, step if differs else -1)
    return leftmost, rightmost


@inline
def _distrust(trusted: Integers, base: int, direction: int) -> None:
    if direction > 0:
        trusted[END] = min(trusted[END], base)
    else:
        trusted[FIRST] = max(trusted[FIRST], base + 1)


@inline
def _may_be_garbled(batch: ReadBatch, read: Row, mismatches: int) -> bool:
    gaps = breaks = 0
    for operation in batch.cigars[read.first_cigar : read.first_cigar + read.cigar_count]:
        gaps += _GAPS >> (operation & 15) & 1
        breaks += (_GAPS | 1 << SOFT_CLIP) >> (operation & 15) & 1
    return breaks > 0 and _PRIOR + (mismatches + gaps) * _PER_DIFFERENCE > 0


@subroutine
def _find_garbled(batch: ReadBatch, read: Row, direction: int, garbled: Integers) -> None:
    """For the end of each length on the reference, less 1: its innermost base if it is garbled."""
    garbled[:] = _SOUND
    base, inward = read.length - 1 if direction > 0 else 0, 0
    odds, innermost, after_gap = _PRIOR, _SOUND, False
    cigar = batch.cigars[read.first_cigar : read.first_cigar + read.cigar_count]
    if direction > 0:  # the read may hang over the end of its contig
        for operation in cigar:
            inward -= np.int64(operation >> 4) * (ON_REFERENCE >> (operation & 15) & 1)
        inward += read.end - read.start
    for operation in cigar[::-direction]:
        code, length = operation & 15, np.int64(operation >> 4)
        after_gap |= _GAPS >> code & 1 == 1 and innermost != _SOUND
        span = length * (ON_REFERENCE >> code & 1)
        for step in range(max(-inward, 0), min(span, GAP_REACH - inward)):
            if ALIGNED >> code & 1:
                innermost = base - step * direction
                seen = batch.bases[read.first_base + innermost]
                known = batch.md_bases[read.first_base + innermost]
                if N not in (seen, known):
                    odds += _PER_MATCH if seen == known else _PER_DIFFERENCE
                odds, after_gap = odds + _PER_DIFFERENCE * after_gap, False
            garbled[inward + step] = innermost if odds > 0 else _SOUND
        base -= direction * length * (ON_READ >> code & 1)
        inward += span


@inline
def _end_from(batch: ReadBatch, read: Row, flank: Row) -> tuple[int, int]:
    """The read's base on the anchor, and how many run from it to the read's end without a gap.

    That is none unless the read also comes up to the anchor without a gap.
    """
    base, locus = 0, read.start
    block_base, block_locus = base, locus
    for operation in batch.cigars[read.first_cigar : read.first_cigar + read.cigar_count]:
        code, length = operation & 15, np.int64(operation >> 4)
        if not ALIGNED >> code & 1 and locus > flank.anchor:
            break
        base += length * (ON_READ >> code & 1)
        locus += length * (ON_REFERENCE >> code & 1)
        if not ALIGNED >> code & 1:
            block_base, block_locus = base, locus
    before, after = flank.anchor - block_locus, min(locus, read.end) - 1 - flank.anchor
    if flank.direction > 0:
        return block_base + before, after + 1 if before > 0 and locus >= read.end else 0
    return block_base + before, before + 1 if after > 0 and block_locus == read.start else 0


@inline
def _fits_better(batch: ReadBatch, first: int, length: int, flank: Row, at_stake: int) -> bool:
    """Mismatches weigh by their quality. ``at_stake`` is the most that the flank can gain."""
    gain = loss = 0
    for step in range(min(length, flank.length)):
        at = first + step * flank.direction
        base, known, other = batch.bases[at], batch.md_bases[at], flank.bases[step]
        quality = np.int64(batch.qualities[at]) * (max(base, known, other) < N)
        gain += quality * ((base == other) & (base != known))
        loss += quality * ((base == known) & (base != other))
        if loss >= at_stake:
            return False
    return gain > loss
