"""Find MAPQ and bwa's tags in each line, and settle which reads get a new quality."""

from enum import IntEnum

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.reads.formats.records import ABSENT, PAIRED, PROPER_PAIR, UNMAPPED, Records
from streamcall.support.arrays import Bytes, Row, Table, columns
from streamcall.support.formatting import NEWLINE, TAB
from streamcall.support.parsing import NOT_A_NUMBER, find_byte, read_number, uint32_at

LINE = columns(
    best=np.int64,  # X0: hits as good as the reported one, itself included
    suboptimal=np.int64,  # X1
    end=np.int32,
    mapq_at=np.int32,
    mapq_end=np.int32,
    hits_at=np.int32,  # XA
    hits_end=np.int32,
    status=np.uint8,
)

_X0, _X1, _XA = (int.from_bytes(tag, "little") for tag in (b"X0:i", b"X1:i", b"XA:Z"))
_TAG_PREFIX = len("X0:i:")
_FIELDS_BEFORE_MAPQ = 4


class MapqStatus(IntEnum):
    RECOMPUTED = 0
    UNMAPPED = 1
    NO_TAGS = 2
    PROPER_PAIR = 3
    NO_BASES = 4


def describe_lines(records: Records) -> Table:
    """A row of LINE for each record."""
    lines = np.zeros(len(records.table), LINE)
    if (row := _describe(records.data, records.table, lines)) != ABSENT:
        raise records.error(row, "X0 or X1 is not a count of hits; align the reads again")
    return lines


@kernel
def _describe(data: Bytes, table: Table, lines: Table) -> int:
    """Returns the first row with a malformed tag, or ABSENT."""
    for row in range(len(table)):
        record, line = table[row], lines[row]
        line.end = find_byte(data, NEWLINE, record.sequence_at, len(data))
        line.mapq_at = record.name_at
        for _ in range(_FIELDS_BEFORE_MAPQ):
            line.mapq_at = find_byte(data, TAB, line.mapq_at, line.end) + 1
        line.mapq_end = find_byte(data, TAB, line.mapq_at, line.end)
        quality_at = find_byte(data, TAB, record.sequence_at, line.end) + 1
        if not _read_tags(data, find_byte(data, TAB, quality_at, line.end) + 1, line):
            return row
        line.status = _status(record, line).value
    return ABSENT


@inline
def _read_tags(data: Bytes, at: int, line: Row) -> bool:
    while at < line.end:
        stop = find_byte(data, TAB, at, line.end)
        tag = uint32_at(data, at) if stop - at >= _TAG_PREFIX else 0
        if tag == _XA:
            line.hits_at, line.hits_end = at + _TAG_PREFIX, stop
        elif tag in (_X0, _X1):
            count, after = read_number(data, at + _TAG_PREFIX, stop)
            if count == NOT_A_NUMBER or after != stop:
                return False
            if tag == _X0:
                line.best = count
            else:
                line.suboptimal = count
        at = stop + 1
    return True


@inline
def _status(record: Row, line: Row) -> MapqStatus:
    if record.flag & UNMAPPED:
        return MapqStatus.UNMAPPED
    # XA alone will not do: bwa mem writes it, but does not count the hits that it leaves out.
    if line.best == 0:
        return MapqStatus.NO_TAGS
    # The mate helped to place it, which the single-end formulas would forget.
    if record.flag & (PAIRED | PROPER_PAIR) == PAIRED | PROPER_PAIR:
        return MapqStatus.PROPER_PAIR
    if record.length == 0 or record.quality_at == ABSENT or record.cigar_count == 0:
        return MapqStatus.NO_BASES
    return MapqStatus.RECOMPUTED
