"""The filter's stages, wired together:

bytes -> Records -> lines and their tags -> ReadBatch and Hits -> qualities -> SAM text
"""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamcall.config.options import Options
from streamcall.errors import UsageError, warn
from streamcall.genome.reference import Reference
from streamcall.likelihood.tables import TableBuilder, Tables
from streamcall.mapq.genome import Genome, placed_reads
from streamcall.mapq.hits import listed_hits
from streamcall.mapq.quality import mapping_qualities
from streamcall.mapq.rewrite import header_text, is_bam, with_qualities, write_alignments
from streamcall.mapq.tags import MapqStatus, describe_lines
from streamcall.mapq.warm_up import TOO_FEW, learn_damage
from streamcall.model.error_models import ErrorModels
from streamcall.model.importers.recognise import given_models
from streamcall.reads.formats import bam, sam
from streamcall.reads.formats.records import ABSENT, Records
from streamcall.reads.formats.source import Input, Source
from streamcall.reads.samples import GroupNumbers, ReadGroup, Samples
from streamcall.support.arrays import Integers, Table
from streamcall.support.htslib import piped_through
from streamcall.support.streams import Chunks, decompressed, peek, plain_text, to_bytes
from streamcall.support.threads import Workers

_HEADER_LINES = re.compile(rb"(?:@[^\n]*|\n)*+")

_UNCHANGED = {
    MapqStatus.UNMAPPED: "unmapped",
    MapqStatus.NO_TAGS: "without bwa's X0 tag",
    MapqStatus.PROPER_PAIR: "in a proper pair",
    MapqStatus.NO_BASES: "without SEQ, QUAL or CIGAR",
}


@dataclass
class Totals:
    """What the filter did, for the closing summary."""

    profile: str = ""
    filter_counts: Integers = field(default_factory=lambda: np.zeros(len(MapqStatus), np.int64))
    raised: int = 0
    lowered: int = 0
    listed_hits: int = 0
    exact_hits: int = 0  # of those, the ones scored against the reference

    def add(self, other: "Totals") -> None:
        self.filter_counts += other.filter_counts
        self.raised += other.raised
        self.lowered += other.lowered
        self.listed_hits += other.listed_hits
        self.exact_hits += other.exact_hits


class _Job(NamedTuple):
    records: Records
    lines: Table
    rows: Integers  # of the reads that get a new quality
    tables: Tables


def recompute_mapq(given: Input, output: Path | None, options: Options, command: str) -> Totals:
    """Copy the alignments to ``output``, or to stdout, with new mapping qualities."""
    models = given_models(options)
    with contextlib.ExitStack() as stack:
        fasta = None if options.reference is None else Path(options.reference)
        reference = stack.enter_context(contextlib.closing(Reference(fasta))) if fasta else None
        workers = stack.enter_context(contextlib.closing(Workers(options.thread_count)))
        source = TextSource(given, reference, workers, options.buffer_size)
        stack.callback(source.close)
        stack.callback(workers.close)  # first, so that none reads from a closed file
        genome = Genome(source.header.contigs, reference, source.name)
        header, pieces = source.header_lines, source.records
        if is_bam(output):
            header = header + ([] if source.header.contigs else _contig_lines(genome))
            pieces = _with_declared_contigs(pieces, genome)
        totals = Totals()

        # Lazily, so that an output that cannot be written shows before the warm-up.
        def text() -> Iterator[bytes]:
            chosen, stream = (models, pieces) if models else learn_damage(pieces, genome)
            totals.profile = chosen.description
            if header:
                yield header_text(header, command, chosen.description)
            for piece, counts in workers.map(
                lambda job: _work(job, genome), _jobs(stream, chosen, source)
            ):
                totals.add(counts)
                yield piece

        write_alignments(text(), output)
    _warn_of_limits(totals)
    return totals


def _contig_lines(genome: Genome) -> list[bytes]:
    if genome.reference is None:
        raise UsageError("BAM needs the contigs first; give -f, or keep the SAM header (-h)")
    lengths = genome.reference.lengths
    return [to_bytes(f"@SQ\tSN:{name}\tLN:{length}") for name, length in lengths.items()]


