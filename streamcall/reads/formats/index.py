"""Find an input's index. Another file's, or an outdated one, would lose reads without a word."""

import gzip
import os
import shlex
import struct
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import IO

from streamcall.errors import InputError, warn
from streamcall.reads.formats import bam
from streamcall.support import bgzf
from streamcall.support.streams import decompressed, peek, read_chunks, starting_with

_BAI_DEPTH, _LONGEST_IN_BAI = 5, 1 << 29
_CRAM_START_SIZE = 26
_CRAM_END_SIZE, _LONGEST_CONTAINER_HEAD, _SEVERAL_CONTIGS = 38, 200, (1 << 32) - 2
_CHECKED = 20  # places at the start and at the end of an index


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


def _belongs(index: Path, path: Path, contigs: int, is_cram: bool) -> bool:
    """Whether an index is this file's."""
    try:
        data = index.read_bytes()
        data = gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data
        with path.open("rb") as file:
            return _fits_cram(data, file) if is_cram else _fits_bam(data, file, contigs)
    except (OSError, EOFError, ValueError, IndexError, struct.error, zlib.error, InputError):
        return False


def _fits_bam(index: bytes, file: IO[bytes], contigs: int) -> bool:
    """Whether a BAI or a CSI is this file's.

    Each contig's first read must be where the index says, and no placed read after the last.
    """
    spans = _spans_in(index)
    starts = [(contig, span[0]) for contig, span in enumerate(spans) if span]
    if len(spans) != contigs:
        return False
    if not starts:
        return not _has_placed_read(file)
    last = max(span[1] for span in spans if span)
    checked = starts[:_CHECKED] + starts[_CHECKED:][-_CHECKED:]
    return (
        all(_contig_at(file, at) == contig for contig, at in checked) and _contig_at(file, last) < 0
    )


def _has_placed_read(file: IO[bytes]) -> bool:
    """Whether a BAM's first record is on a contig. Those that are on none come last."""
    _, start = bam.read_header(chunks := decompressed(read_chunks(file), ""), "")
    head, _ = peek(starting_with(start, chunks), 8)
    return bool(head) and struct.unpack_from("<i", head, 4)[0] >= 0


def _spans_in(index: bytes) -> list[tuple[int, int] | None]:
    """By contig, the virtual offsets at which its reads start and end, from a BAI or a CSI."""
    is_csi, at, depth = index[:4] == b"CSI\1", 4, _BAI_DEPTH
    if is_csi:
        _, depth, more = struct.unpack_from("<3I", index, at)
        at += 12 + more
    elif index[:4] != b"BAI\1":
        raise ValueError
    most_bins = ((1 << 3 * min(depth + 1, 11)) - 1) // 7  # a higher one holds counts
    head = struct.Struct("<I8xI" if is_csi else "<II")
    spans: list[tuple[int, int] | None] = []
    (contigs,) = struct.unpack_from("<I", index, at)
    at += 4
    for _ in range(contigs):
        (bins,) = struct.unpack_from("<I", index, at)
        at += 4
        offsets: list[int] = []
        for _ in range(bins):
            number, chunks = head.unpack_from(index, at)
            at += head.size
            if number < most_bins:
                offsets += struct.unpack_from(f"<{2 * chunks}Q", index, at)
            at += 16 * chunks
        at += 0 if is_csi else 4 + 8 * struct.unpack_from("<I", index, at)[0]
        spans.append((min(offsets), max(offsets)) if offsets else None)
    return spans


def _contig_at(file: IO[bytes], virtual_offset: int) -> int:
    """The contig of the record at this offset; -1 if it has none, or the file ends."""
    at, skipped, data = virtual_offset >> 16, virtual_offset & 0xFFFF, b""
    while len(data) < skipped + 8 and (head := os.pread(file.fileno(), bgzf.HEADER_SIZE, at)):
        if not (size := bgzf.block_size(head)):
            raise ValueError
        data, at = data + bgzf.inflate_block(os.pread(file.fileno(), size, at), ""), at + size
    if len(data) == skipped and at <= os.fstat(file.fileno()).st_size:
        return -1
    return int(struct.unpack_from("<i", data, skipped + 4)[0])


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
