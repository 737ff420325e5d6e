"""One input, recognised by its content, as a header and a stream of Records."""

import contextlib
import io
import os
import stat
import sys
from collections.abc import Generator, Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO

from streamcall.errors import InputError, UsageError
from streamcall.reads.formats import bam, htslib_view, sam
from streamcall.reads.formats.header import Header
from streamcall.reads.formats.records import Records
from streamcall.support.streams import Chunks, decompressed, open_file, peek, read_chunks
from streamcall.support.threads import Workers

Input = str | os.PathLike[str] | IO[bytes]


def as_inputs(given: Input | Sequence[Input]) -> Sequence[Input]:
    if isinstance(given, str) or not isinstance(given, Sequence):
        return [given]
    if not given:
        raise UsageError("no input; name a file")
    return given


class Source:
    header: Header
    records: Iterator[Records]

    def __init__(
        self, given: Input, reference: Path | None, workers: Workers, buffer_size: int
    ) -> None:
        self._reference, self._workers, self._buffer_size = reference, workers, buffer_size
        self._open = contextlib.ExitStack()
        self.path: Path | None = None  # set for a regular file only
        try:
            self._start(self._open_file(given))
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
        self.is_cram = head[:4] == htslib_view.CRAM_MAGIC and head[4:] < b"\t"
        if self.is_cram:
            chunks = self._closing(htslib_view.view_cram(chunks, self.name, self._reference))
        self._parse(chunks)

    def _parse(self, chunks: Chunks) -> None:
        chunks = decompressed(chunks, self.name, self._workers, self._buffer_size)
        head, chunks = peek(chunks, len(bam.MAGIC))
        self._is_bam = head == bam.MAGIC
        if self._is_bam:
            self.header, chunks = bam.read_header(chunks, self.name)
            self.records = bam.scan(chunks, self.name, len(self.header.contigs))
        else:
            self.header, lines, chunks = sam.read_header(chunks, self.name)
            is_pipe = self.path is None
            self.records = sam.scan(chunks, self.name, lines, self._workers, is_pipe=is_pipe)

    @property
    def index(self) -> Path | None:
        return htslib_view.find_index(self.path) if self.path and self._is_bam else None

    def skip_to(self, regions: Iterable[tuple[str, int, int]]) -> None:
        """Read only around ``regions`` if the input has an index. Otherwise do nothing."""
        if self.path and (index := self.index):
            self.close()
            reference = self._reference if self.is_cram else None
            self._parse(
                self._closing(htslib_view.view_regions(self.path, index, regions, reference))
            )

    def _closing(self, chunks: Chunks) -> Chunks:
        assert isinstance(chunks, Generator)
        self._open.callback(chunks.close)
        return chunks

    def close(self) -> None:
        self._open.close()
