"""From lines of a site list to arrays."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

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
    OTHER_ALLELES,
    KnownAlleles,
    field_span,
    is_known,
)
from streamcall.jit import inline, kernel
from streamcall.support.arrays import Bytes, Flags, Integers, Row, as_array
from streamcall.support.dna import COMPLEMENT, N
from streamcall.support.formatting import NEWLINE, put_byte
from streamcall.support.hashing import hash_bytes
from streamcall.support.parsing import (
    byte_at,
    find_byte,
    is_digit,
    read_float,
    read_number,
    uint16_at,
)
from streamcall.support.streams import Chunks

_HASH, _COMMA, _LOWER_A, _LOWER_Z = b"#,az"
_SEMICOLON, _EQUALS, _QUOTE, _MINUS, _LOWER_E, _UPPER_E, _SPACE, _UNDERSCORE = b';="-eE _'
_LAST_ASCII = 127
_FEW_DIGITS = 5  # with the point; R writes no more before an exponent
_AF, _INFO = int.from_bytes(b"AF", "little"), 7
_POSITION = FIELDS
_NONE, _TOO_FEW, _BAD_POSITION, _TOO_LONG, _SAME_ALLELES, _BAD_FREQUENCY = range(6)
_PROBLEMS = {
    _TOO_FEW: "has too few columns; give each line those of the first",
    _BAD_POSITION: "its position is not a whole number from 1 up; write it in full, or remove it",
    _TOO_LONG: "its alleles are over 60,000 letters long; remove the line",
    _SAME_ALLELES: "lists one allele twice; correct or remove the line",
    _BAD_FREQUENCY: "its frequency is not a number from 0 to 1; write it as 0.25, or remove it",
}


class _Layout(NamedTuple):
    columns: Integers  # of each field, and of the position
    delimiter: int  # NEWLINE if there is none, and blanks end a cell
    is_blank: Flags  # (256,)
    has_unplaced: bool  # whether position 0 stands for a marker that has no place
    frequency: int  # a column, or ABSENT; these three as in Format
    strand: int
    first_position: int
    is_in_info: bool  # the frequency
    as_snps: bool  # as in Format
    cells: Integers  # scratch: (columns, 2) each cell's start and end


def parse_rows(
    pieces: Chunks, found: Format, before: int, source: str, *, with_frequencies: bool
) -> Iterator[tuple[KnownAlleles, Integers]]:
    """Sites whose loci hold only a position (-1 if unplaced), and a hash of each contig name."""
    is_blank = np.isin(np.arange(256), [*{*b"\t \x1a"} - {*found.delimiter.encode()}])
    is_in_info = with_frequencies and found.frequency == ABSENT
    frequency = _INFO if is_in_info else found.frequency
    layout = _Layout(
        np.array(found.columns),
        ord(found.delimiter or "\n"),
        is_blank,
        found.kind != "table",
        frequency,
        found.strand,
        found.first_position,
        is_in_info,
        found.as_snps,
        np.empty((max(*found.columns, frequency, found.strand) + 1, 2), np.int64),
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
        cells = split_line(data, at, end, layout)
        if cells > 0 and byte_at(data, layout.cells[0, 0]) != _HASH:
            site = listed.table[count]
            site.at = used
            problem = (
                _TOO_FEW if cells < len(layout.cells) else _read_site(data, layout, listed, site)
            )
            if problem != _NONE:
                return count, line, problem
            if site.ends[CONTIG] == 0:
                return count, line, _TOO_FEW
            names[count] = hash_bytes(listed.text, used, used + site.ends[CONTIG])
            used += site.ends[FIELDS - 1]
            count += 1
        at, line = end + 1, line + 1
    return count, line, _NONE


@inline
def split_line(data: Bytes, at: int, end: int, layout: Any) -> int:
    """Fill ``layout.cells``, by its ``delimiter`` and ``is_blank``, which are as in _Layout.

    Returns how many cells there are, or 0 if all are empty.
    """
    count = filled = 0
    while count < len(layout.cells) and at <= end:
        while at < end and layout.is_blank[byte_at(data, at)]:
            at += 1
        if at == end and layout.delimiter == NEWLINE:
            break
        start = stop = at
        is_quoted = at < end and byte_at(data, at) == _QUOTE
        if is_quoted:
            start, stop = at + 1, find_byte(data, _QUOTE, at + 1, end)
            at = stop
        while at < end and byte_at(data, at) != layout.delimiter:
            if not layout.is_blank[byte_at(data, at)]:
                stop = stop if is_quoted else at + 1
            elif layout.delimiter == NEWLINE:
                break
            at += 1
        layout.cells[count, 0], layout.cells[count, 1] = start, stop
        count, filled, at = count + 1, filled + (stop > start), at + 1
    return count if filled else 0


@inline
def read_position(data: Bytes, start: int, end: int) -> int:
    """The position in a cell: 0 if it is negative, and -1 if it is no number.

    It may be as R and pandas write it: 1e+05 or 100000.0. Spreadsheets (1.23E+08) and awk
    (1.23457e+08) round what they write so, and that is refused.
    """
    is_negative = start < end and byte_at(data, start) == _MINUS
    position, stop = read_number(data, start + is_negative, end)
    if stop != end:
        value, stop = read_float(data, start + is_negative, end)
        lower, upper = find_byte(data, _LOWER_E, start, end), find_byte(data, _UPPER_E, start, end)
        has_all_digits = 10.0 ** (min(lower, upper) - start - 1) > value
        is_exact = has_all_digits or (lower - start <= _FEW_DIGITS and upper == end)
        position = int(value + 0.5) if value <= MAX_POSITION else -1
        position = position if stop == end and is_exact and abs(position - value) < 1e-4 else -1
    return -1 if position < 0 else 0 if is_negative else position


@inline
def _read_site(data: Bytes, layout: _Layout, listed: KnownAlleles, site: Row) -> int:
    cell = layout.cells[layout.columns[_POSITION]]
    position = read_position(data, cell[0], cell[1])
    position += (1 - layout.first_position) * (position >= 0)
    if not 1 - layout.has_unplaced <= position <= MAX_POSITION:
        return _BAD_POSITION
    site.locus = position - 1
    at = site.at
    for field in range(FIELDS):
        if layout.columns[field] != ABSENT:
            start, end = _cell_of(data, layout, field)
            for byte in data[start:end]:
                is_lower = field >= FIRST_ALLELE and _LOWER_A <= byte <= _LOWER_Z
                at = put_byte(
                    listed.text, at, _UNDERSCORE if byte <= _SPACE else byte - 32 * is_lower
                )
        if at - site.at > 60_000:
            return _TOO_LONG
        site.ends[field] = at - site.at
    start, middle = field_span(site, FIRST_ALLELE)
    first, others = listed.text[start:middle], listed.text[middle:at]
    problem = _read_alleles(first, others, site)
    site.frequencies[:] = math.nan
    if layout.frequency != ABSENT:
        shares = data[layout.cells[layout.frequency, 0] : layout.cells[layout.frequency, 1]]
        if layout.is_in_info:
            start, end = _find_af(shares)
            shares = shares[start:end]
        elif not _are_shares(shares, others):
            return _BAD_FREQUENCY
        at = 0
        for allele in range(len(site.frequencies)):
            site.frequencies[allele], at = _next_share(shares, at)
        if layout.as_snps:
            _keep_commonest_snp(first, others, shares, site)
    if layout.strand != ABSENT and byte_at(data, layout.cells[layout.strand, 0]) == _MINUS:
        site.alleles[0], site.alleles[1] = (
            site.alleles[0] ^ COMPLEMENT,
            site.alleles[1] ^ COMPLEMENT,
        )
    return problem


@inline
def _cell_of(data: Bytes, layout: _Layout, field: int) -> tuple[int, int]:
    """Where a field starts and ends in the line. All alleles may share one cell."""
    cell = layout.cells[layout.columns[field]]
    if field < FIRST_ALLELE or layout.columns[FIRST_ALLELE] != layout.columns[OTHER_ALLELES]:
        return cell[0], cell[1]
    comma = find_byte(data, _COMMA, cell[0], cell[1])
    return (cell[0], comma) if field == FIRST_ALLELE else (min(comma + 1, cell[1]), cell[1])


@inline
def _find_af(info: Bytes) -> tuple[int, int]:
    """Where the value of AF starts and ends in an INFO column. Empty if there is none."""
    at = 0
    while at + 3 < len(info):
        end = find_byte(info, _SEMICOLON, at, len(info))
        if uint16_at(info, at) == _AF and info[at + 2] == _EQUALS:
            return at + 3, end
        at = end + 1
    return 0, 0


@inline
def _next_share(shares: Bytes, at: int) -> tuple[float, int]:
    """One value of a list, or NaN if it is no share; and where the next starts."""
    end = find_byte(shares, _COMMA, at, len(shares))
    value, stop = read_float(shares, at, end)
    return value if value <= 1 and stop == end else math.nan, end + 1


@inline
def _are_shares(cell: Bytes, others: Bytes) -> bool:
    """Whether a cell has at most a value for each ALT, each a share or else no number at all."""
    at = allele = 0
    while at < len(cell):
        value, following = _next_share(cell, at)
        if allele > len(others):  # as with a decimal comma
            return False
        for byte in cell[at : following - 1]:
            if math.isnan(value) and (is_digit(byte) or byte > _LAST_ASCII):
                return False
        at, allele = following, find_byte(others, _COMMA, allele, len(others)) + 1
    return True


@inline
def _keep_commonest_snp(first: Bytes, others: Bytes, shares: Bytes, site: Row) -> None:
    """Reduce a site to its first allele and the commonest ALT that changes just the first base.

    Its frequencies become that ALT's, and the sum of those of any other such ALTs.
    """
    site.is_snp = site.is_indel = False
    own = BASE_OF_LETTER[first[0]] if len(first) else N
    best, total, at, share_at = -1.0, 0.0, 0, 0
    while at < len(others):
        end = find_byte(others, _COMMA, at, len(others))
        if share_at > len(shares):  # too few, so it is not plain whose they are
            return
        share, share_at = _next_share(shares, share_at)
        base = BASE_OF_LETTER[others[at]]
        # Beside a deletion, a SNP's alleles go on with the deleted bases.
        is_snp = end - at == len(first) and max(own, base) < N and base != own
        for step in range(1, len(first) * is_snp):
            is_snp &= others[at + step] == first[step]
        if is_snp and not math.isnan(share):
            total += share
            if share > best:
                best, site.alleles[0], site.alleles[1] = share, own, base
        at = end + 1
    if best >= 0:
        site.is_snp, site.allele_count = True, 2
        site.frequencies[0], site.frequencies[1] = best, total - best


@inline
def _read_alleles(first: Bytes, others: Bytes, site: Row) -> int:
    """Fill in a site's alleles and its kind. Returns the problem, or _NONE.

    A site with one known allele counts as a SNP. Each format has its own mark for the other.
    """
    has_first, has_others = is_known(first), is_known(others)
    site.lacks_first = not has_first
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
