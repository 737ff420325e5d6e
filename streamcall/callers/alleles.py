"""Which sites become records, and with which alleles."""

import math
from typing import NamedTuple

import numpy as np

from streamcall.callers.decisions import MISSING, PHRED_PER_NAT, Decisions
from streamcall.config.options import Options
from streamcall.config.outputs import SiteSet
from streamcall.jit import inline, kernel
from streamcall.likelihood.sites import Sites
from streamcall.support.arrays import Row, Table, as_array, columns
from streamcall.support.dna import (
    FIRST_ALLELE,
    GENOTYPE_OF,
    GENOTYPES,
    SECOND_ALLELE,
    TRANSITION,
    N,
)

NON_REF = N + 1  # GATK's allele for any base that is not listed
NON_REF_TEXT = as_array(b"<NON_REF>")
MAX_ALLELES = 5
_EVEN_ODDS = 3.01  # in phred

RECORD = columns(
    locus=np.int64,
    quality=np.float64,  # QUAL, or MISSING
    length=np.uint32,
    site=np.int32,  # its row in the Sites
    alleles=(np.uint8, MAX_ALLELES),  # bases, the reference first
    allele_count=np.uint8,
    site_set=np.uint8,  # the narrowest SiteSet that holds it
    is_repeat=np.bool_,  # a collapsed one
    is_spanned=np.bool_,  # by the REF of an indel's record, in a gVCF
    is_callable=np.bool_,  # if not, every sample is missing and the alleles may not be bases
)


class _Rules(NamedTuple):
    every_site: bool
    non_ref: bool
    shows_runner_up: bool
    no_transitions: bool


def choose_alleles(sites: Sites, decisions: Decisions, options: Options) -> Table:
    """The sites that become records, with their alleles, as a Table of RECORD."""
    rules = _Rules(
        options.called_sites > SiteSet.VARIANTS,
        options.gvcf,
        not (options.no_alt_if_hom_ref or options.gvcf),
        options.no_transitions,
    )
    records = np.empty(len(sites.table), RECORD)
    return records[: _choose(sites, decisions, rules, records)]


@kernel
def _choose(sites: Sites, decisions: Decisions, rules: _Rules, records: Table) -> int:
    count = 0
    for index in range(len(sites.table)):
        site, record = sites.table[index], records[count]
        record.locus, record.length, record.site = site.locus, site.length, index
        record.quality = MISSING if site.reference == N else decisions.qualities[index]
        record.site_set = site.site_set
        record.is_repeat, record.is_spanned = site.is_repeat, site.is_spanned
        record.alleles[0], record.allele_count, record.is_callable = site.reference, 1, True
        called = 0
        for sample_index in range(decisions.bases.shape[1]):
            for base in decisions.bases[index, sample_index]:
                called |= 1 << base if base >= 0 else 0
        if len(sites.listed.table):
            _as_listed(site, sites.listed.table[index], rules, record)
        elif not _as_called(sites, index, called, decisions.runners_up[index], rules, record):
            continue
        if (record.allele_count > 1) != (called & ~(1 << site.reference) != 0):
            record.quality = _of_the_opposite(record.quality)
        count += 1
    return count


@inline
def _of_the_opposite(quality: float) -> float:
    """QUAL for an ALT column that says the opposite of the calls, whose own ``quality`` this is.

    Calls that are likelier wrong than right get none. Under a flat prior, the doubts of many thin
    samples would otherwise add up to a sure variant that no read shows.
    """
    if quality < _EVEN_ODDS:
        return MISSING
    return -PHRED_PER_NAT * math.log1p(-math.exp(-quality / PHRED_PER_NAT))


@inline
def _as_listed(site: Row, listed: Row, rules: _Rules, record: Row) -> None:
    if listed.is_snp:
        for allele in listed.alleles[: listed.allele_count]:
            _add(record, 1 << allele & ~(1 << site.reference))
    record.allele_count = listed.allele_count
    if site.allowed == 0 or (rules.no_transitions and _has_transition(site.allowed)):
        record.is_callable, record.quality = False, MISSING


@inline
def _as_called(
    sites: Sites, index: int, called: int, runner_up: int, rules: _Rules, record: Row
) -> bool:
    """Give a record the ``called`` bases, a bit for each. Returns whether the site is written."""
    reference = sites.table[index].reference
    others = called & ~(1 << reference)
    if rules.no_transitions and _has_transition(called | 1 << reference):
        return False
    if others == 0:
        if not rules.every_site:
            return False
        record.site_set = max(record.site_set, SiteSet.COVERED.value)
    if rules.non_ref:
        others = 0 if reference == N else others | _likeliest(sites.samples[index, 0], reference)
    elif rules.shows_runner_up and others == 0 and runner_up != MISSING:
        others = 1 << runner_up
        others *= not (rules.no_transitions and _has_transition(others | 1 << reference))
    _add(record, others & ~(1 << reference))
    _add(record, rules.non_ref << NON_REF)
    return True


@inline
def _likeliest(sample: Row, reference: int) -> int:
    """The bases seen of the likeliest genotype. Joint genotyping needs them, called or not."""
    if sample.counts[reference] == sample.depth:
        return 0
    best = GENOTYPE_OF[reference, reference]
    for genotype in range(GENOTYPES):
        possible = sample.ploidy > 1 or FIRST_ALLELE[genotype] == SECOND_ALLELE[genotype]
        if possible and sample.log_likelihoods[genotype] > sample.log_likelihoods[best]:
            best = genotype
    first, second = FIRST_ALLELE[best], SECOND_ALLELE[best]
    bases = (sample.counts[first] > 0) << first | (sample.counts[second] > 0) << second
    return bases if sample.ploidy > 0 else 0


@inline
def _add(record: Row, bases: int) -> None:
    for base in range(NON_REF + 1):
        if bases >> base & 1:
            record.alleles[record.allele_count] = base
            record.allele_count += 1


@inline
def _has_transition(bases: int) -> bool:
    return bases & 15 & bases >> TRANSITION & 3 != 0
