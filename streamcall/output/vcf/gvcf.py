"""GATK's gVCF: runs of sites without a variant become blocks, by band of genotype quality.

A SNP at an indel's anchor joins the indel's record.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from streamcall.callers.alleles import MAX_ALLELES
from streamcall.callers.calls import Calls, Piece, genotype_count
from streamcall.callers.decisions import GATK_MAX_QUALITY, MISSING, NO_ALLELE
from streamcall.config.options import FORMAT_FIELDS
from streamcall.genome.contigs import POSITION_MASK
from streamcall.genome.panel.sites import FIRST_ALLELE, OTHER_ALLELES, KnownAlleles
from streamcall.jit import inline, kernel, subroutine
from streamcall.output.names import Names, put_contig
from streamcall.output.vcf.records import Layout, Lines, put_lines, put_record, room_for
from streamcall.output.vcf.samples import put_genotype, put_phreds
from streamcall.support.arrays import Bytes, Integers, Row, Table, as_array, columns
from streamcall.support.dna import LETTERS, N
from streamcall.support.formatting import COLON, DOT, NEWLINE, TAB, put_byte, put_bytes, put_integer

_BAND_STARTS = (0, 1, 10, 20, 30, 40, 50, 60, GATK_MAX_QUALITY, GATK_MAX_QUALITY + 1)
_BAND_OF = np.searchsorted(_BAND_STARTS, np.arange(GATK_MAX_QUALITY + 1), "right")
_NO_DATA = 0  # a band of its own
_DEPTHS = 1 << 16  # the median counts greater depths as the last of these
_PL = FORMAT_FIELDS.index("PL")
_MIDDLE = as_array(b"\t<NON_REF>\t.\t.\tEND=")
_FORMAT = as_array(b"\tGT:DP:GQ:MIN_DP:PL\t")

HEADER_FACTS = [
    ("ALT", '<ID=NON_REF,Description="Any allele that is not listed">'),
    *(
        (f"GVCFBlock{low}-{high}", f"minGQ={low}(inclusive),maxGQ={high}(exclusive)")
        for low, high in itertools.pairwise(_BAND_STARTS)
    ),
]

_BLOCK = columns(
    start=np.int64,
    end=np.int64,  # equal to the start while no block is open
    sites=np.int64,
    likelihoods=(np.float32, 3),  # the lowest of each
    quality=np.int32,
    least_depth=np.int32,
    band=np.int32,
    genotype=(np.int8, 2),
    reference=np.uint8,
    ploidy=np.uint8,
)


class _Open(NamedTuple):
    block: Table  # (1,) of _BLOCK
    depths: Integers  # (_DEPTHS,) how many of its sites have each


class _Haplotype(NamedTuple):
    snp: int  # the index of an allele in that record
    indel: int


_Choices = list[_Haplotype]  # an allele of the joined record; only <NON_REF> has more than one


class Blocks:
    """Turns one sample's Calls, in order, into gVCF. A block stays open from one to the next."""

    def __init__(self, contigs: Names, layout: Layout) -> None:
        self._contigs, self._layout = contigs, layout
        self._open = _Open(np.zeros(1, _BLOCK), np.zeros(_DEPTHS, np.int64))

    def format(self, calls: Calls, indels: Lines) -> bytes:
        """The records, and the blocks that end within these calls, with ``indels`` among them."""
        text = np.empty(
            room_for(calls, self._contigs, self._layout)
            + (self._contigs.longest + 200)
            + len(indels.text),
            np.uint8,
        )
        return text[
            : _format(calls, indels, self._contigs, self._layout, self._open, text)
        ].tobytes()

    def close(self) -> bytes:
        """End the open block, if there is one, and return its line."""
        text = np.empty(self._contigs.longest + 200, np.uint8)
        return text[: _close_last(text, 0, self._open, self._contigs)].tobytes()


