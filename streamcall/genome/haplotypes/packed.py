"""The packed form of a panel. Files of every version of it must stay readable."""

import json
import os
import struct
import threading
from collections.abc import Callable
from typing import IO, NamedTuple

import deflate
import numpy as np

from streamcall.errors import InputError
from streamcall.genome.contigs import MAX_POSITION
from streamcall.genome.haplotypes.rows import COMMON, RARE_REF, SITE, Rows, row_size
from streamcall.support.arrays import (
    Bytes,
    Integers,
    Row,
    Table,
    from_planes,
    run_starts,
    to_planes,
)

MAGIC, VERSION = b"\x89SCPANEL", 1
_START = struct.Struct("<8sI")  # magic and version
_END = struct.Struct("<QQ8s")  # the index's offset and inflated size, and the magic again
_SITES, _GENOTYPES = range(2)  # a block's parts, each a gzip member with its CRC-32
_STORED_SITE = np.dtype(
    [
        ("position", "<i8"),  # less that of the site before it in the block
        ("copies", "<u4"),
        ("total", "<u4"),
        ("carriers", "<u4"),
        ("kind", "u1"),
        ("sizes", "<u2", 3),
    ]
)
_STORED_CARRIER = np.dtype("<i4")
BLOCK = np.dtype(
    [
        ("contig", "<i8"),
        ("first", "<i8"),  # position
        ("last", "<i8"),
        ("sites", "<i8"),
        ("offset", "<i8"),
        ("sizes", "<i8", 2),  # of its parts
        ("inflated", "<i8", 2),
    ]
)
_BEST_RATIO = 1032  # that deflate can reach


class Contig(NamedTuple):
    name: str
    length: int  # 0 if the panel gave none
    haplotypes: int


class Block(NamedTuple):
    """Some rows, ready to be written."""

    contig: Contig
    first: int
    last: int
    sites: int
    parts: list[bytes]
    inflated: list[int]


def encode(contig: Contig, rows: Rows, level: int) -> Block:
    sites, positions = rows.sites.astype(_STORED_SITE), rows.sites["position"]
    sites["position"] = np.diff(positions, prepend=0)
    parts = [
        to_planes(sites) + rows.text.tobytes(),
        rows.bits.tobytes() + to_planes(rows.carriers.astype(_STORED_CARRIER)),
    ]
    packed = [bytes(deflate.gzip_compress(part, level)) for part in parts]
    first, last = positions[[0, -1]].tolist()
    return Block(contig, first, last, len(sites), packed, [*map(len, parts)])


class PackedWriter:
    """Writes blocks in turn, without seeking. Those of a contig must come together."""

    def __init__(self, write: Callable[[bytes], object]) -> None:
        self._write, self._index = write, bytearray()
        self.contigs: list[Contig] = []
        self.size = self.sites = 0
        self._put(_START.pack(MAGIC, VERSION))

    def add(self, block: Block) -> None:
        if self.contigs[-1:] != [block.contig]:
            self.contigs.append(block.contig)
        sizes = [*map(len, block.parts)]
        place = len(self.contigs) - 1, block.first, block.last, block.sites, self.size
        self._index += np.array((*place, sizes, block.inflated), BLOCK).tobytes()
        self.sites += block.sites
        self._put(b"".join(block.parts))

    def finish(self) -> None:
        index = json.dumps([one._asdict() for one in self.contigs]).encode() + b"\n" + self._index
        self._put(bytes(deflate.gzip_compress(index)) + _END.pack(self.size, len(index), MAGIC))

    def _put(self, data: bytes) -> None:
        self._write(data)
        self.size += len(data)


