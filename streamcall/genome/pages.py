"""Random access to a plain or bgzipped file, 64 KB at a time, from any thread."""

import os
from pathlib import Path
from typing import IO

import numpy as np

from streamcall.support import bgzf


class Pages:
    def __init__(self, file: IO[bytes]) -> None:
        self._descriptor = file.fileno()

    def read(self, offset: int) -> tuple[int, bytes]:
        """A page that holds ``offset``, unless that is past the end, and where the page starts."""
        start = offset - offset % bgzf.MAX_BLOCK
        return start, os.pread(self._descriptor, bgzf.MAX_BLOCK, start)


class CompressedPages(Pages):
    def __init__(self, file: IO[bytes], path: Path) -> None:
        super().__init__(file)
        self._name = str(path)
        index = Path(f"{path}.gzi")
        blocks = self._read_index(index) if index.is_file() else self._walk_blocks()
        self._in_file, self._in_data = np.array(blocks, np.int64).reshape(-1, 2).T.copy()

    def read(self, offset: int) -> tuple[int, bytes]:
        block = self._in_data.searchsorted(offset, "right") - 1
        at = int(self._in_file[block])
        size = self._block_size(at)
        data = os.pread(self._descriptor, size, at)
        if len(data) < size:
            raise bgzf.corrupt(self._name)
        return int(self._in_data[block]), bgzf.inflate_block(data, self._name)

    def as_index(self) -> bytes:
        """The contents of a .gzi file."""
        pairs = np.column_stack([self._in_file, self._in_data])[1:]
        return np.append(len(pairs), pairs).astype("<i8").tobytes()

    def _block_size(self, at: int) -> int:
        if at < 0 or not (
            size := bgzf.block_size(os.pread(self._descriptor, bgzf.HEADER_SIZE, at))
        ):
            raise bgzf.corrupt(f"{self._name} (or its .gzi index)")
        return size

    @staticmethod
    def _read_index(index: Path) -> np.ndarray:
        """Pairs of offsets, in the file and in the data, after a count. The first is implied."""
        stored = index.read_bytes()[8:]
        return np.frombuffer(bytes(16) + stored[: len(stored) // 16 * 16], "<i8")

    def _walk_blocks(self) -> np.ndarray:
        blocks = []
        in_file = in_data = 0
        while in_file < os.fstat(self._descriptor).st_size:
            blocks.append((in_file, in_data))
            in_file += self._block_size(in_file)
            in_data += int.from_bytes(os.pread(self._descriptor, 4, in_file - 4), "little")
        return np.array(blocks)
