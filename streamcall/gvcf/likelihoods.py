"""Each sample's likelihoods at a site, from the record of its gVCF that lies over the site.

Each of the record's alleles stands for some of the site's: <NON_REF> for all that the sample did
not see. A genotype then takes the best PL among those that stand for it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcall.callers.decisions import PHRED_PER_NAT
from streamcall.gvcf.alleles import base_in
from streamcall.gvcf.file import Chunk
from streamcall.gvcf.lines import MOST_ALLELES, SEQUENCE, UNSEEN, Lines
from streamcall.indels.candidates import ALLELE, MAX_ALLELES
from streamcall.jit import inline, kernel
from streamcall.likelihood.sites import ANY_BASE, SAMPLE
from streamcall.model.typical_read import TypicalRead
from streamcall.support.arrays import Bytes, Flags, Floats, Integers, Row, Table
from streamcall.support.dna import (
    FIRST_ALLELE,
    GENOTYPE_OF,
    GENOTYPES,
    SECOND_ALLELE,
    TRANSITION,
    A,
    N,
    T,
)

_FOR_SNPS = np.empty((0, MAX_ALLELES), ALLELE)
_MOST_PHRED = 1e6
# In a block of more reads, a low GQ comes from a site with another base, and so must stay.
_FEW_READS, _AGAINST_HETEROZYGOTE = 3, 2.95  # phred, for each read


class Described(NamedTuple):
    samples: Table  # (sites, samples) of SAMPLE
    is_repeat: Flags  # (sites, samples)


class _Wanted(NamedTuple):
    loci: Integers
    reference: Bytes
    indels: Table  # (sites, MAX_ALLELES) of ALLELE, or no rows for SNPs
    masks: Integers  # scratch: for each stored allele, a bit for each that it stands for


def describe_stored(
    chunks: Sequence[Sequence[Chunk]], table: Table, ploidy: Bytes, indels: Table = _FOR_SNPS
) -> Described:
    """At the sites of a Table of SITE. ``chunks`` are by sample.

    A sample has the given ``ploidy``, unless its gVCF has a lower one.
    """
    out = Described(np.zeros(ploidy.shape, SAMPLE), np.zeros(ploidy.shape, bool))
    out.samples["ploidy"] = ploidy
    masks = np.empty(MOST_ALLELES, np.int64)
    wanted = _Wanted(table["locus"].copy(), table["reference"].copy(), indels, masks)
    for sample_index, own in enumerate(chunks if len(table) else ()):
        for chunk in own:
            passed = int(chunk.starts.searchsorted(wanted.loci[0]))
            _describe(chunk, passed, wanted, sample_index, out)
    return out


@kernel
def _describe(chunk: Chunk, passed: int, wanted: _Wanted, column: int, out: Described) -> None:
    """``passed`` records start before the first site. Of those over a site, the last counts."""
    lines, records = chunk.lines, chunk.lines.records
    for index in range(len(wanted.loci)):
        locus = wanted.loci[index]
        while passed < len(records) and records[passed].start <= locus:
            passed += 1
        if passed == 0 or chunk.reaches[passed - 1] <= locus:
            continue
        row = passed - 1
        while records[row].end <= locus:
            row -= 1
        record, sample = records[row], out.samples[index, column]
        out.is_repeat[index, column] = record.is_repeat
        sample.ploidy, sample.depth = min(sample.ploidy, record.ploidy), record.depth
        sample.counts[:], sample.log_likelihoods[:] = 0, 0.0
        if not record.has_evidence or wanted.reference[index] == N:
            continue
        if record.allele_count == 2 and lines.alleles[record.first_allele + 1].kind == UNSEEN:
            _fill_from_block(lines, record, wanted.reference[index], sample)
            if chunk.typical.error:
                _as_typical(chunk.typical, wanted, index, sample)
        else:
            _match_alleles(lines, record, wanted, index)
            _fill(lines, record, wanted.masks, sample)


@inline
def _fill_from_block(lines: Lines, record: Row, reference: int, sample: Row) -> None:
    """A shortcut to what ``_fill`` makes of REF and <NON_REF> alone."""
    phreds = lines.phreds[record.first_phred : record.first_phred + record.ploidy + 1]
    best = min(phreds[0], phreds[1], phreds[record.ploidy])
    for genotype in range(GENOTYPES):
        others = (FIRST_ALLELE[genotype] != reference) + (SECOND_ALLELE[genotype] != reference)
        phred = phreds[others if record.ploidy == 2 else min(others, 1)]
        sample.log_likelihoods[genotype] = -min(phred - best, _MOST_PHRED) / PHRED_PER_NAT
    sample.counts[reference] = max(lines.alleles[record.first_allele].depth, record.depth == 0)


@inline
def _as_typical(typical: TypicalRead, wanted: _Wanted, index: int, sample: Row) -> None:
    """Give a site of a block the likelihoods that so many reads would usually have.

    The block's own are those of its worst site and rival, such as a T at a read's last base. With
    those, one read of another sample would outweigh it, and make a false homozygote.
    """
    logs, reference = sample.log_likelihoods, wanted.reference[index]
    may_be_damage = len(wanted.indels) == 0 and reference in (A, T)
    for genotype in range(GENOTYPES):
        alleles, phred = (FIRST_ALLELE[genotype], SECOND_ALLELE[genotype]), typical.error
        if reference in alleles:
            phred = _AGAINST_HETEROZYGOTE * (
                alleles[0] != alleles[1] and sample.depth <= _FEW_READS
            )
        elif may_be_damage and reference ^ TRANSITION in alleles:
            phred = typical.damage
        logs[genotype] = min(logs[genotype], -phred * sample.depth / PHRED_PER_NAT)


@inline
def _match_alleles(lines: Lines, record: Row, wanted: _Wanted, index: int) -> None:
    """Fill the masks. That of a haplotype which lacks the site is 0."""
    offset, own, seen = wanted.loci[index] - record.start, 1 << wanted.reference[index], 0
    for place in range(record.allele_count):
        allele, mask = lines.alleles[record.first_allele + place], own
        if allele.kind != SEQUENCE or allele.length <= offset < allele.replaced:
            mask = 0
        elif len(wanted.indels) and offset == 0 and allele.length != allele.replaced:
            mask = _same_indel(lines.text, allele, wanted.indels[index])
        elif len(wanted.indels) == 0 and offset < allele.replaced:
            mask = 1 << base_in(lines.text, allele, offset) & ANY_BASE
        wanted.masks[place], seen = mask, seen | mask
    for place in range(record.allele_count):
        if lines.alleles[record.first_allele + place].kind == UNSEEN:
            wanted.masks[place] = ANY_BASE & ~seen


@inline
def _same_indel(text: Bytes, stored: Row, candidates: Table) -> int:
    for place in range(1, MAX_ALLELES):
        one = candidates[place]
        is_same = one.length == stored.length and one.replaced == stored.replaced
        for offset in range(1, stored.length if is_same else 0):
            is_same &= one.bases[offset] == base_in(text, stored, offset)
        if is_same:
            return 1 << place
    return 0


@inline
def _fill(lines: Lines, record: Row, masks: Integers, sample: Row) -> None:
    logs, at, worst = sample.log_likelihoods, record.first_phred, 0.0
    logs[:] = -math.inf
    for second in range(record.allele_count):
        for first in range(0 if record.ploidy == 2 else second, second + 1):
            value = -min(lines.phreds[at], _MOST_PHRED) / PHRED_PER_NAT
            _raise_to(value, masks[first], masks[second], logs)
            at, worst = at + 1, min(worst, value)
        allele = lines.alleles[record.first_allele + second]
        for base in range(4):
            sample.counts[base] += allele.depth * (masks[second] == 1 << base)
    best = worst
    for genotype in range(GENOTYPES):
        best = max(best, logs[genotype])
    for genotype in range(GENOTYPES):
        logs[genotype] = max(logs[genotype], worst) - best


@inline
def _raise_to(value: float, firsts: int, seconds: int, logs: Floats) -> None:
    """Beside a haplotype that lacks the site, the reads are as those of a homozygote."""
    for one in range(4):
        for other in range(4):
            is_pair = firsts >> one & seconds >> other & 1 == 1
            is_alone = one == other and firsts * seconds == 0 and (firsts | seconds) >> one & 1 == 1
            if is_pair or is_alone:
                logs[GENOTYPE_OF[one, other]] = max(logs[GENOTYPE_OF[one, other]], value)
