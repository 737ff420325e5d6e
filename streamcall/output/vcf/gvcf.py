"""GATK's gVCF: runs of sites without a variant become blocks, by band of genotype quality.

Each piece is formatted on its own, but for its first block and its last. Those may run on into
other pieces, so they are joined as the pieces are written.
"""

import itertools
from typing import NamedTuple

import numpy as np

from streamcall.callers.calls import Calls
from streamcall.callers.decisions import GATK_MAX_QUALITY, MISSING
from streamcall.genome.contigs import LAST_LOCUS, POSITION_MASK
from streamcall.jit import inline, kernel, subroutine
from streamcall.likelihood.plain_sites import HETEROZYGOTE, HOMOZYGOTE
from streamcall.likelihood.sites import PlainSites
from streamcall.model.error_models import ErrorModels
from streamcall.model.profile import contents_of
from streamcall.model.typical_read import typical_read
from streamcall.output.names import Names, make_names, put_name
from streamcall.output.vcf.records import (
    LONGEST_PLAIN_LINE,
    Layout,
    Lines,
    put_lines,
    put_locus,
    put_record,
    room_for,
)
from streamcall.output.vcf.samples import as_pl, plain_pl
from streamcall.support.arrays import Bytes, Integers, Row, Table, columns
from streamcall.support.dna import LETTERS, N
from streamcall.support.formatting import (
    COLON,
    COMMA,
    DOT,
    NEWLINE,
    TAB,
    ZERO,
    put_byte,
    put_large,
    put_small,
)

_BAND_STARTS = (0, 1, 10, 20, 30, 40, 50, 60, GATK_MAX_QUALITY, GATK_MAX_QUALITY + 1)
_BAND_OF = np.searchsorted(_BAND_STARTS, np.arange(GATK_MAX_QUALITY + 1), "right")
_NO_DATA = 0  # a band of its own
_DEPTHS = 1 << 16  # the median counts greater depths as the last of these
_MIDDLE = make_names(["\t<NON_REF>\t.\t.\tEND="])
_GENOTYPES = make_names(f"\tGT:DP:GQ:MIN_DP:PL\t{one}:" for one in (".", "./.", "0", "0/0"))

_HEADER_FACTS = [
    ("ALT", '<ID=NON_REF,Description="Any allele that is not listed">'),
    *(
        (f"GVCFBlock{low}-{high}", f"minGQ={low}(inclusive),maxGQ={high}(exclusive)")
        for low, high in itertools.pairwise(_BAND_STARTS)
    ),
]

_BLOCK = columns(
    start=np.int64,
    end=np.int64,  # equal to the start if there is no block
    reference=np.int64,
    ploidy=np.int64,
    band=np.int64,
    heterozygote=np.int64,  # the lowest PL; a haploid has its homozygote's here too
    homozygote=np.int64,
    least_depth=np.int64,
    most_depth=np.int64,
)
_OPEN, _FIRST = range(2)


class _Stretch(NamedTuple):
    """Sites in a row that are all alike. The fields are as in _BLOCK."""

    start: int
    end: int
    reference: int
    ploidy: int
    band: int
    heterozygote: int
    homozygote: int
    depth: int


class Edges(NamedTuple):
    """The blocks that a piece's text leaves out."""

    blocks: Table  # of _BLOCK: the one that is _OPEN, and the _FIRST if that has ended
    depths: Integers  # (blocks, depths) how many of their sites have each
    start: int  # the locus of the piece


def header_facts(models: ErrorModels) -> list[tuple[str, str]]:
    """The format's own lines, after what calling from the file needs to know of the sample."""
    numbers: dict[str, tuple[float, ...]] = {"variation": models.variation}
    if models.profile and contents_of(models.profile).pooled.bases:
        numbers["typical_read"] = typical_read(contents_of(models.profile).pooled)
    own = [
        (f"streamcall_{key}", ",".join(f"{one:.4g}" for one in values))
        for key, values in numbers.items()
    ]
    return own + _HEADER_FACTS


def _no_edges(most_depth: int, start: int) -> Edges:
    return Edges(np.zeros(2, _BLOCK), np.zeros((2, min(most_depth + 1, _DEPTHS)), np.int64), start)


