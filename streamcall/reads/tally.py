"""Count all records by read group: the unmapped, the filtered, and the copies of each molecule."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamcall.genome.contigs import POSITION_BITS
from streamcall.genome.regions import Intervals, first_ending_after
from streamcall.jit import inline, kernel
from streamcall.reads.filters import ReadFilters, ReadStatus
from streamcall.reads.formats import records as flags
from streamcall.reads.formats.records import Records
from streamcall.reads.same_start import find_seen, nothing_seen
from streamcall.reads.samples import MAX_READ_GROUPS, Libraries, ReadGroup, Samples
from streamcall.support.arrays import Integers, Row, Table, columns

LARGEST_SET = 64  # a molecule with more reads is listed as one with so many
_NOT_PRIMARY = flags.SECONDARY | flags.SUPPLEMENTARY
_PROPER = flags.PAIRED | flags.PROPER_PAIR
_SEEN_ROWS = 1 << 10

GROUP_COUNTS = columns(
    by_status=(np.int64, len(ReadStatus)),  # of the mapped records
    mapped=np.int64,  # these three are of primary records
    unmapped=np.int64,
    unplaced=np.int64,  # among the unmapped: without a position
    usable=np.int64,  # reads that pass the filters, duplicates too; a pair counts once
    marked=np.int64,  # among those: as duplicates
    copies=np.int64,  # among those: with the strand and both ends of another
    sets=(np.int64, LARGEST_SET + 1),  # molecules by their reads, from two on; sum over a library
)


class Share(NamedTuple):
    """The part of the genome whose records a run counts, so that each counts in one shard only."""

    regions: Intervals
    shard: tuple[int, int]


class Tally:
    """The counts of all inputs. A read group is listed even if none of its reads is used."""

    def __init__(self, share: Share, *, is_shard: bool) -> None:
        self.share, self.is_shard = share, is_shard
        self.takes_unplaced = share.shard[0] == 0
        self.groups: list[ReadGroup] = []
        self.counts = np.zeros(1, GROUP_COUNTS)  # by group; the first is for reads of no sample
        self._rows: dict[ReadGroup, int] = {}
        self._libraries = Libraries(self.groups)

    def rows_of(self, groups: list[ReadGroup] | list[ReadGroup | None]) -> Integers:
        """Each group's row of ``counts``. That array is made anew if there are new ones."""
        for group in groups:
            if group and group not in self._rows and len(self.groups) < MAX_READ_GROUPS:
                self.groups.append(group)
                self._rows[group] = len(self.groups)
        if more := len(self.groups) + 1 - len(self.counts):
            self.counts = np.append(self.counts, np.zeros(more, GROUP_COUNTS))
        return np.array([self._rows.get(one, 0) if one else 0 for one in groups], np.int64)

    def libraries(self) -> Integers:
        """The number of the library of each row of ``counts``."""
        return np.append(-1, self._libraries.by_read_group())

    def by_group(self) -> dict[ReadGroup, Row]:
        return dict(zip(self.groups, self.counts[1:], strict=True))


class _Job(NamedTuple):
    share: Share
    filters: ReadFilters
    rows: Integers  # of the counts, by record
    libraries: Integers  # by row of the counts
    seen: Table


class InputTally:
    """Adds the records of one input to a Tally."""

    def __init__(self, tally: Tally, source: int, samples: Samples) -> None:
        self.tally, self._source, self._samples = tally, source, samples
        self._hashes, self._rows = np.empty((2, 0), np.int64)  # of read groups, sorted by hash
        self._seen = nothing_seen(_SEEN_ROWS)

    def add(
        self, records: Records, filters: ReadFilters, contig_of: Callable[[Records, int], int]
    ) -> None:
        """Count records that have been judged. ``contig_of`` numbers an unmapped one's contig."""
        tally, table = self.tally, records.table
        rows = self._rows_by_record(records)
        job = _Job(tally.share, filters, rows, tally.libraries(), self._seen)
        if _count_mapped(table, job, tally.counts) == len(table):
            return
        unmapped = np.flatnonzero(table["flag"] & (flags.UNMAPPED | _NOT_PRIMARY) == flags.UNMAPPED)
        positions = table["position"][unmapped]
        is_own = (positions >= 0) | tally.takes_unplaced
        if tally.is_shard and len(placed := unmapped[positions >= 0]):
            _, firsts, which = np.unique(table["contig"][placed], True, True)
            contigs = np.array([contig_of(records, row) for row in placed[firsts].tolist()])
            loci = (contigs[which] << POSITION_BITS) + positions[positions >= 0]
            is_own[positions >= 0] = (tally.share.shard[0] <= loci) & (loci < tally.share.shard[1])
        for column, is_counted in (("unmapped", is_own), ("unplaced", is_own & (positions < 0))):
            tally.counts[column] += np.bincount(rows[unmapped[is_counted]], None, len(tally.counts))

    def _rows_by_record(self, records: Records) -> Integers:
        hashes = records.table["group_hash"].copy()
        places = self._hashes.searchsorted(hashes)
        is_new = np.append(self._hashes, 0)[places] != hashes
        if len(new := np.flatnonzero(is_new | (places == len(self._hashes)))):
            found, firsts = np.unique(hashes[new], return_index=True)
            table = records.table[new[firsts]]
            names = (records.text(row["group_at"], row["group_end"]) for row in table)
            rows = self.tally.rows_of([self._samples.read_group(self._source, n) for n in names])
            at = self._hashes.searchsorted(found)
            self._hashes = np.insert(self._hashes, at, found)
            self._rows = np.insert(self._rows, at, rows)
            places = self._hashes.searchsorted(hashes)
        return self._rows[places]


