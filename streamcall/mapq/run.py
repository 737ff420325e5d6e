"""The filter's stages, wired together:

bytes -> Records -> lines and their tags -> ReadBatch and Hits -> qualities -> SAM text
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamcall.config.options import Options
from streamcall.errors import UsageError, warn
from streamcall.genome.reference import Reference
from streamcall.likelihood.tables import TableBuilder, Tables
from streamcall.mapq.destination import is_bam, write_alignments
from streamcall.mapq.genome import Genome
from streamcall.mapq.hits import listed_hits
from streamcall.mapq.placed import placed_reads
from streamcall.mapq.quality import mapping_qualities
from streamcall.mapq.rewrite import header_text, with_qualities
from streamcall.mapq.tags import MapqStatus, describe_lines
from streamcall.mapq.text_source import TextSource
from streamcall.mapq.warm_up import TOO_FEW, learn_damage
from streamcall.model.error_models import ErrorModels
from streamcall.model.importers.recognise import given_models
from streamcall.reads.formats.records import ABSENT, Records
from streamcall.reads.formats.source import Input
from streamcall.reads.read_groups import GroupNumbers
from streamcall.reads.samples import ReadGroup, Samples
from streamcall.support.arrays import Integers, Table
from streamcall.support.streams import to_bytes
from streamcall.support.threads import Workers


@dataclass
class Totals:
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
