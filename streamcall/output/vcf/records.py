"""VCF records: the columns that describe the site. samples.py writes the rest."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from streamcall.callers.alleles import NON_REF, NON_REF_TEXT
from streamcall.callers.calls import Calls
from streamcall.callers.decisions import MISSING
from streamcall.config.option_sets import FORMAT_FIELDS, INFO_FIELDS
from streamcall.genome.contigs import POSITION_MASK
from streamcall.genome.panel.sites import FIRST_ALLELE, NAME, OTHER_ALLELES, listed_span
from streamcall.jit import inline, kernel
from streamcall.output.names import Names, make_names, put_contig, put_name
from streamcall.output.vcf.header import REPEAT_FILTER
from streamcall.output.vcf.samples import USUAL_FIELDS, is_plain, put_plain_sample, put_sample
from streamcall.support.arrays import Bytes, Integers, as_array
from streamcall.support.dna import LETTERS, N
from streamcall.support.formatting import (
    COMMA,
    DOT,
    NEWLINE,
    TAB,
    ZERO,
    put_byte,
    put_bytes,
    put_float,
    put_integer,
    put_large,
    put_small,
)

_REPEAT = as_array(REPEAT_FILTER.encode())
_DP, _AC, _AN, _AF = map(INFO_FIELDS.index, ("DP", "AC", "AN", "AF"))
_NOTES = len(INFO_FIELDS)
_SEMICOLON, _STAR = b";*"
_IS_SYMBOLIC = np.isin(np.arange(256), list(b"<*"))
_IS_SEQUENCE = np.isin(np.arange(256), list(b"ACGTN,"))
_LONGEST_NUMBER = 14
LONGEST_PLAIN_LINE = 150  # of a plain site or a block, without its contig's name


class Layout(NamedTuple):
    """Which INFO and FORMAT fields a VCF has, in the form that kernels take."""

    info: Integers  # indexes into INFO_FIELDS, and beyond those into the method's notes
    info_keys: Names
    fields: Integers  # indexes into FORMAT_FIELDS
    format_column: Names  # of one
    has_usual_fields: bool
    skips_listed_indels: bool  # because they are called, and come as Lines


def make_layout(
    info: Sequence[str], notes: Sequence[str], fields: Sequence[str], calls_indels: bool
) -> Layout:
    keys = [*INFO_FIELDS, *notes]
    return Layout(
        np.array([keys.index(key) for key in info], np.int64),
        make_names(f"{key}=" for key in keys),
        np.array([FORMAT_FIELDS.index(key) for key in fields]),
        make_names([":".join(fields)]),
        [*fields] == USUAL_FIELDS,
        calls_indels,
    )


class Lines(NamedTuple):
    """Records as text, to go between others."""

    loci: Integers
    starts: Integers  # (records + 1,)
    text: Bytes


NO_LINES = Lines(np.empty(0, np.int64), np.zeros(1, np.int64), as_array(b""))


Formatter = Callable[[Calls, Lines, Names, Layout], bytes]


def as_lines(calls: Calls | None, contigs: Names, layout: Layout, formatter: Formatter) -> Lines:
    """Indel calls as VCF lines, to go between the SNPs' records."""
    if calls is None:
        return NO_LINES
    text = as_array(formatter(calls, NO_LINES, contigs, layout._replace(skips_listed_indels=False)))
    return Lines(
        calls.records["locus"].copy(), np.append(0, np.flatnonzero(text == NEWLINE) + 1), text
    )


def format_calls(calls: Calls, between: Lines, contigs: Names, layout: Layout) -> bytes:
    """The calls as VCF text, with the lines of ``between`` among them in order."""
    text = np.empty(room_for(calls, contigs, layout) + len(between.text), np.uint8)
    return text[: _format(calls, between, contigs, layout, text)].tobytes()


def room_for(calls: Calls, contigs: Names, layout: Layout) -> int:
    """An upper bound on the bytes that these records take as VCF."""
    records, samples, genotypes = calls.likelihoods.shape
    alleles = calls.records["allele_count"].astype(np.int64)
    ploidy = calls.genotypes.shape[2]
    # The fields are at most four lists by genotype, one by allele, and a few single numbers.
    lists = sum(FORMAT_FIELDS[field] in ("PL", "GL", "GP", "DS") for field in layout.fields)
    per_sample = ploidy * 3 + _LONGEST_NUMBER * (lists * genotypes + len(layout.fields) + 4)
    by_allele = int(alleles.sum()) * _LONGEST_NUMBER * (samples + len(layout.info))
    listed = int(calls.listed.table["ends"][:, -1].sum())
    plain = calls.plain.size * (contigs.longest + LONGEST_PLAIN_LINE)
    return records * (contigs.longest + 140 + samples * per_sample) + by_allele + listed + plain


@kernel
def _format(calls: Calls, between: Lines, contigs: Names, layout: Layout, text: Bytes) -> int:
    at = line = 0
    for row in range(len(calls.records)):
        at, line = put_lines_before(text, at, between, line, calls.records[row].locus)
        if not (
            layout.skips_listed_indels
            and len(calls.listed.table)
            and calls.listed.table[row].is_indel
        ):
            at = put_record(text, at, calls, row, contigs, layout)
    return put_lines(text, at, between, line, len(between.loci))


@inline
def put_lines_before(text: Bytes, at: int, lines: Lines, line: int, locus: int) -> tuple[int, int]:
    """Write from this line on up to a locus. Returns where they end, and the next line."""
    first = line
    while line < len(lines.loci) and lines.loci[line] < locus:
        line += 1
    return put_lines(text, at, lines, first, line) if line > first else at, line


