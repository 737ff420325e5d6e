"""A sample's column of a VCF record."""

import math

import numpy as np

from streamcall.callers.alleles import MAX_ALLELES
from streamcall.callers.calls import Calls, genotype_count
from streamcall.callers.decisions import MAX_GENOTYPE_QUALITY, MISSING, NO_ALLELE, PHRED_PER_NAT
from streamcall.config.option_sets import FORMAT_FIELDS
from streamcall.jit import inline, subroutine
from streamcall.jit.vectors import WIDTH
from streamcall.likelihood.sites import PlainSites
from streamcall.support.arrays import Bytes, Floats, Integers, Row
from streamcall.support.formatting import COLON, COMMA, DOT, ZERO, put_byte, put_float, put_small

_GT, _DP, _AD, _GQ, _PL, _GL, _GP, _AP, _AB, _AI = map(
    FORMAT_FIELDS.index, ("GT", "DP", "AD", "GQ", "PL", "GL", "GP", "AP", "AB", "AI")
)
USUAL_FIELDS = ["GT", "DP", "AD", "GQ", "PL"]
_HIGHEST_PL = 2e9
_SLASH = ord("/")
_LOG_HALF = math.log(0.5)


@inline
def is_plain(calls: Calls, row: int, sample_index: int) -> bool:
    """Whether a sample's call is a diploid's, between two alleles, with no value missing."""
    sample, phreds = calls.samples[row, sample_index], calls.likelihoods[row, sample_index]
    if calls.records[row].allele_count != 2 or sample.ploidy != 2 or calls.genotypes.shape[2] != 2:
        return False
    alleles = calls.genotypes[row, sample_index]
    has_values = (alleles[0] | alleles[1] | sample.quality | sample.depth) >= 0
    return has_values and not math.isnan(phreds[0] + phreds[1] + phreds[2])


@inline
def put_plain_sample(text: Bytes, at: int, calls: Calls, row: int, sample_index: int) -> int:
    """A shortcut to what ``put_sample`` writes for the USUAL_FIELDS, if the call ``is_plain``."""
    sample, alleles = calls.samples[row, sample_index], calls.genotypes[row, sample_index]
    at = put_byte(text, put_byte(text, at, ZERO + alleles[0]), _SLASH)
    at = put_byte(text, put_byte(text, at, ZERO + alleles[1]), COLON)
    at = put_byte(text, put_small(text, at, sample.depth), COLON)
    at = put_byte(text, put_small(text, at, sample.allele_depths[0]), COMMA)
    at = put_byte(text, put_small(text, at, sample.allele_depths[1]), COLON)
    at = put_small(text, at, sample.quality)
    for index in range(3):
        value = as_pl(calls.likelihoods[row, sample_index, index])
        at = put_small(text, put_byte(text, at, COMMA if index else COLON), value)
    return at


@inline
def as_pl(phred: float | np.float32) -> int:
    return int(min(phred + 0.5, _HIGHEST_PL))


@inline
def plain_pl(plain: PlainSites, place: int, genotype: int) -> int:
    """The PL of one of a plain site's genotypes."""
    log = plain.log_likelihoods[place // WIDTH, genotype, place % WIDTH]
    return as_pl(np.float32(-PHRED_PER_NAT * log))


@inline
def put_sample(
    text: Bytes, at: int, calls: Calls, row: int, sample_index: int, fields: Integers
) -> int:
    """Write these FORMAT ``fields`` of one sample, and return where they end."""
    record, sample = calls.records[row], calls.samples[row, sample_index]
    # A genotype that a threshold has made missing keeps its GQ, and its posteriors.
    was_called = calls.genotypes[row, sample_index, 0] != MISSING or sample.quality != MISSING
    genotypes = genotype_count(record.allele_count, sample.ploidy)
    for index in range(len(fields)):
        at = put_byte(text, at, COLON) if index else at
        field = fields[index]
        if field == _GT:
            at = _put_genotype(text, at, calls.genotypes[row, sample_index])
        elif field in (_DP, _GQ):
            at = put_value(text, at, sample.depth if field == _DP else sample.quality)
        elif record.allele_count > MAX_ALLELES or (field in (_GP, _AP) and not was_called):
            at = put_byte(text, at, DOT)
        elif field == _AD:
            for allele in range(record.allele_count):
                at = put_small(
                    text, put_byte(text, at, COMMA) if allele else at, sample.allele_depths[allele]
                )
        elif field in (_AB, _AI):
            at = put_float(text, at, _balance(record, sample, field == _AI))
        elif field == _AP:
            at = _put_phreds(text, at, calls.presence[row, sample_index], field)
        else:
            values = calls.posteriors if field == _GP else calls.likelihoods
            at = _put_phreds(text, at, values[row, sample_index, :genotypes], field)
    return at


@inline
def put_value(text: Bytes, at: int, value: int) -> int:
    """Write a whole number, or a dot if it is MISSING."""
    return put_byte(text, at, DOT) if value == MISSING else put_small(text, at, value)


@inline
def _put_genotype(text: Bytes, at: int, alleles: Integers) -> int:
    for index in range(len(alleles)):
        if alleles[index] != NO_ALLELE:
            at = put_value(text, put_byte(text, at, _SLASH) if index else at, alleles[index])
    return at


@subroutine
def _put_phreds(text: Bytes, at: int, phreds: Floats, field: int) -> int:
    """Write phred-scaled values as this ``field``, or a dot if all are NaN.

    htsjdk takes no list that is partly missing, so an impossible genotype gets a value too.
    """
    impossible, known = float(MAX_GENOTYPE_QUALITY), 0
    for value in phreds:
        impossible = value if value > impossible else impossible
        known += not math.isnan(value)
    if known == 0:
        return put_byte(text, at, DOT)
    for index in range(len(phreds)):
        at = put_byte(text, at, COMMA) if index else at
        value = impossible if math.isnan(phreds[index]) else phreds[index]
        if field == _GL:
            at = put_float(text, at, -value / 10)
        else:
            at = put_small(
                text,
                at,
                int(min(value + 0.5, _HIGHEST_PL if field == _PL else MAX_GENOTYPE_QUALITY)),
            )
    return at


@subroutine
def _balance(record: Row, sample: Row, as_chance: bool) -> float:
    """AB, or AI: the chance of so few of the rarer allele in a fair draw."""
    allele = 1 if record.allele_count > 2 else 0
    first, second = sample.allele_depths[allele], sample.allele_depths[allele + 1]
    total = first + second
    if total == 0 or record.allele_count == 1:
        return math.nan
    if not as_chance:
        return first / total
    log_term, chance = total * _LOG_HALF, 0.0
    for count in range(min(first, second) + 1):
        chance += math.exp(log_term)
        log_term += math.log((total - count) / (count + 1))
    return chance
