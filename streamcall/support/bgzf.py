"""BGZF: the gzip blocks of at most 64 KB that hold BAM, and bgzipped FASTA and VCF.

Many blocks are inflated in one kernel call, which calls libdeflate's C functions. Through its
Python wrapper, libdeflate takes the GIL back twice for every 64 KB, and the default job takes about
6% longer (tests/benchmarks/own_parts.py).
"""

import ctypes
import itertools
import struct
import sys
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import deflate
import numpy as np

from streamcall.errors import InputError
from streamcall.jit import kernel
from streamcall.jit.machine_code import provide
from streamcall.jit.primitives import external
from streamcall.support.arrays import Bytes, Integers, as_array
from streamcall.support.parsing import uint16_at, uint32_at
from streamcall.support.threads import Workers

HEADER_SIZE = 18
MAX_BLOCK = 1 << 16
_HEADER = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0"
_TRAILER = struct.Struct("<II")  # CRC-32 and inflated size
_PAYLOAD = 0xFF00  # leaves room in a block for data that does not compress
END_OF_FILE = _HEADER + b"\x1b\0\x03\0" + bytes(_TRAILER.size)
_SHORTEST_BLOCK = len(END_OF_FILE)
_MAGIC, _SUBFIELD = int.from_bytes(_HEADER[:4], "little"), int.from_bytes(_HEADER[12:], "little")
_MAX_GROUP = 256


_ALLOCATE, _FREE = "libdeflate_alloc_decompressor", "libdeflate_free_decompressor"
_GUNZIP = "libdeflate_gzip_decompress"
_allocate = external(_ALLOCATE, "intp", 0)
_free = external(_FREE, "void", 1)
_gunzip = external(_GUNZIP, "intc", 6)


# Bytes that are not yet filled, as C extensions make them: no zeroing first, and no copy after.
_blank_bytes = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_char_p, ctypes.c_ssize_t)(
    ("PyBytes_FromStringAndSize", ctypes.pythonapi)
)


def block_size(head: bytes) -> int:
    """The size of the block that starts with these HEADER_SIZE bytes, or 0 if it is none."""
    if head[:4] != _HEADER[:4] or head[10:16] != _HEADER[10:] or len(head) < HEADER_SIZE:
        return 0
    size = int.from_bytes(head[16:18], "little") + 1
    return size if size >= _SHORTEST_BLOCK else 0


def inflate_block(block: bytes, name: str) -> bytes:
    """The data of a whole block, or of the first 256 of several. ``name`` is for any error."""
    packed, (ends, inflated_ends) = as_array(block), np.empty((2, _MAX_GROUP), np.int64)
    count = _find_blocks(packed, _MAX_GROUP * MAX_BLOCK, ends, inflated_ends)
    if count <= 0 or (count < _MAX_GROUP and ends[count - 1] != len(block)):
        raise corrupt(name)
    return _inflate(_Blocks(packed, ends[:count], inflated_ends[:count]), name)


class _Blocks(NamedTuple):
    packed: Bytes
    ends: Integers  # (blocks,)
    inflated_ends: Integers  # (blocks,)


def _inflate(blocks: _Blocks, name: str) -> bytes:
    if (data := _inflate_members(*blocks)) is None:
        raise corrupt(name)
    return data


def corrupt(name: str) -> InputError:
    """The error to raise for a corrupt block in this file."""
    return InputError(f"{name}: a compressed block is corrupt; get a fresh copy of the file")


def truncated(name: str) -> InputError:
    return InputError(
        f"{name}: the data is truncated (it has no end-of-file block); "
        "check that the copy, or the program that wrote it, finished"
    )


def inflate_stream(chunks: Iterator[bytes], name: str, size: int) -> Iterator[Callable[[], bytes]]:
    """Cut BGZF into jobs that any thread can run, each for about ``size`` bytes of its data."""
    for blocks in _group_blocks(chunks, name, size):
        if size >= MAX_BLOCK:
            yield partial(_inflate, blocks, name)
        else:
            data = _inflate(blocks, name)
            yield from (partial(bytes, data[at : at + size]) for at in range(0, len(data), size))


def _group_blocks(chunks: Iterator[bytes], name: str, size: int) -> Iterator[_Blocks]:
    is_closed = False
    packed = as_array(b"")
    for chunk in itertools.chain(chunks, [None]):
        packed = as_array(b"".join([packed.data, chunk or b""]))
        while len(packed):
            ends, inflated_ends = np.empty((2, _MAX_GROUP), np.int64)
            count = _find_blocks(packed, size, ends, inflated_ends)
            if count < 0:
                raise corrupt(name)
            is_full = count == _MAX_GROUP or (count > 0 and inflated_ends[count - 1] >= size)
            if count == 0 or not (is_full or chunk is None):
                break
            yield _Blocks(packed[: ends[count - 1]], ends[:count], inflated_ends[:count])
            is_closed = not packed[ends[count - 1] - 4 : ends[count - 1]].any()
            packed = packed[ends[count - 1] :]
    # A whole file ends with an empty block: the one way to notice a cut between blocks.
    if len(packed) or not is_closed:
        raise truncated(name)


