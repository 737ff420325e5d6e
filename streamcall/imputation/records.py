"""From imputed genotypes to records, and those among the records of the reads alone."""

import math
from typing import NamedTuple

import numpy as np

from streamcall.callers.calls import Calls, Piece
from streamcall.callers.decisions import (
    MAX_GENOTYPE_QUALITY,
    MISSING,
    NO_ALLELE,
    PHRED_PER_NAT,
    genotype_quality,
)
from streamcall.genome.panel.sites import (
    FIRST_ALLELE,
    KNOWN_ALLELES,
    NO_KNOWN_ALLELES,
    OTHER_ALLELES,
    KnownAlleles,
    field_span,
    join_listed,
)
from streamcall.jit import inline, kernel
from streamcall.support.arrays import Bytes, Flags, Floats, Integers, join_tables

FREQUENCY, SCORE = range(2)  # the notes of a record: RAF and INFO. Both are NaN off the panel
THOUSAND = 1000  # GP has three decimals


class Genotypes(NamedTuple):
    """All samples' imputed genotypes at some sites."""

    chances: Floats  # (sites, samples, 3) of no, one and two ALTs; a haploid's ALT counts twice
    phase: Floats  # (sites, samples) above 0 if a heterozygote's ALT is on the first copy
    ploidy: Bytes  # (sites, samples)

    def part(self, rows: slice) -> "Genotypes":
        return Genotypes._make(np.ascontiguousarray(values[rows]) for values in self)


def no_genotypes(ploidy: Bytes) -> Genotypes:
    chances = np.full((*ploidy.shape, 3), np.nan, np.float32)
    return Genotypes(chances, np.zeros(ploidy.shape, np.float32), ploidy.copy())


def is_in_panel(calls: Calls) -> Flags:
    """By record, in a run with --haplotypes."""
    return ~np.isnan(calls.notes[:, FREQUENCY])


def panel_snps(piece: Piece) -> Piece:
    """Only the records of the panel's SNPs."""
    rows = np.flatnonzero(is_in_panel(piece.snps))
    return Piece(piece.snps.take(rows[piece.snps.listed.table["is_snp"][rows]]))


def with_genotypes(calls: Calls, genotypes: Genotypes) -> Calls:
    """Records of the panel's sites, with what was imputed for them. NaN chances are no call."""
    listed, records = calls.listed.table, calls.records
    # A SNP that cannot be called is of another build, or a transition that is not wanted.
    is_imputed = records["is_callable"] | ~listed["is_snp"]
    calls = calls._replace(
        samples=calls.samples.copy(),
        genotypes=calls.genotypes.copy(),
        posteriors=np.full(calls.likelihoods.shape, np.nan, np.float32),
        notes=np.column_stack([listed["frequencies"][:, 0], np.full(len(listed), np.nan)]),
    )
    _fill(genotypes, is_imputed, calls)
    return calls


@kernel
def _fill(genotypes: Genotypes, is_imputed: Flags, calls: Calls) -> None:
    for row in range(len(is_imputed)):
        copies = dosage = variance = 0.0
        for sample_index in range(calls.samples.shape[1] * is_imputed[row]):
            chances = genotypes.chances[row, sample_index]
            if math.isnan(chances[0]):
                continue
            _fill_sample(chances, genotypes.phase[row, sample_index], calls, row, sample_index)
            half = genotypes.ploidy[row, sample_index] / 2
            mean = chances[1] + 2.0 * chances[2]
            copies, dosage = copies + 2 * half, dosage + half * mean
            variance += half * half * (chances[1] + 4.0 * chances[2] - mean * mean)
        if copies:
            # IMPUTE's measure: the share of the variance under Hardy-Weinberg that is gone.
            whole = dosage * (1 - dosage / copies)
            score = 1 - variance / whole if whole > 0.5 / THOUSAND else 1.0
            calls.notes[row, SCORE] = int(min(max(score, 0.0), 1.0) * THOUSAND + 0.5) / THOUSAND


@inline
def _fill_sample(chances: Floats, phase: float, calls: Calls, row: int, sample_index: int) -> None:
    best = 0 if chances[0] >= max(chances[1], chances[2]) else 1 + (chances[2] > chances[1])
    genotype, sample = calls.genotypes[row, sample_index], calls.samples[row, sample_index]
    genotype[0] = best == 2 or (best == 1 and phase > 0)
    if genotype[1] != NO_ALLELE:
        genotype[1] = best - genotype[0]
    one, other = (best + 1) % 3, (best + 2) % 3
    sample.quality = genotype_quality(-math.log(chances[one] + chances[other] + 1e-30))
    # Rounded here, so that --min-gp goes by what is written; and so that the three add up to 1.
    first, second = int(chances[one] * THOUSAND + 0.5), int(chances[other] * THOUSAND + 0.5)
    phreds = calls.posteriors[row, sample_index]
    phreds[one], phreds[other] = _PHREDS[first], _PHREDS[second]
    phreds[best] = _PHREDS[THOUSAND - first - second]
    if sample.ploidy == 1:
        phreds[1], phreds[2] = phreds[2], math.nan


