"""In a gVCF, a SNP at an indel's anchor joins the indel's record."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from streamcall.callers.alleles import MAX_ALLELES
from streamcall.callers.calls import Calls, Piece, genotype_count
from streamcall.callers.decisions import GATK_MAX_QUALITY, NO_ALLELE
from streamcall.genome.panel.sites import FIRST_ALLELE, OTHER_ALLELES, KnownAlleles
from streamcall.support.dna import LETTERS


class _Haplotype(NamedTuple):
    snp: int  # the index of an allele in that record
    indel: int


_Choices = list[_Haplotype]  # an allele of the joined record; only <NON_REF> has more than one


def with_joined_anchors(piece: Piece) -> Piece:
    """The piece, with each SNP at an indel's anchor joined to the indel's record.

    In a gVCF no two records start at one position. Each allele of the joined record is a haplotype:
    an allele of the SNP with one of the indel. The reads of an indel's allele show which base goes
    with it. The two likelihoods are multiplied. Such SNPs are rare, and each is left with no allele
    of its own.
    """
    snps, indels = piece
    if indels is None:
        return piece
    variants = np.flatnonzero(snps.records["allele_count"] > 2)
    _, shared, rows = np.intersect1d(
        snps.records["locus"][variants], indels.records["locus"], return_indices=True
    )
    if len(rows) == 0:
        return piece
    room = genotype_count(MAX_ALLELES, 2) - indels.likelihoods.shape[2]
    joined = indels.take(np.arange(len(indels.records)))._replace(
        likelihoods=np.pad(indels.likelihoods, ((0, 0), (0, 0), (0, room)))
    )
    table, text = joined.listed.table, bytearray(indels.listed.text)
    for snp_row, row in zip(variants[shared].tolist(), rows.tolist(), strict=True):
        snp, indel = snps.take(slice(snp_row, snp_row + 1)), indels.take(slice(row, row + 1))
        reference, others = _join(snp, indel, joined.take(slice(row, row + 1)))
        table["at"][row], table["ends"][row, OTHER_ALLELES] = len(text), len(reference + others)
        text += reference + others
    records = snps.records.copy()
    records["allele_count"][variants[shared]] = 2
    listed = KnownAlleles(table, np.frombuffer(text, np.uint8))
    return Piece(snps._replace(records=records), joined._replace(listed=listed))


def _join(snp: Calls, indel: Calls, out: Calls) -> tuple[bytes, bytes]:
    """Join a SNP and an indel into ``out``. Returns the text of REF and of ALT.

    Each of the three is one record of one sample.
    """
    bases = snp.records["alleles"][0, : snp.records["allele_count"][0] - 1].tolist()
    own = indel.listed.table[0]
    text = indel.listed.text[own["at"] :][: own["ends"][OTHER_ALLELES]].tobytes()
    texts = [text[: own["ends"][FIRST_ALLELE]], *text[own["ends"][FIRST_ALLELE] :].split(b",")]
    anchors = indel.listed.table["alleles"][0, 1 : len(texts) - 1].tolist()
    haplotypes = [_Haplotype(one, 0) for one in range(len(bases))]
    haplotypes += [
        _Haplotype(bases.index(base) if base in bases else 0, one)
        for one, base in enumerate(anchors, 1)
    ]
    called, is_as_called = _genotype(snp, indel, haplotypes)
    if not is_as_called:  # as when both haplotypes have the indel, and only one has the SNP
        every = map(_Haplotype._make, itertools.product(range(len(bases)), range(len(texts) - 1)))
        called, is_as_called = _genotype(snp, indel, [*every])
        haplotypes = [*dict.fromkeys([*haplotypes, *called])]
    kept = sorted(haplotypes, key=lambda one: (one != (0, 0), one not in called))[: MAX_ALLELES - 1]
    unlisted = [_Haplotype(len(bases), 0), _Haplotype(0, len(texts) - 1)]
    alleles = [[one] for one in kept] + [unlisted + [one for one in haplotypes if one not in kept]]
    phreds = np.array([_phred(snp, indel, one) for one in _in_vcf_order(alleles, len(called))])
    phreds -= phreds.min()

    record, sample = out.records[0], out.samples[0, 0]
    record["allele_count"], record["quality"] = (
        len(alleles),
        max(record["quality"], snp.records["quality"][0]),
    )
    sample["allele_depths"] = np.pad(_depths(snp, indel, kept), (0, MAX_ALLELES - len(kept)))
    sure = min(sample["quality"], snp.samples["quality"][0, 0]) if is_as_called else 0
    sample["quality"] = min(max(sure, 0), GATK_MAX_QUALITY)
    out.likelihoods[0, 0, : len(phreds)] = phreds
    out.genotypes[0, 0] = NO_ALLELE
    out.genotypes[0, 0, : len(called)] = sorted(map(kept.index, called))
    out.notes[:] = math.nan
    spelt = [bytes([LETTERS[bases[one.snp]]]) + texts[one.indel][1:] for one in kept[1:]]
    return texts[0], b",".join([*spelt, texts[-1]])


def _genotype(
    snp: Calls, indel: Calls, haplotypes: list[_Haplotype]
) -> tuple[tuple[_Haplotype, ...], bool]:
    """The haplotypes that give both records' genotypes; if none do, the likeliest, and False."""
    ploidy = int(indel.samples["ploidy"][0, 0])
    # A haplotype that an earlier deletion takes has no ALT here.
    called = [sorted(calls.genotypes[0, 0, :ploidy].clip(0).tolist()) for calls in (snp, indel)]
    genotypes = list(itertools.combinations_with_replacement(haplotypes, ploidy))
    for genotype in genotypes:
        if [sorted(alleles) for alleles in zip(*genotype, strict=True)] == called:
            return genotype, True
    return min(genotypes, key=lambda one: _phred(snp, indel, [[own] for own in one])), False


def _in_vcf_order(alleles: list[_Choices], ploidy: int) -> list[list[_Choices]]:
    if ploidy == 1:
        return [[one] for one in alleles]
    return [[one, other] for at, other in enumerate(alleles) for one in alleles[: at + 1]]


def _phred(snp: Calls, indel: Calls, genotype: list[_Choices]) -> float:
    def of(calls: Calls, alleles: tuple[int, ...]) -> float:
        index = alleles[0] if len(alleles) == 1 else genotype_count(max(alleles), 2) + min(alleles)
        return float(np.nan_to_num(calls.likelihoods[0, 0, index]))

    ways = (zip(*haplotypes, strict=True) for haplotypes in itertools.product(*genotype))
    return min(of(snp, of_snp) + of(indel, of_indel) for of_snp, of_indel in ways)


def _depths(snp: Calls, indel: Calls, haplotypes: list[_Haplotype]) -> list[int]:
    """Each haplotype's allele depth. A read with an indel is not counted again for its base."""
    by_base, by_indel = (calls.samples["allele_depths"][0, 0].tolist() for calls in (snp, indel))
    depths = {}
    for one in sorted(haplotypes, key=lambda one: one.indel == 0):
        depth = min(by_indel[one.indel], by_base[one.snp]) if one.indel else by_base[one.snp]
        depths[one] = depth
        by_base[one.snp] -= depth
        by_indel[one.indel] -= depth
    return [depths[one] for one in haplotypes]
