"""An output file whose contigs come in a set order, so that every sample's has the same rows."""

import contextlib
import os
import tempfile
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator


class OrderedFile:
    """Records pass straight through in their turn. What comes early waits in a temporary file."""

    def __init__(self, write: Callable[[bytes], object], files: contextlib.ExitStack) -> None:
        self.write = write  # for what is no record, such as a heading
        self._due: deque[int] = deque()
        self._current = -1
        self._spool = files.enter_context(tempfile.SpooledTemporaryFile(4 << 20))  # noqa: SIM115
        self._waiting: dict[int, list[tuple[int, int]]] = defaultdict(list)

    def set_order(self, contigs: Iterable[int]) -> None:
        self._due = deque(contigs)

    def write_records(self, contig: int, data: bytes) -> None:
        """A contig's records must come in one run."""
        if contig != self._current and self._due and self._due[0] == contig:
            self._current = self._due.popleft()
        if contig == self._current or not self._due:
            self.write(data)
        else:
            self._waiting[contig].append((self._spool.seek(0, os.SEEK_END), len(data)))
            self._spool.write(data)

    def held_back(self) -> Iterator[bytes]:
        for contig in self._due:
            for offset, size in self._waiting[contig]:
                self._spool.seek(offset)
                yield self._spool.read(size)
