"""Find an input's index. Another file's, or an outdated one, would lose reads without a word."""

import gzip
import os
import shlex
import struct
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from streamcall.errors import InputError, warn
from streamcall.genome.contigs import POSITION_BITS
from streamcall.genome.index_marks import read_marks
from streamcall.reads.formats import bam
from streamcall.reads.formats.records import MAX_RECORD
from streamcall.support import bgzf
from streamcall.support.arrays import run_starts
from streamcall.support.streams import (
    GZIP_MAGIC,
    Chunks,
    decompressed,
    peek,
    read_chunks,
    starting_with,
)

# What reading an index, or a BAM where that points, raises if they do not fit.
MALFORMED = (EOFError, ValueError, struct.error, zlib.error, gzip.BadGzipFile)
# A BAM record's size, contig, position, and the lengths of its name, CIGAR and sequence.
RECORD_HEAD = struct.Struct("<IiiB3xH2xI12x")
_LONGEST_IN_BAI = 1 << 29
_CRAM_START_SIZE = 26
_CRAM_END_SIZE, _LONGEST_CONTAINER_HEAD, _SEVERAL_CONTIGS = 38, 200, (1 << 32) - 2
_CHECKED = 20  # places at the start and at the end of an index
_PEEK = 1 << 12  # bytes to inflate at a time, on the way to the first record


def find_index(path: Path, contigs: Mapping[str, int], *, is_cram: bool) -> Path | None:
    """The index beside a BAM or CRAM with contigs of these lengths, or None if none fits it."""
    unfit = None
    for suffix in (".crai",) if is_cram else (".csi", ".bai"):
        for index in filter(Path.is_file, (Path(f"{path}{suffix}"), path.with_suffix(suffix))):
            if _belongs(index, path, len(contigs), is_cram):
                if index.stat().st_mtime < path.stat().st_mtime - 60:
                    command = index_command(path, contigs, as_csi=suffix == ".csi")
                    warn(f"{index} is older than {path}; if that has changed, run {command}")
                return index
            unfit = unfit or index
    if unfit:
        command = index_command(path, contigs)
        warn(f"{unfit} is not the index of {path}, so all of that is read; run {command}")
    return None


def index_command(path: Path, contigs: Mapping[str, int], *, as_csi: bool = False) -> str:
    """The command that indexes a file with contigs of these lengths, for a message."""
    as_csi |= max(contigs.values(), default=0) > _LONGEST_IN_BAI
    return f"`samtools index {'-c ' * as_csi}{shlex.quote(str(path))}`"


def read_index(index: Path) -> bytes:
    """The bytes of an index, inflated if need be."""
    data = index.read_bytes()
    return gzip.decompress(data) if data.startswith(GZIP_MAGIC) else data


def _belongs(index: Path, path: Path, contigs: int, is_cram: bool) -> bool:
    """Whether an index is this file's."""
    try:
        data = read_index(index)
        with path.open("rb") as file:
            return _fits_cram(data, file) if is_cram else _fits_bam(data, file, contigs)
    except (*MALFORMED, OSError, IndexError, InputError):
        return False


def _fits_bam(index: bytes, file: IO[bytes], contigs: int) -> bool:
    """Whether a BAI or a CSI is this file's.

    Each contig's first read must be where the index says, and no placed read between or around
    the contigs.
    """
    loci, offsets = read_marks(index, np.arange(contigs))
    contig, position = _first_record(file)
    if not len(loci):
        return contig < 0  # reads that are on no contig come last
    firsts = run_starts(loci >> POSITION_BITS)
    order = np.argsort(offsets[firsts])  # the file's
    numbers = loci[firsts[order]] >> POSITION_BITS
    starts, ends = offsets[firsts[order]], offsets[np.append(firsts[1:], len(loci))[order] - 1]
    blocks = Blocks(file, "")

    def record_at(offset: int) -> tuple[int, int]:
        place = blocks.place(int(offset))
        return place.contig, place.position

    checked = [*range(len(starts))[:_CHECKED], *range(len(starts))[_CHECKED:][-_CHECKED:]]
    # The end of one block and the start of the next are two offsets for one place.
    seams = np.flatnonzero(ends[:-1] != starts[1:])
    return (
        record_at(starts[0]) == (contig, position)
        and record_at(ends[-1])[0] < 0
        and all(record_at(starts[one])[0] == numbers[one] for one in checked)
        and all(record_at(ends[one]) == record_at(starts[one + 1]) for one in seams)
    )


