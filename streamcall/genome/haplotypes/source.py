"""One VCF or BCF of a panel, as jobs that each turn some of its records into rows."""

import contextlib
import operator
import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from streamcall.errors import InputError
from streamcall.genome.contigs import MAX_POSITION
from streamcall.genome.haplotypes.bcf import scan_records
from streamcall.genome.haplotypes.header import Header, read_header
from streamcall.genome.haplotypes.packed import Contig
from streamcall.genome.haplotypes.records import (
    LONGEST_RECORD,
    MALFORMED,
    NO_PROBLEM,
    PROBLEMS,
    RECORD,
    UNPHASED,
)
from streamcall.genome.haplotypes.seeking import Index, find_index, index_command, inflating_from
from streamcall.genome.haplotypes.selection import Selection, Wanted
from streamcall.genome.haplotypes.splitting import Split, split_records
from streamcall.genome.haplotypes.vcf import scan_lines
from streamcall.support import bgzf
from streamcall.support.arrays import Bytes, Table, as_array, run_starts
from streamcall.support.streams import (
    Chunks,
    decompressed,
    decompressing,
    open_file,
    plain_text,
    read_chunks,
    to_text,
    whole_lines,
)
from streamcall.support.threads import Workers

PIECE_SIZE = 1 << 20
_PANEL = "a panel with phased genotypes, or a packed one"
_MOST_RECORDS = 4096  # in a job
_WORTH_SEEKING = 200_000  # bases between two regions

Job = Callable[[], tuple[Contig, Split]]


class _Run(NamedTuple):
    """Some records in a row that have one contig."""

    contig: str
    data: Bytes
    records: Table  # of RECORD