@inline
def stands_for_molecule(flag: int) -> bool:
    """Whether a read is single, or the one of its pair that is counted."""
    other_mate = flags.REVERSE if flag & _PROPER == _PROPER else flags.SECOND_MATE
    return flag & (other_mate | _NOT_PRIMARY) == 0


@inline
def is_in_share(share: Share, start: int, end: int) -> bool:
    """As in ``Genome.owns``, a read belongs where its first site in the regions lies."""
    first = max(start, share.regions.starts[first_ending_after(share.regions, start)])
    return bool(share.shard[0] <= first < min(end, share.shard[1]))


@inline
def add_copy(counts: Row, size: int) -> None:
    """Count one more read of a molecule, which then has ``size`` of them."""
    counts.copies += 1
    counts.sets[min(size - 1, LARGEST_SET)] -= size > 2
    counts.sets[min(size, LARGEST_SET)] += 1


@kernel
def _count_mapped(table: Table, job: _Job, counts: Table) -> int:
    """Add the mapped records of the job's share to the counts. Returns how many are mapped."""
    regions, shard = job.share
    mapped = start = end = 0  # the last two are of the range that the last read met
    for index in range(len(table)):
        record = table[index]
        if record.flag & flags.UNMAPPED:
            continue
        mapped += 1
        own, locus = counts[job.rows[index]], (record.contig << POSITION_BITS) + record.position
        own.mapped += record.flag & _NOT_PRIMARY == 0 and shard[0] <= locus < shard[1]
        if record.status in (ReadStatus.OUTSIDE_REGIONS.value, ReadStatus.PAST_CONTIG_END.value):
            continue
        if not start <= locus < end:
            near = first_ending_after(regions, locus)
            start, end = regions.starts[near], regions.ends[near]
        if shard[0] <= max(locus, start) < min(locus + max(record.span, 1), shard[1]):
            own.by_status[record.status] += 1
            if stands_for_molecule(record.flag) and _is_usable(record, job.filters):
                own.usable += 1
                own.marked += record.flag & flags.DUPLICATE != 0
                if not job.filters.finds_copies:  # or duplicates.py does, across the inputs
                    _compare(record, locus, job.libraries[job.rows[index]], job.seen, own)
    return mapped


@inline
def _is_usable(record: Row, filters: ReadFilters) -> bool:
    if record.status != ReadStatus.DUPLICATE.value:
        return bool(record.status == ReadStatus.USED.value)
    is_improper = filters.proper_pairs and record.flag & _PROPER == flags.PAIRED
    is_good = record.mapq >= filters.min_mapq and record.length >= filters.min_length
    return bool(is_good and not is_improper)


@inline
def _compare(record: Row, locus: int, library: int, seen: Table, counts: Row) -> None:
    """Count a read as a copy if an earlier one has its library, its strand and its ends."""
    length = abs(record.template_length) if record.flag & _PROPER == _PROPER else record.span
    strand = int(record.flag & (flags.REVERSE | flags.SECOND_MATE) != 0)
    slot = find_seen(seen, locus, 2 * (length * (MAX_READ_GROUPS + 1) + library) + strand)
    if slot >= 0:
        seen[slot].size += 1
        if seen[slot].size > 1:
            add_copy(counts, seen[slot].size)
