"""One input, from records to batches: check the order, filter, decode."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamcall.config.buffers import batches_ahead
from streamcall.config.options import Options
from streamcall.errors import InputError
from streamcall.genome.contig_names import spellings
from streamcall.genome.contigs import (
    MAX_CONTIGS,
    POSITION_BITS,
    POSITION_MASK,
    Contigs,
    check_name,
    locus_of,
    some_names,
)
from streamcall.genome.reference import WRONG_REFERENCE, Reference
from streamcall.genome.regions import Intervals
from streamcall.jit import kernel
from streamcall.reads.batch import ReadBatch, in_groups, join
from streamcall.reads.filters import (
    ContigRun,
    ReadFilters,
    ReadStatus,
    choose_reads,
)
from streamcall.reads.formats.decode import decode, fill_mate_ends, fill_md_bases
from streamcall.reads.formats.records import DUPLICATE, UNMAPPED, Records
from streamcall.reads.formats.source import Source
from streamcall.reads.samples import GroupNumbers, ReadGroup, Samples
from streamcall.reads.shard_counts import ShardCounts
from streamcall.reads.tally import InputTally
from streamcall.reads.under_reads import fill_equals
from streamcall.support.arrays import Integers, Table
from streamcall.support.threads import Workers

_SORT_FIRST = "the reads are not sorted by coordinate, so run `samtools sort` first"


class Shared(NamedTuple):
    """What all inputs of a run have in common."""

    options: Options
    workers: Workers
    contigs: Contigs
    reference: Reference | None
    samples: Samples
    read_groups: list[ReadGroup]
    filter_counts: Integers
    with_md: bool
    least_bases: int  # smaller batches are joined, as where few reads touch a listed site


class _Chosen(NamedTuple):
    records: Records
    rows: Integers  # in ascending order of locus


class Stream:
    """Turns the records of one input into batches of the reads that pass the filters."""

    def __init__(self, source: Source, index: int, shared: Shared, *, alone: bool) -> None:
        self.source, self._shared = source, shared
        self._order = _Order(shared.contigs, source.header.contigs, is_alone=alone)
        self._is_alone = alone
        self.shard_counts: ShardCounts | None = None
        self._groups = GroupNumbers(index, shared.samples, shared.read_groups)
        self._index = index
        self.sample_indexes = shared.samples.indexes_in(index)
        self.locus = 0  # how far it has come
        self.tally: InputTally | None = None  # if records are to be counted by read group
        self.counts_unplaced = False  # so they are fetched even if the index is used

    def anew(self, source: Source, shared: Shared) -> "Stream":
        """A Stream of the same input, opened again as ``source``."""
        other = Stream(source, self._index, shared, alone=self._is_alone)
        other._groups = self._groups
        return other

    def batches(self, intervals: Intervals) -> Iterator[ReadBatch]:
        """The filtered reads over ``intervals``, decoded on the workers.

        With --remove-duplicates they come with their possible copies, for duplicates.py.
        """
        workers = self._shared.workers.with_fewer_ahead(batches_ahead(self._shared.options))
        batches = workers.map(self._decode, self._choose(intervals))
        return (join(*some) for some in in_groups(batches, lambda: self._shared.least_bases))

    def _choose(self, intervals: Intervals) -> Iterator[_Chosen]:
        options = self._shared.options
        ignores_marks = options.keep_duplicates or options.remove_duplicates
        filters = ReadFilters(
            options.exclude_flags & ~(DUPLICATE if ignores_marks else 0),
            options.require_flags,
            options.proper_pairs,
            options.min_mapq,
            options.min_length,
            options.default_baseq is None,
            options.calls_indels,
            options.remove_duplicates,
        )
        strict = filters._replace(finds_copies=False)
        filter_counts = self._shared.filter_counts
        for records in self.source.records:
            rows = np.empty(len(records.table), np.int64)
            counted = filter_counts.sum()
            first = count = 0
            for run in self._order.check(records):
                contig = run[0]
                if contig < self.locus >> POSITION_BITS and count > first:
                    yield self._number_groups(records, rows[first:count])
                    first = count
                # Without a header, a read past the end is a sign of the wrong reference.
                declared = self.source.header.contigs.get(self._order.contig_name(records, run[1]))
                length = declared or self._shared.contigs.lengths[contig]
                found = choose_reads(
                    records.table,
                    ContigRun(*run, length, bool(declared)),
                    filters if self._is_usable(contig, length) else strict,
                    intervals,
                    rows[count:],
                    filter_counts,
                )
                if found:
                    self._check_length(records, contig, rows[count], length)
                    self._check_contig(records, contig, rows[count : count + found])
                    count += found
            if self.shard_counts:
                self.shard_counts.add(self._index, records.table)
            filter_counts[ReadStatus.UNMAPPED] += len(records.table) - (
                filter_counts.sum() - counted
            )
            if self.tally:
                self.tally.add(records, filters, self._order.known_number)
            if count > first:
                yield self._number_groups(records, rows[first:count])
        if self.tally and self.counts_unplaced:
            for records in self.source.skipped_unplaced():
                self.tally.add(records, filters, self._order.known_number)

    def _number_groups(self, records: Records, rows: Integers) -> _Chosen:
        self._groups.assign(records, rows)
        return _Chosen(records, rows)

    def _is_usable(self, contig: int, length: int) -> bool:
        """Whether the contig is the reference's. If not, only a read that is used is an error."""
        reference, contigs = self._shared.reference, self._shared.contigs
        is_known = not reference or contigs.names[contig] in reference.lengths
        return is_known and length == contigs.lengths[contig]

    def _check_length(self, records: Records, contig: int, row: int, length: int) -> None:
        """Raise InputError if this input gives a contig another length than the run has for it."""
        reference, contigs = self._shared.reference, self._shared.contigs
        name, own = contigs.names[contig], self._order.contig_name(records, row)
        if length == (expected := contigs.lengths[contig]):
            return
        if reference and name in reference.lengths:
            raise InputError(
                f"{reference.path}: {name} has {expected:,} bases, but {length:,} in the header of "
                f"{self.source.name}; {WRONG_REFERENCE}, or leave it out with --region"
            )
        raise InputError(
            f"{self.source.name}: gives {own} {length:,} bases, but an earlier input "
            f"{expected:,}; align all inputs to one reference, or leave it out with --region"
        )

    def _check_contig(self, records: Records, contig: int, rows: Integers) -> None:
        """Check that the reads to use lie on the reference, and come in the first input's order.

        Contigs without such reads may be missing from the reference.
        """
        name, length = self._shared.contigs.names[contig], self._shared.contigs.lengths[contig]
        if self._shared.reference and name not in self._shared.reference.lengths:
            raise records.error(
                rows[0],
                f"contig {name} is not in {self._shared.reference.path} (which has "
                f"{some_names(self._shared.reference.lengths)}); {WRONG_REFERENCE}",
            )
        if contig < (last := self.locus >> POSITION_BITS) and not self._is_alone:
            remedy = "" if self.source.index else f"{self.source.how_to_index()}, or "
            raise records.error(
                rows[0],
                f"{name} comes after {self._shared.contigs.names[last]}, which is another order "
                f"than the first input's; {remedy}give all inputs one order of contigs",
            )
        position = int(records.table["position"][rows[-1]])
        if position >= length:
            raise records.error(
                rows[-1],
                f"starts at {position + 1:,}, past the end of {name} ({length:,} bases); "
                + WRONG_REFERENCE,
            )
        self.locus = locus_of(contig, position)

    def _decode(self, chosen: _Chosen) -> ReadBatch:
        records, rows = chosen
        quality = self._shared.options.default_baseq or 0
        batch, has_equals = decode(
            records, rows, with_md=self._shared.with_md, default_quality=quality, source=self._index
        )
        if has_equals:
            fill_equals(batch, self._shared.reference, records, rows)
        if self._shared.with_md:
            records.check(*fill_md_bases(records.data, records.table, rows, batch))
        if self._shared.options.remove_duplicates:
            fill_mate_ends(records.data, records.table, rows, batch.reads)
        return batch


