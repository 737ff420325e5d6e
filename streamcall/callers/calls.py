"""Calls: records ready for any writer. Writers know nothing of methods, nor methods of formats."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from streamcall.callers.alleles import MAX_ALLELES, NON_REF, choose_alleles
from streamcall.callers.decisions import (
    GATK_MAX_QUALITY,
    MISSING,
    NO_ALLELE,
    PHRED_PER_NAT,
    Decisions,
)
from streamcall.callers.posteriors import log_add
from streamcall.config.options import Options
from streamcall.config.outputs import SiteSet
from streamcall.genome.contigs import POSITION_BITS
from streamcall.genome.panel.sites import KnownAlleles
from streamcall.jit import inline, kernel, subroutine
from streamcall.jit.vectors import maximum, minimum
from streamcall.likelihood.sites import NO_PLAIN_SITES, PlainSites, Sites
from streamcall.support.arrays import Floats, Integers, Row, Table, columns
from streamcall.support.dna import GENOTYPE_OF, N

_UNLISTED_PRIOR = 40  # phred: about as rare as one given base is as a new variant

SAMPLE_CALL = columns(
    depth=np.int32,
    quality=np.int32,  # or MISSING
    allele_depths=(np.int32, MAX_ALLELES),
    ploidy=np.uint8,  # of the likelihoods; that of GT may differ
)


class Calls(NamedTuple):
    """Some records, with each sample's call.

    Genotypes are in VCF's order. Values are phred-scaled, and NaN where there is none.
    """

    records: Table  # (records,) of RECORD
    samples: Table  # (records, samples) of SAMPLE_CALL
    genotypes: Integers  # (records, samples, ploidy) indexes of alleles; MISSING or NO_ALLELE
    likelihoods: Floats  # (records, samples, genotypes) the best 0
    posteriors: Floats  # the same, or no records
    presence: Floats  # (records, samples, 4) of each base, or no records
    notes: Floats  # (records, notes)
    listed: KnownAlleles  # a row for each record, or none
    plain: PlainSites  # between the records, if every writer of such sites takes them so

    def take(self, rows: Integers | slice) -> "Calls":
        """The calls of only these records. A slice keeps the plain sites that follow them."""
        arrays: Iterable[Any] = (*self[:-2], self.listed.table)
        *taken, listed = (array[rows] if len(array) else array for array in arrays)
        plain = (
            self.plain.following(self.records, rows) if isinstance(rows, slice) else NO_PLAIN_SITES
        )
        return Calls._make([*taken, self.listed._replace(table=listed), plain])


class Piece(NamedTuple):
    """A stretch of the output. A SNP comes before an indel at its locus."""

    snps: Calls
    indels: Calls | None = None

    def within(self, sites: SiteSet) -> "Piece":
        """The piece without the SNP records that lie outside this set of sites."""
        is_kept = self.snps.records["site_set"] <= sites
        return (
            self if is_kept.all() else self._replace(snps=self.snps.take(np.flatnonzero(is_kept)))
        )

    def __bool__(self) -> bool:
        return len(self.snps.records) > 0 or self.indels is not None

    @property
    def contig(self) -> int:
        """The contig of its first record. With EVERY_POSITION or listed sites, all are on it."""
        calls = self.snps if len(self.snps.records) or self.indels is None else self.indels
        return int(calls.records["locus"][0]) >> POSITION_BITS


def make_calls(sites: Sites, decisions: Decisions, options: Options) -> Calls:
    """Turn a method's decisions into records, with their alleles, depths and likelihoods."""
    records = choose_alleles(sites, decisions, options)
    shape = (len(records), sites.samples.shape[1])
    alleles = min(int(records["allele_count"].max(initial=1)), MAX_ALLELES)
    genotypes = genotype_count(alleles, decisions.bases.shape[2])
    with_posteriors = len(records) if len(decisions.log_posteriors) else 0
    calls = Calls(
        records,
        np.zeros(shape, SAMPLE_CALL),
        np.empty((*shape, decisions.bases.shape[2]), np.int8),
        np.zeros((*shape, genotypes), np.float32),
        np.full((with_posteriors, shape[1], genotypes), np.nan, np.float32),
        np.empty((with_posteriors, shape[1], 4), np.float32),
        decisions.notes[records["site"]],
        sites.listed,
        sites.plain,
    )
    _fill(sites, decisions, options.double_haploid, calls)
    if options.gvcf:
        np.minimum(calls.samples["quality"], GATK_MAX_QUALITY, out=calls.samples["quality"])
    return calls


