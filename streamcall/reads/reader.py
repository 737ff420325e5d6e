"""The reading stage as a whole: scan, check the order, filter, decode."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamcall.errors import InputError
from streamcall.options import Options
from streamcall.reads import regions
from streamcall.reads.batch import ReadBatch
from streamcall.reads.contigs import POSITION_BITS, Contigs, locus_of, some_names
from streamcall.reads.decode import SAME_AS_REFERENCE, decode
from streamcall.reads.filters import GAP_REACH, ReadFate, ReadFilters, choose_reads
from streamcall.reads.md_tags import fill_md_bases
from streamcall.reads.order import Order
from streamcall.reads.panel.store import Panel
from streamcall.reads.ploidy import Ploidy
from streamcall.reads.read_groups import ReadGroups
from streamcall.reads.records import DUPLICATE, Fault, Records
from streamcall.reads.reference import WRONG_REFERENCE, Reference
from streamcall.reads.source import Input, Source
from streamcall.reads.under_reads import with_reference
from streamcall.support.arrays import Integers
from streamcall.support.threads import Workers

# Up to this many listed sites, the reads between them are skipped. With more, few lie between.
_SPARSE_PANEL = 2_000_000


class _Chosen(NamedTuple):
    records: Records
    rows: Integers  # in ascending order of locus
    contig_ends: Integers  # (rows,) the locus at which each read's contig ends


class Reader:
    def __init__(self, given: Input, options: Options, workers: Workers, *, use_md: bool) -> None:
        """With ``use_md``, MD tags stand in for a reference that was not given."""
        self._options, self._workers = options, workers
        self._with_md = use_md and options.reference is None
        self.read_groups = ReadGroups()
        self.fates = np.zeros(len(ReadFate), np.int64)
        self.locus = 0  # how far the stream has come

        with contextlib.ExitStack() as stack:
            fasta = None if options.reference is None else Path(options.reference)
            self.reference = Reference(fasta) if fasta else None
            if self.reference:
                stack.callback(self.reference.close)
            self.source = Source(given, fasta, workers, options.buffer_size)
            stack.callback(self.source.close)
            declared = self.source.header.contigs or (self.reference and self.reference.lengths)
            self.contigs = Contigs((declared or {}).items())
            if self.reference:
                self.reference.attach(self.contigs, self.source.name)
            self.intervals, self.unmasked = regions.select(
                self.contigs, options.region, options.targets, options.mask
            )
            if options.region or options.targets is not None:
                self.source.skip_to(
                    (name, max(start - GAP_REACH, 0), end + GAP_REACH)
                    for name, start, end in self.intervals.named(self.contigs)
                )
            self.samples = [self._sample_name()]
            self.ploidy = Ploidy(options, self.contigs, self.samples)
            self.panel = None
            if options.alleles is not None:
                self.panel = Panel(options.alleles, self.contigs, self.intervals)
                stack.callback(self.panel.close)
                if not options.needs_theta and self.panel.size <= _SPARSE_PANEL:
                    self.intervals = self.panel.intervals()
            self.close = stack.pop_all().close

    def _sample_name(self) -> str:
        if self._options.sample is not None:
            return self._options.sample
        samples = dict.fromkeys(filter(None, self.source.header.samples.values()))
        if len(samples) > 1:
            raise InputError(
                f"{self.source.name}: holds {len(samples)} samples ({some_names(samples)}); "
                "pick one with `samtools view -r`, or pool them with --sample NAME"
            )
        return next(iter(samples), self.source.path.stem if self.source.path else "sample")

    def batches(self) -> Iterator[ReadBatch]:
        return self._workers.map(self._decode, self._choose())

    def _choose(self) -> Iterator[_Chosen]:
        options = self._options
        filters = ReadFilters(
            options.exclude_flags & ~(DUPLICATE if options.keep_duplicates else 0),
            options.require_flags,
            options.proper_pairs,
            options.min_mapq,
            options.min_length,
            options.default_baseq is None,
        )
        order = Order(self.contigs, closed=bool(self.source.header.contigs))
        for records in self.source.records:
            rows = np.empty(len(records.table), np.int64)
            ends = np.empty(len(records.table), np.int64)
            counted = self.fates.sum()
            first = count = 0
            for run in order.check(records):
                contig = run[0]
                if contig < self.locus >> POSITION_BITS and count > first:
                    yield self._number_groups(records, rows[first:count], ends[first:count])
                    first = count
                found = choose_reads(
                    records.table, run, filters, self.intervals, rows[count:], self.fates
                )
                if found:
                    self._check_contig(records, contig, rows[count : count + found])
                    ends[count : count + found] = locus_of(contig, self.contigs.lengths[contig])
                    count += found
            self.fates[ReadFate.UNMAPPED] += len(records.table) - (self.fates.sum() - counted)
            if count > first:
                yield self._number_groups(records, rows[first:count], ends[first:count])

    def _number_groups(self, records: Records, rows: Integers, ends: Integers) -> _Chosen:
        self.read_groups.assign(records, rows)
        return _Chosen(records, rows, ends)

    def _check_contig(self, records: Records, contig: int, rows: Integers) -> None:
        """The reference must hold the reads that are used; other contigs may be missing from it."""
        name, length = self.contigs.names[contig], self.contigs.lengths[contig]
        if self.reference and name not in self.reference.lengths:
            raise records.error(
                rows[0],
                f"contig {name} is not in {self.reference.path} (which has "
                f"{some_names(self.reference.lengths)}); {WRONG_REFERENCE}",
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
        records, rows, contig_ends = chosen
        quality = self._options.default_baseq or 0
        batch, has_equals = decode(records, rows, quality, with_md=self._with_md)
        # Aligners let reads hang over the end of a circular or joined contig.
        np.minimum(batch.reads["end"], contig_ends, out=batch.reads["end"])
        if has_equals and self.reference:
            under = with_reference(batch, self.reference).md_bases
            np.copyto(batch.bases, under, where=batch.bases == SAME_AS_REFERENCE)
        elif has_equals:
            base = np.argmax(batch.bases == SAME_AS_REFERENCE)
            read = np.searchsorted(batch.reads["first_base"], base, "right") - 1
            records.check(rows[read], Fault.EQUALS)
        if self._with_md:
            records.check(*fill_md_bases(records.data, records.table, rows, batch))
        return batch
