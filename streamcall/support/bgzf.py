"""BGZF: the gzip blocks of at most 64 KB that hold BAM, and bgzipped FASTA and VCF."""

import struct
from collections.abc import Iterable, Iterator

import deflate

from streamcall.errors import InputError
from streamcall.support.threads import Workers

HEADER_SIZE = 18
MAX_BLOCK = 1 << 16
_HEADER = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0"
_TRAILER = struct.Struct("<II")  # CRC-32 and inflated size
_PAYLOAD = 0xFF00  # leaves room in a block for data that does not compress
END_OF_FILE = _HEADER + b"\x1b\0\x03\0" + bytes(_TRAILER.size)


def block_size(head: bytes) -> int:
    """The size of the block that starts with these HEADER_SIZE bytes, or 0 if it is none."""
    if head[:4] != _HEADER[:4] or head[10:16] != _HEADER[10:] or len(head) < HEADER_SIZE:
        return 0
    size = int.from_bytes(head[16:18], "little") + 1
    return size if size >= len(END_OF_FILE) else 0


def inflate_block(block: bytes | memoryview, name: str) -> bytes:
    checksum, size = _TRAILER.unpack(block[-_TRAILER.size :])
    if size == checksum == 0:
        return b""
    if 0 < size <= MAX_BLOCK:
        try:
            data = deflate.deflate_decompress(block[HEADER_SIZE : -_TRAILER.size], size)
            if len(data) == size and deflate.crc32(data) == checksum:
                return data
        except deflate.DeflateError:
            pass
    raise corrupt(name)


def corrupt(name: str) -> InputError:
    return InputError(f"{name}: a compressed block is corrupt; get a fresh copy of the file")


def inflate_stream(
    chunks: Iterator[bytes], name: str, workers: Workers, size: int
) -> Iterator[bytes]:
    """Inflate a whole stream on the workers, in pieces of about ``size`` bytes."""

    def inflate(blocks: list[memoryview]) -> bytes:
        return b"".join([inflate_block(block, name) for block in blocks])

    for data in workers.map(inflate, _group_blocks(chunks, name, size)):
        step = len(data) + 1 if size >= MAX_BLOCK else size
        yield from (data[at : at + step] for at in range(0, len(data), step))


def _group_blocks(chunks: Iterator[bytes], name: str, size: int) -> Iterator[list[memoryview]]:
    group: list[memoryview] = []
    group_size = 0
    last_size = -1
    rest = b""
    for chunk in chunks:
        data = rest + chunk
        at = 0
        while at + HEADER_SIZE <= len(data):
            end = at + block_size(data[at : at + HEADER_SIZE])
            if end == at:
                raise corrupt(name)
            if end > len(data):
                break
            group.append(memoryview(data)[at:end])
            last_size = int.from_bytes(data[end - 4 : end], "little")
            group_size += max(last_size, end - at)
            at = end
            if group_size >= size:
                yield group
                group, group_size = [], 0
        rest = data[at:]
    # A whole file ends with an empty block: the one way to notice a cut between blocks.
    if rest or last_size != 0:
        raise InputError(
            f"{name}: the data is truncated (it has no end-of-file block); "
            "check that the copy, or the program that wrote it, finished"
        )
    yield group


def deflate_stream(chunks: Iterable[bytes], workers: Workers) -> Iterator[bytes]:
    """Compress a stream. Blocks do not depend on how it was cut into chunks."""
    yield from workers.map(_deflate_blocks, _whole_payloads(chunks))
    yield END_OF_FILE


def _whole_payloads(chunks: Iterable[bytes]) -> Iterator[bytes]:
    rest = b""
    for chunk in chunks:
        data = rest + chunk
        cut = len(data) - len(data) % _PAYLOAD
        if cut:
            yield data[:cut]
        rest = data[cut:]
    yield rest


def _deflate_blocks(data: bytes) -> bytes:
    pieces = []
    for at in range(0, len(data), _PAYLOAD):
        payload = data[at : at + _PAYLOAD]
        packed = deflate.deflate_compress(payload, 4)
        size = HEADER_SIZE + len(packed) + _TRAILER.size
        trailer = _TRAILER.pack(deflate.crc32(payload), len(payload))
        pieces += [_HEADER, (size - 1).to_bytes(2, "little"), packed, trailer]
    return b"".join(pieces)
