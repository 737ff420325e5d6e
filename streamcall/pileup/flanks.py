"""What reads show on the far side of their insertions and deletions.

An aligner opens a gap only if enough of the read lies beyond it. A read that ends sooner is laid
down without the gap, and its last bases look like SNPs. These flanks let misaligned.py find them.
"""

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.reads.batch import ReadBatch
from streamcall.reads.filters import GAP_REACH
from streamcall.reads.formats.records import DELETION, INSERTION, ON_READ, ON_REFERENCE
from streamcall.support.arrays import Row, Table, columns, join_tables

# Longer reads are full of gaps that are errors, and are not worth the memory.
_LONGEST_WITNESS = 1000

FLANK = columns(
    anchor=np.int64,  # the locus on which a read without the gap would put the first of the bases
    direction=np.int32,  # 1 or -1
    gap=np.int32,  # bases inserted, or less than 0 deleted
    quality=np.int32,  # the sum over the bases
    length=np.int32,
    bases=(np.uint8, GAP_REACH),  # outward from the anchor
)
NO_FLANKS = np.empty(0, FLANK)


def add_flanks(flanks: Table, batch: ReadBatch) -> Table:
    """``flanks`` and the batch's, by anchor, with only the best read for each side of each gap."""
    codes = batch.cigars & 15
    found = np.empty(2 * np.count_nonzero((codes == INSERTION) | (codes == DELETION)), FLANK)
    if len(found) == 0:
        return flanks
    both = join_tables(flanks, found[: _collect(batch, found)])
    keys = np.stack([-both["quality"], both["gap"], both["direction"], both["anchor"]])
    order = np.lexsort(keys)
    return both.take(order[np.diff(keys[1:, order], prepend=-1).any(axis=0)])


def flanks_near(flanks: Table, start: int, end: int) -> Table:
    """Those that can bear on a base between these loci."""
    if len(flanks) == 0:
        return flanks
    first, last = flanks["anchor"].searchsorted([start - GAP_REACH, end + GAP_REACH])
    return flanks[first:last]


@kernel
def _collect(batch: ReadBatch, flanks: Table) -> int:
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
                right.gap = left.gap = inserted - deleted
                _fill(batch, read, base, right)
                _fill(batch, read, base + inserted - 1, left)
                count += 2
            base += length * (ON_READ >> code & 1)
            locus += length * (ON_REFERENCE >> code & 1)
    return count


@inline
def _fill(batch: ReadBatch, read: Row, base: int, flank: Row) -> None:
    flank.length = flank.quality = 0
    while 0 <= base < read.length and flank.length < GAP_REACH:
        flank.bases[flank.length] = batch.bases[read.first_base + base]
        flank.quality += batch.qualities[read.first_base + base]
        flank.length += 1
        base += flank.direction
