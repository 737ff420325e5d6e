"""Files of ranges, for --targets and --mask. BED counts from 0, and most others from 1."""

import itertools
import os
import re
from collections.abc import Iterator
from typing import NamedTuple

from streamcall.errors import InputError
from streamcall.genome.contigs import MAX_POSITION
from streamcall.support.files import format_suffix
from streamcall.support.tables import as_heading, cells_of, read_lines, split_cells

Range = tuple[str, int, int]  # from 0, without the end
_Line = tuple[int, str]

# R writes 100000 as 1e+05. Spreadsheets and awk write such numbers too, but round them.
_NUMBER = re.compile(r"\d{1,18}(\.0{0,2})?|\d(\.\d{1,3})?e\+(0\d|1[0-2])", re.ASCII)
_IN_FULL = re.compile(r"\d\.(\d{1,20})[eE]\+(0\d|1[0-2])", re.ASCII)  # if it has every digit
_REGION = re.compile(r"(\S+):([\d,]{1,24})(?:-([\d,]{1,24}))?", re.ASCII)
_CONTIG = "chrom chr chromosome contig seqnames scaffold"
_POSITION = "pos position bp"
_START = f"chromstart start startposition begin beg from {_POSITION}"
_END = "chromend end endposition endpos posend stop to"
_OF_GATK = (".list", ".intervals")
_ROWS_TO_JUDGE = 100


class _Layout(NamedTuple):
    name: str
    contig: int
    start: int
    end: int  # the column of the start again, for single positions
    first: int  # the number of a contig's first base
    words: str
    delimiter: str | None = None  # if a heading shows it; then an empty cell counts


_BED = _Layout("BED", 0, 1, 2, 0, "contig, start and end")
_PICARD = _BED._replace(name="interval list", first=1)
_GFF = _Layout("GFF", 0, 3, 4, 1, "contig, source, type, start and end")
_POSITIONS = _Layout("position", 0, 1, 1, 1, "contig and position")
_VCF = _POSITIONS._replace(name="VCF")
_BIM = _Layout(".bim", 0, 3, 3, 1, "contig, ID, genetic position and position")
_SNP = _Layout(".snp", 1, 3, 3, 1, "ID, contig, genetic position and position")
_REGIONS = _Layout("region", 0, 1, 2, 1, "CONTIG:START-END")


def read_ranges(path: str | os.PathLike[str]) -> Iterator[Range]:
    """The ranges in a file of any known format, each as (contig, start from 0, end)."""
    lines = read_lines(path, keeps_tabs=True)
    titles: list[_Line] = []
    for line in lines:
        is_contig = format_suffix(path) in _OF_GATK and _is_one_word(line[1])
        if is_contig or _is_row(line[1].strip(), titles[-1][1] if titles else ""):
            first = [line, *itertools.islice(lines, _ROWS_TO_JUDGE)]
            layout = (
                _REGIONS if is_contig else _layout_of(path, [text for _, text in titles], first)
            )
            contigs = [one for one in titles if layout is _REGIONS and _is_one_word(one[1])]
            rows = itertools.takewhile(_is_before_sequences, itertools.chain(contigs, first, lines))
            yield from (_range(path, row, layout) for row in rows if not _is_remark(row[1]))
            return
        # Of a long header, only the start and the end say anything.
        del titles[2:-_ROWS_TO_JUDGE]
        titles.append(line)
    if unread := [line for line in titles if not _is_remark(line[1]) and not _heading(line[1], "")]:
        raise _bad_row(path, unread[0], _BED)


def _is_one_word(text: str) -> bool:
    return not _is_remark(text) and not re.search(r"[\s,;]", text.strip())


def _is_remark(text: str) -> bool:
    return text.lstrip('"\t')[:1] in "#@" or text.split(None, 1)[0] in ("track", "browser")


def _is_before_sequences(line: _Line) -> bool:
    return line[1] != "##FASTA"  # with which a GFF file may end


def _is_row(text: str, title: str) -> bool:
    if _is_remark(text) or re.fullmatch(r"[,;]?0[,;\t]1[,;\t]2([,;\t]3.*)?", text):  # by pandas
        return False
    cells = _cells(text, 3)
    has_number = any(cell[0].isdigit() or cell[0] == "-" for cell in cells[1:3])
    return (
        has_number or bool(_REGION.fullmatch(text)) or _is_gff(text) or bool(_heading(title, text))
    )


def _is_gff(text: str) -> bool:
    return bool(re.match(r"([^\t]+\t)([^\t]*[^\t\d][^\t]*\t){2}\d+\t\d+\t[^\t]+\t[-+.?]\t", text))


def _cells(text: str, count: int) -> list[str]:
    cells = text.split("\t", count)
    is_plain = len(cells) >= count and cells[count - 1].isdecimal() and '"' not in text
    return cells if is_plain and all(cells) else split_cells(text, count)


