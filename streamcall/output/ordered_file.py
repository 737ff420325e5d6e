"""An output file whose contigs come in a set order, so that every sample's has the same rows."""

import contextlib
import os
import tempfile
import zlib
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from streamcall.errors import warn

Section = tuple[int, int]  # a contig, and a part of it that is written apart from the rest, or 0
IN_MEMORY = 4 << 20


class OrderedFile:
    """A file whose records are written in a set order of contigs, however they come.

    Records pass straight through in their turn. What comes early waits, compressed, in memory and
    then in a temporary file.
    """

    def __init__(self, write: Callable[[Any], object], files: contextlib.ExitStack) -> None:
        self.write = write  # for what is no record, such as a heading
        self._due: deque[Section] = deque()
        self._current = (-1, 0)
        self._spool = files.enter_context(tempfile.SpooledTemporaryFile(IN_MEMORY))  # noqa: SIM115
        self._waiting: dict[Section, list[tuple[int, int]]] = defaultdict(list)

    def set_order(self, sections: Iterable[Section]) -> None:
        self._due = deque(sections)

    def write_records(self, contig: int, data: bytes, part: int = 0) -> None:
        """Write records, or hold them if it is not their turn.

        A contig's records must come in one run. Within it, those of each ``part``, such as the
        pseudoautosomal sites of X, may alternate.
        """
        if contig != self._current[0] and self._due and self._due[0] == (contig, part):
            self._current = self._due.popleft()
        if (contig, part) == self._current or not self._due:
            self.write(data)
        elif data:
            offset = self._spool.seek(0, os.SEEK_END)
            size = self._spool.write(zlib.compress(data, 1))
            self._waiting[contig, part].append((offset, size))
            if offset <= IN_MEMORY < offset + size:
                warn(
                    "records of a later contig are waiting in a compressed file in "
                    f"{tempfile.gettempdir()}; to avoid that, keep the SAM header (-h), and sort "
                    "any list of sites as the reads are sorted"
                )

    def held_back(self) -> Iterator[bytes]:
        """The records that had to wait for an earlier contig, in the set order."""
        for section in self._due:
            for offset, size in self._waiting[section]:
                self._spool.seek(offset)
                yield zlib.decompress(self._spool.read(size))
