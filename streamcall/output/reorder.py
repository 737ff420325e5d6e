"""Put an output's contigs in a set order, so that every sample's file has the same rows."""

import contextlib
import os
import tempfile
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator


class Reorder:
    """Data passes straight through in its turn. What comes early waits in a temporary file."""

    def __init__(self, order: Iterable[int], files: contextlib.ExitStack) -> None:
        self._due = deque(order)
        self._current = -1
        self._spool = files.enter_context(tempfile.SpooledTemporaryFile(4 << 20))  # noqa: SIM115
        self._waiting: dict[int, list[tuple[int, int]]] = defaultdict(list)

    def add(self, contig: int, data: bytes) -> Iterator[bytes]:
        """A contig's data must come in one run."""
        if contig != self._current and self._due and self._due[0] == contig:
            self._current = self._due.popleft()
        if contig == self._current or not self._due:
            yield data
        else:
            self._waiting[contig].append((self._spool.seek(0, os.SEEK_END), len(data)))
            self._spool.write(data)

    def rest(self) -> Iterator[bytes]:
        for contig in self._due:
            for offset, size in self._waiting[contig]:
                self._spool.seek(offset)
                yield self._spool.read(size)
