"""From records to rows: one for each ALT, as bits or as a list of carriers."""

from typing import NamedTuple

import numpy as np

from streamcall.genome.haplotypes.bcf import allele_in_record, genotypes_in_record
from streamcall.genome.haplotypes.records import BAD_ALLELES, NO_ALLELE, NO_PROBLEM
from streamcall.genome.haplotypes.rows import (
    COMMON,
    RARE_ALT,
    RARE_ONE_IN,
    RARE_REF,
    SITE,
    Rows,
    row_size,
)
from streamcall.genome.haplotypes.vcf import allele_in_line, genotypes_in_line
from streamcall.jit import inline, kernel, subroutine
from streamcall.jit.vector_memory import load
from streamcall.jit.vectors import WIDTH, bits_of, count_bits, lowest_bit
from streamcall.support.arrays import Bytes, Integers, Row, Table
from streamcall.support.formatting import DOT, put_byte
from streamcall.support.parsing import LOWER_CASE

LONGEST_TEXT = 60_000  # of a row's ID and alleles
_STAR, _SPACE, _UNDERSCORE, _LOWER_A, _LOWER_Z = b"* _az"
# Counts: what is used of each array of Rows, and the rows that were too long.
_SITES, _TEXT, _BITS, _CARRIERS, _TOO_LONG = range(5)


class Split(NamedTuple):
    """The rows of some records, or the first problem with one."""

    rows: Rows
    too_long: int  # rows that were left out
    problem: int
    record: int
    person: int


def split_records(data: Bytes, records: Table, people: int, *, is_text: bool) -> Split:
    alts = (records["allele_count"] - 1).clip(0)
    spans = records["name"][:, 1] - records["name"][:, 0] + 1
    spans += records["alleles"][:, 1] - records["alleles"][:, 0]
    most, size = int(alts.sum()), row_size(2 * people)
    rows = Rows(
        np.zeros(most, SITE),
        np.empty(int(alts @ spans.clip(0, LONGEST_TEXT)), np.uint8),
        np.empty((most, size), np.uint8),
        np.empty(most * (2 * people // RARE_ONE_IN), np.int32),
    )
    alleles, used = np.zeros(8 * size, np.uint16), np.zeros(5, np.int64)
    fault = _split(data, records, people, is_text, alleles, rows, rows.bits.view(np.int64), used)
    filled = (array[:count] for array, count in zip(rows, used, strict=False))
    return Split(Rows(*filled), int(used[_TOO_LONG]), *fault)


@kernel
def _split(
    data: Bytes,
    records: Table,
    people: int,
    is_text: bool,
    alleles: Integers,
    rows: Rows,
    words: Integers,
    used: Integers,
) -> tuple[int, int, int]:
    """Returns a problem, with its record and person.

    ``words`` views the rows' bits. ``alleles`` is scratch, with a zero for each bit of a row.
    """
    for index in range(len(records)):
        record = records[index]
        start, stop, at = _allele(data, record.alleles[0], record.alleles[1], is_text)
        ref, is_read = data[start:stop], False
        for allele in range(1, record.allele_count):
            start, stop, at = _allele(data, at, record.alleles[1], is_text)
            name, alt = data[record.name[0] : record.name[1]], data[start:stop]
            if len(alt) == 1 and (alt[0] == DOT or alt[0] == _STAR):
                continue
            if len(name) + len(ref) + len(alt) >= LONGEST_TEXT:
                used[_TOO_LONG] += 1
                continue
            site = rows.sites[used[_SITES]]
            if not _put_text(name, ref, alt, site, rows.text[used[_TEXT] :]):
                return BAD_ALLELES, index, 0
            if not is_read:
                if is_text:
                    problem, person = genotypes_in_line(data, record, people, alleles)
                else:
                    problem, person = genotypes_in_record(data, record, people, alleles)
                if problem != NO_PROBLEM:
                    return problem, index, person
                is_read = True
            site.position = record.position
            ones = _put_bits(alleles, allele, 2 * people, site, words[used[_BITS]])
            _thin(words[used[_BITS]], ones, 2 * people, site, rows.carriers[used[_CARRIERS] :])
            used[_SITES] += 1
            used[_TEXT] += site.sizes[0] + site.sizes[1] + site.sizes[2]
            used[_BITS] += site.kind == COMMON
            used[_CARRIERS] += site.carriers
    return NO_PROBLEM, 0, 0


@subroutine
def _allele(data: Bytes, at: int, end: int, is_text: bool) -> tuple[int, int, int]:
    return allele_in_line(data, at, end) if is_text else allele_in_record(data, at, end)


@subroutine
def _is_sequence(allele: Bytes) -> bool:
    """False for symbolic alleles and breakends."""
    letters = 0
    for byte in allele:
        letters += _LOWER_A <= byte | LOWER_CASE <= _LOWER_Z
    return letters == len(allele)


@inline
def _put_text(name: Bytes, ref: Bytes, alt: Bytes, site: Row, text: Bytes) -> bool:
    """Returns whether the alleles are two. Beside a deletion, a SNP loses the deleted bases."""
    if len(alt) == 0 or len(ref) == 0 or not _is_sequence(ref):
        return False
    is_sequence, shared = _is_sequence(alt), 0
    while is_sequence and shared < min(len(ref), len(alt)):
        if (ref[len(ref) - 1 - shared] ^ alt[len(alt) - 1 - shared]) & ~LOWER_CASE:
            break
        shared += 1
    if shared == len(ref) == len(alt):
        return False
    shared = min(shared, len(ref) - 1, len(alt) - 1)
    at = _put(text, 0, name, False) if len(name) else put_byte(text, 0, DOT)
    site.sizes[0], site.sizes[1], site.sizes[2] = at, len(ref) - shared, len(alt) - shared
    at = _put(text, at, ref[: len(ref) - shared], True)
    _put(text, at, alt[: len(alt) - shared], is_sequence)
    return True


@subroutine
def _put(text: Bytes, at: int, field: Bytes, in_capitals: bool) -> int:
    for byte in field:
        is_raised = in_capitals and byte >= _LOWER_A
        at = put_byte(text, at, _UNDERSCORE if byte <= _SPACE else byte - LOWER_CASE * is_raised)
    return at


@inline
def _put_bits(alleles: Integers, allele: int, haplotypes: int, site: Row, words: Integers) -> int:
    """Set a bit for each haplotype with this allele, two if haploid. Returns how many."""
    ones = copies = haploid = 0
    for word in range(len(words)):
        bits = absent = 0
        for step in range(0, 64, WIDTH):
            found = load(alleles, 64 * word + step)
            bits |= bits_of(found == allele) << step
            absent |= bits_of(found == NO_ALLELE) << step
        words[word] = bits | (bits << 1 & absent)
        copies += count_bits(bits)
        haploid += count_bits(absent)
        ones += count_bits(words[word])
    site.copies, site.total = copies, haplotypes - haploid
    return ones


@inline
def _thin(words: Integers, ones: int, haplotypes: int, site: Row, carriers: Integers) -> None:
    """List the carriers of the minor allele, if it is rare."""
    minor = min(ones, haplotypes - ones)
    if minor > haplotypes // RARE_ONE_IN:
        site.kind = COMMON
        return
    site.kind, site.carriers = RARE_ALT if minor == ones else RARE_REF, minor
    count = 0
    for word in range(len(words)):
        bits = words[word] if minor == ones else ~words[word]
        while bits and count < minor:  # which stops before the padding
            carriers[count] = 64 * word + lowest_bit(bits)
            bits ^= 1 << lowest_bit(bits)
            count += 1
