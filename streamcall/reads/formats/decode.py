"""From chosen Records to a ReadBatch: bases, qualities, and where each molecule ends.

In runs without a FASTA, the reference bases are decoded too, from MD tags.
"""

from typing import NamedTuple

import numpy as np

from streamcall.genome.contigs import POSITION_BITS
from streamcall.genome.fasta_index import BASE_OF_LETTER
from streamcall.jit import inline, kernel
from streamcall.jit.vector_memory import load_inside, store_inside
from streamcall.jit.vectors import WIDTH, Vector, bits_of, interleave, minimum, repeat, where
from streamcall.reads.batch import ReadBatch, empty_batch, sizes_of
from streamcall.reads.formats import records as flags
from streamcall.reads.formats.records import (
    ABSENT,
    ALIGNED,
    CIGAR_CODES,
    DELETION,
    ON_READ,
    ON_REFERENCE,
    Fault,
    Records,
)
from streamcall.support.arrays import Bytes, Integers, Row, Table
from streamcall.support.dna import N, T
from streamcall.support.hashing import hash_bytes, mix
from streamcall.support.parsing import (
    LOWER_CASE,
    NOT_A_NUMBER,
    bases_of_letters,
    byte_at,
    is_digit,
    read_number,
)

SAME_AS_REFERENCE = 8  # `=` in SEQ, until the reference base is filled in
MAX_QUALITY = 93
_QUALITY_OFFSET = ord("!")
_NO_NAME = ord("*")
_EQUALS, _DOT, _LETTER_A = b"=.a"
_FAR = 1 << 28  # a fragment longer than this is as good as endless


_CARET = ord("^")


class _Input(NamedTuple):
    data: Bytes
    table: Table
    cigars: Integers
    default_quality: int
    source: int


def decode(
    records: Records, rows: Integers, *, with_md: bool, default_quality: int = 0, source: int = 0
) -> tuple[ReadBatch, bool]:
    """Decode these rows. Returns the batch, and whether any of its bases is SAME_AS_REFERENCE."""
    table = records.table
    cigars, bases = sizes_of(table, rows)
    batch = empty_batch(len(rows), cigars, bases, with_md=with_md)
    decode_reads = _decode_text if records.is_text else _decode_binary
    records.check(*decode_reads(_Input(*records[:3], default_quality, source), rows, batch))
    return batch, bool(batch.bases.max() == SAME_AS_REFERENCE)


