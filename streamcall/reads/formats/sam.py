"""Scanning SAM text, with or without a header, even as an editor or a spreadsheet has saved it."""

import csv
import itertools
import re
from collections.abc import Iterator

import numpy as np

from streamcall.errors import InputError, warn
from streamcall.genome.contigs import MAX_POSITION
from streamcall.jit import inline, kernel
from streamcall.jit.vector_memory import load_inside
from streamcall.jit.vectors import WIDTH, bits_of, lowest_bit
from streamcall.reads.formats.records import (
    ABSENT,
    MAX_HEADER,
    MAX_RECORD,
    NO_TEXT,
    PAIRED,
    RECORD,
    Fault,
    Header,
    Records,
    hash_group,
    header_too_large,
    measure_cigar,
    parse_cigar,
    parse_header,
)
from streamcall.support.arrays import Bytes, Integers, Row, Table, as_array
from streamcall.support.formatting import MINUS, NEWLINE, TAB
from streamcall.support.hashing import hash_again, hash_bytes
from streamcall.support.parsing import (
    NOT_A_NUMBER,
    byte_at,
    count_byte,
    find_byte,
    read_number,
    uint32_at,
)
from streamcall.support.streams import (
    Chunks,
    peek,
    plain_text,
    starting_with,
    to_bytes,
    to_text,
    whole_lines,
)
from streamcall.support.threads import Workers

_AT_SIGN, _STAR, _EQUALS, _PLUS, _SPACE, _QUOTE = b'@*=+ "'
_HEADER_LINES = re.compile(rb"(?:@.*\n?|[ \t]*\n)*+")
_QNAME, _FLAG, _RNAME, _POS, _MAPQ, _CIGAR, _RNEXT, _PNEXT, _TLEN, _SEQ, _QUAL, _TAGS = range(12)
_RG, _MD, _MC = (int.from_bytes(tag, "little") for tag in (b"RG:Z", b"MD:Z", b"MC:Z"))
_STRIDE = 3 * WIDTH
_TAG_PREFIX = len("RG:Z:")


_LOOK_AHEAD = 4096
_MOST_TITLES = 3
_SAM_LINE = r'"?@[A-Z]{{2}}"?{0}|[^{0}]*{0}+"?\d+"?({0}+[^{0}]+){{8}}'
_COLUMN_NAMES = re.compile(r"\W*qname\W+flag\W", re.IGNORECASE)
# A space or comma inside a header's value or a tag's is no separator: no tag comes after it.
_LINE_WITH_TAGS = re.compile(r"^(@\w\w\t|(?:[^\t\n]*\t){11})(.+)", re.MULTILINE)
_INSIDE_VALUE = re.compile(r"\t(?![A-Za-z]\w:)")


def read_header(chunks: Chunks, source: str) -> tuple[Header, int, Chunks]:
    """The header, its number of lines, and the rest of the stream in pieces of whole lines."""
    pieces = _standard_lines(chunks, source)
    parts = []
    size = 0
    rest = b""
    for piece in pieces:
        end = _HEADER_LINES.match(piece).end()  # type: ignore[union-attr]  # it may be empty
        parts.append(piece[:end])
        if (size := size + end) > MAX_HEADER:
            raise header_too_large(source)
        if rest := piece[end:]:
            break
    text = b"".join(parts)
    return (
        parse_header(text.rstrip(), source),
        text.count(b"\n"),
        starting_with(rest, pieces),
    )


