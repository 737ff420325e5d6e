"""The records of a phased BCF, inside kernels (VCF specification, section 6)."""

import numpy as np

from streamcall.genome.haplotypes.records import (
    BAD_GENOTYPE,
    BAD_POSITION,
    LONGEST_RECORD,
    MALFORMED,
    MISSING,
    NO_ALLELE,
    NO_GENOTYPES,
    NO_PROBLEM,
    POLYPLOID,
    UNPHASED,
)
from streamcall.jit import inline, kernel, subroutine
from streamcall.jit.vector_memory import load, store
from streamcall.jit.vectors import WIDTH, bits_of, convert, steps, where
from streamcall.support.arrays import Bytes, Integers, Row, Table
from streamcall.support.parsing import byte_at, int32_at, uint16_at, uint32_at

# Offsets of the fixed fields in a record.
_CONTIG, _POSITION, _ALLELE_COUNT, _PEOPLE, _KEY_COUNT, _NAME = 8, 12, 26, 28, 31, 32
_INT8, _INT32, _CHARACTER = 1, 3, 7
_WIDTHS = np.array([0, 1, 2, 4, 0, 4, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0])  # of a value, by its type
_COUNT_FOLLOWS = 15
_END_BYTE, _MOST_IN_BYTE = 0x81, 63  # what pads a shorter genotype; and how many alleles fit
_END = -1


@kernel
def scan_records(data: Bytes, people: int, key: int, records: Table) -> tuple[int, int, int]:
    """Returns the whole records found, the bytes done, and the next record's problem.

    ``key`` is the header's number for GT.
    """
    at = count = 0
    while at + 8 <= len(data) and count < len(records):
        middle = at + 8 + uint32_at(data, at)
        end = middle + uint32_at(data, at + 4)
        if middle <= at + _NAME or end - at > LONGEST_RECORD:
            return count, at, MALFORMED
        if end > len(data):
            break
        record = records[count]
        if not (
            uint32_at(data, at + _PEOPLE) & 0xFFFFFF == people
            and _find_alleles(data, at, middle, record)
            and _find_genotypes(
                data, middle, end, byte_at(data, at + _KEY_COUNT), people, key, record
            )
        ):
            return count, at, MALFORMED
        record.contig = int32_at(data, at + _CONTIG)
        record.position = int32_at(data, at + _POSITION)
        if record.position < 0:
            return count, at, BAD_POSITION
        at, count = end, count + 1
    return count, at, NO_PROBLEM


@inline
def _unsigned(data: Bytes, at: int, width: int) -> int:
    if width == 1:
        return byte_at(data, at)
    return uint16_at(data, at) if width == 2 else uint32_at(data, at)


@subroutine
def _integer(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """A single integer with its type, and the offset after it: past ``end`` if there is none."""
    kind = byte_at(data, at) - (1 << 4) if at < end else 0
    if not _INT8 <= kind <= _INT32 or at + _WIDTHS[kind] >= end:
        return 0, end + 1
    return _unsigned(data, at + 1, _WIDTHS[kind]), at + 1 + _WIDTHS[kind]


@subroutine
def _vector(data: Bytes, at: int, end: int) -> tuple[int, int, int]:
    """The type and count of some values, and where they start: past ``end`` if they do not."""
    if at >= end:
        return 0, 0, end + 1
    kind, count, start = byte_at(data, at) & 15, byte_at(data, at) >> 4, at + 1
    if count == _COUNT_FOLLOWS:
        count, start = _integer(data, start, end)
    return kind, count, start


@inline
def allele_in_record(data: Bytes, at: int, end: int) -> tuple[int, int, int]:
    """Where the string at ``at`` starts and ends, and where the next one is."""
    kind, count, start = _vector(data, at, end)
    stop = start + count if kind == _CHARACTER or count == 0 else end + 1
    return start, stop, stop


@inline
def _find_alleles(data: Bytes, at: int, end: int, record: Row) -> bool:
    record.allele_count = uint16_at(data, at + _ALLELE_COUNT)
    record.name[0], record.name[1], at = allele_in_record(data, at + _NAME, end)
    record.alleles[0] = at
    for _ in range(record.allele_count):
        at = allele_in_record(data, at, end)[2]
    record.alleles[1] = at
    return at <= end


@inline
def _find_genotypes(
    data: Bytes, at: int, end: int, keys: int, people: int, wanted: int, record: Row
) -> bool:
    record.ploidy = 0
    for _ in range(keys):
        key, at = _integer(data, at, end)
        kind, count, start = _vector(data, at, end)
        at = start + people * count * _WIDTHS[kind]
        if key == wanted and _INT8 <= kind <= _INT32:
            record.genotypes[0], record.genotypes[1] = start, at
            record.ploidy, record.width = count, _WIDTHS[kind]
    return at == end


@subroutine
def genotypes_in_record(
    data: Bytes, record: Row, people: int, alleles: Integers
) -> tuple[int, int]:
    """Fill ``alleles`` (haplotypes,) of uint16. Returns the problem, and whose it is."""
    at, ploidy, width = record.genotypes[0], record.ploidy, record.width
    if ploidy == 0:
        return NO_GENOTYPES, 0
    done = 0
    if ploidy == 2 and width == 1:
        done = _usual_genotypes(data, at, people, min(record.allele_count, _MOST_IN_BYTE), alleles)
    for person in range(done, people):
        own = at + person * ploidy * width
        first = _value(data, own, width)
        second = _value(data, own + width, width) if ploidy > 1 else _END
        if first < 2 or 0 <= second < 2:
            return MISSING, person
        if ploidy > 2 and _value(data, own + 2 * width, width) != _END:
            return POLYPLOID, person
        if max(first, second) >> 1 > record.allele_count:
            return BAD_GENOTYPE, person
        if second & 1 == 0 and first >> 1 != second >> 1:
            return UNPHASED, person
        alleles[2 * person] = (first >> 1) - 1
        alleles[2 * person + 1] = NO_ALLELE if second == _END else (second >> 1) - 1
    return NO_PROBLEM, 0


@inline
def _value(data: Bytes, at: int, width: int) -> int:
    """Twice an allele's number from 1, plus 1 if it is phased. Under 2 if missing, or _END."""
    value, sign = _unsigned(data, at, width), 1 << (8 * width - 1)
    return value if value < sign else _END if value == sign + 1 else 0


@inline
def _usual_genotypes(data: Bytes, at: int, people: int, count: int, alleles: Integers) -> int:
    """Take pairs of bytes a vector at a time, up to any fault. Returns the people done."""
    is_second = steps() & 1 == 1
    done = 0
    while done + WIDTH <= 2 * people:
        own, before = load(data, at + done), load(data, at + done - 1)
        is_absent = is_second & (own == _END_BYTE)
        is_unphased = is_second & (own & 1 == 0) & (own >> 1 != before >> 1)
        found = (own >> 1) - 1  # a missing one wraps around
        if bits_of(is_unphased | ((found >= count) & ~is_absent)):
            break
        store(alleles, done, where(is_absent, NO_ALLELE, convert(found, np.uint16)))
        done += WIDTH
    return done // 2
