"""Lay reads out on a tile: number the covered sites, and cut each CIGAR into gapless segments.

Segments are cut again where the depth is capped, and where mates overlap. Everything after this
works on segments, and never looks at a CIGAR or an uncovered position.
"""

from typing import NamedTuple

import numpy as np

from streamcall.genome.runs import RUN, site_count
from streamcall.jit import inline, kernel
from streamcall.jit.vectors import WIDTH, where
from streamcall.pileup.pileup import site_block_count
from streamcall.reads.batch import ReadBatch
from streamcall.reads.filters import GAP_REACH
from streamcall.reads.formats.records import ALIGNED, ON_READ, ON_REFERENCE, SECOND_MATE
from streamcall.support.arrays import Integers, Row, Table, columns, shrink
from streamcall.support.hashing import mix

# What a read shows on the far side of one of its insertions or deletions: see misaligned.py.
FLANK = columns(
    anchor=np.int64,  # the locus on which a read without the gap would put the first of the bases
    sample=np.int32,  # whose reads it bears on, or ANY_SAMPLE
    direction=np.int32,  # 1 or -1
    gap=np.int32,  # bases inserted, or less than 0 deleted
    quality=np.int32,  # the sum over the bases
    length=np.int32,
    bases=(np.uint8, GAP_REACH),  # outward from the anchor
)
NO_FLANKS = np.empty(0, FLANK)
ANY_SAMPLE = -1

SEGMENT = columns(
    read=np.int32,  # a row of the batch
    cell=np.int32,  # of its first base, with each sample's sites filled up to whole site blocks
    base=np.int32,  # the index of that base in the batch
    length=np.int32,
    mate=np.int32,  # as in READ_SLICE, once ``pair_up`` has cut it
)


_CAPPED_SITE = columns(molecules=np.int32, last_read=np.int32)


NO_MATE = -1


class Tile(NamedTuple):
    """The loci from ``start`` up to ``end``, and a batch that holds every read over them."""

    batch: ReadBatch
    start: int
    end: int
    flanks: Table = NO_FLANKS  # of the indels in and around it


class Extent(NamedTuple):
    """How much work some reads make between two loci."""

    sites: int  # covered by some read's span
    bases: int  # the sum of those spans


def measure(reads: Table, start: int, end: int) -> Extent:
    """The sites and bases of the reads between two loci."""
    return Extent(*_measure(reads, start, end))


@kernel
def _measure(reads: Table, start: int, end: int) -> tuple[int, int]:
    sites = bases = 0
    covered = start
    for read in reads:
        if read.start >= end:
            break
        if read.end > start:
            stop = min(read.end, end)
            sites += max(stop - max(read.start, covered), 0)
            bases += stop - max(read.start, start)
            covered = max(covered, stop)
    return sites, bases


def cells_per_sample(sites: int) -> int:
    """The number of sites, rounded up to whole site blocks."""
    return site_block_count(sites) * WIDTH


def lay_out(tile: Tile, samples: int) -> tuple[Table, Table]:
    """The sites as a Table of RUN, and the segments in order of read."""
    reads = tile.batch.reads
    runs, segments = np.empty(len(reads), RUN), np.empty(len(tile.batch.cigars), SEGMENT)
    run_count, segment_count = _lay_out(tile, runs, segments)
    runs, segments = shrink(runs, run_count), segments[:segment_count]
    if samples > 1:
        sample_indexes = reads["sample"][segments["read"]].astype(np.int32)
        segments["cell"] += sample_indexes * cells_per_sample(site_count(runs))
    return runs, segments


@kernel
def _lay_out(tile: Tile, runs: Table, segments: Table) -> tuple[int, int]:
    """Returns the number of runs, and of segments."""
    run_count = count = first_site = 0
    start = end = tile.start  # of the latest run
    for row in range(len(tile.batch.reads)):
        read = tile.batch.reads[row]
        if read.start >= tile.end:
            break
        if read.end > tile.start and tile.start < tile.end:
            is_new = (run_count == 0) | (read.start > end)
            run_count, first_site = run_count + is_new, first_site + (end - start) * is_new
            start = where(is_new, max(read.start, end), start)
            run, end = runs[run_count - 1], max(end, min(read.end, tile.end))
            run.start, run.end, run.first_site = start, end, first_site
            count += _cut(tile, row, first_site - start, segments[count:])
    return run_count, count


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


def cap_depth(
    reads: Table, mates: Integers, segments: Table, sites: int, max_depth: int, seed: int
) -> Table:
    """The parts of ``segments`` that the depth cap keeps, again in order of read.

    Each site keeps the molecules that rank first by a hash of their names. That is a fair sample
    whatever a read's place in the file, strand or allele, and it depends on the reads over the site
    alone: not on tiles, buffers or regions.
    """
    ranks = np.empty(len(segments), np.int64)
    _rank(reads, segments, seed, ranks)
    ranked = segments.take(np.argsort(ranks, kind="stable"))
    room = min(int(segments["length"].sum()), 2 * sites * max_depth)
    kept = np.empty(room, SEGMENT)
    kept = kept[: _admit(ranked, mates, max_depth, np.zeros(sites, _CAPPED_SITE), kept)]
    return kept.take(np.argsort(kept["read"].astype(np.int64) << 32 | kept["base"]))


@kernel
def _rank(reads: Table, segments: Table, seed: int, ranks: Integers) -> None:
    for index in range(len(segments)):
        ranks[index] = rank_of(reads[segments[index].read], seed)


@inline
def rank_of(read: Row, seed: int) -> int:
    """A read's rank under the depth cap: a hash, of which the lowest are kept."""
    # Mates must rank together. Other reads may have had their names stripped.
    return mix(mix(seed, read.molecule), 0 if read.may_overlap_mate else read.start)


@kernel
def _admit(ranked: Table, mates: Integers, max_depth: int, sites: Table, kept: Table) -> int:
    count = 0
    for segment in ranked:
        running = False
        for step in range(segment.length):
            admitted = _takes(sites, segment.cell + step, segment.read, mates, max_depth)
            if admitted and not running:
                part = kept[count]
                part.read, part.length, part.mate = segment.read, 0, 0
                part.cell, part.base = segment.cell + step, segment.base + step
                count += 1
            if admitted:
                kept[count - 1].length += 1
            running = admitted
    return count


@inline
def _takes(sites: Table, index: int, read: int, mates: Integers, max_depth: int) -> bool:
    site = sites[index]
    if site.molecules > 0 and mates[read] != NO_MATE and site.last_read == mates[read]:
        return True
    if site.molecules == max_depth:
        return False
    site.molecules += 1
    site.last_read = read
    return True


def find_mates(reads: Table) -> Integers:
    """For each read, the row of the mate that it overlaps, or NO_MATE.

    Flags and mate positions are not relied on.
    """
    mates = np.full(len(reads), NO_MATE, np.int32)
    if candidates := int(np.count_nonzero(reads["may_overlap_mate"])):
        _match_mates(reads, np.full(2 << candidates.bit_length(), NO_MATE, np.int32), mates)
    return mates


@inline
def _is_same(one: Row, other: Row) -> bool:
    # Two files may use the same names.
    return one.molecule == other.molecule and one.read_group == other.read_group


@kernel
def _match_mates(reads: Table, buckets: Integers, mates: Integers) -> None:
    """Fill in ``mates``.

    ``buckets`` is an empty hash table from molecule to its latest read, of 2^n entries.
    """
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
