"""`bayes` at plain sites, a site block at a time: a shortcut to the records of --all-sites.

Each is 0/0. With V the posterior odds of any other genotype, its record has

    ALT  = the other base of the likeliest of those
    QUAL = 10 log10(1 + V), to one decimal
    GQ   = QUAL - 10 log10(V), to none

These are worked out roughly. Where that could change a digit, the site gets a row after all.
"""

import math

import numpy as np

from streamcall.callers.decisions import MAX_GENOTYPE_QUALITY, PHRED_PER_NAT
from streamcall.jit import inline, kernel
from streamcall.jit.vector_memory import load, load_inside, store
from streamcall.jit.vector_rows import Rows, empty_rows
from streamcall.jit.vectors import (
    WIDTH,
    Mask,
    Vector,
    bits_of,
    convert,
    lowest_bit,
    maximum,
    minimum,
    repeat,
    view,
    where,
)
from streamcall.likelihood.sites import PLAIN_CALLS, SAMPLE, PlainSites, Sites, site_table
from streamcall.pileup.context import class_of
from streamcall.support.arrays import Floats, Integers, Row, join_tables
from streamcall.support.dna import (
    BASE_OF_CLASS,
    CLASSES,
    FIRST_ALLELE,
    GENOTYPE_OF,
    GENOTYPES,
    SECOND_ALLELE,
    N,
)

_OWN = GENOTYPE_OF[BASE_OF_CLASS % N, BASE_OF_CLASS % N]  # by class; no plain site is of N's
_HIGHEST_ODDS = -0.1  # in logs; from about 0 on there is no QUAL
_SLACK, _RELATIVE_SLACK = 1e-3, 1e-6  # each is many times the error of the arithmetic
_ROUNDER = 1.5 * 2**23  # a float32 that is added to this becomes an integer, in its lowest bits
_FRACTION_BITS, _BIAS = 23, 127


def with_plain_calls(sites: Sites, log_prior: Floats) -> Sites:
    """The sites with their plain ones called. ``log_prior`` has the shape (CLASSES, GENOTYPES)."""
    log_odds = (log_prior - log_prior[range(CLASSES), _OWN, None]).astype(np.float32)
    log_odds[range(CLASSES), _OWN] = -math.inf
    plain = sites.plain._replace(calls=np.empty(len(sites.plain.log_likelihoods), PLAIN_CALLS))
    unsure = np.empty(plain.end - plain.start, np.int64)
    return _with_rows_for(sites._replace(plain=plain), unsure[: _call(plain, log_odds, unsure)])