def format_blocks(
    calls: Calls, indels: Lines, contigs: Names, layout: Layout
) -> tuple[bytes, Edges]:
    """One sample's records and blocks, with ``indels`` among them."""
    text = np.empty(room_for(calls, contigs, layout) + len(indels.text), np.uint8)
    most_depth = max(one.max(initial=0) for one in (calls.samples["depth"], calls.plain.depths))
    edges = _no_edges(int(most_depth), int(calls.records["locus"][0]) if len(calls.records) else -1)
    return text[: _format(calls, indels, contigs, layout, edges, text)].tobytes(), edges


class OpenBlock:
    """The last block of the pieces that have been written, which the next piece may go on with."""

    def __init__(self, contigs: Names) -> None:
        self._contigs, self._edges = contigs, _no_edges(_DEPTHS, -1)
        self._line = np.empty(contigs.longest + LONGEST_PLAIN_LINE, np.uint8)

    def around(self, text: bytes, edges: Edges) -> list[bytes]:
        """The next piece's text, with the lines of the blocks that have ended by now."""
        before = self._go_on(edges, _FIRST) + (self.close() if text else b"")
        return [before, text, self._go_on(edges, _OPEN)]

    def close(self) -> bytes:
        """End the block, if there is one, and return its line."""
        return self._line[: _close_last(self._line, self._edges, self._contigs)].tobytes()

    def _go_on(self, edges: Edges, which: int) -> bytes:
        size = _add_block(self._line, self._edges, self._contigs, edges, which)
        return self._line[:size].tobytes()


@kernel
def _format(
    calls: Calls, indels: Lines, contigs: Names, layout: Layout, edges: Edges, text: Bytes
) -> int:
    records, plain = calls.records, calls.plain
    at, line, place = 0, 0, plain.start
    for row in range(len(records)):
        record = records[row]
        # An indel's record stands for its anchor, and for the other sites of its REF.
        has_indel = line < len(indels.loci) and indels.loci[line] == record.locus
        if record.allele_count > 2 or has_indel or record.is_spanned:
            at = _close(text, at, edges, contigs)
            if record.allele_count > 2:
                at = put_record(text, at, calls, row, contigs, layout)
            at, line = put_lines(text, at, indels, line, line + has_indel), line + has_indel
        else:
            at = _add(text, at, edges, contigs, _of_record(calls, row))
        ploidy = calls.samples[row, 0].ploidy
        end = records[row + 1].locus if row + 1 < len(records) else LAST_LOCUS
        while place < plain.end and plain.loci[place] < end:
            if plain.depths[place]:
                at = _add(text, at, edges, contigs, _of_plain_site(plain, place, ploidy))
            place += 1
    return at


@inline
def _of_record(calls: Calls, row: int) -> _Stretch:
    record, sample, phreds = calls.records[row], calls.samples[row, 0], calls.likelihoods[row, 0]
    band = heterozygote = homozygote = _NO_DATA
    if calls.genotypes[row, 0, 0] != MISSING and record.alleles[0] != N:
        heterozygote = as_pl(max(phreds[1] - phreds[0], 0.0))
        homozygote = as_pl(max(phreds[sample.ploidy] - phreds[0], 0.0))
        band = _BAND_OF[_quality(heterozygote, homozygote)]
    start, end, reference = record.locus, record.locus + record.length, record.alleles[0]
    return _Stretch(
        start, end, reference, sample.ploidy, band, heterozygote, homozygote, sample.depth
    )


@inline
def _of_plain_site(plain: PlainSites, place: int, ploidy: int) -> _Stretch:
    homozygote = plain_pl(plain, place, HOMOZYGOTE)
    heterozygote = plain_pl(plain, place, HETEROZYGOTE) if ploidy == 2 else homozygote
    band = _BAND_OF[_quality(heterozygote, homozygote)]
    locus, reference, depth = plain.loci[place], plain.reference[place], plain.depths[place]
    return _Stretch(locus, locus + 1, reference, ploidy, band, heterozygote, homozygote, depth)