class VariantFile:
    """Its header is checked at once. A pipe is then kept waiting, and a file opened again later."""

    def __init__(self, path: Path, file: IO[bytes], chunks: Chunks, workers: Workers) -> None:
        """``chunks`` are the bytes of the ``file``, from its start."""
        self._path, self.source, self._workers = path, str(path), workers
        self._pipe: tuple[Header, Chunks] | None = None
        if file.seekable():
            self._header(chunks)
            file.close()
        else:
            self._pipe = self._open(chunks)

    def _header(self, chunks: Chunks) -> Header:
        return read_header(decompressed(chunks, self.source, bgzf.MAX_BLOCK), self.source, _PANEL)[
            0
        ]

    def _open(self, chunks: Chunks) -> tuple[Header, Chunks]:
        jobs = decompressing(chunks, self.source, PIECE_SIZE)
        return read_header(self._workers.map(operator.call, jobs), self.source, _PANEL)

    def has_index(self) -> bool:
        with open_file(self._path) as file:
            header = self._header(read_chunks(file, bgzf.MAX_BLOCK))
            return _is_whole_bgzf(file) and find_index(self._path, header, file) is not None

    def jobs(self, selection: Selection) -> Iterator[Job]:
        if self._pipe:
            yield from self._all(*self._pipe, selection)
            return
        with open_file(self._path) as file:
            header = self._header(read_chunks(file, bgzf.MAX_BLOCK))
            may_seek = not selection.wants_all(header.contigs.values()) and _is_whole_bgzf(file)
            if may_seek and (index := find_index(self._path, header, file)):
                yield from self._indexed(file, header, index, selection)
                return
            file.seek(0)
            yield from self._all(*self._open(read_chunks(file, PIECE_SIZE)), selection)

    def _all(self, header: Header, chunks: Chunks, selection: Selection) -> Iterator[Job]:
        contig = wanted = None
        for run in self._runs(header, chunks, header.lines):
            if run.contig != contig:
                contig = run.contig
                wanted = selection.choose(contig, header.lengths.get(contig, 0), self.source)
            if wanted:
                yield from self._job(header, run, wanted)

    def _indexed(
        self, file: IO[bytes], header: Header, index: Index, selection: Selection
    ) -> Iterator[Job]:
        for contig in index.contigs:
            if wanted := selection.choose(contig, header.lengths.get(contig, 0), self.source):
                for start, end in _stretches(wanted):
                    offset = index.offset_before(contig, start)
                    for run in self._stretch(file, header, offset, contig, start, end):
                        yield from self._job(header, run, wanted)

    def _stretch(
        self, file: IO[bytes], header: Header, offset: int, contig: str, start: int, end: int
    ) -> Iterator[_Run]:
        """A contig's records from position ``start`` up to ``end``, which follow this offset."""
        jobs = inflating_from(file, offset, self.source, PIECE_SIZE)
        chunks: Chunks = self._workers.map(operator.call, jobs)
        if header.is_text:
            chunks = whole_lines(plain_text(chunks), self.source, LONGEST_RECORD)
        for number, run in enumerate(self._runs(header, chunks, None)):
            if run.contig != contig and number == 0:
                raise InputError(
                    f"{self.source}: its records are not where its index says; "
                    f"run {index_command(self._path)}"
                )
            if run.contig != contig:
                return
            first, last = run.records["position"].searchsorted([start, end])
            yield run._replace(records=run.records[first:last])
            if last < len(run.records):
                return

    def _runs(self, header: Header, chunks: Chunks, lines: int | None) -> Iterator[_Run]:
        """The records, once their order is checked. ``lines`` precede them, if that is known."""
        contig, position, rest = None, -1, b""
        for chunk in chunks:
            data = as_array(rest + chunk)
            while len(data):
                records, used, own_lines, problem = _scan(header, data)
                for part in np.split(records, run_starts(records["contig"]))[1:]:
                    if (name := _contig_of(header, data, part)) is None:
                        problem = MALFORMED
                        break
                    positions = np.append(position if name == contig else -1, part["position"])
                    for at in np.flatnonzero(positions[1:] < positions[:-1])[:1]:
                        raise InputError(
                            f"{self.source}: {name}:{positions[at + 1] + 1} comes after "
                            f"{name}:{positions[at] + 1}; sort it with `bcftools sort`"
                        )
                    contig, position = name, int(positions[-1])
                    yield _Run(name, data, part)
                lines = lines + own_lines if header.is_text and lines is not None else None
                if problem != NO_PROBLEM:
                    place = f"the record after {contig}:{position + 1}" if contig else "a record"
                    place = place if lines is None else f"line {lines + 1}"
                    raise InputError(f"{self.source}, {place}: {PROBLEMS[problem]}")
                if not used:
                    break
                data = data[used:]
            rest = data.tobytes()
        if rest:
            raise InputError(f"{self.source}: its last record is cut short; get a complete copy")

    def _job(self, header: Header, run: _Run, wanted: Wanted) -> Iterator[Job]:
        """A job for the records that are wanted, if any are."""
        positions = run.records["position"]
        wanted.check(int(positions.max(initial=0)), self.source)
        if len(records := run.records[wanted.ranges.holds(positions)]):
            yield partial(self._split, header, run._replace(records=records))

    def _split(self, header: Header, run: _Run) -> tuple[Contig, Split]:
        people = len(header.samples)
        split = split_records(run.data, run.records, people, is_text=header.is_text)
        if split.problem != NO_PROBLEM:
            place = f"{run.contig}:{run.records['position'][split.record] + 1}"
            who = f"sample {header.samples[split.person]} " if split.problem >= UNPHASED else ""
            raise InputError(f"{self.source}, record {place}: {who}{PROBLEMS[split.problem]}")
        return Contig(run.contig, header.lengths.get(run.contig, 0), 2 * people), split


def _stretches(wanted: Wanted) -> Iterator[tuple[int, int]]:
    """The wanted ranges, joined where they are close. What lies past the contig's end is a fault,
    so a range that reaches that end goes on."""
    starts, ends = wanted.ranges
    gaps = np.flatnonzero(starts[1:] - ends[:-1] > _WORTH_SEEKING)  # the closing range has one too
    lasts = np.where(ends[gaps] < wanted.length, ends[gaps], MAX_POSITION)
    return zip(starts[np.append(0, gaps[:-1] + 1)].tolist(), lasts.tolist(), strict=True)


def _scan(header: Header, data: Bytes) -> tuple[Table, int, int, int]:
    """The first records, the bytes and the lines that they take, and the problem with the next."""
    records, lines = np.empty(_MOST_RECORDS, RECORD), 0
    if header.is_text:
        count, used, lines, problem = scan_lines(data, records)
    else:
        count, used, problem = scan_records(data, len(header.samples), header.key, records)
    return records[:count], used, lines, problem


def _contig_of(header: Header, data: Bytes, records: Table) -> str | None:
    at = int(records["contig"][0])
    if header.is_text:
        return to_text(data[at : records["name"][0, 0]].tobytes().partition(b"\t")[0])
    return header.contigs.get(at)


def _is_whole_bgzf(file: IO[bytes]) -> bool:
    size = len(bgzf.END_OF_FILE)
    with contextlib.suppress(OSError):
        end = os.fstat(file.fileno()).st_size - size
        return os.pread(file.fileno(), size, end) == bgzf.END_OF_FILE
    return False