@kernel
def _decode_binary(given: _Input, rows: Integers, batch: ReadBatch) -> tuple[int, int]:
    """Fill the batch from BAM. Returns a row and a fault, but in BAM every byte is valid."""
    base, cigar = 1, 0
    for index in range(len(rows)):
        record = given.table[rows[index]]
        _describe_read(given, record, (base, cigar), batch, batch.reads[index])
        for done in range(0, record.length, 2 * WIDTH):
            pairs = load_inside(given.data, record.sequence_at + done // 2)
            early, late = interleave(_bases_of_nibbles(pairs >> 4), _bases_of_nibbles(pairs & 15))
            store_inside(batch.bases, base + done, early)
            store_inside(batch.bases, base + done + WIDTH, late)
            for half in (done, done + WIDTH):
                store_inside(
                    batch.qualities,
                    base + half,
                    minimum(_stated(given, record, half, 0), MAX_QUALITY),
                )
        base, cigar = base + record.length + 1, cigar + record.cigar_count
        batch.bases[base - 1] = N
    _name_molecules(given, rows, batch.reads)
    return 0, Fault.NONE.value


@kernel
def _decode_text(given: _Input, rows: Integers, batch: ReadBatch) -> tuple[int, int]:
    """Fill the batch from SAM. Returns the first row with a fault, and the fault.

    A read's last vector runs on into the next read's room, which that one then overwrites.
    """
    base, cigar = 1, 0
    for index in range(len(rows)):
        record = given.table[rows[index]]
        _describe_read(given, record, (base, cigar), batch, batch.reads[index])
        bad_letters = bad_qualities = 0
        for done in range(0, record.length, WIDTH):
            letters = load_inside(given.data, record.sequence_at + done)
            is_valid = ((letters | LOWER_CASE) - _LETTER_A < 26) | (letters == _DOT)
            stated = _stated(given, record, done, _QUALITY_OFFSET)
            is_own = (1 << min(record.length - done, WIDTH)) - 1
            bad_letters |= bits_of(~is_valid & (letters != _EQUALS)) & is_own
            bad_qualities |= bits_of(stated > MAX_QUALITY) & is_own
            bases = where(letters == _EQUALS, SAME_AS_REFERENCE, bases_of_letters(letters))
            store_inside(batch.bases, base + done, bases)
            store_inside(batch.qualities, base + done, minimum(stated, MAX_QUALITY))
        if bad_letters | bad_qualities:
            return rows[index], Fault.SEQUENCE.value if bad_letters else Fault.QUALITY.value
        base, cigar = base + record.length + 1, cigar + record.cigar_count
        batch.bases[base - 1] = N
    _name_molecules(given, rows, batch.reads)
    return 0, Fault.NONE.value


@inline
def _bases_of_nibbles(nibbles: Vector) -> Vector:
    """The bases of BAM's four-bit codes, which have a bit for each base."""
    bases = where(nibbles & (nibbles - 1) == 0, minimum(nibbles >> 1, T), N)
    return where(nibbles == 0, SAME_AS_REFERENCE, bases)


@inline
def _stated(given: _Input, record: Row, first: int, offset: int) -> Vector:
    """A vector of a record's qualities, from its base ``first`` on."""
    if record.quality_at == ABSENT:
        return repeat(np.uint8(given.default_quality))
    return load_inside(given.data, record.quality_at + first) - offset


@inline
def _name_molecules(given: _Input, rows: Integers, reads: Table) -> None:
    """Hash each read's name and group. In a loop of its own, several hashes run at once."""
    for index in range(len(rows)):
        record = given.table[rows[index]]
        name = hash_bytes(given.data, record.name_at, record.name_end)
        reads[index].molecule = mix(name, record.group_hash)


@inline
def _describe_read(
    given: _Input, record: Row, firsts: tuple[int, int], batch: ReadBatch, read: Row
) -> None:
    """Fill a read's row and CIGAR. ``firsts`` are where its bases and CIGAR go in the batch."""
    read.start = (record.contig << POSITION_BITS) + record.position
    read.end = read.start + record.span
    read.flag, read.mapq, read.status, read.mate_end = record.flag, record.mapq, record.status, 0
    read.read_group, read.sample, read.source = record.read_group, record.sample, given.source
    not_a_mate = flags.MATE_UNMAPPED | flags.SECONDARY | flags.SUPPLEMENTARY
    has_name = record.name_end > record.name_at + 1 or given.data[record.name_at] != _NO_NAME
    read.may_overlap_mate = has_name & (record.flag & (flags.PAIRED | not_a_mate) == flags.PAIRED)
    read.first_base, read.first_cigar = firsts
    read.length, read.cigar_count = record.length, record.cigar_count
    left_clip = right_clip = net_insertions = 0
    started = False
    for step in range(record.cigar_count):
        operation = batch.cigars[firsts[1] + step] = given.cigars[record.first_cigar + step]
        code, length = operation & 15, int(np.int64(operation >> 4))
        if code == flags.SOFT_CLIP:
            left_clip += 0 if started else length
            right_clip += length if started else 0
        elif code != flags.HARD_CLIP:
            started = True
            net_insertions += length * (code == flags.INSERTION) - length * (code == flags.DELETION)
    read.left_end, read.right_end = left_clip, record.length - 1 - right_clip
    _reach_to_mate(record, net_insertions, read)


@inline
def _reach_to_mate(record: Row, net_insertions: int, read: Row) -> None:
    """In a proper pair, move the fragment's far end from the last aligned base to TLEN's."""
    proper = flags.PAIRED | flags.PROPER_PAIR
    if record.flag & proper == proper and record.template_length != 0 and record.mate_on_contig:
        fragment = max(min(abs(record.template_length) + net_insertions, _FAR), 1)
        if record.flag & flags.REVERSE:
            read.left_end = read.right_end - (fragment - 1)
        else:
            read.right_end = read.left_end + (fragment - 1)


@kernel
def fill_mate_ends(data: Bytes, table: Table, rows: Integers, reads: Table) -> None:
    """Fill ``mate_end`` of the reads that were decoded from these rows.

    The MC tag gives that end with its clips. Without it, TLEN or PNEXT gives the aligned one.
    """
    for index in range(len(rows)):
        record = table[rows[index]]
        if record.flag & (flags.PAIRED | flags.MATE_UNMAPPED) != flags.PAIRED:
            continue
        left_clip, reach = _measure_mate(data, record.mate_cigar_at)
        faces_mate = record.mate_on_contig and not record.flag & flags.REVERSE
        if not record.flag & flags.MATE_REVERSE:
            reads[index].mate_end = record.mate_position - left_clip
        elif reach == 0 and faces_mate and record.template_length != 0:
            reads[index].mate_end = record.position + abs(record.template_length)
        else:
            reads[index].mate_end = record.mate_position + reach


@inline
def _measure_mate(data: Bytes, at: int) -> tuple[int, int]:
    """The left clip of the CIGAR text at ``at``, and its span with the right clip; 0 for none."""
    left_clip = reach = 0
    while at != ABSENT:
        length, at = read_number(data, at, len(data))
        if length == NOT_A_NUMBER or at == len(data) or CIGAR_CODES[byte_at(data, at)] < 0:
            break
        code, length = CIGAR_CODES[byte_at(data, at)], min(length, _FAR)
        is_clip = code in (flags.SOFT_CLIP, flags.HARD_CLIP)
        if is_clip and reach == 0:
            left_clip += length
        elif is_clip or ON_REFERENCE >> code & 1:
            reach += length
        at += 1
    return left_clip, reach


@kernel
def fill_md_bases(data: Bytes, table: Table, rows: Integers, batch: ReadBatch) -> tuple[int, int]:
    """Fill the batch's ``md_bases`` from MD tags. Returns the first faulty row, and its fault."""
    for index in range(len(rows)):
        record = table[rows[index]]
        if record.md_at == ABSENT:
            return rows[index], Fault.NO_MD.value
        if not _apply_md(data[record.md_at : record.md_end], batch.reads[index], batch):
            return rows[index], Fault.BAD_MD.value
    return 0, Fault.NONE.value


@inline
def _apply_md(md: Bytes, read: Row, batch: ReadBatch) -> bool:
    """Fill one read's ``md_bases``. Returns whether its MD tag fits its CIGAR.

    It follows the CIGAR through the tag, which lets the zeros between mismatches be missing.
    """
    base = read.first_base
    matches, at = _md_matches(md, 0)
    for operation in batch.cigars[read.first_cigar : read.first_cigar + read.cigar_count]:
        code, length = operation & 15, operation >> 4
        if ALIGNED >> code & 1:
            for index in range(base, base + length):
                if matches > 0:
                    batch.md_bases[index] = batch.bases[index]
                    matches -= 1
                elif at < len(md) and BASE_OF_LETTER[md[at]] <= N:
                    batch.md_bases[index] = BASE_OF_LETTER[md[at]]
                    matches, at = _md_matches(md, at + 1)
                else:
                    return False
        elif code == DELETION and length > 0:
            at += at < len(md) and md[at] == _CARET
            if matches != 0 or at + length > len(md) or is_digit(byte_at(md, at + length - 1)):
                return False
            matches, at = _md_matches(md, at + length)
        base += length * (ON_READ >> code & 1)
    return matches == 0 and at == len(md)


@inline
def _md_matches(md: Bytes, at: int) -> tuple[int, int]:
    count, at = read_number(md, at, len(md))
    return (0 if count == NOT_A_NUMBER else count), at