@inline
def _quality(heterozygote: int, homozygote: int) -> int:
    """GATK takes a block's quality from its likelihoods, with no prior."""
    return min(heterozygote, homozygote, GATK_MAX_QUALITY)


@inline
def _add(text: Bytes, at: int, edges: Edges, contigs: Names, sites: _Stretch) -> int:
    """Add sites to the open block, or else close that and open another."""
    block = edges.blocks[_OPEN]
    if (block.end != sites.start) | (block.band != sites.band) | (block.ploidy != sites.ploidy):
        at = _close(text, at, edges, contigs)
        block.start, block.reference = sites.start, sites.reference
        block.band, block.ploidy = sites.band, sites.ploidy
        block.heterozygote, block.homozygote = sites.heterozygote, sites.homozygote
        block.least_depth = block.most_depth = sites.depth
    block.end = sites.end
    block.heterozygote = min(block.heterozygote, sites.heterozygote)
    block.homozygote = min(block.homozygote, sites.homozygote)
    block.least_depth = min(block.least_depth, sites.depth)
    block.most_depth = max(block.most_depth, sites.depth)
    edges.depths[_OPEN, min(sites.depth, _DEPTHS - 1)] += sites.end - sites.start
    return at


@kernel
def _add_block(text: Bytes, edges: Edges, contigs: Names, other: Edges, which: int) -> int:
    """Add another piece's block, as a stretch for each of its depths."""
    one = other.blocks[which]
    at, start, depth = 0, one.start, one.least_depth
    while start < one.end:
        end = start + other.depths[which, min(depth, _DEPTHS - 1)]
        sites = _Stretch(
            start, end, one.reference, one.ploidy, one.band, one.heterozygote, one.homozygote, depth
        )
        at = _add(text, at, edges, contigs, sites)
        start, depth = end, depth + 1
    return at


@kernel
def _close_last(text: Bytes, edges: Edges, contigs: Names) -> int:
    return _close(text, 0, edges, contigs)


@inline
def _close(text: Bytes, at: int, edges: Edges, contigs: Names) -> int:
    """Write the open block, or set it aside if it is the piece's first."""
    block = edges.blocks[_OPEN]
    if block.start == block.end:
        return at
    if block.start == edges.start:
        _set_aside(edges)
    else:
        at = _put_block(text, at, block, _take_median(edges), contigs)
    block.start, block.ploidy = block.end, 0  # so that no site is added to it
    return at


@subroutine
def _set_aside(edges: Edges) -> None:
    edges.blocks[_FIRST] = edges.blocks[_OPEN]
    for depth in range(edges.depths.shape[1]):
        edges.depths[_FIRST, depth], edges.depths[_OPEN, depth] = edges.depths[_OPEN, depth], 0


@inline
def _put_block(text: Bytes, at: int, block: Row, median: int, contigs: Names) -> int:
    at = put_locus(text, at, contigs, block.start)
    at = put_byte(text, put_byte(text, put_byte(text, at, DOT), TAB), LETTERS[block.reference])
    at = put_large(text, put_name(text, at, _MIDDLE, 0), block.end & POSITION_MASK)
    at = put_name(text, at, _GENOTYPES, 2 * (block.band != _NO_DATA) + block.ploidy - 1)
    at = put_byte(text, put_small(text, at, median), COLON)
    at = put_byte(text, put_small(text, at, _quality(block.heterozygote, block.homozygote)), COLON)
    at = put_byte(text, put_small(text, at, block.least_depth), COLON)
    at = put_small(text, put_byte(text, put_byte(text, at, ZERO), COMMA), block.heterozygote)
    if block.ploidy == 2:
        at = put_small(text, put_byte(text, at, COMMA), block.homozygote)
    return put_byte(text, at, NEWLINE)


@inline
def _take_median(edges: Edges) -> int:
    """The lower median of the open block's depths, leaving their counts at 0."""
    block, depths = edges.blocks[_OPEN], edges.depths[_OPEN]
    sites, passed = block.end - block.start, 0
    median = least = min(block.least_depth, _DEPTHS - 1)
    for depth in range(least, min(block.most_depth + 1, _DEPTHS)):
        passed += depths[depth]
        median += 2 * passed < sites
        depths[depth] = 0
    return median
