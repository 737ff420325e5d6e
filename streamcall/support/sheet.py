"""What users say of their samples: in a table that a spreadsheet saved, or in Python's objects."""

import dataclasses
import difflib
import itertools
import numbers
import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from streamcall.errors import InputError, StreamcallError, UsageError
from streamcall.support.sample_names import samples_of_cells
from streamcall.support.tables import (
    Heading,
    as_heading,
    cells_of,
    plain_names,
    read_lines,
    with_whole_cells,
)

Value = TypeVar("Value")

SAMPLE_HEADINGS = "iid sample sampleid samplename poseidonid individual individualid ind id name"
# The words that may name each column, the best first.
HEADINGS = {
    "file": "file files filename filepath path bam bamfile",
    "population": "population pop groupname group",
    "sex": "sex geneticsex gender",
    "contamination": "contamination contaminationpercent contaminationpct percentcontamination",
}
_BESIDE_CONTAMINATION = "contamination_mt contamination_low contamination_high"
# Read only in a table of `streamcall qc`. In others, `library` or `notes` mean something else.
_OF_QC = "contamination_method damage_5p library udg listed_sites listed_depth notes"
_UNKNOWN = ("", ".", "-", "?", "na", "n/a", "nan", "#n/a", "null", "unknown")
_PERCENT = re.compile("%|percent|pct", re.IGNORECASE)
_LONGEST_TITLE = 20  # lines


class Row(NamedTuple):
    """One row of a sheet. A sample may have several."""

    where: str
    sample: str
    cells: dict[str, str]  # by column; none is blank
    is_comment: bool = False  # it starts with #, which a sample's name may do too


@dataclasses.dataclass(frozen=True)
class Sheet:
    """Rows of text about samples. It may have more samples than a run."""

    name: str
    rows: list[Row]
    error: type[StreamcallError] = InputError  # for a bad cell
    is_qc: bool = False
    has_words: bool = False  # its names are as a .janno spells them
    misspelt: tuple[str, ...] = ()  # headings that are nearly those of a column that it lacks

    def has(self, column: str) -> bool:
        return any(column in row.cells and not row.is_comment for row in self.rows)

    def rows_of(self, samples: Sequence[str]) -> dict[str, list[Row]]:
        """The rows of each of these samples that has any."""
        cells = (row.sample for row in self.rows)
        names = samples_of_cells(cells, samples, as_words=self.has_words)
        found: dict[str, list[Row]] = {}
        for row in self.rows:
            if row.sample in names:
                found.setdefault(names[row.sample], []).append(row)
        return found

    def values(
        self, column: str, samples: Sequence[str], parse: Callable[[str], Value | None]
    ) -> dict[str, Value]:
        """The value of each sample that has one. All its rows must agree, or leave it unknown.

        ``parse`` returns None for an unknown value, and raises ValueError with the remedy.
        """
        found: dict[str, Value] = {}
        for sample, rows in self.rows_of(samples).items():
            for row in rows:
                text = row.cells.get(column, "")
                try:
                    value = None if text.lower() in _UNKNOWN else parse(text)
                except ValueError as remedy:
                    raise self.error(f"{row.where}: {text!r} {remedy}") from None
                if value is not None and found.setdefault(sample, value) != value:
                    raise self.error(
                        f"{row.where}: is a second row for {sample}, with another {column}; "
                        "make them agree, or leave one blank"
                    )
        return found


def read_sheet(path: str | os.PathLike[str], needed: str = "") -> Sheet:
    """Read a table with the column ``sample``, and the ``needed`` one or else any of HEADINGS."""
    heading, titles, lines = _after_heading(read_lines(path, keeps_tabs=True), str(path), needed)
    delimiter, names, (sample, first_needed) = heading
    columns, width = _columns(names), len(names)
    for column in ("sample", *HEADINGS):
        if (at := columns.get(column)) is not None and names.count(names[at]) > 1 and not needed:
            raise InputError(f"{path}: has two columns named {titles[at]}; rename one")
    in_percent = [
        column
        for column, at in columns.items()
        if column.startswith("contamination") and _PERCENT.search(titles[at])
    ]
    rows = []
    for number, line in with_whole_cells(lines, delimiter, str(path)):
        where, cells = f"{path}, line {number}", cells_of(line, delimiter, exact=sample)
        # R gives its row names no heading.
        is_long = len(cells) == width + 1 and cells[-1]
        if is_long and (needed or _has_row_name(line, cells, delimiter)):
            cells = cells_of(line, delimiter, exact=sample + 1)[1:]
        # Without delimiters, nothing shows which cell is the blank one.
        least = max(sample, first_needed) + 1 if needed else 0 if delimiter else width
        is_whole = len(cells) >= least and not any(cells[width:])
        own = {column: cells[at] for column, at in columns.items() if any(cells[at : at + 1])}
        name, is_comment = own.pop("sample", ""), line.startswith("#")
        if line.lstrip('"').startswith("#") and not (is_whole and own and sample == 0):
            continue
        # A table of contamination may end in free text, unless that may be a decimal comma's half.
        if not is_whole and not (needed and len(cells) > width and delimiter != ","):
            raise InputError(f"{where}: {_misfit(len(cells) > width, delimiter)}")
        if plain_names(cells) == names or not (name.strip() or (own and not needed)):
            continue  # tables were joined, or the row is of other columns
        if "file" in columns:  # so the name goes into a header, without what people cannot see
            name = unicodedata.normalize("NFC", name.strip())
        if not name.strip() or ("file" in own and not name.isprintable()):
            raise InputError(f"{where}: has no name of a sample; write one in every row")
        own |= {one: f"{own[one].rstrip('%')}%" for one in in_percent if _has_digit(own, one)}
        rows.append(Row(where, name, own, is_comment))
    if not rows and not needed:
        raise InputError(f"{path}: has no row under its heading; write one for each sample or file")
    misspelt = (
        titles[names.index(close)]
        for column in HEADINGS
        if column not in columns
        for close in difflib.get_close_matches(column, names, 1, 0.8)
    )
    return Sheet(str(path), rows, InputError, _is_qc(names), "poseidonid" in names, (*misspelt,))


