"""What scanning SAM or BAM gives: the Header, and Records of where each alignment's fields lie.

Scanning comes before decoding, so that the bases of a read that is filtered out are never touched.
"""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from streamcall.errors import InputError
from streamcall.genome.contigs import MAX_CONTIGS, MAX_POSITION, check_name
from streamcall.jit import inline
from streamcall.support.arrays import Bytes, Integers, Row, Table, columns, shrink
from streamcall.support.hashing import hash_again
from streamcall.support.parsing import byte_at, read_number
from streamcall.support.streams import to_text

PAIRED, PROPER_PAIR, UNMAPPED, MATE_UNMAPPED = 0x1, 0x2, 0x4, 0x8
REVERSE, MATE_REVERSE, FIRST_MATE, SECOND_MATE = 0x10, 0x20, 0x40, 0x80
SECONDARY, FAILED_QC, DUPLICATE, SUPPLEMENTARY = 0x100, 0x200, 0x400, 0x800

# CIGAR operations are packed as in BAM: length << 4 | code. Each set is a bit per code.
CIGAR_LETTERS = b"MIDNSHP=X"
CIGAR_CODES = np.array([CIGAR_LETTERS.find(byte) for byte in range(256)])  # else -1
_MAX_OPERATION = (1 << 28) - 1
MATCH, INSERTION, DELETION, SKIP, SOFT_CLIP, HARD_CLIP, PADDING, EQUAL, DIFFERENT = range(9)
ALIGNED = 1 << MATCH | 1 << EQUAL | 1 << DIFFERENT
ON_READ = ALIGNED | 1 << INSERTION | 1 << SOFT_CLIP
ON_REFERENCE = ALIGNED | 1 << DELETION | 1 << SKIP

ABSENT = -1
NO_TEXT = (0, 0, 0)
MAX_RECORD = 64 << 20  # bytes in one BAM record or SAM line

# Columns that end in `_at` and `_end` are offsets into the data; `_at` is ABSENT for no field.
RECORD = columns(
    contig=np.int64,  # a number; in SAM, a hash of the name until the name is looked up
    position=np.int64,
    span=np.int64,  # reference bases that the CIGAR covers
    template_length=np.int64,
    group_hash=np.int64,
    name_at=np.int32,
    name_end=np.int32,
    sequence_at=np.int32,
    quality_at=np.int32,
    md_at=np.int32,
    md_end=np.int32,
    group_at=np.int32,
    group_end=np.int32,
    mate_cigar_at=np.int32,  # the MC tag
    mate_position=np.int32,  # of a paired read
    length=np.int32,  # of SEQ
    first_cigar=np.int32,
    cigar_count=np.int32,
    read_group=np.uint16,
    sample=np.uint16,
    flag=np.uint16,
    mapq=np.uint8,
    status=np.uint8,  # a ReadStatus, once a mapped read has been judged
    mate_on_contig=np.bool_,
    has_indel=np.bool_,
)


MAX_HEADER = 128 << 20
_USED_TAGS = {"@SQ": ("SN", "LN"), "@RG": ("ID", "SM")}


@dataclass
class Header:
    """The contigs of a SAM header, and its read groups with their samples and libraries."""

    contigs: dict[str, int] = field(default_factory=dict)  # name: length
    samples: dict[str, str | None] = field(default_factory=dict)  # read group: its SM
    libraries: dict[str, str] = field(default_factory=dict)  # read group: its LB, if it has one

    def add_contig(self, name: str, length: int, where: str) -> None:
        if not name or not 0 < length <= MAX_POSITION:
            raise InputError(
                f"{where}: a contig needs a name (SN) and a length (LN) above 0; fix the header"
            )
        if name in self.contigs:
            raise InputError(f"{where}: contig {name} is declared twice; fix the header")
        check_name(name, where)
        self.contigs[name] = length

    def add_read_group(self, name: str | None, sample: str | None, where: str) -> None:
        """Note a read group's sample. Merged files often repeat a line, which does no harm."""
        if name is None:
            raise InputError(f"{where}: a read group needs an ID; fix the header")
        if self.samples.setdefault(name, sample) != sample:
            raise InputError(f"{where}: read group {name} has two samples; fix the header")


