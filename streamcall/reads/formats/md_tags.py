"""Reference bases from MD tags, for runs without a FASTA."""

from streamcall.genome.fasta_index import BASE_OF_LETTER
from streamcall.jit import inline, kernel
from streamcall.reads.batch import ReadBatch
from streamcall.reads.formats.records import ABSENT, ALIGNED, DELETION, ON_READ, Fault
from streamcall.support.arrays import Bytes, Integers, Row, Table
from streamcall.support.dna import N
from streamcall.support.parsing import NOT_A_NUMBER, byte_at, is_digit, read_number

_CARET = ord("^")


@kernel
def fill_md_bases(data: Bytes, table: Table, rows: Integers, batch: ReadBatch) -> tuple[int, int]:
    """Returns the first row with a fault, and the fault."""
    for index in range(len(rows)):
        record = table[rows[index]]
        if record.md_at == ABSENT:
            return rows[index], Fault.NO_MD.value
        if not _apply(data[record.md_at : record.md_end], batch.reads[index], batch):
            return rows[index], Fault.BAD_MD.value
    return 0, Fault.NONE.value


@inline
def _apply(md: Bytes, read: Row, batch: ReadBatch) -> bool:
    """Follow the CIGAR through the tag, which lets the zeros between mismatches be missing."""
    base = read.first_base
    matches, at = _matches(md, 0)
    for operation in batch.cigars[read.first_cigar : read.first_cigar + read.cigar_count]:
        code, length = operation & 15, operation >> 4
        if ALIGNED >> code & 1:
            for index in range(base, base + length):
                if matches > 0:
                    batch.md_bases[index] = batch.bases[index]
                    matches -= 1
                elif at < len(md) and BASE_OF_LETTER[md[at]] <= N:
                    batch.md_bases[index] = BASE_OF_LETTER[md[at]]
                    matches, at = _matches(md, at + 1)
                else:
                    return False
        elif code == DELETION and length > 0:
            at += at < len(md) and md[at] == _CARET
            if matches != 0 or at + length > len(md) or is_digit(byte_at(md, at + length - 1)):
                return False
            matches, at = _matches(md, at + length)
        base += length * (ON_READ >> code & 1)
    return matches == 0 and at == len(md)


@inline
def _matches(md: Bytes, at: int) -> tuple[int, int]:
    count, at = read_number(md, at, len(md))
    return (0 if count == NOT_A_NUMBER else count), at