@kernel
def _fill(sites: Sites, decisions: Decisions, double_haploid: bool, calls: Calls) -> None:
    may_be_plain = (
        calls.genotypes.shape[2] == 2 and len(sites.listed.table) + len(calls.posteriors) == 0
    )
    for row in range(len(calls.records)):
        record = calls.records[row]
        is_plain = may_be_plain and record.allele_count == 2 and record.is_callable
        is_plain = is_plain and N not in (record.alleles[0], record.alleles[1])
        for sample_index in range(calls.samples.shape[1]):
            sample, out = sites.samples[record.site, sample_index], calls.samples[row, sample_index]
            if (
                is_plain
                and sample.ploidy == 2
                and _fill_plain(sample, decisions, calls, row, sample_index)
            ):
                continue
            genotype = calls.genotypes[row, sample_index]
            _index_alleles(record, decisions.bases[record.site, sample_index], genotype)
            if double_haploid and genotype[1] == NO_ALLELE:
                genotype[1] = genotype[0]
            is_called = genotype[0] != MISSING
            out.depth = sample.depth
            out.quality = (
                decisions.genotype_qualities[record.site, sample_index] if is_called else MISSING
            )
            out.ploidy = max(sample.ploidy + sample.deleted, 2 if double_haploid else 1)
            if sample.deleted:
                genotype[sample.ploidy : out.ploidy] = MISSING
            if is_called and len(sites.listed.table) and sample.ploidy <= 2:
                _doubt_list(sample, sites.table[record.site].allowed, genotype, out)
            if not record.is_callable:
                continue
            evidence = 0
            for allele in range(record.allele_count):
                bases = _bases_of(record, allele)
                for base in range(4):
                    count = sample.counts[base] * (bases >> base & 1)
                    out.allele_depths[allele] += count
                    evidence += count
            if evidence > 0 and sample.ploidy > 0 and out.ploidy <= 2:
                phreds = calls.likelihoods[row, sample_index]
                _by_genotype(record, out.ploidy, sample.log_likelihoods, phreds)
                if out.ploidy > sample.ploidy + sample.deleted:
                    _drop_heterozygotes(record.allele_count, phreds)
                _best_to_zero(phreds[: genotype_count(record.allele_count, out.ploidy)])
            if len(calls.posteriors):
                logs = decisions.log_posteriors[record.site, sample_index]
                _by_genotype(record, out.ploidy, logs, calls.posteriors[row, sample_index])
                _presence(logs, calls.presence[row, sample_index])


@inline
def _fill_plain(
    sample: Row, decisions: Decisions, calls: Calls, row: int, sample_index: int
) -> bool:
    """A shortcut for a diploid that is 0/0 beside one other allele. Returns whether it is that."""
    record, out = calls.records[row], calls.samples[row, sample_index]
    reference, logs = record.alleles[0], sample.log_likelihoods
    called = decisions.bases[record.site, sample_index]
    if called[0] != reference or called[1] != reference or sample.counts[reference] == 0:
        return False
    other, count = record.alleles[1], 0
    if other == NON_REF:
        heterozygote = homozygote = np.float32(-math.inf)
        for step in range(1, 4):
            base = reference ^ step
            heterozygote = maximum(logs[GENOTYPE_OF[reference, base]], heterozygote)
            homozygote = maximum(logs[GENOTYPE_OF[base, base]], homozygote)
            count += sample.counts[base]
    else:
        heterozygote, homozygote = (
            logs[GENOTYPE_OF[reference, other]],
            logs[GENOTYPE_OF[other, other]],
        )
        count += sample.counts[other]
    calls.genotypes[row, sample_index, 0] = calls.genotypes[row, sample_index, 1] = 0
    out.depth, out.ploidy = sample.depth, 2
    out.quality = decisions.genotype_qualities[record.site, sample_index]
    out.allele_depths[0], out.allele_depths[1] = sample.counts[reference], count
    first = np.float32(-PHRED_PER_NAT * logs[GENOTYPE_OF[reference, reference]])
    second, third = (
        np.float32(-PHRED_PER_NAT * heterozygote),
        np.float32(-PHRED_PER_NAT * homozygote),
    )
    best, phreds = minimum(third, minimum(second, first)), calls.likelihoods[row, sample_index]
    phreds[0], phreds[1], phreds[2] = first - best, second - best, third - best
    return True