def _layout_of(path: str | os.PathLike[str], titles: list[str], rows: list[_Line]) -> _Layout:
    text = rows[0][1].strip()
    cells = split_cells(text, 3)
    if any(title.startswith("##fileformat=VCF") for title in titles):
        return _VCF
    if _is_gff(text):
        return _GFF
    suffix = format_suffix(path)
    if any(title.startswith(("@HD", "@SQ")) for title in titles) or suffix == ".interval_list":
        return _PICARD
    if _REGION.fullmatch(text):
        return _REGIONS
    if suffix in (".bim", ".snp"):
        return _BIM if suffix == ".bim" else _SNP
    layout = next(filter(None, (_heading(title, rows[0][1]) for title in reversed(titles))), None)
    if layout is None and titles and re.match(r'(""|[,;\t])?[ ,;\t]?"?(V1|0)\b', titles[-1]):
        shift = int(len(cells) == len(split_cells(titles[-1], 3)) + 1)  # R's or pandas' row numbers
        layout = _BED._replace(contig=shift, start=shift + 1, end=shift + 2)
    if suffix == ".bed":
        return layout._replace(first=0) if layout and layout.start != layout.end else _BED
    if layout is None:
        if len(rows) > 2 and all(_has_row_number(rows[at][1], at, cells[0]) for at in range(3)):
            raise InputError(
                f"{path}, line {rows[0][0]}: seems to start with a row number; leave that out, "
                "or add a heading such as `row chrom start end`, or name the file .bed"
            )
        layout = _BED if _has_end(cells) else _POSITIONS
    # In BED these would all be empty.
    ranges = [_range(path, row, layout) for row in rows if not _is_remark(row[1])]
    if layout.first == 0 and all(0 < start == end for _, start, end in ranges):
        return layout._replace(first=1)
    return layout


def _has_end(cells: list[str]) -> bool:
    return len(cells) > 2 and (cells[2][:1].isdigit() or cells[2][:1] == "-")


def _has_row_number(text: str, index: int, first: str) -> bool:
    """Whether it starts with the next number, and the rest is a BED row with a short contig."""
    cells = split_cells(text.strip(), 4)
    is_next = first in ("0", "1") and cells[0] == str(int(first) + index)
    return (
        is_next
        and len(cells) > 3
        and 0 <= _number(cells[2]) < _number(cells[3])
        and len(cells[1]) < 3
    )


def _heading(title: str, row: str) -> _Layout | None:
    """The layout that a line gives the rows, or None if it is no heading. ``row`` is the first."""
    if not (heading := as_heading(title, _CONTIG, _START)):
        return None
    delimiter, names, (contig, start) = heading
    end = heading.column(_END)
    cells, is_position = cells_of(row, delimiter), names[start] in _POSITION.split()
    if title[0] == "#" and len(cells) != len(names) and (contig, start, end) != (0, 1, 2):
        return None  # a remark that happens to have such words
    if end is None and not is_position:
        end = start + 1  # under some other name; a start alone could count from 0 or from 1
    end = start if end is None else end
    # R leaves its row names without a heading.
    shift = len(cells) == len(names) + 1 and title[0] != "#" and end + 1 < len(cells)
    shift = shift and 0 <= _number(cells[start + 1]) <= _number(cells[end + 1])
    strict = delimiter if len(cells) == len(names) + shift else None
    # GenomicRanges and bcftools count from 1.
    is_from_one = is_position or names[contig] == "seqnames" or names[start] in ("beg", "from")
    words = _POSITIONS.words if start == end else _BED.words
    return _Layout(
        "table", contig + shift, start + shift, end + shift, int(is_from_one), words, strict
    )


def _range(path: str | os.PathLike[str], line: _Line, layout: _Layout) -> Range:
    if layout is _REGIONS:
        found = _REGION.fullmatch(text := line[1].strip())
        if not found and _is_one_word(text):
            return text, 0, MAX_POSITION
        cells = (
            [one.replace(",", "") for one in (found[1], found[2], found[3] or found[2])]
            if found
            else []
        )
    elif layout.delimiter:
        cells = cells_of(line[1], layout.delimiter)
    else:
        cells = _cells(line[1].strip(), max(layout[1:4]) + 1)
    if len(cells) > max(layout[1:4]):
        start, end = _number(cells[layout.start]), _number(cells[layout.end])
        if layout is _VCF:
            end = _end_of_record(line[1], start)
        if layout.first <= start <= end:
            name = cells[layout.contig].strip()
            return name, min(start - layout.first, MAX_POSITION), min(end, MAX_POSITION)
    raise _bad_row(path, line, layout)


def _number(cell: str) -> int:
    """The whole number in a cell, or -1 if there is none."""
    in_full = _IN_FULL.fullmatch(cell)
    if not (_NUMBER.fullmatch(cell) or (in_full and len(in_full[1]) >= int(in_full[2]))):
        return -1
    return int(cell) if cell.isdecimal() else round(float(cell))


def _end_of_record(text: str, position: int) -> int:
    """The last position of a VCF record: INFO's END, or else that of REF."""
    cells = [*text.split("\t", 8), *[""] * 8]
    found = re.search(r"(?:^|;)END=(\d{1,18})(?:;|$)", cells[7])
    return int(found[1]) if found else position + max(len(cells[3]), 1) - 1


def _bad_row(path: str | os.PathLike[str], line: _Line, layout: _Layout) -> InputError:
    return InputError(
        f"{path}, line {line[0]}: {line[1][:60]!r} is not a {layout.name} row; "
        f"write {layout.words}, as plain whole numbers from {layout.first} with the start first"
    )
