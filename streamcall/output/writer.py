"""The output stage as a whole: Calls become VCF text, and every other file asked for."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from streamcall.callers.calls import Piece
from streamcall.config.options import Options
from streamcall.errors import warn
from streamcall.genome.contigs import POSITION_BITS
from streamcall.output.destination import side_file
from streamcall.output.outcome import CallCounts
from streamcall.output.reorder import Reorder
from streamcall.output.tables import files_of
from streamcall.output.tables.rows import ContigNames, People, TableFile, one_word
from streamcall.output.vcf import gvcf
from streamcall.output.vcf import records as vcf
from streamcall.output.vcf.header import format_header
from streamcall.reads.reader import Reader
from streamcall.support.threads import Workers


class _Formatted(NamedTuple):
    piece: Piece
    indels: vcf.Lines
    text: bytes
    rows: list[bytes]  # for each table

    def contig(self) -> int:
        """Of its first record. Where outputs have a set order, a piece has only one."""
        loci = (
            self.piece.snps.records["locus"] if len(self.piece.snps.records) else self.indels.loci
        )
        return int(loci[0]) >> POSITION_BITS


class Writer:
    def __init__(
        self, reader: Reader, options: Options, workers: Workers, files: contextlib.ExitStack
    ) -> None:
        """The other files get their final names when ``files`` closes without an error."""
        self._reader, self._options, self._workers = reader, options, workers
        self._files = files
        self.counts = CallCounts(len(reader.samples), options)
        self._info = options.written_info(len(reader.samples))
        self._layout = vcf.make_layout(
            self._info,
            options.calling_method.notes.split(),
            options.written_fields,
            options.calls_indels,
        )
        self._names = ContigNames([], "")
        self._blocks = None
        if options.gvcf:
            self._blocks = gvcf.Blocks(self._current_names().as_given, self._layout)
        self._tables = []
        for table in self._table_files():
            write = files.enter_context(side_file(table.path))
            write(table.heading)
            if table.rows:
                self._tables.append((table.rows, write))

    def _table_files(self) -> Iterator[TableFile]:
        for table, path in self._options.snp_tables.items():
            samples = one_word(self._reader.samples)
            groups = one_word([self._options.population or name for name in samples])
            yield from files_of(table, path, People(samples, groups, self._reader.ploidy))

    def _contig_names(self) -> list[str]:
        """Imputation needs those of the panel, if that is a VCF."""
        panel = self._reader.panel
        renamed = panel.names if panel and panel.kind == "vcf" else {}
        return [renamed.get(number, name) for number, name in enumerate(self._reader.contigs.names)]

    def _current_names(self) -> ContigNames:
        if len(self._names.as_given.starts) <= len(self._reader.contigs.names):
            panel = self._reader.panel
            self._names = ContigNames(self._contig_names(), panel.kind if panel else "")
        return self._names

    def _header(self, facts: list[tuple[str, str]]) -> bytes:
        contigs, panel, is_gvcf = self._reader.contigs, self._reader.panel, self._options.gvcf
        known = [
            (name, contigs.lengths[number])
            for number, name in enumerate(self._contig_names())
            if number < contigs.declared or (panel and number in panel.names)
        ]
        if not known:
            warn("the VCF has no contig lines; for those, give -f or keep the SAM header (-h)")
        return format_header(
            [(f"streamcall_{key}", value) for key, value in facts] + gvcf.HEADER_FACTS * is_gvcf,
            known,
            [*self._info, *["END"] * is_gvcf],
            [*self._options.written_fields, *["MIN_DP"] * is_gvcf],
            self._reader.samples,
        )

    def write(
        self, pieces: Iterable[Piece], facts: list[tuple[str, str]], contigs: list[int]
    ) -> Iterator[bytes]:
        """The VCF. ``contigs`` are those that have records without reads, and so a set order."""
        panel, wanted = self._reader.panel, set(contigs)
        listed = [contig for contig in panel.names if contig in wanted] if panel else []
        vcf_order, orders = (
            Reorder(contigs, self._files),
            [Reorder(listed, self._files) for _ in self._tables],
        )
        jobs = ((piece, self._current_names()) for piece in pieces)
        formatted = self._workers.map(self._format, jobs)
        # Nothing is written before the first calls are done, by when most bad input has shown.
        first = list(itertools.islice(formatted, 1))
        yield self._header(facts)
        for contig, parts in itertools.groupby(
            itertools.chain(first, formatted), _Formatted.contig
        ):
            for text in self._of_contig(contig, parts, orders):
                yield from filter(None, vcf_order.add(contig, text))
        yield from filter(None, vcf_order.rest())
        for (_, write), order in zip(self._tables, orders, strict=True):
            for data in order.rest():
                write(data)

    def _of_contig(
        self, contig: int, parts: Iterable[_Formatted], orders: list[Reorder]
    ) -> Iterator[bytes]:
        """Write the tables' rows, and yield the VCF's."""
        for piece, indels, text, rows in parts:
            self.counts.add(piece)
            for (_, write), order, data in zip(self._tables, orders, rows, strict=True):
                write(b"".join(order.add(contig, data)))
            yield self._blocks.format(piece.snps, indels) if self._blocks else text
        if self._blocks:
            yield self._blocks.close()

    def _format(self, job: tuple[Piece, ContigNames]) -> "_Formatted":
        piece, names = job
        indels = vcf.as_lines(piece.indels, names.as_given, self._layout)
        text = (
            b""
            if self._options.gvcf
            else vcf.format_calls(piece.snps, indels, names.as_given, self._layout)
        )
        return _Formatted(
            piece, indels, text, [rows(piece.snps, names) for rows, _ in self._tables]
        )