@kernel
def _find_blocks(packed: Bytes, size: int, ends: Integers, inflated_ends: Integers) -> int:
    """Count whole blocks until they hold ``size`` bytes. Returns -1 at one that is malformed."""
    at = count = inflated = 0
    while count < len(ends) and inflated < size and at + HEADER_SIZE <= len(packed):
        end = at + uint16_at(packed, at + HEADER_SIZE - 2) + 1
        is_block = uint32_at(packed, at) == _MAGIC and uint32_at(packed, at + 12) == _SUBFIELD
        if not is_block or end - at < _SHORTEST_BLOCK:
            return -1
        if end > len(packed):
            break
        if uint32_at(packed, end - 4) > MAX_BLOCK:
            return -1
        inflated += uint32_at(packed, end - 4)
        at = ends[count] = end
        inflated_ends[count] = inflated
        count += 1
    return count


def _link() -> bool:
    """Give kernels libdeflate's C functions. Returns whether this build of the wrapper has them."""
    try:
        library = ctypes.CDLL(sys.modules[deflate.crc32.__module__].__file__)
        for symbol in (_ALLOCATE, _FREE, _GUNZIP):
            provide(symbol, ctypes.cast(library[symbol], ctypes.c_void_p).value or 0)
    except (AttributeError, KeyError, OSError):
        return False
    return True


IS_LINKED = _link()


def _inflate_members(packed: Bytes, ends: Integers, inflated_ends: Integers) -> bytes | None:
    """The data of gzip members that end at these offsets, or None if one is corrupt."""
    if not IS_LINKED:
        return _inflate_through_python(packed, ends, inflated_ends)
    data = _blank_bytes(None, int(inflated_ends[-1]))
    return data if _inflate_in_c(packed, ends, as_array(data), inflated_ends) else None


@kernel
def _inflate_in_c(packed: Bytes, ends: Integers, data: Bytes, data_ends: Integers) -> bool:
    decompressor = _allocate()
    failed = decompressor == 0
    start = data_start = 0
    for member in range(len(ends)):
        source = np.intp(packed.ctypes.data) + start
        target = np.intp(data.ctypes.data) + data_start
        size, room = ends[member] - start, data_ends[member] - data_start
        # Without a place to report the size, libdeflate insists that the data fills the room.
        failed = failed or _gunzip(decompressor, source, size, target, room, 0) != 0
        start, data_start = ends[member], data_ends[member]
    _free(decompressor)
    return not failed


def _inflate_through_python(packed: Bytes, ends: Integers, data_ends: Integers) -> bytes | None:
    sizes = np.diff(data_ends, prepend=0).tolist()
    try:
        return b"".join(map(deflate.gzip_decompress, np.split(packed, ends[:-1]), sizes))
    except (deflate.DeflateError, ValueError):
        return None


def deflate_stream(chunks: Iterable[bytes], workers: Workers) -> Iterator[bytes]:
    """Compress a stream. Blocks do not depend on how it was cut into chunks."""
    payloads = _Payloads()
    yield from workers.map(_deflate_blocks, filter(None, map(payloads.add, chunks)))
    yield _deflate_blocks(payloads.rest) + END_OF_FILE


class Compressor:
    """Compresses data that is pushed to it, and hands the BGZF blocks to ``write``."""

    def __init__(self, write: Callable[[bytes], object]) -> None:
        self._write, self._payloads, self._size = write, _Payloads(), 0

    def write(self, data: bytes) -> None:
        self._put(self._payloads.add(data))

    def flush(self) -> int:
        """End the block. Returns the virtual offset of the next byte."""
        self._put(self._payloads.rest)
        self._payloads.rest = b""
        return self._size << 16

    def finish(self) -> None:
        """Write the last block, and the empty one that marks the end of the file."""
        self.flush()
        self._write(END_OF_FILE)

    def _put(self, payload: bytes) -> None:
        self._write(blocks := _deflate_blocks(payload))
        self._size += len(blocks)


class _Payloads:
    rest = b""

    def add(self, chunk: bytes) -> bytes:
        """Take a chunk, and return as much of the data as fills whole blocks."""
        data = self.rest + chunk
        cut = len(data) - len(data) % _PAYLOAD
        self.rest = data[cut:]
        return data[:cut]


def _deflate_blocks(data: bytes) -> bytes:
    pieces = []
    for at in range(0, len(data), _PAYLOAD):
        payload = data[at : at + _PAYLOAD]
        packed = deflate.deflate_compress(payload, 4)
        size = HEADER_SIZE + len(packed) + _TRAILER.size
        trailer = _TRAILER.pack(deflate.crc32(payload), len(payload))
        pieces += [_HEADER, (size - 1).to_bytes(2, "little"), packed, trailer]
    return b"".join(pieces)
