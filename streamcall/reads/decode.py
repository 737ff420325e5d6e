"""From chosen Records to a ReadBatch: bases, qualities, and where each molecule ends."""

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.reads import records as flags
from streamcall.reads.batch import ReadBatch, empty_batch, sizes_of
from streamcall.reads.contigs import POSITION_BITS
from streamcall.reads.records import ABSENT, Fault, Records
from streamcall.support.arrays import Bytes, Integers, Row, Table
from streamcall.support.dna import A, C, G, N, T
from streamcall.support.hashing import hash_bytes, mix

SAME_AS_REFERENCE = 8  # `=` in SEQ, until the reference base is filled in
MAX_QUALITY = 93
_INVALID = 16
_QUALITY_OFFSET = ord("!")
_NO_NAME = ord("*")
_FAR = 1 << 28  # a fragment longer than this is as good as endless

_FROM_LETTER = np.full(256, _INVALID, np.uint8)
_FROM_LETTER[[*range(ord("A"), ord("Z") + 1), *range(ord("a"), ord("z") + 1), ord(".")]] = N
_FROM_LETTER[list(b"ACGTacgt=")] = [A, C, G, T, A, C, G, T, SAME_AS_REFERENCE]
_FROM_NIBBLE = _FROM_LETTER[list(b"=ACMGRSVTWYHKDBN")]
_FROM_NIBBLES = _FROM_NIBBLE.repeat(16) | np.tile(_FROM_NIBBLE, 16).astype(np.uint16) << 8


def decode(
    records: Records, rows: Integers, default_quality: int, *, with_md: bool
) -> tuple[ReadBatch, bool]:
    """The batch, and whether any of its bases is SAME_AS_REFERENCE."""
    table = records.table
    cigars, bases = sizes_of(table, rows)
    batch = empty_batch(len(rows), cigars, bases, with_md=with_md)
    _describe_reads(records.data, table, records.cigars, rows, batch)
    decode_bases = _decode_text if records.is_text else _decode_binary
    records.check(*decode_bases(records.data, table, rows, default_quality, batch))
    return batch, bool(batch.bases.max() == SAME_AS_REFERENCE)


@kernel
def _describe_reads(
    data: Bytes, table: Table, cigars: Integers, rows: Integers, batch: ReadBatch
) -> None:
    base, cigar = 1, 0
    for index in range(len(rows)):
        record, read = table[rows[index]], batch.reads[index]
        read.start = (record.contig << POSITION_BITS) + record.position
        read.end = read.start + record.span
        name = hash_bytes(data, record.name_at, record.name_end)
        read.molecule = mix(name, record.group_hash)
        read.flag, read.mapq, read.read_group = record.flag, record.mapq, record.read_group
        read.sample = record.sample
        not_a_mate = flags.MATE_UNMAPPED | flags.SECONDARY | flags.SUPPLEMENTARY
        read.may_overlap_mate = record.flag & (flags.PAIRED | not_a_mate) == flags.PAIRED
        read.may_overlap_mate &= (
            record.name_end > record.name_at + 1 or data[record.name_at] != _NO_NAME
        )
        read.first_base, read.length = base, record.length
        read.first_cigar, read.cigar_count = cigar, record.cigar_count
        for step in range(record.cigar_count):
            batch.cigars[cigar + step] = cigars[record.first_cigar + step]
        _find_molecule_ends(record, batch.cigars[cigar : cigar + record.cigar_count], read)
        base += record.length + 1
        cigar += record.cigar_count
        batch.bases[base - 1] = N


@inline
def _find_molecule_ends(record: Row, cigar: Integers, read: Row) -> None:
    """A molecule ends at the read's unclipped ends, or for a proper pair where TLEN says."""
    left_clip = right_clip = net_insertions = 0
    started = False
    for operation in cigar:
        code, length = operation & 15, int(np.int64(operation >> 4))
        if code == flags.SOFT_CLIP:
            left_clip += 0 if started else length
            right_clip += length if started else 0
        elif code != flags.HARD_CLIP:
            started = True
            net_insertions += length * (code == flags.INSERTION) - length * (code == flags.DELETION)
    read.left_end, read.right_end = left_clip, record.length - 1 - right_clip
    proper = flags.PAIRED | flags.PROPER_PAIR
    if record.flag & proper == proper and record.template_length != 0 and record.mate_on_contig:
        fragment = max(min(abs(record.template_length) + net_insertions, _FAR), 1)
        if record.flag & flags.REVERSE:
            read.left_end = read.right_end - (fragment - 1)
        else:
            read.right_end = read.left_end + (fragment - 1)


@kernel
def _decode_binary(
    data: Bytes, table: Table, rows: Integers, default_quality: int, batch: ReadBatch
) -> tuple[int, int]:
    """Like ``_decode_text``. Every byte is valid in BAM, so there is never a fault."""
    for index in range(len(rows)):
        record, read = table[rows[index]], batch.reads[index]
        packed, bases = data[record.sequence_at :], batch.bases[read.first_base :]
        for pair in range((read.length + 1) >> 1):
            both = _FROM_NIBBLES[packed[pair]]
            bases[2 * pair], bases[2 * pair + 1] = both & 255, both >> 8
        bases[read.length] = N
        _decode_qualities(data, record, 0, default_quality, batch.qualities[read.first_base :])
    return 0, Fault.NONE.value


@kernel
def _decode_text(
    data: Bytes, table: Table, rows: Integers, default_quality: int, batch: ReadBatch
) -> tuple[int, int]:
    """Fill in bases and qualities. Returns the first row with a fault, and the fault."""
    for index in range(len(rows)):
        record, read = table[rows[index]], batch.reads[index]
        letters, bases = data[record.sequence_at :], batch.bases[read.first_base :]
        seen = np.uint8(0)
        for step in range(read.length):
            bases[step] = _FROM_LETTER[letters[step]]
            seen |= bases[step]
        if seen & _INVALID:
            return rows[index], Fault.SEQUENCE.value
        qualities = batch.qualities[read.first_base :]
        if not _decode_qualities(data, record, _QUALITY_OFFSET, default_quality, qualities):
            return rows[index], Fault.QUALITY.value
    return 0, Fault.NONE.value


@inline
def _decode_qualities(data: Bytes, record: Row, offset: int, default: int, out: Bytes) -> bool:
    """Returns whether all were in range. Those above it are lowered to MAX_QUALITY."""
    if record.quality_at == ABSENT:
        for step in range(record.length):
            out[step] = default
        return True
    stated = data[record.quality_at :]
    highest = np.uint8(0)
    for step in range(record.length):
        quality = np.uint8(stated[step] - offset)
        highest = max(highest, quality)
        out[step] = min(quality, np.uint8(MAX_QUALITY))
    return bool(highest <= MAX_QUALITY)
