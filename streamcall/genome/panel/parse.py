"""From lines of a site list to arrays."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamcall.errors import InputError
from streamcall.genome.contigs import MAX_POSITION
from streamcall.genome.fasta_index import BASE_OF_LETTER
from streamcall.genome.panel.formats import ABSENT, Format
from streamcall.genome.panel.sites import (
    CONTIG,
    FIELDS,
    FIRST_ALLELE,
    KNOWN_ALLELES,
    LONGEST_ALLELE,
    KnownAlleles,
    field_span,
)
from streamcall.jit import inline, kernel
from streamcall.support.arrays import Bytes, Flags, Floats, Integers, Row, as_array
from streamcall.support.dna import N
from streamcall.support.formatting import DOT, NEWLINE, ZERO, put_byte
from streamcall.support.hashing import hash_bytes
from streamcall.support.parsing import byte_at, find_byte, read_float, read_number, uint16_at
from streamcall.support.streams import Chunks

_HASH, _COMMA, _LOWER_A, _LOWER_Z, _LETTER_X, _LETTER_N = b"#,azXN"
_SEMICOLON, _EQUALS = b";="
_AF, _INFO = int.from_bytes(b"AF", "little"), 7
_POSITION = FIELDS
_NONE, _TOO_FEW, _BAD_POSITION, _TOO_LONG, _SAME_ALLELES = range(5)
_PROBLEMS = {
    _TOO_FEW: "has too few columns; give each line those of the first",
    _BAD_POSITION: "its position is not a whole number from 1 up; correct or remove the line",
    _TOO_LONG: "its alleles are over 60,000 letters long; remove the line",
    _SAME_ALLELES: "lists one allele twice; correct or remove the line",
}


class _Layout(NamedTuple):
    columns: Integers  # of each field, and of the position
    is_separator: Flags  # (256,)
    with_frequencies: bool
    cells: Integers  # scratch: (columns, 2) each cell's start and end


def parse_rows(
    pieces: Chunks, found: Format, before: int, source: str, *, with_frequencies: bool
) -> Iterator[tuple[KnownAlleles, Integers]]:
    """Sites whose loci hold only a position, and a hash of each one's contig name."""
    is_separator = np.zeros(256, bool)
    is_separator[list(b"\t" if found.kind == "vcf" else b'\t ,;"\x1a')] = True
    layout = _Layout(
        np.array(found.columns),
        is_separator,
        with_frequencies,
        np.empty((_INFO + 1 if with_frequencies else max(found.columns) + 1, 2), np.int64),
    )
    for piece in pieces:
        lines = piece.count(b"\n") + 1
        listed = KnownAlleles(np.zeros(lines, KNOWN_ALLELES), np.empty(len(piece), np.uint8))
        names = np.empty(lines, np.int64)
        count, line, problem = _parse(as_array(piece), layout, listed, names)
        if problem != _NONE:
            raise InputError(f"{source}, line {before + line + 1}: {_PROBLEMS[problem]}")
        yield listed.part(0, count), names[:count]
        before += line


@kernel
def _parse(
    data: Bytes, layout: _Layout, listed: KnownAlleles, names: Integers
) -> tuple[int, int, int]:
    """Returns the sites, the lines done, and the next line's problem."""
    at = count = line = used = 0
    while at < len(data):
        end = find_byte(data, NEWLINE, at, len(data))
        cells = _split(data, at, end, layout)
        if cells > 0 and byte_at(data, layout.cells[0, 0]) != _HASH:
            site = listed.table[count]
            site.at = used
            problem = (
                _TOO_FEW if cells < len(layout.cells) else _read_site(data, layout, listed, site)
            )
            if problem != _NONE:
                return count, line, problem
            names[count] = hash_bytes(listed.text, used, used + site.ends[CONTIG])
            used += site.ends[FIELDS - 1]
            count += 1
        at, line = end + 1, line + 1
    return count, line, _NONE


@inline
def _split(data: Bytes, at: int, end: int, layout: _Layout) -> int:
    count = 0
    while count < len(layout.cells):
        while at < end and layout.is_separator[byte_at(data, at)]:
            at += 1
        if at == end:
            break
        layout.cells[count, 0] = at
        while at < end and not layout.is_separator[byte_at(data, at)]:
            at += 1
        layout.cells[count, 1] = at
        count += 1
    return count


@inline
def _read_site(data: Bytes, layout: _Layout, listed: KnownAlleles, site: Row) -> int:
    cell = layout.cells[layout.columns[_POSITION]]
    position, stop = read_number(data, cell[0], cell[1])
    if stop != cell[1] or not 0 < position <= MAX_POSITION:
        return _BAD_POSITION
    site.locus = position - 1
    site.frequencies[:] = math.nan
    if layout.with_frequencies:
        _read_frequencies(data[layout.cells[_INFO, 0] : layout.cells[_INFO, 1]], site.frequencies)
    at = site.at
    for field in range(FIELDS):
        if layout.columns[field] != ABSENT:
            cell = layout.cells[layout.columns[field]]
            for byte in data[cell[0] : cell[1]]:
                is_lower = field >= FIRST_ALLELE and _LOWER_A <= byte <= _LOWER_Z
                at = put_byte(listed.text, at, byte - 32 * is_lower)
        if at - site.at > 60_000:
            return _TOO_LONG
        site.ends[field] = at - site.at
    start, middle = field_span(site, FIRST_ALLELE)
    return _read_alleles(listed.text[start:middle], listed.text[middle:at], site)


@inline
def _read_frequencies(info: Bytes, frequencies: Floats) -> None:
    at = 0
    while at + 3 < len(info):
        end = find_byte(info, _SEMICOLON, at, len(info))
        if uint16_at(info, at) == _AF and info[at + 2] == _EQUALS:
            at += 3
            for allele in range(len(frequencies)):
                value, at = read_float(info, at, end)
                frequencies[allele] = value if 0 <= value <= 1 else math.nan
                at += 1
            return
        at = end + 1


@inline
def _read_alleles(first: Bytes, others: Bytes, site: Row) -> int:
    """A site with one known allele counts as a SNP. Each format has its own mark for the other."""
    has_first = not (len(first) == 1 and first[0] in (DOT, ZERO, _LETTER_X, _LETTER_N))
    has_others = not (len(others) == 1 and others[0] in (DOT, ZERO, _LETTER_X, _LETTER_N))
    site.is_snp = has_first or has_others
    count = seen = 0
    is_sequence = has_first and has_others
    for text in (first[: len(first) * has_first], others[: len(others) * has_others]):
        at = 0
        while at < len(text):
            end = find_byte(text, _COMMA, at, len(text))
            base = BASE_OF_LETTER[text[at]]
            is_sequence &= 0 < end - at <= LONGEST_ALLELE
            for letter in text[at:end]:
                is_sequence &= BASE_OF_LETTER[letter] < N
            if end - at != 1 or base >= N or count >= 4:
                site.is_snp = False
            elif seen >> base & 1:
                return _SAME_ALLELES
            else:
                site.alleles[count] = base
                seen |= 1 << base
            count, at = count + 1, end + 1
    site.is_indel = is_sequence and not site.is_snp and count <= 4
    site.allele_count = min(max(count, 1), 255)
    return _NONE