def header_too_large(source: str) -> InputError:
    return InputError(
        f"{source}: its header has over {MAX_HEADER >> 20} MB or {MAX_CONTIGS:,} contigs; "
        "check that the file is whole, and drop the contigs that have no reads"
    )


def parse_header(text: bytes, name: str, *, with_contigs: bool = True) -> Header:
    """Read the @SQ and @RG lines of a SAM header. ``name`` is the input's, for messages."""
    if text.count(b"@SQ\t") > MAX_CONTIGS:
        raise header_too_large(name)
    header = Header()
    for number, line in enumerate(to_text(text).split("\n"), 1):
        kind, *fields = line.rstrip("\r\0").split("\t")
        if kind not in _USED_TAGS or (kind == "@SQ" and not with_contigs):
            continue
        where = f"{name}, line {number}"
        tags: dict[str, str] = {}
        for entry in fields:
            tag, value = entry[:2], entry[3:]
            if tags.setdefault(tag, value) != value and tag in _USED_TAGS[kind]:
                raise InputError(f"{where}: gives {tag} twice; fix the header")
        if kind == "@RG":
            header.add_read_group(tags.get("ID"), tags.get("SM") or None, where)
            if library := tags.get("LB"):
                header.libraries.setdefault(tags["ID"], library)
        else:
            length = tags.get("LN", "").strip()
            valid = length.isascii() and length.isdigit() and len(length) < 20
            header.add_contig(tags.get("SN", ""), int(length) if valid else -1, where)
    return header


class Fault(IntEnum):
    """What is wrong with a record, as a kernel reports it."""

    NONE = 0
    FIELDS = 1
    FLAG = 2
    POSITION = 3
    MAPQ = 4
    CIGAR = 5
    TEMPLATE_LENGTH = 6
    SEQUENCE_LENGTH = 7
    QUALITY_LENGTH = 8
    SEQUENCE = 9
    QUALITY = 10
    RECORD_SIZE = 11
    CONTIG = 12
    TAGS = 13
    LATE_HEADER = 14
    NO_MD = 15
    BAD_MD = 16
    EQUALS = 17
    QUOTED = 18
    INNER_CLIP = 19


_REMAKE = "; the input is damaged, so make it again"
_FAULT_TEXT = {
    Fault.FIELDS: "has fewer than SAM's 11 tab-separated fields; check that the input is "
    "SAM, BAM or CRAM, and not truncated",
    Fault.FLAG: "FLAG is not a number from 0 to 65535" + _REMAKE,
    Fault.POSITION: "POS is not a valid position" + _REMAKE,
    Fault.MAPQ: "MAPQ is not a number from 0 to 255" + _REMAKE,
    Fault.CIGAR: "the CIGAR is malformed" + _REMAKE,
    Fault.TEMPLATE_LENGTH: "TLEN is not a number" + _REMAKE,
    Fault.SEQUENCE_LENGTH: "the CIGAR and SEQ differ in length" + _REMAKE,
    Fault.QUALITY_LENGTH: "SEQ and QUAL differ in length; the input is truncated or damaged, "
    "so make it again",
    Fault.SEQUENCE: "SEQ holds a character that is not a base" + _REMAKE,
    Fault.QUALITY: "QUAL holds a character outside ! to ~" + _REMAKE,
    Fault.RECORD_SIZE: "its stated sizes are impossible" + _REMAKE,
    Fault.CONTIG: "its contig is not in the header" + _REMAKE,
    Fault.TAGS: "its tags are malformed" + _REMAKE,
    Fault.LATE_HEADER: "a header line comes after the reads; join files with `samtools merge`",
    Fault.NO_MD: "has no MD tag to give the reference bases; give the reference with -f",
    Fault.BAD_MD: "its MD tag does not fit its CIGAR; give the reference with -f",
    Fault.QUOTED: "QUAL is in quotes, as from a spreadsheet; give the file as it was made",
    Fault.INNER_CLIP: "the CIGAR has a clip that is not at an end of the read" + _REMAKE,
    Fault.EQUALS: "SEQ uses = for reference bases; give the reference with -f",
}


