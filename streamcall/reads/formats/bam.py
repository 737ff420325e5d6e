"""Scanning inflated BAM. No length in the file is trusted before it is checked.

Only to read the records through pysam takes 1.6 times as long as the whole default job
(tests/benchmarks/own_parts.py).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamcall.errors import InputError
from streamcall.genome.contigs import MAX_CONTIGS
from streamcall.jit import inline, kernel
from streamcall.reads.formats.records import (
    ABSENT,
    MAX_HEADER,
    MAX_RECORD,
    NO_TEXT,
    RECORD,
    SOFT_CLIP,
    Fault,
    Header,
    Records,
    hash_group,
    header_too_large,
    measure_cigar,
    parse_header,
)
from streamcall.support.arrays import Bytes, Integers, Row, Table, as_array
from streamcall.support.parsing import byte_at, find_byte, int32_at, uint16_at, uint32_at
from streamcall.support.streams import Chunks, Deferred, to_text
from streamcall.support.threads import Workers

MAGIC = b"BAM\1"
# Offsets of the fixed fields in a record.
_CONTIG, _POSITION, _NAME_SIZE, _MAPQ, _CIGAR_COUNT, _FLAG = 4, 8, 12, 13, 16, 18
_LENGTH, _MATE_CONTIG, _MATE_POSITION, _TEMPLATE_LENGTH, _NAME = 20, 24, 28, 32, 36
_NO_QUALITY = 0xFF

_RG, _MD, _MC, _CG = (int.from_bytes(tag, "little") for tag in (b"RG", b"MD", b"MC", b"CG"))
_STRING, _HEX, _ARRAY = b"ZHB"
_VALUE_SIZES = np.zeros(256, np.int64)
_VALUE_SIZES[list(b"AcCsSiIfd")] = [1, 1, 1, 2, 2, 4, 4, 4, 8]


def read_header(chunks: Chunks, source: str) -> tuple[Header, bytes]:
    """The header, and what it has taken from the stream beyond that."""
    buffer = bytearray()

    def take(size: int) -> bytes:
        while len(buffer) < size:
            if (chunk := next(chunks, None)) is None:
                raise InputError(f"{source}: truncated inside its BAM header; get a complete copy")
            buffer.extend(chunk)
        taken = bytes(buffer[:size])
        del buffer[:size]
        return taken

    def take_size(limit: int) -> int:
        if (size := int.from_bytes(take(4), "little")) > limit:
            raise header_too_large(source)
        return size

    take(len(MAGIC))
    header = parse_header(take(take_size(MAX_HEADER)), source, with_contigs=False)
    for _ in range(take_size(MAX_CONTIGS)):
        name = to_text(take(take_size(1 << 16)).rstrip(b"\0"))
        header.add_contig(name, take_size(1 << 32), source)
    return header, bytes(buffer)


class _Scanned(NamedTuple):
    piece: bytes
    records: Records
    rows: int
    used: int  # bytes
    fault: int  # of the next row


def scan(
    pieces: Iterator[Deferred], source: str, contig_count: int, workers: Workers
) -> Iterator[Records]:
    """The Records of each piece of a BAM stream, from behind its header.

    The workers take each piece to start with a record, as it does in what htslib writes.

    Where a record runs on from the piece before, their result is dropped, and they stop guessing.
    """
    is_aligned = True

    def scan_piece(piece: bytes) -> _Scanned:
        data = as_array(piece)
        table = np.empty(len(data) // _NAME + 1, RECORD)
        cigars = np.empty(len(data) // 4, np.uint32)
        rows, used, fault = _scan(data, contig_count, table, cigars)
        records = Records(data, table, cigars, False, source, 0)
        return _Scanned(piece, records if fault else records.cut_to(rows), rows, used, fault)

    def inflate(job: Deferred) -> bytes | _Scanned:
        return scan_piece(job()) if is_aligned else job()

    before = 0
    rest = b""
    for found in workers.map(inflate, pieces):
        is_aligned = not rest
        if rest or isinstance(found, bytes):
            found = scan_piece(rest + (found if isinstance(found, bytes) else found.piece))
        records = found.records._replace(before=before)
        records.check(found.rows, found.fault)
        yield records
        before, rest = before + found.rows, found.piece[found.used :]
    if rest:
        raise InputError(f"{source}: truncated inside record {before + 1}; get a complete copy")


@kernel
def _scan(data: Bytes, contig_count: int, table: Table, cigars: Integers) -> tuple[int, int, int]:
    """Fill a row per whole record. Returns the rows, the bytes used, and the next row's fault."""
    at = count = cigars_used = 0
    group = NO_TEXT
    while at + 4 <= len(data):
        record = table[count]
        record.name_at = record.name_end = at
        end = at + 4 + uint32_at(data, at)
        if not _NAME <= end - at <= MAX_RECORD:
            return count, at, Fault.RECORD_SIZE.value
        if end > len(data):
            break
        record.first_cigar = cigars_used
        fault = _scan_record(data, at, end, record, cigars)
        if fault == Fault.NONE and not ABSENT <= record.contig < contig_count:
            fault = Fault.CONTIG
        if fault != Fault.NONE:
            return count, at, fault.value
        group = hash_group(data, record, group)
        cigars_used += record.cigar_count
        count += 1
        at = end
    return count, at, Fault.NONE.value