def _with_declared_contigs(pieces: Iterator[Records], genome: Genome) -> Iterator[Records]:
    for records in pieces:
        genome.check_declared(records)
        yield records


class TextSource(Source):
    """Any input as lines of SAM, which the filter copies. The header is kept as it was written."""

    header_lines: list[bytes]

    def _parse(self, chunks: Chunks) -> None:
        # Not on the shared workers: for BAM, the thread that feeds htslib draws on this.
        chunks = decompressed(chunks, self.name, self._buffer_size)
        head, chunks = peek(chunks, len(bam.MAGIC))
        if head == bam.MAGIC:
            view = ("samtools", "view", "-h", "--no-PG", "-")
            chunks = self._closing(piped_through(chunks, self.name, *view))
            self.name += " as SAM"  # line numbers are then those of `samtools view -h`
        start: list[bytes] | None = []

        def remembering(text: Chunks) -> Chunks:
            for chunk in text:
                if start is not None:
                    start.append(chunk)
                yield chunk

        self.header, lines, pieces = sam.read_header(remembering(plain_text(chunks)), self.name)
        found = _HEADER_LINES.match(b"".join(start or []))
        start = None
        assert found
        self.header_lines = [line for line in found[0].split(b"\n") if line]
        self.records = sam.scan(pieces, self.name, lines, self._workers, is_pipe=self.path is None)

    def close(self) -> None:
        # A run that stops early may find the feeding thread inside the CRAM's generator.
        with contextlib.suppress(ValueError):
            super().close()


def _jobs(pieces: Iterator[Records], models: ErrorModels, source: TextSource) -> Iterator[_Job]:
    known: list[ReadGroup] = []
    groups, builder = GroupNumbers(0, Samples([source], "all"), known), TableBuilder([models])
    for records in pieces:
        lines = describe_lines(records)
        rows = np.flatnonzero(lines["status"] == MapqStatus.RECOMPUTED)
        groups.assign(records, rows)
        yield _Job(records, lines, rows, builder.covering(known))


def _work(job: _Job, genome: Genome) -> tuple[bytes, Totals]:
    records, lines = job.records, job.lines
    counts = Totals(filter_counts=np.bincount(lines["status"], minlength=len(MapqStatus)))
    before = records.table["mapq"]
    after = before.copy()
    if len(job.rows):
        rows, batch = placed_reads(records, job.rows, genome)
        scored = lines[rows]
        hits = listed_hits(records, rows, scored, batch, genome)
        after[rows] = mapping_qualities(batch, scored, hits, job.tables)
        counts.raised, counts.lowered = int((after > before).sum()), int((after < before).sum())
        counts.listed_hits = len(hits.table)
        counts.exact_hits = int((hits.table["first_base"] != ABSENT).sum())
    return with_qualities(records, lines, after), counts


def _warn_of_limits(totals: Totals) -> None:
    if totals.filter_counts[MapqStatus.RECOMPUTED] and totals.profile == TOO_FEW.description:
        warn("too few reads to learn damage from, so none is allowed for; give --profile")
    if totals.filter_counts[MapqStatus.NO_TAGS] and not totals.filter_counts[MapqStatus.RECOMPUTED]:
        warn("no mapping quality was changed; that needs the X0 tag of `bwa samse`")


def summary_rows(totals: Totals) -> list[tuple[str, str]]:
    """The labels and values of the closing summary."""
    reads, recomputed = totals.filter_counts.sum(), totals.filter_counts[MapqStatus.RECOMPUTED]
    changes = f"{totals.raised:,} raised, {totals.lowered:,} lowered"
    counts = {label: totals.filter_counts[status] for status, label in _UNCHANGED.items()}
    return [
        ("profile", totals.profile),
        ("reads recomputed", f"{recomputed:,} of {reads:,} ({changes})"),
        ("reads passed unchanged", f"{reads - recomputed:,}"),
        *((f"  {label}", f"{count:,}") for label, count in counts.items() if count),
        ("hits in XA", f"{totals.listed_hits:,} ({totals.exact_hits:,} scored on the reference)"),
    ]