class Records(NamedTuple):
    """A piece of SAM or BAM, with a row for each alignment that says where its fields lie."""

    data: Bytes
    table: Table  # (records,) of RECORD
    cigars: Integers  # (operations,)
    is_text: bool
    source: str
    before: int  # lines (SAM) or records (BAM) of the input before this piece

    def cut_to(self, count: int) -> "Records":
        """Keep the first ``count`` rows, and free the room that scanning did not need."""
        last = shrink(self.table, count)[-1:]
        shrink(self.cigars, int((last["first_cigar"] + last["cigar_count"]).sum()))
        return self

    def text(self, start: int, end: int) -> str:
        return to_text(self.data[start:end].tobytes())

    def contig_name(self, index: int) -> str:
        """RNAME of a SAM record."""
        start = self.table["name_at"][index]
        return self.text(start, self.table["sequence_at"][index]).split("\t")[2]

    def error(self, index: int, problem: str) -> InputError:
        """An error that says which line or record has the problem."""
        start, end = int(self.table["name_at"][index]), int(self.table["name_end"][index])
        if self.is_text:
            line = self.before + np.count_nonzero(self.data[:start] == ord("\n")) + 1
            place = f"line {line}"
        else:
            place = f"record {self.before + index + 1}"
        name = self.text(start, end)
        if 0 < len(name) < 255 and name.isprintable():
            place += f" (read {name})"
        return InputError(f"{self.source}, {place}: {problem}")

    def check(self, index: int, fault: int) -> None:
        """Raise the error for a Fault in this row, unless it is NONE."""
        if fault != Fault.NONE:
            raise self.error(index, _FAULT_TEXT[Fault(fault)])


@inline
def _is_inner_clip(cigars: Integers, first: int, index: int, last: int) -> bool:
    """Whether the clip at ``index`` is at neither end of its read.

    Only clips of its own kind, or hard ones, may lie between a clip and the read's end.
    """
    code = cigars[index] & 15
    for step in (-1, 1):
        at = index
        while first <= at <= last and (cigars[at] & 15 == code or cigars[at] & 15 == HARD_CLIP):
            at += step
        if not first <= at <= last:
            return False
    return True


@inline
def parse_cigar(text: Bytes, at: int, end: int, record: Row, cigars: Integers) -> bool:
    """Add the operations in ``text[at:end]`` to the record's. Returns whether they are valid."""
    while at < end:
        length, at = read_number(text, at, end)
        code = CIGAR_CODES[byte_at(text, at)] if at < end else ABSENT
        if code < 0 or not 0 <= length <= _MAX_OPERATION:
            return False
        cigars[record.first_cigar + record.cigar_count] = length << 4 | code
        record.cigar_count += 1
        at += 1
    return bool(record.cigar_count > 0)


@inline
def measure_cigar(record: Row, cigars: Integers) -> Fault:
    """Set the record's span, and check its CIGAR against its sequence."""
    span = read_length = 0
    record.has_indel = False
    first, last = record.first_cigar, record.first_cigar + record.cigar_count - 1
    for index in range(first, last + 1):
        code, length = cigars[index] & 15, np.int64(cigars[index] >> 4)
        if code > DIFFERENT:
            return Fault.CIGAR
        if code in (SOFT_CLIP, HARD_CLIP) and _is_inner_clip(cigars, first, index, last):
            return Fault.INNER_CLIP
        span += length * (ON_REFERENCE >> code & 1)
        read_length += length * (ON_READ >> code & 1)
        record.has_indel |= code in (INSERTION, DELETION)
    record.span = span
    if record.contig == ABSENT or record.position < 0:
        record.flag |= UNMAPPED
    has_both = record.cigar_count > 0 and record.length > 0
    if has_both and read_length != record.length and not record.flag & UNMAPPED:
        return Fault.SEQUENCE_LENGTH
    return Fault.NONE


@inline
def hash_group(data: Bytes, record: Row, last: tuple[int, int, int]) -> tuple[int, int, int]:
    """Set the record's ``group_hash``. Takes what it returned for the one before, or NO_TEXT."""
    start, end = record.group_at + 0, record.group_end + 0
    record.group_hash = hash_again(data, start, end, last)
    return start, end, record.group_hash
