"""Reads as SAM text, with their true alignments."""

from typing import NamedTuple

from streamcall.genome.contigs import Contigs
from streamcall.jit import inline
from streamcall.simulate.genome import Stretch, reference_base
from streamcall.simulate.molecules import INSERTED
from streamcall.simulate.variants import LONGEST_INDEL
from streamcall.support.arrays import Bytes, Table, as_array
from streamcall.support.dna import LETTERS
from streamcall.support.formatting import NEWLINE, TAB, put_byte, put_bytes, put_integer
from streamcall.support.streams import to_bytes

_MATCH, _INSERTION, _DELETION, _SOFT_CLIP, _CARET, _EQUALS, _STAR = b"MIDS^=*"
_QUALITY_OFFSET = 33
_MAPPING_QUALITY = as_array(b"\t60\t")
_MD_TAG = as_array(b"\tMD:Z:")
_SAMPLE_TAG = as_array(b"\tRG:Z:")
_GROUP_INFIX = as_array(b".rg")


class Record(NamedTuple):
    """The fields of a SAM line that do not follow from the read's own bases."""

    name: tuple[int, int]  # a letter and a number
    flag: int
    mate_position: int  # from 1; 0 without a mate
    template_length: int
    sample: Bytes  # its name
    read_group: int  # from 1, within the sample


def sam_header(contigs: Contigs, samples: list[str], read_groups: int) -> bytes:
    lines = ["@HD\tVN:1.6"]
    lines += map("@SQ\tSN:{}\tLN:{}".format, contigs.names, contigs.lengths)
    lines += [
        f"@RG\tID:{sample}.rg{group}\tSM:{sample}"
        for sample in samples
        for group in range(1, read_groups + 1)
    ]
    return to_bytes("\n".join([*lines, ""]))


@inline
def longest_line(bases: int) -> int:
    """A bound on a SAM line's bytes without its names, even if a deletion follows every base."""
    return 200 + bases * (LONGEST_INDEL + 20)


@inline
def aligned_range(read: Table) -> tuple[int, int]:
    """The part of a read between inserted bases at its ends, which aligners clip. May be empty."""
    first, end = 0, len(read)
    while first < end and read[first]["position"] == INSERTED:
        first += 1
    while first < end and read[end - 1]["position"] == INSERTED:
        end -= 1
    return first, end


@inline
def put_read(text: Bytes, at: int, stretch: Stretch, read: Table, record: Record) -> int:
    first, end = aligned_range(read)
    at = _put_pair(text, put_byte(text, at, record.name[0]), record.name[1], TAB)
    at = _put_pair(text, at, record.flag, TAB)
    at = put_byte(text, put_bytes(text, at, stretch.contig), TAB)
    at = put_integer(text, at, stretch.origin + read[first]["position"] + 1)
    at = put_bytes(text, at, _MAPPING_QUALITY)
    if first > 0:
        at = _put_pair(text, at, first, _SOFT_CLIP)
    at = _put_cigar(text, at, read[first:end])
    if end < len(read):
        at = _put_pair(text, at, len(read) - end, _SOFT_CLIP)
    at = put_byte(text, at, TAB)
    at = put_byte(text, at, _EQUALS if record.mate_position else _STAR)
    at = _put_pair(text, put_byte(text, at, TAB), record.mate_position, TAB)
    at = _put_pair(text, at, record.template_length, TAB)
    for index in range(len(read)):
        at = put_byte(text, at, LETTERS[read[index]["base"]])
    at = put_byte(text, at, TAB)
    for index in range(len(read)):
        at = put_byte(text, at, read[index]["quality"] + _QUALITY_OFFSET)
    at = _put_mismatches(text, put_bytes(text, at, _MD_TAG), stretch, read[first:end])
    at = put_bytes(text, put_bytes(text, at, _SAMPLE_TAG), record.sample)
    return _put_pair(text, put_bytes(text, at, _GROUP_INFIX), record.read_group, NEWLINE)


@inline
def _put_pair(text: Bytes, at: int, number: int, byte: int) -> int:
    return put_byte(text, put_integer(text, at, number), byte)


@inline
def _put_cigar(text: Bytes, at: int, aligned: Table) -> int:
    start = 0
    for index in range(1, len(aligned)):
        before, here = aligned[index - 1]["position"], aligned[index]["position"]
        deleted = 0 if before == INSERTED or here == INSERTED else here - before - 1
        if deleted or (before == INSERTED) != (here == INSERTED):
            at = _put_pair(text, at, index - start, _INSERTION if before == INSERTED else _MATCH)
            start = index
        if deleted:
            at = _put_pair(text, at, deleted, _DELETION)
    return _put_pair(text, at, len(aligned) - start, _MATCH)


@inline
def _put_mismatches(text: Bytes, at: int, stretch: Stretch, aligned: Table) -> int:
    """The value of the MD tag."""
    matches = 0
    following = aligned[0]["position"]
    for index in range(len(aligned)):
        cell = aligned[index]
        if cell["position"] == INSERTED:
            continue
        if cell["position"] > following:
            at = _put_pair(text, at, matches, _CARET)
            for position in range(following, cell["position"]):
                at = put_byte(text, at, LETTERS[reference_base(stretch, position)])
            matches = 0
        if cell["base"] == cell["reference"]:
            matches += 1
        else:
            at = _put_pair(text, at, matches, LETTERS[cell["reference"]])
            matches = 0
        following = cell["position"] + 1
    return put_integer(text, at, matches)
