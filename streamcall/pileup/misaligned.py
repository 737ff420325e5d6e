"""Find the ends of reads that belong on the far side of an indel that another read shows.

An end is misaligned if it fits that other read strictly better than it fits the reference. A
true SNP mismatches both, so it is kept; and away from indels nothing changes at all.

An end that fits neither is garbled, as when the sequencer loses its phase in a long homopolymer.
That is suspected only in reads that the aligner had to clip or to give a gap.
"""

import math

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.reads.batch import ReadBatch, take
from streamcall.reads.filters import GAP_REACH
from streamcall.reads.records import ALIGNED, DELETION, INSERTION, ON_READ, ON_REFERENCE, SOFT_CLIP
from streamcall.reads.reference import Reference
from streamcall.reads.under_reads import with_reference
from streamcall.support.arrays import Integers, Row, Table
from streamcall.support.dna import N

FIRST, END = range(2)

# Log odds that an end is garbled. Such an end differs from the reference at 15% of its bases, a
# sound one at up to 3% (in a diverse species), and one end in a hundred is garbled.
_PER_DIFFERENCE, _PER_MATCH = math.log(0.15 / 0.03), math.log(0.85 / 0.97)
_PRIOR = math.log(0.01)
_SOUND = -1
_BREAKS = 1 << INSERTION | 1 << DELETION | 1 << SOFT_CLIP


def trusted_bases(batch: ReadBatch, flanks: Table, reference: Reference | None) -> Integers:
    """For each read, the FIRST and the END of its well aligned bases; shape (reads, 2).

    Away from indels, there are no rows.
    """
    if not (len(flanks) and (reference or len(batch.md_bases))):
        return np.empty((0, 2), np.int32)
    trusted = np.zeros((len(batch.reads), 2), np.int32)
    trusted[:, END] = batch.reads["length"]
    anchors = flanks["anchor"].copy()
    first, last = (anchors.searchsorted(batch.reads[side]) for side in ("start", "end"))
    rows = np.flatnonzero(last > first)
    _judge(with_reference(take(batch, rows), reference), flanks, first[rows], rows, trusted)
    return trusted


@kernel
def _judge(
    near: ReadBatch, flanks: Table, firsts: Integers, rows: Integers, trusted: Integers
) -> None:
    for index in range(len(near.reads)):
        read, row = near.reads[index], rows[index]
        for flank in flanks[firsts[index] :]:
            if flank.anchor >= read.end:
                break
            base, length = _end_from(near, read, flank)
            first = read.first_base + base
            if 0 < length <= GAP_REACH and _fits_better(near, first, length, flank):
                _distrust(trusted[row], base, flank.direction)
            innermost = _garbled_from(near, read, flank)
            if innermost != _SOUND:
                _distrust(trusted[row], innermost, flank.direction)


@inline
def _distrust(trusted: Integers, base: int, direction: int) -> None:
    if direction > 0:
        trusted[END] = min(trusted[END], base)
    else:
        trusted[FIRST] = max(trusted[FIRST], base + 1)


@inline
def _garbled_from(batch: ReadBatch, read: Row, flank: Row) -> int:
    """The innermost base of the read's end beyond the anchor if that is garbled, or _SOUND."""
    start = flank.anchor if flank.direction > 0 else read.start
    end = read.end if flank.direction > 0 else flank.anchor + 1
    if end - start > GAP_REACH:
        return _SOUND
    base, locus = 0, read.start
    first = last = _SOUND
    odds, is_broken, after_gap = _PRIOR, False, False
    for operation in batch.cigars[read.first_cigar : read.first_cigar + read.cigar_count]:
        code, length = operation & 15, np.int64(operation >> 4)
        is_broken |= _BREAKS >> code & 1 == 1
        after_gap |= code in (INSERTION, DELETION) and first != _SOUND
        aligned = length if ALIGNED >> code & 1 else 0
        for at in range(max(locus, start), min(locus + aligned, end)):
            last = base + at - locus
            first = last if first == _SOUND else first
            seen, known = (
                batch.bases[read.first_base + last],
                batch.md_bases[read.first_base + last],
            )
            if N not in (seen, known):
                odds += _PER_MATCH if seen == known else _PER_DIFFERENCE
            odds, after_gap = odds + _PER_DIFFERENCE * after_gap, False
        base += length * (ON_READ >> code & 1)
        locus += length * (ON_REFERENCE >> code & 1)
    return _SOUND if odds <= 0 or not is_broken else first if flank.direction > 0 else last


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
def _fits_better(batch: ReadBatch, first: int, length: int, flank: Row) -> bool:
    """Mismatches weigh by their quality."""
    gain = 0
    for step in range(min(length, flank.length)):
        at = first + step * flank.direction
        base, quality = batch.bases[at], np.int64(batch.qualities[at])
        if N not in (base, batch.md_bases[at], flank.bases[step]):
            gain += quality * (base != batch.md_bases[at]) - quality * (base != flank.bases[step])
    return gain > 0
