"""Read a genetic map in any usual format: GLIMPSE's, PLINK's, Eagle's, HapMap's or IMPUTE's."""

import itertools
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamcall.errors import InputError
from streamcall.genome.panel.parse import read_position, split_line
from streamcall.jit import kernel
from streamcall.support.arrays import Bytes, Flags, Integers, Table, as_array, columns, run_starts
from streamcall.support.formatting import MINUS, NEWLINE
from streamcall.support.hashing import hash_bytes
from streamcall.support.parsing import count_byte, find_byte, read_float
from streamcall.support.streams import Chunks, starting_with, to_text, whole_lines
from streamcall.support.tables import as_heading, cells_of, numbered_lines

MAP_ROW = columns(
    position=np.int64,  # from 1
    centimorgans=np.float64,
    line=np.int64,
    contig=np.int64,  # a hash of its name
    name=(np.int64, 2),  # where that starts and ends
)
_ABSENT = -1
_LONGEST_LINE, _HEAD_SIZE, _MOST_TITLES = 1 << 20, 1 << 16, 3
_MOST_CENTIMORGANS = 1e9
_PLINK_COLUMNS = 4
_HASH = ord("#")
# Headings, in lower case and without punctuation.
_CONTIG = "chr chrom chromosome contig"
_POSITION = "pos position positionbp pposition bp physicalposition"
_CENTIMORGANS = "cm geneticmapcm mapcm gposition positioncm poscm geneticmap centimorgans"
_WHOLE, _NUMBER = re.compile(r"\d+(\.0*|(\.\d+)?[eE]\+?\d+)?"), re.compile(r"-?[\d.][\d.,eE+-]*")
_NONE, _TOO_FEW, _BAD_POSITION, _BAD_DISTANCE = range(4)
_PROBLEMS = {
    _TOO_FEW: "has too few columns; give each line those of the first",
    _BAD_POSITION: "its position is not a whole number; write it in full",
    _BAD_DISTANCE: "its cM are not a number; write them as 0.25, or remove the line",
}


class Layout(NamedTuple):
    """Which column holds what, and the fields that ``split_line`` needs."""

    contig: int  # _ABSENT if only the file's name tells it
    position: int
    centimorgans: int
    delimiter: int
    is_blank: Flags
    cells: Integers


class MapFile(NamedTuple):
    """A map whose first lines have been read."""

    source: str
    layout: Layout
    before: int  # lines
    pieces: Chunks

    def runs(self) -> Iterator[tuple[str, Table]]:
        """Tables of MAP_ROW, each of one contig, with its name. That is "" if no column has it."""
        before = self.before
        for piece in self.pieces:
            rows = np.empty(count_byte(as_array(piece), NEWLINE) + 1, MAP_ROW)
            count, lines, problem = _parse(as_array(piece), self.layout, before, rows)
            for run in np.split(rows[:count], run_starts(rows["contig"][:count]))[1:]:
                yield to_text(piece[slice(*run["name"][0])]), run
            if problem != _NONE:
                raise InputError(f"{self.source}, line {before + lines + 1}: {_PROBLEMS[problem]}")
            before += lines


def open_map(text: Chunks, source: str, *, must_be_map: bool) -> MapFile | None:
    """None if the text is no map. Unless it ``must_be_map``, PLINK's may have no more columns."""
    pieces, head = whole_lines(text, source, _LONGEST_LINE), b""
    while len(head) < _HEAD_SIZE and (piece := next(pieces, None)):
        head += piece
    titles: dict[int, str] = {}
    for number, line in numbered_lines(to_text(head[:_HEAD_SIZE]), keeps_tabs=True):
        if heading := as_heading(line, _POSITION, _CENTIMORGANS):
            contig = heading.column(_CONTIG)
            found = _ABSENT if contig is None else contig, *heading.columns
            layout, before = _layout(found, heading.delimiter), number
        elif line.startswith("#"):
            continue
        elif (delimiter := _delimiter_of_plink(line)) is not None:
            cells = cells_of(line, delimiter)
            if any(cells[_PLINK_COLUMNS:]) and not must_be_map:
                break  # as in a .fai, .bim or .hap
            # What starts with the contig is no title, but a faulty row.
            rows = [at for at, one in titles.items() if cells_of(one, delimiter)[:1] == cells[:1]]
            layout, before = _layout((0, 3, 2), delimiter), min(rows, default=number) - 1
        elif len(titles) < _MOST_TITLES:
            titles[number] = line
            continue
        else:
            break
        rest = b"".join(itertools.islice(head.split(b"\n", before), before, None))
        return MapFile(source, layout, before, starting_with(rest, pieces))
    return None


def _delimiter_of_plink(line: str) -> str | None:
    """PLINK's is the one format without a heading: contig, ID, cM and position."""
    for delimiter in ("\t", ";", "", ","):
        cells = cells_of(line, delimiter)
        if (
            len(cells) >= _PLINK_COLUMNS
            and _NUMBER.fullmatch(cells[2])
            and _WHOLE.fullmatch(cells[3])
        ):
            return delimiter
    return None


def _layout(found: tuple[int, ...], delimiter: str) -> Layout:
    is_blank = np.isin(np.arange(256), [*{*b"\t \x1a"} - {*delimiter.encode()}])
    cells = np.empty((max(found) + 1, 2), np.int64)
    return Layout(found[0], found[1], found[2], ord(delimiter or "\n"), is_blank, cells)


@kernel
def _parse(data: Bytes, layout: Layout, before: int, rows: Table) -> tuple[int, int, int]:
    """Returns the rows, the lines done, and the next line's problem."""
    at = count = line = 0
    cells = layout.cells
    while at < len(data):
        end = find_byte(data, NEWLINE, at, len(data))
        found = split_line(data, at, end, layout)
        if found > 0 and data[at] != _HASH:
            if found < len(cells):
                return count, line, _TOO_FEW
            row = rows[count]
            row.position = read_position(data, cells[layout.position, 0], cells[layout.position, 1])
            if row.position < 0:
                return count, line, _BAD_POSITION
            start, stop = cells[layout.centimorgans, 0], cells[layout.centimorgans, 1]
            is_negative = start < stop and data[start] == MINUS
            value, after = read_float(data, start + is_negative, stop)
            if after != stop or math.isnan(value) or value > _MOST_CENTIMORGANS:
                return count, line, _BAD_DISTANCE
            row.centimorgans, row.line = -value if is_negative else value, before + line + 1
            start = stop = 0
            if layout.contig != _ABSENT:
                start, stop = cells[layout.contig, 0], cells[layout.contig, 1]
                if start == stop:
                    return count, line, _TOO_FEW
            row.contig, row.name[0], row.name[1] = hash_bytes(data, start, stop), start, stop
            count += 1
        at, line = end + 1, line + 1
    return count, line, _NONE
