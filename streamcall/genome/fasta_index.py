"""Where each contig's bases lie in a FASTA file: from its .fai, or by reading the file once."""

import re
import string
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from streamcall.errors import InputError
from streamcall.genome.contigs import MAX_POSITION
from streamcall.support.dna import A, C, G, N, T
from streamcall.support.streams import Chunks, to_text
from streamcall.support.tables import read_lines

# IUPAC codes and gaps count as unknown. Any other byte is not part of a sequence.
NOT_A_BASE = 255
BASE_OF_LETTER = np.full(256, NOT_A_BASE, np.uint8)
BASE_OF_LETTER[list(string.ascii_letters.encode() + b"-*.?")] = N
BASE_OF_LETTER[list(b"ACGTUacgtu")] = [A, C, G, T, T] * 2

_SPACE = b" \t\r\n\x1a"
# Before the first contig: a few lines that are plainly no sequence.
_REMARKS = re.compile(rb"\s*(([#;][^\0\n]{0,200}|[^\0\n ]{1,40} [^\0\n]{0,200})\n\s*){1,5}")
_LONGEST_TITLE = 1 << 20


class Layout(NamedTuple):
    """The four numbers of a .fai line."""

    length: int
    offset: int
    line_bases: int
    line_bytes: int

    def offset_of(self, position: int) -> int:
        line, column = divmod(position, self.line_bases)
        return self.offset + line * self.line_bytes + column


def read_fai(path: Path) -> dict[str, Layout]:
    """The layout of each contig, by name, from a .fai file."""
    layouts = {}
    for number, line in read_lines(path):
        name, *cells = line.split()
        valid = len(cells) >= 4 and all(cell.isdecimal() and len(cell) < 16 for cell in cells[:4])
        layout = Layout(*map(int, cells[:4])) if valid else None
        if not layout or layout.length > MAX_POSITION or (layout.length and not layout.line_bases):
            raise InputError(
                f"{path}, line {number}: not a FASTA index line; delete it or run `samtools faidx`"
            )
        layouts[name] = layout
    return layouts


def scan_fasta(chunks: Chunks, source: str) -> dict[str, Layout] | None:
    """The layout of each contig, or None if some contig's lines differ in length."""
    layouts: dict[str, Layout] = {}
    name = ""
    size = 0  # of the contig's text so far
    for title, offset, text in _pieces(chunks, source):
        if title is not None:
            name, size = _new_name(title, layouts, source), 0
            layouts[name] = Layout(0, offset, MAX_POSITION, MAX_POSITION)
        layout = layouts[name]
        if layout.line_bytes == MAX_POSITION and (newline := text.find(b"\n")) >= 0:
            line_bases = size + len(text[:newline].rstrip(b"\r"))
            layout = layout._replace(line_bases=line_bases, line_bytes=size + newline + 1)
        # Lines are regular if there is space just where a line should end, and nowhere else.
        gap = layout.line_bytes - layout.line_bases
        line_ends = b"".join(
            text[(layout.line_bases + step - size) % layout.line_bytes :: layout.line_bytes]
            for step in range(min(gap, 2))
        )
        bases = len(text.translate(None, _SPACE))
        if not layout.line_bases or line_ends.strip(_SPACE) or bases + len(line_ends) != len(text):
            return None
        layouts[name] = layout._replace(length=layout.length + bases)
        size += len(text)
    return layouts


def copy_bases(chunks: Chunks, source: str, copy: IO[bytes]) -> dict[str, Layout]:
    """Write each contig to ``copy`` with its bases on one line, and return where those lie."""
    layouts: dict[str, Layout] = {}
    name = ""
    for title, _, text in _pieces(chunks, source):
        if title is not None:
            name = _new_name(title, layouts, source)
            copy.write(b"\n>" + title + b"\n")
            layouts[name] = Layout(0, copy.tell(), MAX_POSITION, MAX_POSITION)
        copy.write(text.translate(None, _SPACE))
        layouts[name] = layouts[name]._replace(length=copy.tell() - layouts[name].offset)
    copy.flush()
    return layouts


def _new_name(title: bytes, layouts: dict[str, Layout], source: str) -> str:
    name = to_text((title.split() or [b""])[0])
    if not name or name in layouts:
        problem = f"two contigs are named {name}" if name else "a > line has no name"
        raise InputError(f"{source}: {problem}; give each contig a name of its own")
    return name


def _pieces(chunks: Chunks, source: str) -> Iterator[tuple[bytes | None, int, bytes]]:
    """Sequence text as (title, offset, text), with a title on each contig's first piece.

    The space that ends a contig is left out.
    """
    not_fasta = InputError(f"{source}: not FASTA (no line like >chr1 starts it); give a FASTA file")
    data = b""
    origin = 0  # the offset of `data` in the file
    started = False
    for chunk in chunks:
        data += chunk
        at = 0
        while True:
            mark = data.find(b">", at)
            text = data[at : mark if mark >= 0 else len(data)].rstrip(_SPACE)
            if text and not started and not (mark > 0 and _REMARKS.fullmatch(data[at:mark])):
                raise not_fasta
            if text and started:
                yield None, origin + at, text
            at += len(text)
            if mark < 0 or (newline := data.find(b"\n", mark)) < 0:
                break
            at, started = newline + 1, True
            yield data[mark + 1 : newline], origin + at, b""
        data, origin = data[at:], origin + at
        if len(data) > _LONGEST_TITLE:
            raise not_fasta
    if not started:
        raise not_fasta
