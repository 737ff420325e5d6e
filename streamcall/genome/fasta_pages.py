"""Random access to the bytes of a FASTA file, plain or bgzipped, from any thread."""

import ctypes
import os
import threading
from collections import deque
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from streamcall.jit.machine_code import provide
from streamcall.jit.primitives import external
from streamcall.support import bgzf
from streamcall.support.arrays import Integers

_MOST_KEPT = 16 << 20  # bytes of inflated pages
_MARGIN = 512  # bytes around a short page, where later stages look too
_SHORT_PAGE = 4096

# C's pread, for kernels: from a descriptor to an address, so many bytes, at an offset.
read_at = external("streamcall_pread", "intp", 4)
provide("streamcall_pread", ctypes.cast(ctypes.CDLL(None).pread, ctypes.c_void_p).value or 0)


class Page(NamedTuple):
    """Some bytes of a file."""

    origin: int
    data: bytes


class Pages:
    """A plain file."""

    def __init__(self, file: IO[bytes]) -> None:
        self._descriptor = self.plain_descriptor = file.fileno()  # for ``read_at``

    def read(self, start: int, end: int) -> Page:
        """A page that holds the offset ``start``, if the file does. It may stop before ``end``."""
        return Page(start, os.pread(self._descriptor, end - start, start))


class CompressedPages(Pages):
    """A bgzipped file. The latest pages are kept, since several stages look under each read."""

    def __init__(self, file: IO[bytes], path: Path) -> None:
        super().__init__(file)
        self._name, self.plain_descriptor = str(path), -1
        index = Path(f"{path}.gzi")
        blocks = self._read_index(index) if index.is_file() else self._walk_blocks()
        self._in_file, self._in_data = np.array(blocks, np.int64).reshape(-1, 2).T.copy()
        self._kept: dict[int, Page] = {}  # by each block that a page has bytes of
        self._by_age: deque[tuple[range, Page]] = deque()
        self._kept_bytes, self._keeping = 0, threading.Lock()

    def read(self, start: int, end: int) -> Page:
        first, last = (self._in_data.searchsorted([start, end - 1], "right") - 1).tolist()
        page = self._kept.get(first)
        if page and 0 <= start - page.origin < len(page.data):
            return page
        page = Page(int(self._in_data[first]), self._inflate(first, last))
        if end - start < _SHORT_PAGE:  # so that the pages under all of some sparse reads fit
            origin = max(start - _MARGIN, page.origin)
            page = Page(origin, page.data[origin - page.origin : end + _MARGIN - page.origin])
        self._keep(range(first, last + 1), page)
        return page

    def _inflate(self, first: int, last: int) -> bytes:
        """The data of these blocks, and of those between."""
        start, at = int(self._in_file[first]), int(self._in_file[last])
        size = at + self._block_size(at) - start
        if start < 0 or not 0 < size <= (last + 1 - first) * bgzf.MAX_BLOCK:
            raise self._corrupt()
        return bgzf.inflate_block(os.pread(self._descriptor, size, start), self._name)

    def _keep(self, blocks: range, page: Page) -> None:
        with self._keeping:
            self._kept |= dict.fromkeys(blocks, page)
            self._by_age.append((blocks, page))
            self._kept_bytes += len(page.data) + _MARGIN
            while self._kept_bytes > _MOST_KEPT:
                blocks, page = self._by_age.popleft()
                self._kept_bytes -= len(page.data) + _MARGIN
                for block in blocks:
                    if self._kept.get(block) is page:
                        del self._kept[block]

    def as_index(self) -> bytes:
        """The contents of a .gzi file."""
        pairs = np.column_stack([self._in_file, self._in_data])[1:]
        return np.append(len(pairs), pairs).astype("<i8").tobytes()

    def _block_size(self, at: int) -> int:
        size = bgzf.block_size(os.pread(self._descriptor, bgzf.HEADER_SIZE, at)) if at >= 0 else 0
        if not size:
            raise self._corrupt()
        return size

    def _corrupt(self) -> Exception:
        return bgzf.corrupt(f"{self._name} (or its .gzi index)")

    @staticmethod
    def _read_index(index: Path) -> Integers:
        """Pairs of offsets, in the file and in the data, after a count. The first is implied."""
        stored = index.read_bytes()[8:]
        return np.frombuffer(bytes(16) + stored[: len(stored) // 16 * 16], "<i8")

    def _walk_blocks(self) -> Integers:
        blocks = []
        in_file = in_data = 0
        size = os.fstat(self._descriptor).st_size
        while in_file < size:
            blocks.append((in_file, in_data))
            in_file += self._block_size(in_file)
            in_data += int.from_bytes(os.pread(self._descriptor, 4, in_file - 4), "little")
        return np.array(blocks)
