"""SAM that has been through an editor, a terminal or a spreadsheet, turned back into SAM."""

import csv
import itertools
import re

from streamcall.errors import InputError, warn
from streamcall.reads.formats.records import MAX_RECORD
from streamcall.support.streams import Chunks, peek, plain_text, to_bytes, to_text, whole_lines

_LOOK_AHEAD = 4096
_MOST_TITLES = 3
_SAM_LINE = r'"?@[A-Z]{{2}}"?{0}|[^{0}]*{0}+"?\d+"?({0}+[^{0}]+){{8}}'
_COLUMN_NAMES = re.compile(r"\W*qname\W+flag\W", re.IGNORECASE)
# A space or comma inside a header's value or a tag's is no separator: no tag comes after it.
_TAGS = re.compile(r"^(@\w\w\t|(?:[^\t\n]*\t){11})(.+)", re.MULTILINE)
_INSIDE_VALUE = re.compile(r"\t(?![A-Za-z]\w:)")


def standard_lines(chunks: Chunks, source: str) -> Chunks:
    """Pieces of whole lines, with tabs between unquoted fields. Lines keep their numbers."""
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
    text = b""
    while text.count(b"\n") < lines:
        text += next(pieces)
    return itertools.chain([b"\n" * lines + text.split(b"\n", lines)[-1]], pieces)


def _with_tabs(piece: bytes, separator: str, source: str) -> bytes:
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
    return to_bytes(_TAGS.sub(lambda line: line[1] + _INSIDE_VALUE.sub(separator, line[2]), text))