@kernel
def _format(
    calls: Calls, indels: Lines, contigs: Names, layout: Layout, state: _Open, text: Bytes
) -> int:
    block = state.block[0]
    at = line = 0
    for row in range(len(calls.records)):
        record, sample = calls.records[row], calls.samples[row, 0]
        # An indel's record stands for its anchor, and for the other sites of its REF.
        has_indel = line < len(indels.loci) and indels.loci[line] == record.locus
        if record.allele_count > 2 or has_indel or record.is_spanned:
            at = _close(text, at, state, contigs)
            at = (
                put_record(text, at, calls, row, contigs, layout) if record.allele_count > 2 else at
            )
            at, line = put_lines(text, at, indels, line, line + has_indel), line + has_indel
            continue
        phreds = calls.likelihoods[row, 0, : sample.ploidy + 1]
        has_data = calls.genotypes[row, 0, 0] != MISSING and record.alleles[0] != N
        # GATK takes a block's quality from its likelihoods, with no prior.
        rival = min(phreds[1], phreds[sample.ploidy]) - phreds[0] if has_data else 0.0
        quality = int(min(max(rival, 0.0) + 0.5, GATK_MAX_QUALITY))
        band = _BAND_OF[quality] if has_data else _NO_DATA
        if block.end != record.locus or block.band != band or block.ploidy != sample.ploidy:
            at = _close(text, at, state, contigs)
        if block.start == block.end:
            _start(block, record, sample.ploidy, band)
        block.end += record.length
        block.sites += record.length
        block.quality = min(block.quality, quality)
        block.least_depth = min(block.least_depth, sample.depth)
        state.depths[min(sample.depth, _DEPTHS - 1)] += record.length
        for index in range(len(phreds)):
            value = max(phreds[index] - phreds[0], 0.0) if has_data else 0.0
            block.likelihoods[index] = min(block.likelihoods[index], value)
    return at


@inline
def _start(block: Row, record: Row, ploidy: int, band: int) -> None:
    block.start = block.end = record.locus
    block.sites, block.quality, block.least_depth = 0, GATK_MAX_QUALITY, 1 << 30
    block.band, block.ploidy, block.reference = band, ploidy, record.alleles[0]
    block.likelihoods[:] = math.inf
    block.genotype[0] = MISSING if band == _NO_DATA else 0
    block.genotype[1] = block.genotype[0] if ploidy == 2 else NO_ALLELE


@kernel
def _close_last(text: Bytes, at: int, state: _Open, contigs: Names) -> int:
    return _close(text, at, state, contigs)


@subroutine
def _close(text: Bytes, at: int, state: _Open, contigs: Names) -> int:
    block = state.block[0]
    if block.start == block.end:
        return at
    at = put_byte(text, put_contig(text, at, contigs, block.start), TAB)
    at = put_byte(text, put_integer(text, at, (block.start & POSITION_MASK) + 1), TAB)
    at = put_byte(text, put_byte(text, put_byte(text, at, DOT), TAB), LETTERS[block.reference])
    at = put_integer(text, put_bytes(text, at, _MIDDLE), block.end & POSITION_MASK)
    at = put_genotype(text, put_bytes(text, at, _FORMAT), block.genotype)
    at = put_integer(text, put_byte(text, at, COLON), _take_median(state))
    at = put_integer(text, put_byte(text, at, COLON), block.quality)
    at = put_integer(text, put_byte(text, at, COLON), block.least_depth)
    at = put_phreds(text, put_byte(text, at, COLON), block.likelihoods[: block.ploidy + 1], _PL)
    block.start = block.end
    return put_byte(text, at, NEWLINE)


@inline
def _take_median(state: _Open) -> int:
    """The lower median, leaving the counts at 0."""
    block = state.block[0]
    depth = median = min(block.least_depth, _DEPTHS - 1)
    passed = 0
    while passed < block.sites:
        median = depth if 2 * passed < block.sites and state.depths[depth] else median
        passed += state.depths[depth]
        state.depths[depth] = 0
        depth += 1
    return median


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