def _with_rows_for(sites: Sites, places: Integers) -> Sites:
    """Move the plain sites at these places to the rows."""
    plain, count = sites.plain, len(sites.table)
    table = site_table(plain.loci[places], plain.reference[places])
    at = sites.table["locus"].searchsorted(table["locus"])
    table["context"], table["is_repeat"] = plain.contexts[places], sites.table["is_repeat"][at - 1]
    samples = np.zeros((len(places), 1), SAMPLE)
    own = samples[:, 0]
    own["log_likelihoods"] = plain.log_likelihoods[places // WIDTH, :, places % WIDTH]
    own["depth"], own["ploidy"] = plain.depths[places], 2
    own["counts"][np.arange(len(places)), table["reference"]] = own["depth"]
    plain.depths[places] = 0
    order = np.insert(np.arange(count), at, np.arange(count, count + len(places)))
    odds = sites.artefact_odds
    return sites._replace(
        table=join_tables(sites.table, table).take(order),
        samples=join_tables(sites.samples, samples).take(order, axis=0),
        artefact_odds=np.insert(odds, at, 0, axis=0) if len(odds) else odds,
    )


@kernel
def _call(plain: PlainSites, log_odds: Floats, unsure: Integers) -> int:
    """Fill ``plain.calls``, and list the places where they may be wrong. Returns how many."""
    scores, count = empty_rows(GENOTYPES, np.float32), 0
    for block in range(plain.start // WIDTH, (plain.end + WIDTH - 1) // WIDTH):
        site = block * WIDTH
        reference = convert(load_inside(plain.reference, site), np.int32)
        classes = class_of(reference, convert(load_inside(plain.contexts, site), np.int32))
        _fill_scores(plain.log_likelihoods[block], classes, log_odds, scores)
        is_sure = _call_block(scores, reference, plain.calls[block])
        left = bits_of((load(plain.depths, site) > 0) & ~is_sure)
        while left:
            place, left = site + lowest_bit(left), left & (left - 1)
            if plain.start <= place < plain.end:
                unsure[count] = place
                count += 1
    return count


@inline
def _fill_scores(logs: Floats, classes: Vector, log_odds: Floats, scores: Rows) -> None:
    """Each genotype's log posterior over the reference's, whose own score is -inf."""
    for genotype in range(GENOTYPES):
        odds = repeat(log_odds[0, genotype])
        for one in range(1, CLASSES):
            odds = where(classes == one, log_odds[one, genotype], odds)
        scores[genotype] = load(logs, genotype * WIDTH) + odds


@inline
def _call_block(scores: Rows, reference: Vector, out: Row) -> Mask:
    """Fill a row of PLAIN_CALLS. Returns where it is surely what the long way gives."""
    top = second = repeat(np.float32(-math.inf))
    other = reference
    for genotype in range(GENOTYPES):
        score, first = scores[genotype], FIRST_ALLELE[genotype]
        other = where(score > top, where(reference == first, SECOND_ALLELE[genotype], first), other)
        top, second = maximum(score, top), maximum(minimum(score, top), second)
    total = repeat(np.float32(0))
    for genotype in range(GENOTYPES):
        total += _exp(scores[genotype] - top)
    log_odds = top + _log(total)
    quality = _log(_exp(log_odds) + 1) * PHRED_PER_NAT
    genotype_quality = minimum(quality - log_odds * PHRED_PER_NAT, MAX_GENOTYPE_QUALITY)
    store(out.others, 0, convert(other, np.uint8))
    is_sure = (log_odds < _HIGHEST_ODDS) & (top - second > _SLACK - top * _RELATIVE_SLACK)
    is_sure &= _store_rounded(out.tenths, quality * 10)
    return is_sure & _store_rounded(out.qualities, genotype_quality)


@inline
def _store_rounded(out: Integers, values: Vector) -> Mask:
    """Round values of 0 to 255. Returns where a small error in them would have changed nothing."""
    rounded = values + _ROUNDER
    store(out, 0, convert(view(rounded, np.int32), np.uint8))
    change = rounded - _ROUNDER - values
    return (change > _SLACK - 0.5) & (change < 0.5 - _SLACK)


@inline
def _exp(values: Vector) -> Vector:
    """For values up to 0. It is off by about 1e-7, and never less than 2e-9."""
    octaves = maximum(values, -20) * (1 / math.log(2))
    powers = octaves + _ROUNDER
    rest, total = (octaves - (powers - _ROUNDER)) * math.log(2), repeat(np.float32(1))
    for power in range(6, 0, -1):
        total = total * (rest * (1 / power)) + 1
    return view(view(total, np.int32) + (view(powers, np.int32) << _FRACTION_BITS), np.float32)


@inline
def _log(values: Vector) -> Vector:
    """For values from 1 on."""
    powers = (view(values, np.int32) >> _FRACTION_BITS) - _BIAS
    fractions = view(view(values, np.int32) - (powers << _FRACTION_BITS), np.float32)
    ratio, total = (fractions - 1) / (fractions + 1), repeat(np.float32(0))
    for power in range(13, 0, -2):
        total = total * (ratio * ratio) + 2 / power
    return total * ratio + convert(powers, np.float32) * math.log(2)
