"""GATK's gVCF: runs of sites without a variant become blocks, by band of genotype quality."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from streamcall.callers.calls import Calls
from streamcall.callers.decisions import GATK_MAX_QUALITY, MISSING, NO_ALLELE
from streamcall.config.options import FORMAT_FIELDS
from streamcall.genome.contigs import POSITION_MASK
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


class Blocks:
    """Takes the Calls of one sample in order. A block stays open from one to the next."""

    def __init__(self, contigs: Names, layout: Layout) -> None:
        self._contigs, self._layout = contigs, layout
        self._open = _Open(np.zeros(1, _BLOCK), np.zeros(_DEPTHS, np.int64))

    def format(self, calls: Calls, indels: Lines) -> bytes:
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