def _first_record(file: IO[bytes]) -> tuple[int, int]:
    """The contig and position of a BAM's first record; -1 if it has none."""
    chunks = decompressed(read_chunks(file, bgzf.MAX_BLOCK), "", _PEEK)
    _, start = bam.read_header(chunks, "")
    head, _ = peek(starting_with(start, chunks), RECORD_HEAD.size)
    return RECORD_HEAD.unpack(head)[1:3] if head else (-1, -1)


class Place(NamedTuple):
    """A virtual offset, with the block that it lies in and the record that starts there."""

    offset: int
    data: bytes  # of the block
    next_block: int
    contig: int  # -1 if the record has none, or the file ends
    position: int


class Blocks:
    """Random access to a BAM. Raises ValueError where an offset is not that of a record."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        self._file, self._name = file, name
        self._last = -1, b"", -1  # a block's start, its data and its end

    def place(self, offset: int) -> Place:
        data, next_block = self._block(offset >> 16)
        if (skipped := offset & 0xFFFF) > len(data):
            raise ValueError
        head, at = data[skipped : skipped + RECORD_HEAD.size], next_block
        while len(head) < RECORD_HEAD.size and at < self._size():
            more, at = self._block(at)
            head += more[: RECORD_HEAD.size - len(head)]
        if not head:
            return Place(offset, data, next_block, -1, -1)
        if len(head) < RECORD_HEAD.size:
            raise ValueError
        size, contig, position, name, operations, bases = RECORD_HEAD.unpack(head)
        if not RECORD_HEAD.size + name + 4 * operations + bases <= 4 + size <= MAX_RECORD:
            raise ValueError
        return Place(offset, data, next_block, contig, position)

    def packed(self, start: int, end: int, size: int) -> Chunks:
        """The file's bytes from ``start`` up to ``end``, ``size`` at a time."""
        while start < end:
            if not (chunk := os.pread(self._file.fileno(), min(size, end - start), start)):
                raise ValueError
            start += len(chunk)
            yield chunk

    def _block(self, at: int) -> tuple[bytes, int]:
        if at != self._last[0]:
            if at == self._size():
                return b"", at
            if not (size := bgzf.block_size(os.pread(self._file.fileno(), bgzf.HEADER_SIZE, at))):
                raise ValueError
            block = b"".join(self.packed(at, at + size, size))
            self._last = at, bgzf.inflate_block(block, self._name), at + size
        return self._last[1:]

    def _size(self) -> int:
        return os.fstat(self._file.fileno()).st_size


def _fits_cram(index: bytes, file: IO[bytes]) -> bool:
    """Whether a CRAI is this file's.

    Each row must name a container of its contig, and the last must end the file.
    """
    lines = index.splitlines()
    rows = [[*map(int, line.split())] for line in lines[:_CHECKED] + lines[-_CHECKED:]]
    # Without reads, the last container is the header's.
    end = _CRAM_START_SIZE + int.from_bytes(os.pread(file.fileno(), 4, _CRAM_START_SIZE), "little")
    for contig, _, _, at, _, _ in rows:
        head = os.pread(file.fileno(), 9, at)
        if _itf8(head[4:]) not in (contig % (1 << 32), _SEVERAL_CONTIGS):
            return False
        end = max(end, at + int.from_bytes(head[:4], "little"))
    return 0 < os.fstat(file.fileno()).st_size - end < _LONGEST_CONTAINER_HEAD + _CRAM_END_SIZE


def _itf8(data: bytes) -> int:
    """CRAM's integer: its leading ones count the bytes that follow."""
    more = min(8 - (data[0] ^ 0xFF).bit_length(), 4)
    if more == 4:
        return (int.from_bytes(data[:4]) & 0xFFFFFFF) << 4 | data[4] & 15
    return int.from_bytes(data[: more + 1]) & ((1 << 7 * (more + 1)) - 1)
