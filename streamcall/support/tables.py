"""Small text tables as people save them: any separator, quoted cells, comments, blank lines."""

import csv
import os
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from streamcall.errors import InputError
from streamcall.support.streams import text_chunks, to_text, whole_lines

_LONGEST_LINE = 16 << 20
_LONGEST_CELLS = 100_000  # the csv module takes no more
# A cell is quoted, or runs to the next separator. Brackets keep a list of numbers together.
_CELL = r'"((?:[^"]|"")*)"|((?:\[[^\]]*\]|[^{}"])+)'
_CELL_PATTERNS = {
    separators: re.compile(_CELL.format(separators)) for separators in (r"\t", r"\s", ";", ",")
}
_BETWEEN_BLANKS = re.compile(r'"((?:[^"]|"")*)"|([^ \t]+)')


def numbered_lines(
    text: str, first: int = 1, *, keeps_tabs: bool = False
) -> Iterator[tuple[int, str]]:
    """Each line that is not blank, stripped, with its number. Outer tabs mark empty cells."""
    for number, line in enumerate(text.split("\n"), first):
        if line.strip().strip(' \t,;"\x1a'):
            yield number, line.strip(" \r" if keeps_tabs else None)


def read_lines(
    path: str | os.PathLike[str], *, keeps_tabs: bool = False
) -> Iterator[tuple[int, str]]:
    """Each line that is not blank, stripped, with its number, from a text file of any size."""
    first = 1
    for piece in whole_lines(text_chunks(path), str(path), _LONGEST_LINE):
        yield from numbered_lines(to_text(piece), first, keeps_tabs=keeps_tabs)
        first += piece.count(b"\n")


def with_whole_cells(
    lines: Iterable[tuple[int, str]], delimiter: str, path: str
) -> Iterator[tuple[int, str]]:
    """The numbered lines, but those that a line break in a quoted cell has parted are one."""
    opened = ' *"(?:[^"]|"")*+'
    cell = f'(?:{opened}"|(?! *"))[^{delimiter}]*+{delimiter}'
    is_open = re.compile(f"(?:{cell})*+{opened}" if delimiter else "(?!)").fullmatch
    lines = iter(lines)
    for number, line in lines:
        while not line.startswith("#") and is_open(line):
            if (following := next(lines, None)) is None or len(line) > _LONGEST_CELLS:
                raise InputError(f"{path}, line {number}: a quote is never closed; remove it")
            line = f"{line} {following[1]}"
        yield number, line


def find_listed_file(name: str, listing: str) -> str | None:
    """The path of a file that a table names: from the working folder, or else from the table's."""
    choices = (name, os.path.join(os.path.dirname(listing), name))  # noqa: PTH118, PTH120
    return next(filter(os.path.exists, choices), None)


def split_cells(line: str, at_least: int) -> list[str]:
    """Split at tabs, else semicolons, spaces or commas: the first that gives enough cells."""
    attempts = []
    for separators in (r"\t", ";", r"\s", ","):
        found = _CELL_PATTERNS[separators].findall(line)
        cells = [(quoted.replace('""', '"') or bare).strip() for quoted, bare in found]
        cells = [cell for cell in cells if cell]
        if (
            len(cells) >= at_least
            and not cells[0].endswith(",")
            and not any(cell[0] in ",;" for cell in cells)
        ):
            return cells
        attempts.append(cells)
    return max(attempts, key=len)


def cells_of(line: str, delimiter: str, *, exact: int | None = None) -> list[str]:
    """Split at each ``delimiter``, so that empty cells count, or if there is none at blanks.

    The cell at ``exact`` keeps the blanks at its ends, which may tell two names apart.
    """
    if delimiter:
        text = line[:_LONGEST_CELLS].replace("\r", "")
        rows = csv.reader([text], delimiter=delimiter, skipinitialspace=True)
        return [cell if at == exact else cell.strip() for at, cell in enumerate(next(rows, []))]
    return [quoted.replace('""', '"') or bare for quoted, bare in _BETWEEN_BLANKS.findall(line)]


def column_named(headings: list[str], known: str) -> int | None:
    """Where the first of the ``known`` words stands, whatever its case and punctuation."""
    return _first_known(plain_names(headings), known)


class Heading(NamedTuple):
    """A line that names the columns of a table."""

    delimiter: str  # as ``cells_of`` takes it
    names: list[str]  # in lower case, and without punctuation
    columns: list[int]  # of each of those that were needed

    def column(self, known: str) -> int | None:
        """Where the first of the ``known`` words stands."""
        return _first_known(self.names, known)


def as_heading(line: str, *needed: str) -> Heading | None:
    """The line as a heading, or None unless some delimiter gives it all the ``needed`` columns.

    Each of those is a string of the words that may name it, the best first.
    """
    for delimiter in ("\t", ";", ",", ""):
        names = plain_names(cells_of(line.lstrip("# "), delimiter))
        found = [_first_known(names, known) for known in needed]
        columns = [column for column in found if column is not None]
        if len(columns) == len(needed):
            return Heading(delimiter, names, columns)
    return None


def plain_names(headings: list[str]) -> list[str]:
    """The headings in lower case, and without punctuation."""
    return [re.sub(r"[\W_]", "", heading).lower() for heading in headings]


def _first_known(names: list[str], known: str) -> int | None:
    return next((names.index(name) for name in known.split() if name in names), None)