class _Order:
    """Gives each record its contig's number, and insists that records come sorted by coordinate.

    Contigs may come in any order, as from `samtools view x.bam chr2 chr1`.
    """

    def __init__(self, contigs: Contigs, declared: dict[str, int], *, is_alone: bool) -> None:
        self._contigs, self._declared, self._is_alone = contigs, declared, is_alone
        self._declared_names = list(declared)
        self._seen: set[int] = set()
        self._contig = -1
        self._position = -1

    def check(self, records: Records) -> list[tuple[int, int, int]]:
        """Check the order. Returns the runs on one contig, each as (contig, first row, end row)."""
        table = records.table
        starts = np.empty(len(table), np.int64)
        count, last_position, unsorted = _find_runs(table, starts)
        bounds = [*starts[:count].tolist(), len(table)]
        runs = []
        for first, end in zip(bounds[:-1], bounds[1:], strict=True):  # noqa: RUF007
            contig = self._number(records, first)
            position = int(table["position"][first])
            if contig == self._contig and position < self._position:
                raise self._unsorted(records, first, contig, self._position)
            if contig != self._contig and contig in self._seen:
                name = self._contigs.names[contig]
                raise records.error(first, f"returns to {name} after another contig; {_SORT_FIRST}")
            self._seen.add(contig)
            self._contig, self._position = contig, last_position
            runs.append((contig, first, end))
        if unsorted >= 0:
            raise self._unsorted(records, unsorted, self._contig, last_position)
        return runs

    def contig_name(self, records: Records, index: int) -> str:
        """The name of a record's contig, as this input spells it."""
        if records.is_text:
            return records.contig_name(index)
        return self._declared_names[records.table["contig"][index]]

    def known_number(self, records: Records, index: int) -> int:
        """The number of an unmapped record's contig, or 0 if it names none that is known."""
        if not (records.is_text or 0 <= records.table["contig"][index] < len(self._declared_names)):
            return 0
        return self._contigs.numbers.get(self.contig_name(records, index), 0)

    def _number(self, records: Records, index: int) -> int:
        name = self.contig_name(records, index)
        if not records.is_text:
            return self._contigs.numbers[name]
        if self._declared and name not in self._declared:
            raise records.error(index, f"contig {name} is not in the header; fix the header")
        if len(self._contigs.names) == MAX_CONTIGS:
            raise records.error(index, f"over {MAX_CONTIGS:,} contigs; join or drop some")
        if name not in self._contigs.numbers:
            check_name(name, records.source)
            known = [] if self._is_alone else spellings(name)
            if other := next((one for one in known if one in self._contigs.numbers), None):
                problem = f"its contig {name} is {other} elsewhere"
                raise records.error(
                    index, f"{problem}; keep the SAM header (-h) to have it matched"
                )
        return self._contigs.add(name)

    def _unsorted(self, records: Records, index: int, contig: int, previous: int) -> Exception:
        here, before = (
            self._contigs.describe(locus_of(contig, position & POSITION_MASK))
            for position in (int(records.table["position"][index]), previous)
        )
        return records.error(index, f"{here} comes after {before}; {_SORT_FIRST}")


@kernel
def _find_runs(table: Table, starts: Integers) -> tuple[int, int, int]:
    """Note the mapped rows that start a contig, up to the first row that is out of order.

    Returns how many there are, the last position in order, and that row (or -1).
    """
    count = 0
    contig = position = -1
    for index in range(len(table)):
        record = table[index]
        if record.flag & UNMAPPED:
            continue
        if record.contig != contig:
            starts[count] = index
            count += 1
        elif record.position < position:
            return count, position, index
        contig, position = record.contig, record.position
    return count, position, -1
