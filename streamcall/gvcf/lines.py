"""Parse the lines of one sample's gVCF. A block is a record like any other, with two alleles."""

from typing import NamedTuple

import numpy as np

from streamcall.genome.contigs import MAX_POSITION
from streamcall.jit import inline, kernel, subroutine
from streamcall.support.arrays import Bytes, Integers, Row, Table, as_array, columns
from streamcall.support.formatting import COLON, COMMA, DOT, NEWLINE, TAB
from streamcall.support.parsing import LOWER_CASE, byte_at, count_byte, find_byte, read_number

MOST_ALLELES = 64
SEQUENCE, UNSEEN, ABSENT = range(3)  # kinds of allele: bases, <NON_REF>, and * or another symbol
_GQ_TIMES = 10  # GATK's guess at a homozygote's PL, in a block that has only GQ

RECORD = columns(
    start=np.int64,  # a position, until the file makes it a locus
    end=np.int64,
    line=np.int32,  # where its text starts
    contig=np.int32,  # where that of the first line in this run of one contig does
    first_allele=np.int32,
    first_phred=np.int32,
    depth=np.int32,
    allele_count=np.uint8,
    ploidy=np.uint8,
    has_evidence=np.bool_,
    is_repeat=np.bool_,
)
# Without the end that it shares with REF, its `length` letters stand for `replaced` bases.
STORED_ALLELE = columns(
    at=np.int32, length=np.int32, replaced=np.int32, depth=np.int32, kind=np.uint8
)

NO_PROBLEM, _COLUMNS, _POSITION, _ALLELES, _END, _NUMBER, _LIKELIHOODS = range(7)
PROBLEMS = {
    _COLUMNS: "has not the ten columns of one sample, with tabs between them; get a fresh copy",
    _POSITION: "its position is no number from 1 up; get a fresh copy",
    _ALLELES: f"has an empty allele, or over {MOST_ALLELES} alleles; get a fresh copy",
    _END: "its END is no position from its own on; get a fresh copy",
    _NUMBER: "its AD, DP, GQ or PL is malformed; get a fresh copy",
    _LIKELIHOODS: "its PL is not that of a haploid or a diploid; call polyploids from their reads",
}
_HASH, _SPACE, _STAR, _SEMICOLON, _LESS, _SLASH, _BAR = b"# *;</|"
_END_KEY, _REPEAT, _NON_REF = map(as_array, (b"END=", b"CollapsedRepeat", b"<NON_REF>"))
_GT, _AD, _DP, _GQ, _PL = (
    int.from_bytes(key, "little") for key in (b"GT", b"AD", b"DP", b"GQ", b"PL")
)
_LARGEST = 1 << 30


class Lines(NamedTuple):
    """Some records in a row, and the text that they come from."""

    text: Bytes
    records: Table  # of RECORD
    alleles: Table  # of STORED_ALLELE; a record's first is REF
    phreds: Integers  # each record's PL


def parse_lines(text: Bytes) -> tuple[Lines, int, int]:
    """The records up to the first with a problem; that problem; and where its line starts."""
    lines, commas = count_byte(text, NEWLINE) + 1, count_byte(text, COMMA)
    room = Lines(
        text,
        np.empty(lines, RECORD),
        np.empty(2 * lines + commas, STORED_ALLELE),
        np.empty(3 * lines + commas, np.int32),
    )
    records, alleles, phreds, problem, at = _parse(room)
    kept = room.records[:records], room.alleles[:alleles].copy(), room.phreds[:phreds].copy()
    return Lines(text, *kept), problem, at


@kernel
def _parse(out: Lines) -> tuple[int, int, int, int, int]:
    text = out.text
    at = count = alleles = phreds = run = 0
    while at < len(text):
        end = following = find_byte(text, NEWLINE, at, len(text))
        while end > at and byte_at(text, end - 1) <= _SPACE:
            end -= 1
        if end > at and text[at] != _HASH:
            record = out.records[count]
            record.line, record.first_allele, record.first_phred = at, alleles, phreds
            problem, more = _parse_record(out, record, end)
            if problem != NO_PROBLEM:
                return count, alleles, phreds, problem, at
            name = text[at : _after(text, TAB, at, end)]
            run = run if count and _starts_with(text, run, name) else at
            record.contig = run
            count, alleles, phreds = count + 1, alleles + record.allele_count, phreds + more
        at = following + 1
    return count, alleles, phreds, NO_PROBLEM, at


@subroutine
def _after(text: Bytes, mark: int, at: int, end: int) -> int:
    """Where the next field starts; past ``end`` if there is none."""
    while at < end and text[at] != mark:
        at += 1
    return at + 1


@subroutine
def _starts_with(text: Bytes, at: int, word: Bytes) -> bool:
    step = 0
    while step < len(word) and at + step < len(text) and text[at + step] == word[step]:
        step += 1
    return step == len(word)


@inline
def _find_word(text: Bytes, at: int, end: int, word: Bytes) -> int:
    """Where the rest of the entry that starts with ``word`` does, in a list with ; or else -1."""
    while at < end:
        if _starts_with(text, at, word):
            return at + len(word)
        at = _after(text, _SEMICOLON, at, end)
    return -1


