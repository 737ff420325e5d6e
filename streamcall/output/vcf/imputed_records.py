"""The records of a run with --haplotypes: phased, with dosages, and GP as probabilities."""

import math

import numpy as np

from streamcall.callers.calls import Calls, genotype_count
from streamcall.callers.decisions import MISSING, NO_ALLELE, PHRED_PER_NAT
from streamcall.config.option_sets import FORMAT_FIELDS
from streamcall.imputation.records import FREQUENCY, SCORE, THOUSAND
from streamcall.jit import inline, kernel
from streamcall.output.names import Names, put_name
from streamcall.output.vcf.header import NOT_IMPUTED
from streamcall.output.vcf.records import (
    Layout,
    Lines,
    put_info,
    put_lines,
    put_lines_before,
    put_site,
    room_for,
)
from streamcall.output.vcf.samples import put_sample
from streamcall.support.arrays import Bytes, Floats, Integers, as_array
from streamcall.support.formatting import (
    COLON,
    COMMA,
    DOT,
    NEWLINE,
    TAB,
    ZERO,
    put_byte,
    put_bytes,
    put_float,
)

_GT, _DS, _GP, _PL, _GL = map(FORMAT_FIELDS.index, ("GT", "DS", "GP", "PL", "GL"))
_RAF, _INFO, _NOT_IMPUTED = map(as_array, (b"RAF=", b";INFO=", NOT_IMPUTED.encode()))
_SEMICOLON, _BAR = b";|"
_MORE_INFO = 40  # bytes


def format_imputed(calls: Calls, between: Lines, contigs: Names, layout: Layout) -> bytes:
    """As ``format_calls``."""
    room = room_for(calls, contigs, layout) + len(calls.records) * _MORE_INFO
    text = np.empty(room + len(between.text), np.uint8)
    thousandths = np.exp(calls.posteriors / -PHRED_PER_NAT) * THOUSAND
    return text[: _format(calls, thousandths, between, contigs, layout, text)].tobytes()


@kernel
def _format(
    calls: Calls, thousandths: Floats, between: Lines, contigs: Names, layout: Layout, text: Bytes
) -> int:
    at = line = 0
    for row in range(len(calls.records)):
        at, line = put_lines_before(text, at, between, line, calls.records[row].locus)
        if (
            layout.skips_listed_indels
            and len(calls.listed.table)
            and calls.listed.table[row].is_indel
        ):
            continue
        at = _put_notes(text, put_site(text, at, calls, row, contigs), calls.notes[row])
        if len(layout.info):
            at = put_info(text, put_byte(text, at, _SEMICOLON), calls, row, layout)
        at = put_name(text, put_byte(text, at, TAB), layout.format_column, 0)
        for sample_index in range(calls.samples.shape[1]):
            at = _put_sample(text, at, calls, thousandths, (row, sample_index), layout.fields)
        at = put_byte(text, at, NEWLINE)
    return put_lines(text, at, between, line, len(between.loci))


@inline
def _put_notes(text: Bytes, at: int, notes: Floats) -> int:
    if math.isnan(notes[FREQUENCY]):
        return put_bytes(text, at, _NOT_IMPUTED)
    at = put_float(text, put_bytes(text, at, _RAF), notes[FREQUENCY])
    return put_float(text, put_bytes(text, at, _INFO), notes[SCORE])


@inline
def _put_sample(
    text: Bytes, at: int, calls: Calls, thousandths: Floats, cell: tuple[int, int], fields: Integers
) -> int:
    row, sample_index = cell
    alleles, sample = calls.records[row].allele_count, calls.samples[row, sample_index]
    genotype, chances = calls.genotypes[row, sample_index], thousandths[row, sample_index]
    is_in_panel = not math.isnan(calls.notes[row, FREQUENCY])
    has_chances = not math.isnan(chances[0]) and (is_in_panel or sample.quality != MISSING)
    has_reads = sample.depth > 0 and calls.records[row].is_callable
    for index in range(len(fields)):
        at, field = put_byte(text, at, COLON if index else TAB), fields[index]
        if (field in (_DS, _GP) and not has_chances) or (field in (_PL, _GL) and not has_reads):
            at = put_byte(text, at, DOT)
        elif field == _DS:
            at = _put_dosages(text, at, chances, alleles, sample.ploidy)
        elif field == _GP:
            for place in range(genotype_count(alleles, sample.ploidy)):
                at = put_byte(text, at, COMMA) if place else at
                at = _put_thousandths(text, at, _rounded(chances[place]))
        elif field == _GT and is_in_panel and genotype[0] != MISSING and genotype[1] != NO_ALLELE:
            at = put_byte(text, put_byte(text, at, ZERO + genotype[0]), _BAR)
            at = put_byte(text, at, ZERO + genotype[1])
        else:
            at = put_sample(text, at, calls, row, sample_index, fields[index : index + 1])
    return at


@inline
def _put_dosages(text: Bytes, at: int, chances: Floats, alleles: int, ploidy: int) -> int:
    """Write the expected number of each ALT."""
    for allele in range(1, alleles):
        dosage = place = 0
        for second in range(alleles):
            for first in range(second if ploidy == 1 else 0, second + 1):
                copies = (second == allele) + (first == allele and ploidy > 1)
                dosage, place = dosage + copies * _rounded(chances[place]), place + 1
        at = _put_thousandths(text, put_byte(text, at, COMMA) if allele > 1 else at, dosage)
    return at if alleles > 1 else put_byte(text, at, DOT)


@inline
def _rounded(value: float) -> int:
    """NaN, the heterozygote of a doubled haploid, is 0."""
    return int(value + 0.5) if value > 0 else 0


@inline
def _put_thousandths(text: Bytes, at: int, value: int) -> int:
    at, rest = put_byte(text, at, ZERO + value // THOUSAND), value % THOUSAND
    at = put_byte(text, at, DOT) if rest else at
    while rest:
        at, rest = put_byte(text, at, ZERO + rest // 100), rest % 100 * 10
    return at
