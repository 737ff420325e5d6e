"""Count each sample's mapped reads by what became of them, each in one shard only."""

from typing import NamedTuple

from streamcall.genome.contigs import POSITION_BITS
from streamcall.genome.regions import Intervals, first_ending_after
from streamcall.jit import kernel
from streamcall.reads.filters import ReadStatus
from streamcall.reads.formats.records import UNMAPPED
from streamcall.support.arrays import Integers, Table


class Tally(NamedTuple):
    regions: Intervals
    shard: tuple[int, int]
    counts: Integers  # (samples, ReadStatus)


@kernel
def count_reads(table: Table, tally: Tally) -> None:
    """As in ``Reader.own_reads``, a read belongs where its first site in the regions lies."""
    regions, shard, counts = tally
    start = end = 0  # of the range that the last read met
    for record in table:
        if record.flag & UNMAPPED or record.status == ReadStatus.OUTSIDE_REGIONS.value:
            continue
        locus = (record.contig << POSITION_BITS) + record.position
        if not start <= locus < end:
            index = first_ending_after(regions, locus)
            start, end = regions.starts[index], regions.ends[index]
        is_own = shard[0] <= max(locus, start) < min(locus + max(record.span, 1), shard[1])
        if (
            is_own
            and record.sample < len(counts)
            and record.status != ReadStatus.PAST_CONTIG_END.value
        ):
            counts[record.sample, record.status] += 1
