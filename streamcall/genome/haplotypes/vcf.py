"""The lines of a phased VCF, inside kernels."""

import numpy as np

from streamcall.genome.contigs import MAX_POSITION
from streamcall.genome.haplotypes.records import (
    BAD_ALLELES,
    BAD_GENOTYPE,
    BAD_POSITION,
    MISSING,
    MOST_ALLELES,
    NO_ALLELE,
    NO_GENOTYPES,
    NO_PROBLEM,
    POLYPLOID,
    TOO_FEW_COLUMNS,
    TOO_MANY_COLUMNS,
    UNPHASED,
)
from streamcall.jit import inline, kernel, subroutine
from streamcall.jit.vector_memory import load, store
from streamcall.jit.vectors import WIDTH, bits_of
from streamcall.support.arrays import Bytes, Integers, Row, Table
from streamcall.support.formatting import COLON, COMMA, DOT, NEWLINE, TAB
from streamcall.support.parsing import byte_at, find_byte, read_number, uint16_at

_HASH, _SPACE, _BAR, _SLASH = b"# |/"
_GT = int.from_bytes(b"GT", "little")
_USUAL = np.frombuffer(b"0|0\t" * (WIDTH // 2), np.uint16)
_PEOPLE_AT_ONCE = WIDTH // 2


@kernel
def scan_lines(data: Bytes, records: Table) -> tuple[int, int, int, int]:
    """Returns the records found, the bytes and the lines done, and the next line's problem."""
    at = count = lines = run = 0
    while at < len(data) and count < len(records):
        end = following = find_byte(data, NEWLINE, at, len(data))
        while end > at and byte_at(data, end - 1) <= _SPACE:
            end -= 1
        if end > at and byte_at(data, at) != _HASH:
            problem = _find_fields(data, at, end, records[count])
            if problem != NO_PROBLEM:
                return count, at, lines, problem
            run = run if count and _has_same_contig(data, run, at) else at
            records[count].contig = run
            count += 1
        at, lines = following + 1, lines + 1
    return count, min(at, len(data)), lines, NO_PROBLEM


@inline
def _has_same_contig(data: Bytes, earlier: int, at: int) -> bool:
    while data[earlier] == data[at] and data[at] != TAB:
        earlier, at = earlier + 1, at + 1
    return bool(data[earlier] == data[at])


@subroutine
def _after_tab(data: Bytes, at: int, end: int) -> int:
    """Where the next column starts; past ``end`` if there is none."""
    return find_byte(data, TAB, at, end) + 1


@inline
def _find_fields(data: Bytes, at: int, end: int, record: Row) -> int:
    position_at = _after_tab(data, at, end)
    name = _after_tab(data, position_at, end)
    ref = _after_tab(data, name, end)
    alt = _after_tab(data, ref, end)
    keys = quality = _after_tab(data, alt, end)
    for _ in range(3):
        keys = _after_tab(data, keys, end)
    genotypes = _after_tab(data, keys, end)
    if genotypes > end or position_at == at + 1:
        return TOO_FEW_COLUMNS
    position, stop = read_number(data, position_at, name)
    if stop != name - 1 or not 1 <= position <= MAX_POSITION:
        return BAD_POSITION
    record.position = position - 1
    record.name[0], record.name[1] = name, ref - 1
    record.alleles[0], record.alleles[1] = ref, quality - 1
    record.allele_count = 2
    for place in range(ref, quality):
        if data[place] == COMMA:
            record.allele_count += 1
            if place < alt or record.allele_count > MOST_ALLELES:
                return BAD_ALLELES
    has_gt = genotypes - keys > 2 and uint16_at(data, keys) == _GT
    has_gt = has_gt and (genotypes - keys == 3 or data[keys + 2] == COLON)
    record.genotypes[0], record.genotypes[1] = genotypes if has_gt else end, end
    return NO_PROBLEM


@inline
def allele_in_line(data: Bytes, at: int, end: int) -> tuple[int, int, int]:
    """Where the allele at ``at`` starts and ends, and where the next one is."""
    stop = at
    while stop < end and data[stop] != COMMA and data[stop] != TAB:
        stop += 1
    return at, stop, stop + 1


@subroutine
def genotypes_in_line(data: Bytes, record: Row, people: int, alleles: Integers) -> tuple[int, int]:
    """Fill ``alleles`` (haplotypes,) of uint16. Returns the problem, and whose it is."""
    at, end = record.genotypes[0], record.genotypes[1]
    if at == end:
        return NO_GENOTYPES, 0
    person = 0
    while person < people:
        if person + _PEOPLE_AT_ONCE < people and at + 2 * WIDTH <= end:
            # Each allele with the mark after it is one number, which is small if the mark is usual.
            found = load(data[at : at + 2 * WIDTH].view(np.uint16), 0) ^ load(_USUAL, 0)
            if not bits_of(found >= min(record.allele_count, 10)):
                store(alleles, 2 * person, found)
                at, person = at + 2 * WIDTH, person + _PEOPLE_AT_ONCE
                continue
        if at > end:
            return TOO_FEW_COLUMNS, person
        problem, first, second, at = _genotype(data, at, end, record.allele_count)
        if problem != NO_PROBLEM:
            return problem, person
        alleles[2 * person], alleles[2 * person + 1] = first, second
        person += 1
    return (TOO_MANY_COLUMNS if at <= end else NO_PROBLEM), 0


@inline
def _genotype(data: Bytes, at: int, end: int, count: int) -> tuple[int, int, int, int]:
    """The problem, one person's alleles, and where the next column starts."""
    at += _is_mark(data, at, end)  # since VCF 4.4, the first allele may have one too
    first, at = read_number(data, at, end)
    second, is_diploid, is_phased = first, first >= 0 and _is_mark(data, at, end), True
    if is_diploid:
        is_phased = data[at] == _BAR
        second, at = read_number(data, at + 1, end)
    following = byte_at(data, at) if at < end else TAB
    problem = NO_PROBLEM
    if min(first, second) < 0:
        problem = MISSING if following == DOT else BAD_GENOTYPE
    elif _is_mark(data, at, end):
        problem = POLYPLOID
    elif max(first, second) >= count or (following != TAB and following != COLON):
        problem = BAD_GENOTYPE
    elif not is_phased and first != second:
        problem = UNPHASED
    while at < end and data[at] != TAB:
        at += 1
    return problem, first, second if is_diploid else NO_ALLELE, at + 1


@inline
def _is_mark(data: Bytes, at: int, end: int) -> bool:
    return at < end and (data[at] == _BAR or data[at] == _SLASH)
