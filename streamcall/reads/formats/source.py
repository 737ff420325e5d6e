"""Open each input, recognised by its content, as a header and a stream of Records.

htslib reads CRAM for us, which arrives as uncompressed BAM.
"""

import contextlib
import functools
import io
import itertools
import operator
import os
import stat
import sys
import tempfile
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO

import numpy as np

from streamcall.errors import InputError, UsageError
from streamcall.genome.contigs import POSITION_BITS, POSITION_MASK
from streamcall.genome.range_files import Range
from streamcall.genome.reference import Reference
from streamcall.genome.regions import Intervals
from streamcall.reads.formats import bam, sam
from streamcall.reads.formats.fetch import IndexedBam, fetch
from streamcall.reads.formats.index import find_index, index_command
from streamcall.reads.formats.records import Header, Records
from streamcall.support.htslib import Tool, ToolError
from streamcall.support.streams import (
    GZIP_MAGIC,
    Chunks,
    Deferred,
    decompressing,
    open_file,
    peek,
    read_chunks,
    starting_with,
    to_bytes,
)
from streamcall.support.tables import find_listed_file, read_lines
from streamcall.support.threads import Workers

Input = str | os.PathLike[str] | IO[bytes]


_CRAM_MAGIC, _OF_VARIANTS = b"CRAM", (b"##fi", b"BCF\2")
# The end-of-file containers of CRAM 2.1 and 3 both hold "EOF" as their position.
_CRAM_END_MARK = b"\xe0EOF"


def as_inputs(given: Input | Sequence[Input]) -> Sequence[Input]:
    """One input or several, as a sequence that is not empty."""
    if isinstance(given, str) or not isinstance(given, Sequence):
        return [given]
    if not given:
        raise UsageError("no input; name a file")
    return given


def read_input_list(path: str) -> list[str]:
    """The paths in the file that --input-list names, one on each line.

    Each counts from the working folder, or else from the list's own.
    """
    inputs: list[str] = []
    for number, line in read_lines(path):
        name = line.strip(',;\t"')
        if found := find_listed_file(name, path):
            inputs.append(found)
        # Only a first line that looks like no file's name can be a heading.
        elif not name.startswith("#") and (inputs or "." in name or "/" in name):
            raise InputError(f"{path}, line {number}: there is no file {name}; check the path")
    if not inputs:
        raise InputError(f"{path}: names no file; write one path on each line")
    return inputs


class Source:
    """One open SAM, BAM or CRAM input: its ``header``, and its ``records`` as they stream."""

    header: Header
    records: Iterator[Records]

    def __init__(
        self, given: Input, reference: Reference | None, workers: Workers, buffer_size: int
    ) -> None:
        self._reference, self._workers, self._buffer_size = reference, workers, buffer_size
        self._open = contextlib.ExitStack()
        self.path: Path | None = None  # set for a regular file only
        self._uses_index = False
        try:
            self._file = self._open_file(given)
            self._start(self._file)
        except BaseException:
            self.close()
            raise

    def _open_file(self, given: Input) -> IO[bytes]:
        if not isinstance(given, str | os.PathLike):
            if isinstance(given, io.TextIOBase) or not hasattr(given, "read"):
                raise UsageError("reads must be a path, or a file that is open for bytes ('rb')")
            self.name = "the input stream"
            return given
        if given == "-":
            self.name = "stdin"
            # Not sys.stdin.buffer: a thread that waits on it would block the interpreter's exit.
            return open(sys.stdin.fileno(), "rb", closefd=False)
        self.name = str(given)
        file = self._open.enter_context(open_file(given))
        if stat.S_ISREG(os.fstat(file.fileno()).st_mode):
            self.path = Path(given)
        return file

    def _start(self, file: IO[bytes]) -> None:
        head, chunks = peek(read_chunks(file, self._buffer_size), 5)
        if not head:
            raise InputError(
                f"{self.name} is empty; check the command that made it "
                "(`samtools view -h` marks a result without reads as intended)"
            )
        self.is_cram = head[:4] == _CRAM_MAGIC and head[4:] < b"\t"
        if self.is_cram:
            chunks = self._closing(_view_cram(chunks, self.name, self._reference))
        self._parse(chunks)

    def _parse(self, chunks: Chunks) -> None:
        start, chunks = peek(chunks, len(GZIP_MAGIC))
        pieces = decompressing(chunks, self.name, self._buffer_size)
        head, chunks = peek(map(operator.call, pieces), len(bam.MAGIC))
        self._is_bam = head == bam.MAGIC
        if head in _OF_VARIANTS:
            raise InputError(
                f"{self.name}: is a VCF, but this needs reads; gVCFs serve only for calls, "
                "as files and without `workflow`"
            )
        if self._is_bam:
            self.header, rest = bam.read_header(chunks, self.name)
            contigs = len(self.header.contigs)
            self.records = bam.scan(_after(rest, pieces), self.name, contigs, self._workers)
        else:
            if start == GZIP_MAGIC:
                chunks = starting_with(next(chunks), self._workers.map(operator.call, pieces))
            self.header, lines, chunks = sam.read_header(chunks, self.name)
            is_pipe = self.path is None
            self.records = sam.scan(chunks, self.name, lines, self._workers, is_pipe=is_pipe)

    @functools.cached_property
    def index(self) -> Path | None:
        """The path of the file's index, or None if it has none that fits."""
        if not (self.path and self._is_bam):
            return None
        return find_index(self.path, self.header.contigs, is_cram=self.is_cram)

    def how_to_index(self) -> str:
        """The remedy for an input without an index."""
        if self.path and self._is_bam:
            return f"run {index_command(self.path, self.header.contigs)}"
        return "save it as a BAM file, and run `samtools index` on that"

    def skip_to(self, regions: Intervals, own: Mapping[int, str]) -> None:
        """Give only the reads that overlap ``regions``, in their order, if there is an index.

        ``own`` has this input's name for each of its contigs, by the number that the loci use.
        """
        if not (self.path and self.index):
            return
        contigs, self._uses_index = self.header.contigs, True
        pieces: Iterator[Deferred]
        if self.is_cram:
            self.close()
            pieces = itertools.chain.from_iterable(map(self._cram_in, _runs(regions, own, contigs)))
        else:
            by_name = {name: number for number, name in own.items()}
            numbers = np.array([by_name.get(name, -1) for name in contigs], np.int64)
            command = index_command(self.path, contigs, as_csi=self.index.suffix == ".csi")
            bam_file = IndexedBam(self._file, self.name, self.index, command, numbers)
            pieces = fetch(bam_file, regions, self._buffer_size, self._workers)
        # The records that are skipped cannot be counted, so an error must say how it numbers them.
        name = f"{self.name}, among the reads fetched by its index"
        self.records = bam.scan(pieces, name, len(contigs), self._workers)

    def skipped_unplaced(self) -> Iterator[Records]:
        """The reads without a position, if ``skip_to`` has left them out."""
        if self._uses_index and self.path and self.index:
            arguments = ["-X", str(self.path.absolute()), str(self.index.absolute()), "*"]
            chunks = _view(arguments, self.name, self._reference if self.is_cram else None, None)
            contigs = len(self.header.contigs)
            yield from bam.scan(self._past_header(chunks), self.name, contigs, self._workers)

    def _cram_in(self, regions: list[Range]) -> Iterator[Deferred]:
        assert self.path and self.index
        return self._past_header(_view_regions(self.path, self.index, regions, self._reference))

    def _past_header(self, chunks: Chunks) -> Iterator[Deferred]:
        pieces = decompressing(self._closing(chunks), self.name, self._buffer_size)
        _, rest = bam.read_header(map(operator.call, pieces), self.name)
        return _after(rest, pieces)

    def _closing(self, chunks: Chunks) -> Chunks:
        assert isinstance(chunks, Generator)
        self._open.callback(chunks.close)
        return chunks

    def close(self) -> None:
        self._open.close()