@inline
def _scan_record(data: Bytes, at: int, end: int, record: Row, cigars: Integers) -> Fault:
    length = uint32_at(data, at + _LENGTH)
    cigar_at = at + _NAME + byte_at(data, at + _NAME_SIZE)
    cigar_count = uint16_at(data, at + _CIGAR_COUNT)
    sequence_at = cigar_at + 4 * cigar_count
    quality_at = sequence_at + (length + 1) // 2
    if quality_at + length > end:
        return Fault.RECORD_SIZE
    record.contig = int32_at(data, at + _CONTIG)
    record.position = int32_at(data, at + _POSITION)
    record.mapq = byte_at(data, at + _MAPQ)
    record.flag = uint16_at(data, at + _FLAG)
    record.mate_on_contig = int32_at(data, at + _MATE_CONTIG) == record.contig
    record.mate_position = int32_at(data, at + _MATE_POSITION)
    record.template_length = int32_at(data, at + _TEMPLATE_LENGTH)
    record.name_at, record.name_end = at + _NAME, max(cigar_at - 1, at + _NAME)
    record.length = length
    record.sequence_at = sequence_at
    has_qualities = length > 0 and byte_at(data, quality_at) != _NO_QUALITY
    record.quality_at = quality_at if has_qualities else ABSENT

    valid, long_cigar_at = _scan_tags(data, quality_at + length, end, record)
    if not valid:
        return Fault.TAGS
    # A CIGAR of over 65,535 operations is kept in the CG tag, behind a read-long soft clip.
    clipped = cigar_count > 0 and uint32_at(data, cigar_at) == length << 4 | SOFT_CLIP
    if clipped and long_cigar_at != ABSENT:
        cigar_count, cigar_at = uint32_at(data, long_cigar_at), long_cigar_at + 4
    record.cigar_count = cigar_count
    for index in range(cigar_count):
        cigars[record.first_cigar + index] = uint32_at(data, cigar_at + 4 * index)
    return measure_cigar(record, cigars)


@inline
def _scan_tags(data: Bytes, at: int, end: int, record: Row) -> tuple[bool, int]:
    """Find RG, MD and MC. Returns whether the tags are whole, and the offset of CG's count."""
    record.group_at = record.group_end = record.md_at = record.md_end = ABSENT
    record.mate_cigar_at = long_cigar_at = ABSENT
    while at + 4 <= end:
        tag, kind = uint16_at(data, at), byte_at(data, at + 2)
        at += 3
        if kind in (_STRING, _HEX):
            stop = find_byte(data, 0, at, end)
            if tag == _RG:
                record.group_at, record.group_end = at, stop
            elif tag == _MD:
                record.md_at, record.md_end = at, stop
            elif tag == _MC:
                record.mate_cigar_at = at
            at = stop + 1
        elif kind == _ARRAY and at + 5 <= end:
            item_size = _VALUE_SIZES[byte_at(data, at)]
            if tag == _CG and item_size == 4:
                long_cigar_at = at + 1
            at += 5 + item_size * uint32_at(data, at + 1)
        elif _VALUE_SIZES[kind]:
            at += _VALUE_SIZES[kind]
        else:
            return False, ABSENT
    return at == end, long_cigar_at