class PackedFile:
    """Its index is read at once, and its blocks on demand, from any thread."""

    def __init__(self, file: IO[bytes], source: str) -> None:
        self._file, self.source, self._lock = file, source, threading.Lock()
        self._size = file.seek(0, os.SEEK_END)
        cut_short = InputError(f"{source}: the packed panel is cut short; get a complete copy")
        if self._size < _START.size + _END.size:
            raise cut_short
        if (version := _START.unpack(self._read(0, _START.size))[1]) > VERSION:
            raise InputError(
                f"{source}: is packed in format {version}, but this streamcall reads only up to "
                f"{VERSION}; upgrade streamcall, or pack the panel again with this one"
            )
        offset, inflated, magic = _END.unpack(self._read(self._size - _END.size, _END.size))
        if magic != MAGIC:
            raise cut_short
        index = self._inflate(self._read(offset, self._size - _END.size - offset), inflated)
        names, _, table = index.tobytes().partition(b"\n")
        try:
            self.contigs = [
                Contig(str(one["name"]), int(one["length"]), int(one["haplotypes"]))
                for one in json.loads(names)
            ]
            blocks = np.frombuffer(table, BLOCK)
        except (ValueError, TypeError, KeyError):
            raise self._corrupt() from None
        # Of each contig, as tables of BLOCK.
        self.blocks = np.split(blocks, run_starts(blocks["contig"]))[1:]
        self._require(version > 0 and len(self.blocks) == len(self.contigs))

    def sites(self, block: Row) -> tuple[Table, Bytes]:
        """A block's table of SITE, and its text."""
        data, cut = self._part(block, _SITES), int(block["sites"]) * _STORED_SITE.itemsize
        self._require(0 < cut <= len(data))
        sites = from_planes(data[:cut], _STORED_SITE).astype(SITE)
        steps = sites["position"]
        self._require(0 <= steps.min() <= steps.max() < MAX_POSITION)
        sites["position"] = np.cumsum(steps)
        self._require(sites["sizes"].all() and sites["sizes"].sum() == len(data) - cut)
        self._require(sites["kind"].max() <= RARE_REF and sites["total"].all())
        return sites, data[cut:].copy()

    def genotypes(self, block: Row, sites: Table, haplotypes: int) -> tuple[Bytes, Integers]:
        """The bits (common sites, bytes) and the carriers of a block with these sites."""
        data, size = self._part(block, _GENOTYPES), row_size(haplotypes)
        cut = size * np.count_nonzero(sites["kind"] == COMMON)
        listed = _STORED_CARRIER.itemsize * int(sites["carriers"].sum())
        self._require(size > 0 and len(data) == cut + listed)
        carriers = from_planes(data[cut:], _STORED_CARRIER).astype(np.int32)
        self._require(0 <= carriers.min(initial=0) <= carriers.max(initial=0) < haplotypes)
        return data[:cut].reshape(-1, size), carriers

    def copy_of(self, contig: Contig, block: Row) -> Block:
        """A block as it is, once its checksums are checked."""
        parts = [self._packed(block, part) for part in (_SITES, _GENOTYPES)]
        inflated = [*map(len, map(self._inflate, parts, block["inflated"].tolist()))]
        first, last, sites = (int(block[name]) for name in ("first", "last", "sites"))
        return Block(contig, first, last, sites, parts, inflated)

    def _part(self, block: Row, part: int) -> Bytes:
        return self._inflate(self._packed(block, part), int(block["inflated"][part]))

    def _packed(self, block: Row, part: int) -> bytes:
        sizes = block["sizes"].tolist()
        return self._read(int(block["offset"]) + sum(sizes[:part]), sizes[part])

    def _read(self, offset: int, size: int) -> bytes:
        self._require(0 <= offset <= offset + size <= self._size)
        with self._lock:
            self._file.seek(offset)
            return self._file.read(size)

    def _inflate(self, packed: bytes, size: int) -> Bytes:
        self._require(0 <= size <= _BEST_RATIO * len(packed))
        try:
            data = deflate.gzip_decompress(packed, size) if size else b""
        except (deflate.DeflateError, ValueError):
            raise self._corrupt() from None
        self._require(len(data) == size)
        return np.frombuffer(data, np.uint8)

    def _require(self, is_sound: object) -> None:
        if not is_sound:
            raise self._corrupt()

    def _corrupt(self) -> InputError:
        return InputError(
            f"{self.source}: the packed panel is corrupt; get a fresh copy, or pack it again"
        )
