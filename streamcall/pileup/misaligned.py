"""Find the ends of reads that belong on the far side of an indel that another read shows.

An end is misaligned if it fits that other read strictly better than it fits the reference. A
true SNP mismatches both, so it is kept; and away from indels nothing changes at all.
"""

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.reads.batch import ReadBatch, take
from streamcall.reads.filters import GAP_REACH
from streamcall.reads.records import ALIGNED, ON_READ, ON_REFERENCE
from streamcall.reads.reference import Reference
from streamcall.reads.under_reads import with_reference
from streamcall.support.arrays import Integers, Row, Table
from streamcall.support.dna import N

FIRST, END = range(2)


def trusted_bases(batch: ReadBatch, flanks: Table, reference: Reference | None) -> Integers:
    """For each read, the FIRST and the END of its well aligned bases; shape (reads, 2)."""
    trusted = np.zeros((len(batch.reads), 2), np.int32)
    trusted[:, END] = batch.reads["length"]
    if len(flanks) and (reference or len(batch.md_bases)):
        anchors = flanks["anchor"].copy()
        first, last = (anchors.searchsorted(batch.reads[side]) for side in ("start", "end"))
        rows = np.flatnonzero(last > first)
        near = with_reference(take(batch, rows), reference)
        _judge(near, flanks, first[rows], rows, trusted)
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
            if 0 < length <= GAP_REACH and _fits_better(
                near, read.first_base + base, length, flank
            ):
                if flank.direction > 0:
                    trusted[row, END] = min(trusted[row, END], base)
                else:
                    trusted[row, FIRST] = max(trusted[row, FIRST], base + 1)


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