def _after(start: bytes, pieces: Iterator[Deferred]) -> Iterator[Deferred]:
    first: Deferred = functools.partial(bytes, start)
    return starting_with(first, pieces)


def _runs(regions: Intervals, own: Mapping[int, str], names: Iterable[str]) -> list[list[Range]]:
    """The regions in runs that follow the order of these contigs, as htslib takes them in that."""
    places = {name: place for place, name in enumerate(names)}
    runs: list[list[Range]] = []
    for start, end in zip(regions.starts.tolist(), regions.ends.tolist(), strict=True):
        if name := own.get(start >> POSITION_BITS):
            if not runs or places[name] < places[runs[-1][-1][0]]:
                runs.append([])
            runs[-1].append((name, start & POSITION_MASK, end & POSITION_MASK))
    return runs


def _view_regions(
    path: Path, index: Path, regions: Iterable[tuple[str, int, int]], reference: Reference | None
) -> Chunks:
    """A CRAM's reads that overlap the 0-based, half-open ``regions``, each once and in order."""
    with tempfile.TemporaryDirectory(prefix="streamcall-") as folder:
        bed = Path(folder, "regions.bed")
        bed.write_bytes(
            to_bytes("".join(f"{name}\t{start}\t{end}\n" for name, start, end in regions))
        )
        arguments = ["-M", "-L", str(bed), "-X", str(path.absolute()), str(index.absolute())]
        yield from _view(arguments, str(path), reference, None)


def _view_cram(chunks: Chunks, source: str, reference: Reference | None) -> Chunks:
    return _view(["-"], source, reference, chunks)


def _view(
    arguments: list[str], source: str, reference: Reference | None, feed: Chunks | None
) -> Chunks:
    with contextlib.ExitStack() as stack:
        if reference is not None:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="streamcall-"))
            arguments = ["-T", str(reference.link_for_htslib(Path(folder))), *arguments]
        command = ("samtools", "view", "-u", "--no-PG", *arguments)
        tool = stack.enter_context(Tool(*command))
        if feed is not None:
            tool.feed(feed)
        yield from read_chunks(tool.output)
        try:
            tool.finish()
            reason = None
        except ToolError as error:
            reason = str(error)
        # htslib only warns when a stream ends between two containers.
        if tool.tail is not None and _CRAM_END_MARK not in tool.tail:
            raise InputError(f"{source}: the CRAM data is truncated; get a complete copy")
        if reason is not None:
            about_reference = "reference" in reason.lower() or "md5" in reason.lower()
            how = f"in place of {reference.path}" if reference else "with -f"
            remedy = (
                f"give the FASTA that the CRAM was made against {how}"
                if about_reference
                else "check the file, and its index if it has one, with samtools"
            )
            raise InputError(f"{source}: cannot be decoded ({reason}); {remedy}")
