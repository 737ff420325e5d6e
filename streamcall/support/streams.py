"""Inputs as iterators of byte chunks: files or pipes, compressed or not, in any usual encoding."""

import codecs
import fcntl
import io
import itertools
import operator
import os
import time
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any, TypeVar

from streamcall.errors import InputError, remedy_for
from streamcall.support import bgzf

Item = TypeVar("Item")
Chunks = Iterator[bytes]
Deferred = Callable[[], bytes]
CHUNK_SIZE = 1 << 20
_PIPE_PAUSE = 0.001  # seconds, in which no program fills the pipe
_LARGEST_TEXT = 64 << 20
GZIP_MAGIC = b"\x1f\x8b"


def open_file(path: str | os.PathLike[str]) -> IO[bytes]:
    """Open an input for bytes, or raise an InputError that says what to do."""
    try:
        return open(path, "rb")  # noqa: PTH123
    except OSError as error:
        remedy = remedy_for(error, "check the path")
        raise InputError(f"{path}: cannot be read ({error.strerror}); {remedy}") from None


def read_chunks(file: IO[bytes], size: int = CHUNK_SIZE) -> Chunks:
    """The bytes of a file or pipe, ``size`` at a time."""
    if isinstance(raw := getattr(file, "raw", file), io.FileIO):
        os.set_blocking(raw.fileno(), True)  # or a pause upstream would look like the end
    is_wide_pipe = isinstance(file, io.BufferedReader) and _widen_pipe(file)
    while chunk := _read_paced(file, size) if is_wide_pipe else file.read(size):
        yield chunk


def _widen_pipe(file: IO[bytes]) -> bool:
    """Let the program upstream run on while this one computes. Only Linux can."""
    try:
        fcntl.fcntl(file.fileno(), fcntl.F_SETPIPE_SZ, CHUNK_SIZE)
    except (AttributeError, OSError):
        return False
    return True


def _read_paced(pipe: Any, size: int) -> bytes:
    """Let the pipe fill between reads: samtools is slow if it must wake its reader every 4 KB."""
    pieces = []
    while size and (piece := pipe.read1(size)):
        pieces.append(piece)
        size -= len(piece)
        if size and len(piece) < CHUNK_SIZE // 2:
            time.sleep(_PIPE_PAUSE)
    return b"".join(pieces)


def peek(chunks: Chunks, size: int) -> tuple[bytes, Chunks]:
    """The first ``size`` bytes (fewer only at the end), and the stream with them still in it."""
    head = b""
    while len(head) < size and (chunk := next(chunks, None)) is not None:
        head += chunk
    return head[:size], starting_with(head, chunks)


def starting_with(first: Item, rest: Iterator[Item]) -> Iterator[Item]:
    """Put an item before an iterator, and keep no reference to it once it has passed."""
    return itertools.chain(iter([first]), rest)


def decompressed(chunks: Chunks, name: str, size: int = CHUNK_SIZE) -> Chunks:
    """Undo BGZF or gzip, if the stream has either, in pieces of about ``size`` bytes."""
    return map(operator.call, decompressing(chunks, name, size))


def decompressing(chunks: Chunks, name: str, size: int) -> Iterator[Deferred]:
    """Undo BGZF or gzip, as jobs that each return a piece of about ``size`` bytes.

    With BGZF, the work falls to whichever thread runs the job.
    """
    head, chunks = peek(chunks, bgzf.HEADER_SIZE)
    if bgzf.block_size(head):
        return bgzf.inflate_stream(chunks, name, size)
    chunks = _gunzip(chunks, name, size) if head.startswith(GZIP_MAGIC) else chunks
    return (partial(bytes, chunk) for chunk in chunks)


def _gunzip(chunks: Chunks, name: str, size: int) -> Chunks:
    member = zlib.decompressobj(31)
    try:
        for chunk in chunks:
            while chunk:
                if member.eof:
                    member = zlib.decompressobj(31)
                yield member.decompress(chunk, size)
                chunk = member.unused_data if member.eof else member.unconsumed_tail
        yield member.flush()
    except zlib.error:
        raise InputError(f"{name}: the gzip data is corrupt; get a fresh copy") from None
    if not member.eof:
        raise InputError(f"{name}: the gzip data is truncated; get a complete copy")


def plain_text(chunks: Chunks) -> Chunks:
    """UTF-8 with LF line ends, from text that may be UTF-16 or have a BOM, CRLF or CR."""
    head, chunks = peek(chunks, 4)
    if encoding := _wide_encoding(head):
        chunks = (text.encode() for text in codecs.iterdecode(chunks, encoding, "replace"))
    _, chunks = peek(chunks, len(codecs.BOM_UTF8))
    chunks = starting_with(next(chunks).removeprefix(codecs.BOM_UTF8), chunks)
    after_return = False
    for chunk in filter(None, chunks):
        text = chunk.removeprefix(b"\n") if after_return else chunk
        after_return = chunk.endswith(b"\r")
        yield text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


def _wide_encoding(head: bytes) -> str | None:
    zeros = [byte == 0 for byte in head]
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith(codecs.BOM_UTF16_LE) or zeros == [False, True, False, True]:
        return "utf-16-le"
    if head.startswith(codecs.BOM_UTF16_BE) or zeros == [True, False, True, False]:
        return "utf-16-be"
    return None


def whole_lines(chunks: Chunks, name: str, longest: int) -> Chunks:
    """Cut text at line ends. Only the last piece can lack its newline."""
    rest: list[bytes | memoryview] = []
    for chunk in chunks:
        cut = chunk.rfind(b"\n") + 1
        if cut:
            yield b"".join([*rest, memoryview(chunk)[:cut]])
            rest = []
        rest.append(chunk[cut:])
        if len(rest) % 16 == 0 and sum(map(len, rest)) > longest:
            raise InputError(
                f"{name}: has a line of over {longest >> 20} MB; check that it is the right file"
            )
    if last := b"".join(rest):
        yield last


def text_chunks(path: str | os.PathLike[str]) -> Chunks:
    """A user's text file as UTF-8 with LF line ends, however it was saved or compressed."""
    with open_file(path) as file:
        yield from plain_text(decompressed(read_chunks(file), str(path)))


def read_text(path: str | os.PathLike[str]) -> str:
    """The whole of a file that should be small."""
    text = bytearray()
    for chunk in text_chunks(path):
        text += chunk
        if len(text) > _LARGEST_TEXT:
            raise InputError(
                f"{path}: holds over {_LARGEST_TEXT >> 20} MB; check that it is the right file"
            )
    return to_text(bytes(text))


def to_text(data: bytes) -> str:
    """Decode a name so that ``to_bytes`` gives back the same bytes, UTF-8 or not."""
    return data.decode(errors="surrogateescape")


def to_bytes(text: str) -> bytes:
    """Encode text from ``to_text`` as the bytes that it came from."""
    return text.encode(errors="surrogateescape")
