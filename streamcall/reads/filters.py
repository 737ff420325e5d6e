"""Which reads are used. A read that is removed is counted under the first filter it fails."""

from enum import IntEnum
from typing import NamedTuple

from streamcall.genome.contigs import POSITION_BITS
from streamcall.genome.regions import Intervals, first_ending_after
from streamcall.jit import inline, kernel
from streamcall.reads.formats import records as flags
from streamcall.reads.formats.records import ABSENT
from streamcall.support.arrays import Integers, Row, Table

# How far from an indel a read's end can be misaligned because of it. A read with a gap is used
# this far outside a region too, so that a region's calls are those of the whole.
GAP_REACH = 64
# In looking for copies, a molecule's end lies at most this far from where its read is aligned.
END_REACH = 400
# A molecule's neighbours share one of its ends, and have the other at most this far from its own.
NEIGHBOUR_REACH = 32
# So a read can be a copy or a neighbour of one that is used in a region this far away.
COPY_REACH = END_REACH + NEIGHBOUR_REACH + GAP_REACH


class ReadStatus(IntEnum):
    """What became of a read: it was used, or this filter removed it."""

    USED = 0
    UNMAPPED = 1
    OUTSIDE_REGIONS = 2
    SECONDARY = 3
    SUPPLEMENTARY = 4
    FAILED_QC = 5
    DUPLICATE = 6
    OTHER_FLAGS = 7
    IMPROPER_PAIR = 8
    LOW_MAPQ = 9
    NO_ALIGNED_BASES = 10
    NO_QUALITIES = 11
    TOO_SHORT = 12
    DAMAGE_SCORE = 13
    PAST_CONTIG_END = 14


class ReadFilters(NamedTuple):
    """The options that filter reads, as a kernel takes them."""

    exclude_flags: int
    require_flags: int
    proper_pairs: bool
    min_mapq: int
    min_length: int
    need_qualities: bool
    all_have_margin: bool  # a deletion from before a region is called from the reads there
    finds_copies: bool  # see `_bears_on_copies`


class ContigRun(NamedTuple):
    """The rows of a table that lie on one contig."""

    contig: int
    first: int
    end: int
    length: int  # the contig's
    is_declared: bool  # in the header


@kernel
def choose_reads(
    table: Table,
    run: ContigRun,
    filters: ReadFilters,
    intervals: Intervals,
    rows: Integers,
    filter_counts: Integers,
) -> int:
    """List in ``rows`` the reads to use of a run, and cut their spans to the contig.

    Returns how many. Each mapped read is counted in ``filter_counts``, by its ReadStatus.
    With ``finds_copies``, the list also has reads of another status that may be copies of those.
    """
    contig, first, end, length, is_declared = run
    origin = contig << POSITION_BITS
    interval = first_ending_after(intervals, origin + table[first].position - GAP_REACH)
    widely = first_ending_after(intervals, origin + table[first].position - COPY_REACH)
    count = 0
    for index in range(first, end):
        record = table[index]
        if record.flag & flags.UNMAPPED:
            continue
        record.contig = contig
        start = origin + record.position
        while intervals.ends[interval] <= start - GAP_REACH:
            interval += 1
        margin = GAP_REACH if record.has_indel or filters.all_have_margin else 0
        near = interval
        while intervals.ends[near] <= start - margin:
            near += 1
        wanted = intervals.starts[near] < start + max(record.span, 1) + margin
        status = _judge(record, filters, filters.min_mapq) if wanted else ReadStatus.OUTSIDE_REGIONS
        status = ReadStatus.PAST_CONTIG_END if is_declared and record.position >= length else status
        record.status = status.value
        filter_counts[status.value] += 1
        is_listed = status == ReadStatus.USED
        if filters.finds_copies and not is_listed and record.position < length:
            while intervals.ends[widely] <= start - COPY_REACH:
                widely += 1
            is_listed = _bears_on_copies(record, filters, intervals, widely)
        if is_listed:
            # Aligners let reads hang over the end of a circular or joined contig.
            record.span = min(record.span, length - record.position)
            rows[count] = index
            count += 1
    return count


@inline
def _bears_on_copies(record: Row, filters: ReadFilters, intervals: Intervals, near: int) -> bool:
    """Whether a read that is not used may still decide the fate of one that is.

    One just outside the regions may, so that a region's calls are those of the whole. So may one of
    low mapping quality that can overlap its mate, so that both mates are known by one name.
    ``near`` is the first range that it may reach.
    """
    is_paired = record.flag & flags.PAIRED != 0
    may_overlap = is_paired and 0 < abs(record.template_length) < 2 * END_REACH
    if _judge(record, filters, 0 if may_overlap else filters.min_mapq) != ReadStatus.USED:
        return False
    margin = COPY_REACH if is_paired or record.cigar_count > 1 else COPY_REACH - END_REACH
    start = (record.contig << POSITION_BITS) + record.position
    while intervals.ends[near] <= start - min(margin, record.position):
        near += 1
    return bool(intervals.starts[near] < start + record.span + margin)


@inline
def _judge(record: Row, filters: ReadFilters, min_mapq: int) -> ReadStatus:
    excluded = record.flag & filters.exclude_flags
    if excluded != 0:
        if excluded & flags.SECONDARY:
            return ReadStatus.SECONDARY
        if excluded & flags.SUPPLEMENTARY:
            return ReadStatus.SUPPLEMENTARY
        if excluded & flags.FAILED_QC:
            return ReadStatus.FAILED_QC
        return ReadStatus.DUPLICATE if excluded & flags.DUPLICATE else ReadStatus.OTHER_FLAGS
    if record.flag & filters.require_flags != filters.require_flags:
        return ReadStatus.OTHER_FLAGS
    if filters.proper_pairs and record.flag & (flags.PAIRED | flags.PROPER_PAIR) == flags.PAIRED:
        return ReadStatus.IMPROPER_PAIR
    if record.mapq < min_mapq:
        return ReadStatus.LOW_MAPQ
    if record.span == 0 or record.length == 0:
        return ReadStatus.NO_ALIGNED_BASES
    if record.quality_at == ABSENT and filters.need_qualities:
        return ReadStatus.NO_QUALITIES
    return ReadStatus.TOO_SHORT if record.length < filters.min_length else ReadStatus.USED
