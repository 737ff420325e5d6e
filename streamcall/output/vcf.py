"""VCF 4.2 text."""

import re

import numpy as np

import streamcall
from streamcall.callers.calls import MISSING
from streamcall.jit import inline, kernel
from streamcall.reads.contigs import Contigs
from streamcall.support.arrays import Bytes, Integers, Row, Table, as_array
from streamcall.support.dna import LETTERS
from streamcall.support.formatting import DOT, NEWLINE, TAB, ZERO, put_byte, put_bytes, put_integer
from streamcall.support.streams import to_bytes

_DEFINITIONS = """\
##INFO=<ID=DP,Number=1,Type=Integer,Description="Molecules that passed the filters">
##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">
##FORMAT=<ID=DP,Number=1,Type=Integer,Description="Molecules that passed the filters">
##FORMAT=<ID=AD,Number=R,Type=Integer,Description="Molecules that give evidence for each allele">
##FORMAT=<ID=GQ,Number=1,Type=Integer,Description="Phred-scaled genotype quality">
##FORMAT=<ID=PL,Number=G,Type=Integer,Description="Phred-scaled genotype likelihoods, no prior">
"""
_COLUMNS = "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT"
_ID = as_array(b"\t.\t")
_INFO = as_array(b"\t.\tDP=")
_FORMAT = as_array(b"\tGT:DP:AD:GQ:PL\t")
_COMMA, _COLON, _SLASH = b",:/"
_LONGEST_LINE = 220  # without the contig's name


def format_header(contigs: Contigs, sample: str, facts: list[tuple[str, str]]) -> bytes:
    """Each of the ``facts`` becomes a ``##streamcall_<key>=`` line."""
    lines = ["##fileformat=VCFv4.2", f"##source=streamcall {streamcall.__version__}"]
    lines += [f"##streamcall_{key}={_one_line(value)}" for key, value in facts]
    declared = zip(contigs.names[: contigs.declared], contigs.lengths, strict=False)
    lines += [f"##contig=<ID={name},length={length}>" for name, length in declared]
    return to_bytes("\n".join(lines) + f"\n{_DEFINITIONS}{_COLUMNS}\t{_one_line(sample)}\n")


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f]", lambda found: ascii(found[0])[1:-1], text)


def format_calls(contig: str, calls: Table) -> bytes:
    name = as_array(to_bytes(contig))
    text = np.empty(len(calls) * (len(name) + _LONGEST_LINE), np.uint8)
    return text[: _format(name, calls, text)].tobytes()


@kernel
def _format(contig: Bytes, calls: Table, text: Bytes) -> int:
    at = 0
    for call in calls:
        at = put_bytes(text, at, contig)
        at = put_integer(text, put_byte(text, at, TAB), call.position + 1)
        at = put_bytes(text, at, _ID)
        for allele in range(call.allele_count):
            at = put_byte(text, at, LETTERS[call.alleles[allele]])
            at = put_byte(text, at, _COMMA if 0 < allele < call.allele_count - 1 else TAB)
        if call.allele_count == 1:
            at = put_byte(text, put_byte(text, at, DOT), TAB)
        at = _put_quality(text, at, call.quality)
        at = put_integer(text, put_bytes(text, at, _INFO), call.depth)
        at = _put_sample(text, put_bytes(text, at, _FORMAT), call)
        at = put_byte(text, at, NEWLINE)
    return at


@inline
def _put_quality(text: Bytes, at: int, quality: float) -> int:
    """To one decimal, or none from 100,000 up, so that BCF's floats hold the same number."""
    if quality == MISSING:
        return put_byte(text, at, DOT)
    tenths = int(quality * 10 + 0.5)
    at = put_integer(text, at, tenths // 10)
    if tenths % 10 == 0 or quality >= 1e5:
        return at
    return put_byte(text, put_byte(text, at, DOT), ZERO + tenths % 10)


@inline
def _put_sample(text: Bytes, at: int, call: Row) -> int:
    at = _put_value(text, at, call.genotype[0])
    at = _put_value(text, put_byte(text, at, _SLASH), call.genotype[1])
    at = put_integer(text, put_byte(text, at, _COLON), call.depth)
    at = _put_list(text, at, call.allele_depths[: call.allele_count])
    at = _put_value(text, put_byte(text, at, _COLON), call.genotype_quality)
    genotypes = call.allele_count * (call.allele_count + 1) // 2
    return _put_list(text, at, call.phred_likelihoods[:genotypes])


@inline
def _put_list(text: Bytes, at: int, values: Integers) -> int:
    for index in range(len(values)):
        at = _put_value(text, put_byte(text, at, _COMMA if index else _COLON), values[index])
    return at


@inline
def _put_value(text: Bytes, at: int, value: int) -> int:
    return put_byte(text, at, DOT) if value == MISSING else put_integer(text, at, value)