@inline
def _parse_record(out: Lines, record: Row, end: int) -> tuple[int, int]:
    """Returns the problem, and how many phreds were added."""
    text = out.text
    position_at = _after(text, TAB, record.line, end)
    name = _after(text, TAB, position_at, end)
    ref = _after(text, TAB, name, end)
    alt = _after(text, TAB, ref, end)
    quality = _after(text, TAB, alt, end)
    filters = _after(text, TAB, quality, end)
    info = _after(text, TAB, filters, end)
    keys = _after(text, TAB, info, end)
    values = _after(text, TAB, keys, end)
    if values >= end or find_byte(text, TAB, values, end) < end:
        return _COLUMNS, 0
    position, stop = read_number(text, position_at, name)
    if stop != name - 1 or not 1 <= position <= MAX_POSITION:
        return _POSITION, 0
    if not _parse_alleles(out, record, ref, alt, quality - 1):
        return _ALLELES, 0
    record.start, record.end = position - 1, position - 1 + alt - 1 - ref
    record.is_repeat = _find_word(text, filters, info - 1, _REPEAT) >= 0
    if out.alleles[record.first_allele + 1].kind == UNSEEN and record.allele_count == 2:
        at = _find_word(text, info, keys - 1, _END_KEY)
        if at >= 0:
            record.end, stop = read_number(text, at, keys)
            if not position <= record.end <= MAX_POSITION or text[stop] not in (TAB, _SEMICOLON):
                return _END, 0
    return _parse_sample(out, record, keys, values, end)


@inline
def _parse_alleles(out: Lines, record: Row, ref: int, alt: int, end: int) -> bool:
    text, count, at, size = out.text, 0, ref, alt - 1 - ref
    while at <= end:
        following = _after(text, COMMA, at, end) if count else alt
        if following == at + 1 or count == MOST_ALLELES:
            return False
        allele = out.alleles[record.first_allele + count]
        allele.at, allele.depth, allele.kind = at, 0, SEQUENCE
        length, replaced = following - 1 - at, size
        if text[at] in (_LESS, _STAR, DOT):
            is_any = text[at] == DOT or (text[at] == _LESS and text[at + 1] == _STAR)
            allele.kind = UNSEEN if is_any or _starts_with(text, at, _NON_REF) else ABSENT
        while min(length, replaced) > 1 and (
            text[at + length - 1] | LOWER_CASE == text[ref + replaced - 1] | LOWER_CASE
        ):
            length, replaced = length - 1, replaced - 1
        allele.length, allele.replaced = length, replaced
        count, at = count + 1, following
    record.allele_count = count
    return True


@inline
def _parse_sample(out: Lines, record: Row, key: int, at: int, end: int) -> tuple[int, int]:
    text, last_key = out.text, at - 1
    phreds, alleles = out.phreds[record.first_phred :], out.alleles[record.first_allele :]
    ploidy, depth, quality, count, counted = 2, -1, 0, 0, -1
    while key < last_key and at < end:
        next_key, following = _after(text, COLON, key, last_key), _after(text, COLON, at, end)
        name = byte_at(text, key) | byte_at(text, key + 1) << 8 if next_key - key == 3 else 0
        if name == _GT:
            ploidy = 1
            for letter in text[at + 1 : following - 1]:
                ploidy += letter in (_SLASH, _BAR)
        elif name in (_AD, _DP, _GQ, _PL) and (text[at] != DOT or following > at + 2):
            place = 0
            while at < following:
                value, stop = _read_value(text, at, following - 1)
                if value < -1 or (name == _AD and place == record.allele_count):
                    return _NUMBER, 0
                if name == _PL:
                    phreds[place], count = value if value >= 0 else _LARGEST, place + 1
                elif name == _AD:
                    alleles[place].depth, counted = max(value, 0), max(counted, 0) + max(value, 0)
                depth, quality = value if name == _DP else depth, value if name == _GQ else quality
                at, place = stop + 1, place + 1
        key, at = next_key, following
    record.depth = max(depth if depth >= 0 else counted, 0)
    if counted < 0:  # as in a block
        alleles[0].depth = record.depth
    if count == 0 and record.allele_count == 2 and alleles[1].kind == UNSEEN and ploidy <= 2:
        phreds[0], phreds[1], count = 0, max(quality, 0), ploidy + 1
        phreds[2] = min(_GQ_TIMES * max(quality, 0), _LARGEST)
    return _judge(record, phreds[:count], ploidy), count


@inline
def _read_value(text: Bytes, at: int, end: int) -> tuple[int, int]:
    """A number of a list, -1 for a dot, or -2 for anything else; and where it ends."""
    value, stop = read_number(text, at, end)
    if value < 0:
        value, stop = -1 if at < end and text[at] == DOT else -2, at + 1
    return min(value, _LARGEST) if stop == end or (stop < end and text[stop] == COMMA) else -2, stop


@inline
def _judge(record: Row, phreds: Integers, ploidy: int) -> int:
    """Set the ploidy, and whether the likelihoods say anything. Returns the problem."""
    alleles = np.int64(record.allele_count)
    if ploidy > 2 or len(phreds) not in (0, alleles, alleles * (alleles + 1) // 2):
        return _LIKELIHOODS
    record.ploidy = 1 + (len(phreds) > alleles) if len(phreds) else ploidy
    record.has_evidence = False
    for phred in phreds:
        record.has_evidence |= phred != phreds[0]
    return NO_PROBLEM