@inline
def put_lines(text: Bytes, at: int, lines: Lines, first: int, end: int) -> int:
    return put_bytes(text, at, lines.text[lines.starts[first] : lines.starts[end]])


@inline
def put_record(text: Bytes, at: int, calls: Calls, row: int, contigs: Names, layout: Layout) -> int:
    """Write one record's line, and return where it ends."""
    at = put_site(text, at, calls, row, contigs)
    at = put_byte(text, put_info(text, at, calls, row, layout), TAB)
    at = put_name(text, at, layout.format_column, 0)
    for sample_index in range(calls.samples.shape[1]):
        at = put_byte(text, at, TAB)
        if layout.has_usual_fields and is_plain(calls, row, sample_index):
            at = put_plain_sample(text, at, calls, row, sample_index)
        else:
            at = put_sample(text, at, calls, row, sample_index, layout.fields)
    return put_byte(text, at, NEWLINE)


@inline
def put_site(text: Bytes, at: int, calls: Calls, row: int, contigs: Names) -> int:
    """Write the columns before INFO, each with its tab."""
    record = calls.records[row]
    at = put_locus(text, at, contigs, record.locus)
    at = put_byte(text, _put_identity(text, at, calls, row), TAB)
    at = put_byte(text, _put_quality(text, at, record.quality), TAB)
    return put_byte(text, put_filter(text, at, record.is_repeat), TAB)


@inline
def put_locus(text: Bytes, at: int, contigs: Names, locus: int) -> int:
    """Write CHROM and POS, each with its tab."""
    at = put_byte(text, put_contig(text, at, contigs, locus), TAB)
    return put_byte(text, put_large(text, at, (locus & POSITION_MASK) + 1), TAB)


@inline
def put_filter(text: Bytes, at: int, is_repeat: bool) -> int:
    return put_bytes(text, at, _REPEAT) if is_repeat else put_byte(text, at, DOT)


@inline
def _put_identity(text: Bytes, at: int, calls: Calls, row: int) -> int:
    """Write ID, REF and ALT."""
    record, listed = calls.records[row], calls.listed
    start, end = listed_span(listed, row, NAME)
    at = put_bytes(text, at, listed.text[start:end]) if end > start else put_byte(text, at, DOT)
    at = put_byte(text, at, TAB)
    if len(listed.table) and not listed.table[row].is_snp:
        start, end = listed_span(listed, row, FIRST_ALLELE)
        at = put_byte(text, _put_sequence(text, at, listed.text[start:end], LETTERS[N]), TAB)
        start, end = listed_span(listed, row, OTHER_ALLELES)
        return _put_sequence(
            text, at, listed.text[start:end], _STAR if record.allele_count > 1 else DOT
        )
    at = put_byte(text, put_byte(text, at, LETTERS[record.alleles[0]]), TAB)
    for allele in range(1, record.allele_count):
        at = put_byte(text, at, COMMA) if allele > 1 else at
        base = record.alleles[allele]
        at = (
            put_bytes(text, at, NON_REF_TEXT)
            if base == NON_REF
            else put_byte(text, at, LETTERS[base])
        )
    return at if record.allele_count > 1 else put_byte(text, at, DOT)


@inline
def _put_sequence(text: Bytes, at: int, alleles: Bytes, otherwise: int) -> int:
    """Write listed alleles, or ``otherwise`` if VCF does not take them, as with PLINK's I and D."""
    is_valid = True
    for byte in alleles:
        if _IS_SYMBOLIC[byte]:
            return put_bytes(text, at, alleles)
        is_valid &= _IS_SEQUENCE[byte]
    return put_bytes(text, at, alleles) if is_valid else put_byte(text, at, otherwise)


@inline
def _put_quality(text: Bytes, at: int, quality: float) -> int:
    """Write QUAL to one decimal, or none from 100,000 up, so that BCF's floats hold the same."""
    if quality == MISSING:
        return put_byte(text, at, DOT)
    tenths = int(quality * 10 + 0.5)
    at = put_small(text, at, tenths // 10)
    if tenths % 10 == 0 or quality >= 1e5:
        return at
    return put_byte(text, put_byte(text, at, DOT), ZERO + tenths % 10)


@inline
def put_info(text: Bytes, at: int, calls: Calls, row: int, layout: Layout) -> int:
    start, alleles = at, calls.records[row].allele_count
    for key in layout.info:
        if key in (_AC, _AF) and alleles == 1:
            continue
        at = put_name(
            text, put_byte(text, at, _SEMICOLON) if at > start else at, layout.info_keys, key
        )
        if key == _DP:
            depth = 0
            for sample_index in range(calls.samples.shape[1]):
                depth += calls.samples[row, sample_index].depth
            at = put_small(text, at, depth)
        elif key >= _NOTES:
            at = put_float(text, at, calls.notes[row, key - _NOTES])
        elif key == _AN:
            at = put_integer(text, at, _copies(calls, row, 0, alleles))
        else:
            for allele in range(1, alleles):
                at = put_byte(text, at, COMMA) if allele > 1 else at
                copies = _copies(calls, row, allele, allele + 1)
                share = copies / _copies(calls, row, 0, alleles)
                at = put_integer(text, at, copies) if key == _AC else put_float(text, at, share)
    return at if at > start else put_byte(text, at, DOT)


@inline
def _copies(calls: Calls, row: int, first: int, end: int) -> int:
    count = 0
    for sample_index in range(calls.genotypes.shape[1]):
        for allele in calls.genotypes[row, sample_index]:
            count += first <= allele < end
    return count