def sheet_of_objects(given: Any, keyword: str) -> Sheet:
    """A sheet from rows, such as those of ``qc``, or from a dict of one column's values."""
    name, rows, is_qc = f"{keyword}=", [], False
    remedy = "give " + "a dict by sample, or " * (keyword in HEADINGS) + "the rows of qc()"
    if hasattr(given, "items"):
        given = [
            _fields(value) | {"sample": key} if _is_row(value) else {"sample": key, keyword: value}
            for key, value in given.items()
        ]
    for one in given if isinstance(given, Iterable) else [given]:
        fields = _fields(one) if _is_row(one) else {}
        names, values = plain_names([*map(str, fields)]), [*fields.values()]
        columns = _columns(names)
        cells = {column: values[at] for column, at in columns.items() if values[at] is not None}
        has_columns = keyword in columns if keyword in HEADINGS else columns.keys() & HEADINGS
        are_plain = all(isinstance(own, str | numbers.Real | os.PathLike) for own in cells.values())
        if "sample" not in cells or not has_columns or not are_plain:
            raise UsageError(f"{name}: has something that is no sample's value; {remedy}")
        sample, is_qc = str(cells.pop("sample")), is_qc or _is_qc(names)
        texts = {column: text for column, value in cells.items() if (text := str(value).strip())}
        rows.append(Row(f"{name} for {sample}", sample, texts))
    return Sheet(name, rows, UsageError, is_qc)


def _is_row(one: object) -> bool:
    return isinstance(one, Mapping) or (dataclasses.is_dataclass(one) and hasattr(one, "sample"))


def _fields(row: Any) -> dict[Any, Any]:
    return dict(row) if isinstance(row, Mapping) else dataclasses.asdict(row)


def _is_qc(names: list[str]) -> bool:
    return "damage5p" in names or "contaminationmethod" in names


def _columns(names: list[str]) -> dict[str, int]:
    """Where each known column stands among the plain names of a heading."""
    more = f"{_BESIDE_CONTAMINATION} {_OF_QC if _is_qc(names) else ''}".split()
    known = {"sample": SAMPLE_HEADINGS, **HEADINGS} | {one: one.replace("_", "") for one in more}
    heading = Heading("", names, [])
    return {one: at for one, words in known.items() if (at := heading.column(words)) is not None}


def _after_heading(
    lines: Iterator[tuple[int, str]], path: str, needed: str
) -> tuple[Heading, list[str], Iterable[tuple[int, str]]]:
    """The heading, its cells as they are written, and the lines after it."""
    words = HEADINGS[needed] if needed else " ".join(HEADINGS.values())
    rest = [*itertools.dropwhile(lambda one: not as_heading(one[1], SAMPLE_HEADINGS, words), lines)]
    found = {
        at: heading
        for at, (_, line) in enumerate(rest[:_LONGEST_TITLE])
        if (heading := as_heading(line, SAMPLE_HEADINGS, words))
    }
    if not found:
        raise InputError(
            f"{path}: has no heading with the columns sample and {needed}; "
            "give the table of `streamcall qc`, or a number"
            if needed
            else f"{path}: has no heading with the column sample and any of {', '.join(HEADINGS)}; "
            "add one, and save the table as text or CSV"
        )

    def fitness(at: int) -> tuple[bool, bool, float]:  # a title may have the same words
        delimiter, names, _ = found[at]
        return bool(delimiter), not rest[at][1].startswith("#"), len(_columns(names)) / len(names)

    best = max(found, key=fitness)
    if found[best].names == found[0].names and found[best].delimiter == found[0].delimiter:
        best = 0
    titles = cells_of(rest[best][1].lstrip("# "), found[best].delimiter)
    return found[best], titles, rest[best + 1 :]


def _has_row_name(line: str, cells: list[str], delimiter: str) -> bool:
    """Whether a cell too many is R's name of the row, and no half of a number or of a name."""
    is_parted = delimiter == "," and any(
        left.isdecimal() and right.rstrip(" %").isdecimal()
        for left, right in itertools.pairwise(cells[1:])
    )
    return not is_parted and (line.startswith('"') or cells[0].isdecimal() or cells[0] in cells[1:])


def _has_digit(cells: dict[str, str], column: str) -> bool:
    return any(map(str.isdecimal, cells.get(column, "")))


def _misfit(is_long: bool, delimiter: str) -> str:
    if is_long:
        sign = {",": "a comma", ";": "a semicolon", "\t": "a tab", "": "a space"}[delimiter]
        return f"has more columns than the heading; put quotes around a cell that holds {sign}"
    return "has too few columns; give it the heading's" + ", with NA for a blank" * (not delimiter)
