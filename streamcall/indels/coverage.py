"""The reads that an indel site is called from: those with a base aligned to its anchor.

That makes a call depend on no tile or region, and gives every allele the same chance to be seen.
"""

import numpy as np

from streamcall.jit import kernel
from streamcall.pileup.depth_cap import rank_of
from streamcall.reads.batch import ReadBatch
from streamcall.reads.formats.records import ALIGNED, ON_READ, ON_REFERENCE
from streamcall.support.arrays import Integers, Table, columns

MAX_READS = 250  # of each sample at a site

COVER = columns(
    rank=np.int64,
    cell=np.int64,  # site * samples + sample
    read=np.int32,
    base=np.int32,  # the one on the anchor, counted within the read
)


def reads_over(batch: ReadBatch, anchors: Integers, samples: int, most: int, seed: int) -> Table:
    """A Table of COVER by cell, with the same fair sample of reads as the depth cap takes."""
    firsts, lasts = (anchors.searchsorted(batch.reads[side]) for side in ("start", "end"))
    cover = np.empty((lasts - firsts).sum(), COVER)
    cover = cover[: _find(batch, anchors, firsts, samples, seed, cover)]
    cover = cover[np.lexsort([cover["rank"], cover["cell"]])]
    cells = cover["cell"].copy()
    return cover[np.arange(len(cover)) - cells.searchsorted(cells) < min(most, MAX_READS)]


@kernel
def _find(
    batch: ReadBatch, anchors: Integers, firsts: Integers, samples: int, seed: int, cover: Table
) -> int:
    count = 0
    for row in range(len(batch.reads)):
        read, site = batch.reads[row], firsts[row]
        base, locus = 0, read.start
        for operation in batch.cigars[read.first_cigar : read.first_cigar + read.cigar_count]:
            code, length = operation & 15, np.int64(operation >> 4)
            end = locus + length * (ON_REFERENCE >> code & 1)
            while site < len(anchors) and anchors[site] < min(end, read.end):
                if ALIGNED >> code & 1:
                    out = cover[count]
                    out.rank, out.cell = rank_of(read, seed), site * samples + read.sample
                    out.read, out.base = row, base + anchors[site] - locus
                    count += 1
                site += 1
            base, locus = base + length * (ON_READ >> code & 1), end
    return count