_PHREDS = np.append(
    MAX_GENOTYPE_QUALITY, PHRED_PER_NAT * np.log(THOUSAND / np.arange(1, THOUSAND + 1))
)


def as_unimputed(calls: Calls) -> Calls:
    """Calls of the reads alone, in the form that imputed ones have."""
    return calls._replace(
        notes=np.full((len(calls.records), 2), np.nan), presence=calls.presence[:0]
    )


def join_calls(parts: list[Calls]) -> Calls:
    """Concatenate calls. Those with fewer alleles are filled up to the most genotypes."""
    genotypes = max(part.likelihoods.shape[2] for part in parts)

    def filled(values: Floats) -> Floats:
        lacking = genotypes - values.shape[2]
        return np.pad(values, ((0, 0), (0, 0), (0, lacking))) if lacking else values

    return parts[0]._replace(
        records=join_tables(*(part.records for part in parts)),
        samples=join_tables(*(part.samples for part in parts)),
        genotypes=np.concatenate([part.genotypes for part in parts]),
        likelihoods=np.concatenate([filled(part.likelihoods) for part in parts]),
        posteriors=np.concatenate([filled(part.posteriors) for part in parts]),
        presence=parts[0].presence[:0],
        notes=np.concatenate([part.notes for part in parts]),
        listed=join_listed([part.listed for part in parts]),
    )


def with_novel(imputed: Calls, own: Calls) -> Calls:
    """The imputed records, and among them the variants with an allele that the panel lacks."""
    loci, listed = imputed.records["locus"], imputed.listed.table
    firsts, ends = (loci.searchsorted(own.records["locus"], side) for side in ("left", "right"))
    is_allele = np.arange(own.records["alleles"].shape[1]) < own.records["allele_count"][:, None]
    lacking = ((1 << own.records["alleles"][:, 1:]) * is_allele[:, 1:]).sum(axis=1)
    for step in range(int((ends - firsts).max(initial=0))):
        site = listed.take(firsts + step, mode="clip")
        known = (1 << site["alleles"][:, :2]).sum(axis=1)
        lacking &= ~(known * (site["is_snp"] & (firsts + step < ends)))
    own = as_unimputed(own.take(np.flatnonzero(lacking)))
    if len(own.records) == 0:
        return imputed
    rows = np.zeros(len(own.records), KNOWN_ALLELES)
    rows["is_snp"], rows["allele_count"] = True, own.records["allele_count"]
    both = join_calls([imputed, own._replace(listed=NO_KNOWN_ALLELES._replace(table=rows))])
    return both.take(both.records["locus"].argsort(kind="stable"))


def with_novel_indels(piece: Piece, *, are_listed: bool) -> Piece:
    """A piece without the indels that its imputed records have too, unless those are listed."""
    snps, indels = piece
    if indels is None:
        return piece
    if len(snps.records) == 0:
        snps = as_unimputed(snps)
    elif not are_listed and len(snps.listed.table):
        indels = indels.take(np.flatnonzero(_matches(indels, snps) < 0))
    return Piece(snps, as_unimputed(indels) if len(indels.records) else None)


def onto_listed(imputed: Calls, own: Calls) -> Calls:
    """The records of --alleles: imputed where the panel has the site, and else as they are."""
    matches = _matches(own, imputed)
    both = join_calls([as_unimputed(own), imputed])
    rows = np.where(matches < 0, np.arange(len(matches)), len(matches) + matches)
    records = own.records.copy()
    records["quality"][matches >= 0] = MISSING
    return both.take(rows)._replace(records=records, listed=own.listed)


def _matches(own: Calls, imputed: Calls) -> Integers:
    """For each record, the imputed one with its locus and alleles, or -1."""
    matches = np.full(len(own.records), -1)
    _match(own, imputed, imputed.records["locus"].searchsorted(own.records["locus"]), matches)
    return matches


@kernel
def _match(own: Calls, imputed: Calls, firsts: Integers, matches: Integers) -> None:
    for row in range(len(firsts)):
        record, listed, other = own.records[row], own.listed.table[row], firsts[row]
        while other < len(imputed.records) and imputed.records[other].locus == record.locus:
            theirs = imputed.records[other].alleles
            is_same = listed.is_snp == imputed.listed.table[other].is_snp
            is_same &= record.allele_count == 2
            if listed.is_snp:
                is_same &= record.alleles[0] == theirs[0] and record.alleles[1] == theirs[1]
            else:
                is_same &= _has_same_text(own.listed, row, imputed.listed, other)
            matches[row] = other if is_same else matches[row]
            other += 1


@inline
def _has_same_text(listed: KnownAlleles, row: int, others: KnownAlleles, other: int) -> bool:
    for field in (FIRST_ALLELE, OTHER_ALLELES):
        start, end = field_span(listed.table[row], field)
        first, last = field_span(others.table[other], field)
        if end - start != last - first:
            return False
        for step in range(end - start):
            if listed.text[start + step] != others.text[first + step]:
                return False
    return True
