"""The header of VCF or BCF with samples."""

import re
from typing import NamedTuple

from streamcall.errors import InputError
from streamcall.genome.haplotypes.records import LONGEST_RECORD
from streamcall.support.streams import (
    Chunks,
    peek,
    plain_text,
    starting_with,
    to_text,
    whole_lines,
)

_BCF_MAGIC, _BCF_START = b"BCF\2", 9
_DEFINITION = re.compile(r"^##(contig|FILTER|INFO|FORMAT)=<(.*)>", re.MULTILINE)
_PAIR = re.compile(r'(\w+)=("(?:[^"\\]|\\.)*"|[^,]*)')
_COLUMNS = re.compile(r"^#CHROM.*", re.MULTILINE)
_RECORD = re.compile(rb"^[ \t]*[^#\s]", re.MULTILINE)
_FIXED_COLUMNS = 9
_STAND_IN_LENGTH = (1 << 31) - 1  # which htslib gives a contig of unknown length


class Header(NamedTuple):
    is_text: bool
    lines: int
    samples: list[str]
    lengths: dict[str, int]  # of the contigs that have one
    contigs: dict[int, str]  # by their numbers in BCF
    key: int  # BCF's number for GT, or -1
    text: str


def read_header(chunks: Chunks, source: str, wanted: str) -> tuple[Header, Chunks]:
    """The header of inflated VCF or BCF, and what follows it. VCF comes in whole lines.

    ``wanted`` says in messages what the file should be.
    """
    head, chunks = peek(chunks, _BCF_START)
    if head.startswith(_BCF_MAGIC):
        size = _BCF_START + int.from_bytes(head[-4:], "little")
        head, chunks = peek(chunks, min(size, LONGEST_RECORD))
        if len(head) < size:
            raise InputError(f"{source}: its BCF header is cut short; get a complete copy")
        rest = starting_with(next(chunks)[size:], chunks)
        return _parse(head[_BCF_START:].rstrip(b"\0"), source, wanted, is_text=False), rest
    pieces, text, first = whole_lines(plain_text(chunks), source, LONGEST_RECORD), [], b""
    for piece in pieces:
        cut = found.start() if (found := _RECORD.search(piece)) else len(piece)
        text.append(piece[:cut])
        if first := piece[cut:]:
            break
    return _parse(b"".join(text), source, wanted, is_text=True), starting_with(first, pieces)


def _parse(data: bytes, source: str, wanted: str, *, is_text: bool) -> Header:
    text = to_text(data)
    if not (line := _COLUMNS.search(text)):
        raise InputError(f"{source}: is no VCF or BCF with a #CHROM line; give {wanted}")
    if "\t" not in line[0].rstrip():
        raise InputError(f"{source}: its #CHROM line has no tabs; put tabs between the columns")
    if not (samples := line[0].rstrip().split("\t")[_FIXED_COLUMNS:]):
        raise InputError(f"{source}: has no samples; give {wanted}")
    lengths: dict[str, int] = {}
    contigs: dict[str, int] = {}
    keys = {"PASS": 0}
    for kind, body in _DEFINITION.findall(text):
        fields = dict(_PAIR.findall(body))
        name, numbers = fields.get("ID", ""), contigs if kind == "contig" else keys
        numbers.setdefault(name, _number(fields.get("IDX", ""), len(numbers)))
        length = _number(fields.get("length", ""), 0)
        if kind == "contig" and length not in (0, _STAND_IN_LENGTH):
            lengths[name] = length
    names = {number: name for name, number in contigs.items()}
    return Header(is_text, text.count("\n"), samples, lengths, names, keys.get("GT", -1), text)


def _number(text: str, otherwise: int) -> int:
    return int(text) if re.fullmatch(r"[0-9]{1,12}", text) else otherwise
