"""Small text tables as people save them: any separator, quoted cells, comments, blank lines."""

import os
import re
from collections.abc import Iterator

from streamcall.support.streams import text_chunks, to_text, whole_lines

_LONGEST_LINE = 16 << 20
# A cell is quoted, or runs to the next separator. Brackets keep a list of numbers together.
_CELL = r'"((?:[^"]|"")*)"|((?:\[[^\]]*\]|[^{}"])+)'
_CELL_PATTERNS = {
    separators: re.compile(_CELL.format(separators)) for separators in (r"\t", r"\s", ";", ",")
}


def numbered_lines(text: str, first: int = 1) -> Iterator[tuple[int, str]]:
    """Each line that is not blank, stripped, with its number."""
    for number, line in enumerate(text.split("\n"), first):
        if line.strip().strip(' \t,;"\x1a'):
            yield number, line.strip()


def read_lines(path: str | os.PathLike[str]) -> Iterator[tuple[int, str]]:
    """``numbered_lines`` of a file of any size."""
    first = 1
    for piece in whole_lines(text_chunks(path), str(path), _LONGEST_LINE):
        yield from numbered_lines(to_text(piece), first)
        first += piece.count(b"\n")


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
