"""One input, from records to batches: check the order, filter, decode."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamcall.config.options import Options
from streamcall.errors import InputError
from streamcall.genome.contigs import POSITION_BITS, Contigs, locus_of, some_names
from streamcall.genome.reference import WRONG_REFERENCE, Reference
from streamcall.genome.regions import Intervals
from streamcall.reads.batch import ReadBatch, in_groups, join
from streamcall.reads.filters import ContigRun, ReadFilters, ReadStatus, choose_reads
from streamcall.reads.formats.decode import decode
from streamcall.reads.formats.md_tags import fill_md_bases
from streamcall.reads.formats.records import DUPLICATE, Records
from streamcall.reads.formats.source import Source
from streamcall.reads.order import Order
from streamcall.reads.read_groups import GroupNumbers, SampleNumbers
from streamcall.reads.samples import ReadGroup, Samples
from streamcall.reads.tally import Tally, count_reads
from streamcall.reads.under_reads import fill_equals
from streamcall.support.arrays import Integers
from streamcall.support.threads import Workers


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
    def __init__(self, source: Source, index: int, shared: Shared, *, alone: bool) -> None:
        self._source, self._shared = source, shared
        self._order = Order(shared.contigs, source.header.contigs, is_alone=alone)
        self._is_alone = alone
        self._groups = GroupNumbers(index, shared.samples, shared.read_groups)
        self._index = index
        self.sample_indexes = shared.samples.indexes_in(index)
        self.locus = 0  # how far it has come
        self.tally: Tally | None = None  # if reads are to be counted by sample
        self._samples_of_all = SampleNumbers(index, shared.samples)

    def batches(self, intervals: Intervals) -> Iterator[ReadBatch]:
        workers = self._shared.workers.with_fewer_ahead(1 + self._shared.options.thread_count // 8)
        batches = workers.map(self._decode, self._choose(intervals))
        return (join(*some) for some in in_groups(batches, lambda: self._shared.least_bases))

    def _choose(self, intervals: Intervals) -> Iterator[_Chosen]:
        options = self._shared.options
        filters = ReadFilters(
            options.exclude_flags & ~(DUPLICATE if options.keep_duplicates else 0),
            options.require_flags,
            options.proper_pairs,
            options.min_mapq,
            options.min_length,
            options.default_baseq is None,
            options.calls_indels,
        )
        filter_counts = self._shared.filter_counts
        for records in self._source.records:
            rows = np.empty(len(records.table), np.int64)
            counted = filter_counts.sum()
            first = count = 0
            for run in self._order.check(records):
                contig = run[0]
                if contig < self.locus >> POSITION_BITS and count > first:
                    yield self._number_groups(records, rows[first:count])
                    first = count
                # Without a header, a read past the end is a sign of the wrong reference.
                declared = self._source.header.contigs.get(self._order.contig_name(records, run[1]))
                length = declared or self._shared.contigs.lengths[contig]
                found = choose_reads(
                    records.table,
                    ContigRun(*run, length, bool(declared)),
                    filters,
                    intervals,
                    rows[count:],
                    filter_counts,
                )
                if found:
                    self._check_length(records, contig, rows[count], length)
                    self._check_contig(records, contig, rows[count : count + found])
                    count += found
            filter_counts[ReadStatus.UNMAPPED] += len(records.table) - (
                filter_counts.sum() - counted
            )
            if self.tally:
                self._samples_of_all.assign(records)
                count_reads(records.table, self.tally)
            if count > first:
                yield self._number_groups(records, rows[first:count])

    def _number_groups(self, records: Records, rows: Integers) -> _Chosen:
        self._groups.assign(records, rows)
        return _Chosen(records, rows)

    def _check_length(self, records: Records, contig: int, row: int, length: int) -> None:
        reference, contigs = self._shared.reference, self._shared.contigs
        name, own = contigs.names[contig], self._order.contig_name(records, row)
        if length == (expected := contigs.lengths[contig]):
            return
        if reference and name in reference.lengths:
            raise InputError(
                f"{reference.path}: {name} has {expected:,} bases, but {length:,} in the header of "
                f"{self._source.name}; {WRONG_REFERENCE}, or leave it out with --region"
            )
        raise InputError(
            f"{self._source.name}: gives {own} {length:,} bases, but an earlier input "
            f"{expected:,}; align all inputs to one reference, or leave it out with --region"
        )

    def _check_contig(self, records: Records, contig: int, rows: Integers) -> None:
        """The reference must hold the reads that are used; other contigs may be missing from it."""
        name, length = self._shared.contigs.names[contig], self._shared.contigs.lengths[contig]
        if self._shared.reference and name not in self._shared.reference.lengths:
            raise records.error(
                rows[0],
                f"contig {name} is not in {self._shared.reference.path} (which has "
                f"{some_names(self._shared.reference.lengths)}); {WRONG_REFERENCE}",
            )
        if contig < (last := self.locus >> POSITION_BITS) and not self._is_alone:
            raise records.error(
                rows[0],
                f"{name} comes after {self._shared.contigs.names[last]}, which is another order "
                "than the first input's; run `samtools index` on it, or sort all alike",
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
        return batch