def scan(
    pieces: Chunks, source: str, before: int, workers: Workers, *, is_pipe: bool
) -> Iterator[Records]:
    """The Records of each piece of whole lines. ``before`` is the number of header lines."""

    def scan_piece(piece: bytes) -> tuple[Records, int, int, int]:
        data = as_array(piece)
        table = np.empty(count_byte(data, NEWLINE) + 1, RECORD)
        cigars = np.empty(len(data) // 2, np.uint32)
        fields = np.empty(_TAGS + 1, np.int64)
        return Records(data, table, cigars, True, source, 0), *_scan(data, fields, table, cigars)

    checked = _check_last_line(pieces, source, is_pipe)
    for records, count, lines, fault in workers.map(scan_piece, checked):
        records._replace(before=before).check(count, fault)
        yield records._replace(before=before).cut_to(count)
        before += lines


def _standard_lines(chunks: Chunks, source: str) -> Chunks:
    """Turn text that has been through an editor, a terminal or a spreadsheet back into SAM.

    Returns pieces of whole lines, with tabs between unquoted fields. Lines keep their numbers.
    """
    head, chunks = peek(plain_text(chunks), _LOOK_AHEAD)
    lines = to_text(head).split("\n")
    filled = [number for number, line in enumerate(lines) if line.strip()]
    pieces = whole_lines(chunks, source, MAX_RECORD)
    for first in filled[: _MOST_TITLES + 1]:
        for separator in "\t" if b"\t" in head else " ;,":
            if re.match(_SAM_LINE.format(separator), lines[first]):
                if first != filled[0]:
                    warn(f"{source}: skipping {lines[filled[0]][:40]!r}, which is not SAM")
                    pieces = _blanked(pieces, first)
                is_plain = separator == "\t" and not lines[first].startswith('"')
                return pieces if is_plain else (_with_tabs(p, separator, source) for p in pieces)
        if "\t" in lines[first].strip() and not _COLUMN_NAMES.match(lines[first]):
            break  # a damaged read, and no title
    return pieces


def _blanked(pieces: Chunks, lines: int) -> Chunks:
    """The pieces with their first ``lines`` emptied, so that the others keep their numbers."""
    text = b""
    while text.count(b"\n") < lines:
        text += next(pieces)
    return itertools.chain([b"\n" * lines + text.split(b"\n", lines)[-1]], pieces)


def _with_tabs(piece: bytes, separator: str, source: str) -> bytes:
    """Turn lines with another separator, or with quotes, into plain SAM."""
    text = to_text(piece)
    if separator == " ":
        text = re.sub(r" +", "\t", text)
    else:
        try:
            rows = csv.reader(text.split("\n"), delimiter=separator, strict=True)
            text = "\n".join(map("\t".join, rows))
        except csv.Error:
            raise InputError(
                f"{source}: its quotes and separators cannot be told from the qualities; "
                "save it with tabs and no quotes"
            ) from None
    text = re.sub(r"\t+$", "", text, flags=re.MULTILINE)
    return to_bytes(
        _LINE_WITH_TAGS.sub(lambda line: line[1] + _INSIDE_VALUE.sub(separator, line[2]), text)
    )


def _check_last_line(pieces: Chunks, source: str, is_pipe: bool) -> Chunks:
    """Tell a file saved without its final newline from a stream that was cut inside the tags."""
    full_line = b""
    for piece in filter(None, pieces):
        if not piece.endswith(b"\n"):
            if is_pipe and piece.count(b"\t") < full_line.count(b"\t"):
                raise InputError(
                    f"{source}: truncated in the middle of its last line; "
                    "check that the program that wrote it finished"
                )
            warn(f"{source}: the last line has no line end, so the input may be truncated")
        full_line = piece[piece.rfind(b"\n", 0, -1) + 1 :]
        yield piece


@kernel
def _scan(data: Bytes, fields: Integers, table: Table, cigars: Integers) -> tuple[int, int, int]:
    """Fill a row per line. Returns the rows, the lines, and the next row's fault.

    ``fields`` is scratch space, for the offset at which each field of a line starts.
    """
    at = count = lines = cigars_used = 0
    contig = group = NO_TEXT
    while at < len(data):
        end = _line_end(data, at)
        if not _is_blank(data, at, end):
            record = table[count]
            record.name_at = record.name_end = at
            record.first_cigar = cigars_used
            fault = _split_fields(data, at, end, fields)
            if fault == Fault.NONE:
                first, last = fields[_RNAME], fields[_POS] - 1
                record.contig = hash_again(data, first, last, contig)
                contig = first, last, record.contig
                fault = _scan_fields(data, fields, record, cigars)
            if fault != Fault.NONE:
                return count, lines, fault.value
            _scan_tags(data, fields[_TAGS], end, record)
            group = hash_group(data, record, group)
            cigars_used += record.cigar_count
            count += 1
        lines += 1
        at = end + 1
    return count, lines, Fault.NONE.value


@inline
def _places_of(data: Bytes, start: int, byte: int) -> int:
    """A bit for each place of ``byte`` in the _STRIDE bytes from ``start``.

    Longer steps make fewer branches to mispredict.
    """
    found = 0
    for step in range(0, _STRIDE, WIDTH):
        found |= bits_of(load_inside(data, start + step) == byte) << step
    return found


@inline
def _line_end(data: Bytes, at: int) -> int:
    for start in range(at, len(data), _STRIDE):
        found = _places_of(data, start, NEWLINE)
        if found:
            return start + lowest_bit(found)
    return len(data)


@inline
def _is_blank(data: Bytes, at: int, end: int) -> bool:
    while at < end and byte_at(data, at) <= _SPACE:
        at += 1
    return at == end


@inline
def _split_fields(data: Bytes, at: int, end: int, fields: Integers) -> Fault:
    if byte_at(data, at) == _AT_SIGN:
        return Fault.LATE_HEADER
    fields[_QNAME], count = at, 1
    for start in range(at, end, _STRIDE):
        tabs = _places_of(data, start, TAB)
        while tabs and start + lowest_bit(tabs) < end:
            fields[count] = start + lowest_bit(tabs) + 1
            if count == _TAGS:
                return Fault.NONE
            count, tabs = count + 1, tabs & (tabs - 1)
    fields[_TAGS] = end + 1
    return Fault.NONE if count == _TAGS else Fault.FIELDS


@inline
def _scan_fields(data: Bytes, fields: Integers, record: Row, cigars: Integers) -> Fault:
    record.name_end = fields[_FLAG] - 1
    flag = _number(data, fields[_FLAG], fields[_RNAME] - 1)
    if not 0 <= flag <= 0xFFFF:
        return Fault.FLAG
    position = _number(data, fields[_POS], fields[_MAPQ] - 1)
    if not 0 <= position <= MAX_POSITION:
        return Fault.POSITION
    mapq = _number(data, fields[_MAPQ], fields[_CIGAR] - 1)
    if not 0 <= mapq <= 0xFF:
        return Fault.MAPQ
    record.flag, record.position, record.mapq = flag, position - 1, mapq

    template_length = _number(data, fields[_TLEN], fields[_SEQ] - 1)
    if byte_at(data, fields[_TLEN]) == MINUS:
        template_length = _number(data, fields[_TLEN] + 1, fields[_SEQ] - 1)
    if template_length == NOT_A_NUMBER:
        return Fault.TEMPLATE_LENGTH
    record.template_length = template_length
    if flag & PAIRED:
        record.mate_position = max(_number(data, fields[_PNEXT], fields[_TLEN] - 1), 0) - 1

    record.mate_on_contig = _is(data, fields, _RNEXT, _EQUALS) or (
        not _is(data, fields, _RNEXT, _STAR)
        and hash_bytes(data, fields[_RNEXT], fields[_PNEXT] - 1) == record.contig
    )
    if _is(data, fields, _RNAME, _STAR):
        record.contig = ABSENT

    record.sequence_at = fields[_SEQ]
    record.length = 0 if _is(data, fields, _SEQ, _STAR) else fields[_QUAL] - 1 - fields[_SEQ]
    record.quality_at = ABSENT if _is(data, fields, _QUAL, _STAR) else fields[_QUAL]
    if record.quality_at != ABSENT and fields[_TAGS] - 1 - fields[_QUAL] != record.length:
        first, last = fields[_QUAL], fields[_TAGS] - 2
        is_quoted = first < last and byte_at(data, first) == byte_at(data, last) == _QUOTE
        return Fault.QUOTED if is_quoted else Fault.QUALITY_LENGTH

    record.cigar_count = 0
    has_cigar = not _is(data, fields, _CIGAR, _STAR)
    if has_cigar and not parse_cigar(data, fields[_CIGAR], fields[_RNEXT] - 1, record, cigars):
        return Fault.CIGAR
    return measure_cigar(record, cigars)


@inline
def _is(data: Bytes, fields: Integers, field: int, character: int) -> bool:
    return fields[field + 1] - fields[field] == 2 and byte_at(data, fields[field]) == character


@inline
def _number(data: Bytes, at: int, end: int) -> int:
    value, stop = read_number(data, at + (byte_at(data, at) == _PLUS), end)
    return value if stop == end else NOT_A_NUMBER


@inline
def _scan_tags(data: Bytes, at: int, end: int, record: Row) -> None:
    record.group_at = record.group_end = record.md_at = record.md_end = ABSENT
    record.mate_cigar_at = ABSENT
    while at < end:
        stop = find_byte(data, TAB, at, end)
        if stop - at >= _TAG_PREFIX:
            tag = uint32_at(data, at)
            if tag == _RG:
                record.group_at, record.group_end = at + _TAG_PREFIX, stop
            elif tag == _MD:
                record.md_at, record.md_end = at + _TAG_PREFIX, stop
            elif tag == _MC:
                record.mate_cigar_at = at + _TAG_PREFIX
        at = stop + 1