@subroutine
def _doubt_list(sample: Row, allowed: int, genotype: Integers, out: Row) -> None:
    """A genotype of listed alleles is no surer than that the sample has no other allele."""
    others = 0
    for base in range(4):
        others |= (sample.counts[base] > 0) << base & ~allowed
    if others == 0 and allowed & (allowed - 1):
        return
    listed = unlisted = -math.inf
    for one in range(4):
        for other in range(one + 1) if sample.ploidy == 2 else range(one, one + 1):
            value = sample.log_likelihoods[GENOTYPE_OF[one, other]]
            if (1 << one | 1 << other) & ~allowed:
                unlisted = max(unlisted, value)
            else:
                listed = max(listed, value)
    margin = PHRED_PER_NAT * (listed - unlisted) + _UNLISTED_PRIOR
    if margin < 0:
        out.quality = MISSING
        for index in range(len(genotype)):
            genotype[index] = min(genotype[index], MISSING)
    elif margin < out.quality:
        out.quality = int(margin + 10 * math.log10(1 + 10 ** (-margin / 10)) + 0.5)


@inline
def genotype_count(alleles: int, ploidy: int) -> int:
    """How many genotypes of this ploidy so many alleles make."""
    if ploidy == 2:  # spares the divisions
        return alleles * (alleles + 1) >> 1
    count = 1
    for step in range(1, ploidy + 1):
        count = count * (alleles - 1 + step) // step
    return count


@inline
def _index_alleles(record: Row, bases: Integers, genotype: Integers) -> None:
    """Fill ``genotype`` with the record's index of each of the ``bases``, in ascending order."""
    for index in range(len(bases)):
        allele = NO_ALLELE if bases[index] == NO_ALLELE else MISSING
        for candidate in range(record.allele_count if record.is_callable else 0):
            allele = candidate if record.alleles[candidate] == bases[index] else allele
        while index > 0 and 0 <= allele < genotype[index - 1]:
            genotype[index] = genotype[index - 1]
            index -= 1
        genotype[index] = allele


@inline
def _bases_of(record: Row, allele: int) -> int:
    """A bit for each base that the allele stands for: none for N, and all the rest for NON_REF."""
    if record.alleles[allele] != NON_REF:
        return 0 if record.alleles[allele] == N else 1 << record.alleles[allele]
    rest = 15
    for other in range(allele):
        rest &= ~(1 << record.alleles[other])
    return rest


@subroutine
def _by_genotype(record: Row, ploidy: int, logs: Floats, phreds: Floats) -> None:
    index = 0
    for second in range(record.allele_count):
        for first in range(second if ploidy == 1 else 0, second + 1):
            one, other = record.alleles[first], record.alleles[second]
            if max(one, other) < N:
                phreds[index] = -PHRED_PER_NAT * logs[GENOTYPE_OF[one, other]]
            else:
                phreds[index] = _best_phred(
                    _bases_of(record, first), _bases_of(record, second), first == second, logs
                )
            index += 1


@inline
def _best_phred(firsts: int, seconds: int, is_homozygous: bool, logs: Floats) -> float:
    best = -math.inf
    for first in range(4):
        if firsts >> first & 1:
            for second in range(first, first + 1) if is_homozygous else range(4):
                value = logs[GENOTYPE_OF[first, second]] if seconds >> second & 1 else -math.inf
                best = value if value > best else best
    return -PHRED_PER_NAT * best if firsts and seconds else math.nan


@inline
def _drop_heterozygotes(alleles: int, phreds: Floats) -> None:
    """Set the heterozygotes' values to NaN, for a haploid that is written doubled."""
    for second in range(alleles):
        for first in range(second):
            phreds[genotype_count(second, 2) + first] = math.nan


@inline
def _best_to_zero(phreds: Floats) -> None:
    best = math.inf
    for value in phreds:
        best = value if value < best else best
    for index in range(len(phreds)):
        phreds[index] -= best


@inline
def _presence(log_posteriors: Floats, phreds: Floats) -> None:
    for base in range(4):
        total = -math.inf
        for other in range(4):
            total = log_add(total, log_posteriors[GENOTYPE_OF[base, other]])
        phreds[base] = -PHRED_PER_NAT * total
