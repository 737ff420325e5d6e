"""Lay reads out on a tile: number the covered sites, and cut each CIGAR into gapless segments.

Everything after this works on segments, and never looks at a CIGAR or an uncovered position.
"""

from typing import NamedTuple

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.jit.vectors import WIDTH
from streamcall.pileup.flanks import NO_FLANKS
from streamcall.pileup.pileup import site_block_count
from streamcall.reads.batch import ReadBatch
from streamcall.reads.formats.records import ALIGNED, ON_READ, ON_REFERENCE
from streamcall.support.arrays import Integers, Table, columns

SEGMENT = columns(
    read=np.int32,  # a row of the batch
    cell=np.int32,  # of its first base, with each sample's sites filled up to whole site blocks
    base=np.int32,  # the index of that base in the batch
    length=np.int32,
    mate=np.int32,  # as in READ_SLICE, once ``pair_up`` has cut it
)


class Tile(NamedTuple):
    """The loci from ``start`` up to ``end``, and a batch that holds every read over them."""

    batch: ReadBatch
    start: int
    end: int
    flanks: Table = NO_FLANKS  # of the indels in and around it


class Extent(NamedTuple):
    sites: int  # covered by some read's span
    bases: int  # the sum of those spans
    cigars: int


def measure(reads: Table, start: int, end: int) -> Extent:
    return Extent(*_measure(reads, start, end))


@kernel
def _measure(reads: Table, start: int, end: int) -> tuple[int, int, int]:
    sites = bases = cigars = 0
    covered = start
    for read in reads:
        if read.start >= end:
            break
        if read.end > start:
            stop = min(read.end, end)
            sites += max(stop - max(read.start, covered), 0)
            bases += stop - max(read.start, start)
            cigars += read.cigar_count
            covered = max(covered, stop)
    return sites, bases, cigars


def cells_per_sample(loci: Integers) -> int:
    return site_block_count(len(loci)) * WIDTH


def lay_out(tile: Tile, samples: int) -> tuple[Integers, Table]:
    """The locus of each site, and the segments in order of read."""
    extent = measure(tile.batch.reads, tile.start, tile.end)
    loci = np.empty(extent.sites, np.int64)
    segments = np.empty(extent.cigars, SEGMENT)
    segments = segments[: _lay_out(tile, loci, segments)]
    if samples > 1:
        sample_indexes = tile.batch.reads["sample"][segments["read"]].astype(np.int32)
        segments["cell"] += sample_indexes * cells_per_sample(loci)
    return loci, segments


@kernel
def _lay_out(tile: Tile, loci: Integers, segments: Table) -> int:
    sites = numbered = count = 0
    covered = tile.start
    for row in range(len(tile.batch.reads)):
        read = tile.batch.reads[row]
        if read.start >= tile.end:
            break
        if read.end > tile.start:
            first, stop = max(read.start, covered), min(read.end, tile.end)
            if first > covered:
                _count_up(loci[numbered:sites], covered)
                numbered = sites
            sites += max(stop - first, 0)
            covered = max(covered, stop)
            count += _cut(tile, row, sites - covered, segments[count:])
    _count_up(loci[numbered:sites], covered)
    return count


@inline
def _count_up(loci: Integers, end: int) -> None:
    for step in range(len(loci)):
        loci[step] = end - len(loci) + step


@inline
def _cut(tile: Tile, row: int, site_less_locus: int, segments: Table) -> int:
    read = tile.batch.reads[row]
    base, locus = read.first_base, read.start
    count = 0
    for operation in tile.batch.cigars[read.first_cigar : read.first_cigar + read.cigar_count]:
        code, length = operation & 15, np.int64(operation >> 4)
        start, end = max(locus, tile.start), min(locus + length, tile.end, read.end)
        if ALIGNED >> code & 1 and start < end:
            segment = segments[count]
            segment.read, segment.cell, segment.mate = row, start + site_less_locus, 0
            segment.base, segment.length = base + start - locus, end - start
            count += 1
        base += length * (ON_READ >> code & 1)
        locus += length * (ON_REFERENCE >> code & 1)
    return count
