"""From a tile of reads to its Pileup: stack its segments as read slices, and sum up each cell."""

from typing import NamedTuple

import numpy as np

from streamcall.genome.genome import Genome
from streamcall.genome.regions import Intervals
from streamcall.genome.runs import loci_of, site_count
from streamcall.jit import inline, kernel, subroutine
from streamcall.jit.vector_memory import load, load_inside, store, store_inside
from streamcall.jit.vectors import WIDTH, Vector, bits_of, convert, count_bits, repeat, steps, where
from streamcall.pileup.context import from_md, from_reference
from streamcall.pileup.misaligned import END, FIRST, trusted_bases
from streamcall.pileup.observations import (
    CPG_SHIFT,
    MASKED,
    UNUSABLE,
    BaseFilters,
    base_calls_at,
    base_of,
    codes_at,
    quality_of,
    untrimmed,
)
from streamcall.pileup.pileup import (
    READ_SLICE,
    SEEN_VARIANT,
    SEEN_WEAK,
    SILENT,
    BaseStatus,
    Pileup,
    site_block_count,
    slices_over,
    write_slice,
)
from streamcall.pileup.reference_bias import NONE_BIASED, MapperLimits, biased_bases
from streamcall.pileup.segments import (
    NO_MATE,
    Tile,
    cap_depth,
    cells_per_sample,
    find_mates,
    lay_out,
    pair_up,
)
from streamcall.reads.batch import ReadBatch
from streamcall.support.arrays import Bytes, Floats, Integers, Row, Table
from streamcall.support.dna import TRANSITION, C, G, N

_GOOD_QUALITY = 10
_FIT_IN_INT16 = 256  # so many qualities do
# In phreds, each read halves a heterozygote's likelihood, and a variant must be 100 times likelier.
_PER_READ, _VARIANT_ODDS = 3, 20


class PileupSettings(NamedTuple):
    """The options that decide which bases go into a pileup."""

    filters: BaseFilters
    max_depth: int
    merge_mates: bool
    find_misaligned: bool
    share_flanks: bool  # so one sample's gaps show which of another's ends are misaligned
    seed: int
    samples: int
    look_back: int  # a tile also holds the reads that end up to this far before it
    limits: MapperLimits | None  # if reference bias is to be corrected


def build_pileup(
    tile: Tile, settings: PileupSettings, genome: Genome, intervals: Intervals
) -> tuple[Pileup, Table]:
    """The Pileup of a tile, and the segments that its read slices were cut from."""
    batch, reference = tile.batch, genome.reference
    filter_counts = np.zeros(len(BaseStatus), np.int64)
    runs, segments = lay_out(tile, settings.samples)
    loci, mates = loci_of(runs), _mates(batch.reads, settings)
    pieces = pair_up(segments, mates)
    first_slices = np.zeros(settings.samples * site_block_count(len(loci)) + 1, np.int32)
    if find_first_slices(pieces, first_slices) > settings.max_depth:
        uncapped, segments = segments, capped_segments(batch.reads, segments, runs, settings)
        filter_counts[BaseStatus.OVER_MAX_DEPTH] = (
            uncapped["length"].sum() - segments["length"].sum()
        )
        pieces, first_slices = pair_up(segments, mates), np.zeros_like(first_slices)
        find_first_slices(pieces, first_slices)

    if reference:
        bases, contexts = from_reference(reference, runs)
    else:
        bases, contexts = from_md(batch.md_bases, segments, len(loci), cells_per_sample(len(loci)))
    for start, end in genome.organelles.places_in(loci):
        contexts[start:end] = 0
    depths = np.empty((settings.samples, len(loci)), np.int32)
    pileup = Pileup(
        loci,
        runs,
        bases,
        contexts,
        depths,
        np.empty(depths.shape, np.uint8),
        np.empty(first_slices[-1], READ_SLICE),
        first_slices,
        filter_counts,
        depths,
        (tile.start, tile.end),
    )
    layout = Layout(
        pieces,
        trusted_bases(tile, segments["read"], reference),
        settings.filters,
        biased_bases(batch, settings.limits, genome) if settings.limits else NONE_BIASED,
    )
    stack(batch, layout, first_slices.copy(), pileup)
    return _keep_within(intervals, pileup), pieces


def capped_segments(reads: Table, segments: Table, runs: Table, settings: PileupSettings) -> Table:
    """The parts of a tile's ``segments`` that --max-depth keeps."""
    cells = settings.samples * cells_per_sample(site_count(runs))
    mates = _mates(reads, settings)
    return cap_depth(reads, mates, segments, cells, settings.max_depth, settings.seed)


def _mates(reads: Table, settings: PileupSettings) -> Integers:
    return find_mates(reads) if settings.merge_mates else np.full(len(reads), NO_MATE, np.int32)


def _keep_within(intervals: Intervals, pileup: Pileup) -> Pileup:
    """Empty the sites outside ``intervals``, but for ``seen``."""
    starts, ends = intervals.within(*pileup.span)
    if len(starts) == 1 and starts[0] <= pileup.span[0] and ends[0] >= pileup.span[1]:
        return pileup
    depths = pileup.depths * intervals.holds_ascending(pileup.loci)
    outside = pileup.filter_counts[BaseStatus.USED] - depths.sum()
    pileup.filter_counts[[BaseStatus.USED, BaseStatus.OUTSIDE_REGIONS]] += -outside, outside
    return pileup._replace(depths=depths)


class Layout(NamedTuple):
    """A tile's segments, and all that decides which of their bases are used."""

    segments: Table
    trusted: Integers  # (reads, 2), or no rows if all bases are
    filters: BaseFilters
    is_biased: Bytes  # (bases of the batch,) or none: see reference_bias.py


@kernel
def find_first_slices(segments: Table, first_slices: Integers) -> int:
    """Fill the zeroed ``first_slices``. Returns the most read slices over any site block."""
    for segment in segments:
        first_slices[segment.cell // WIDTH] += 1
        first_slices[(segment.cell + segment.length - 1) // WIDTH + 1] -= 1
    height = highest = total = 0
    for site_block in range(len(first_slices)):
        height += first_slices[site_block]
        first_slices[site_block] = total
        total += height
        highest = max(highest, height)
    return highest


@kernel
def stack(batch: ReadBatch, layout: Layout, tops: Integers, pileup: Pileup) -> None:
    """Fill in the pileup's slices and counts. ``tops`` starts as a copy of ``first_slices``."""
    aligned = kept = known = usable = biased = merged = 0
    blocks = site_block_count(len(pileup.loci))
    has_masks = len(layout.is_biased) + len(layout.trusted) > 0
    for segment in layout.segments:
        read = batch.reads[segment.read]
        start = segment.base - read.first_base
        stretch = untrimmed(read, start, start + segment.length, layout.filters)
        aligned, kept = aligned + segment.length, kept + stretch.end - stretch.start
        site_block = segment.cell // WIDTH
        site = (site_block - read.sample * blocks * (len(pileup.depths) > 1)) * WIDTH
        for index in range(start - segment.cell % WIDTH, start + segment.length, WIDTH):
            codes, more_known, more_usable = codes_at(
                batch, stretch, index, layout.filters.min_quality
            )
            known, usable = known + more_known, usable + more_usable
            codes |= convert(load_inside(pileup.contexts, site), np.int16) << CPG_SHIFT
            read_slice = pileup.read_slices[tops[site_block]]
            tops[site_block] += 1
            write_slice(read_slice, base_calls_at(stretch, index, codes))
            read_slice.mate = segment.mate
            site_block, site = site_block + 1, site + WIDTH
        if has_masks or segment.mate < 0:
            more_biased, more_merged = _amend(read, segment, layout, tops, pileup.read_slices)
            biased, merged = biased + more_biased, merged + more_merged
    pileup.filter_counts[BaseStatus.USED.value] = usable - biased - merged
    pileup.filter_counts[BaseStatus.REFERENCE_BIAS.value] = biased
    pileup.filter_counts[BaseStatus.TRIMMED.value] = aligned - kept
    pileup.filter_counts[BaseStatus.UNKNOWN_BASE.value] = kept - known
    pileup.filter_counts[BaseStatus.LOW_BASEQ.value] = known - usable
    pileup.filter_counts[BaseStatus.MERGED_WITH_MATE.value] = merged
    for sample in range(len(pileup.depths)):
        for site in range(0, len(pileup.loci), WIDTH):
            _sum_up(pileup, sample, site)


def stack_values(by_base: Floats, segments: Table, pileup: Pileup) -> Floats:
    """Lay a value for each base of the batch out like the pileup; shape (read slices, WIDTH).

    Unusable cells may get any value.
    """
    values = np.empty((len(pileup.read_slices), WIDTH), by_base.dtype)
    _stack_values(by_base, segments, pileup.first_slices.copy(), values)
    return values


@kernel
def _stack_values(by_base: Floats, segments: Table, tops: Integers, out: Floats) -> None:
    for segment in segments:
        site_block = segment.cell // WIDTH
        for at in range(segment.base - segment.cell % WIDTH, segment.base + segment.length, WIDTH):
            store(out, tops[site_block] * WIDTH, load_inside(by_base, at))
            tops[site_block] += 1
            site_block += 1


@subroutine
def _amend(
    read: Row, segment: Row, layout: Layout, tops: Integers, read_slices: Table
) -> tuple[int, int]:
    """Mask and merge the slices that a segment has just got.

    Returns how many of its bases are biased, and how many were merged with its mate's.
    """
    start, site_block = segment.base - read.first_base, segment.cell // WIDTH
    biased = merged = 0
    for index in range(start - segment.cell % WIDTH, start + segment.length, WIDTH):
        top = tops[site_block] - 1
        codes = load(read_slices[top].codes, 0)
        if len(layout.is_biased):
            is_biased = load_inside(layout.is_biased, read.first_base + index) != 0
            biased += count_bits(bits_of(is_biased & (codes >= 0)))
            codes = where(is_biased, UNUSABLE, codes)
        if len(layout.trusted):
            codes = _mask_misaligned(codes, index, layout.trusted[segment.read])
        store(read_slices[top].codes, 0, codes)
        if segment.mate < 0:
            merged += _merge(read_slices[top - 1], read_slices[top], read.molecule & 1)
        site_block += 1
    return biased, merged


@inline
def _mask_misaligned(codes: Vector, index: int, trusted: Integers) -> Vector:
    indexes = steps() + index
    return where((indexes < trusted[FIRST]) | (indexes >= trusted[END]), codes | MASKED, codes)


@inline
def _merge(earlier: Row, later: Row, coin: int) -> int:
    """Silence the worse base of each two; ``coin`` settles ties. Returns how many there were."""
    one, other = load(earlier.codes, 0), load(later.codes, 0)
    both = (one >= 0) & (other >= 0)
    other_wins = _worth(other) + coin > _worth(one)
    store(earlier.codes, 0, where(both & other_wins, one | SILENT, one))
    store(later.codes, 0, where(both & ~other_wins, other | SILENT, other))
    return count_bits(bits_of(both))


@inline
def _worth(codes: Vector) -> Vector:
    return where(codes & MASKED != 0, -1, quality_of(codes))


@inline
def _sum_up(pileup: Pileup, sample: int, site: int) -> None:
    """Fill in ``depths`` and ``seen`` for one sample's site block, which starts at ``site``."""
    reference = convert(load_inside(pileup.reference, site), np.int16)
    depths = against = repeat(np.int32(0))
    seen = repeat(np.int16(0))
    first, end = slices_over(pileup, sample, site)
    for start in range(first, end, _FIT_IN_INT16):
        some = _sums(pileup.read_slices, start, min(start + _FIT_IN_INT16, end), reference)
        depths += convert(some.depths, np.int32)
        against += convert(some.against, np.int32)
        seen |= some.seen
    is_variant = (against >= _VARIANT_ODDS + _PER_READ * depths) & (reference != N)
    seen = where(is_variant, seen | SEEN_VARIANT, seen)
    store_inside(pileup.depths[sample], site, depths)
    store_inside(pileup.seen[sample], site, convert(seen, np.uint8))


class _Sums(NamedTuple):
    """Sums over some read slices of a site block, as vectors of int16."""

    depths: Vector
    seen: Vector
    against: Vector  # the qualities of the bases that are neither the reference's nor its damage


@inline
def _sums(read_slices: Table, start: int, end: int, reference: Vector) -> _Sums:
    deaminated = where((reference == C) | (reference == G), reference ^ TRANSITION, reference)
    depths = seen = against = repeat(np.int16(0))
    for index in range(start, end):
        codes, to_mate = load(read_slices[index].codes, 0), read_slices[index].mate
        is_weak = (codes & MASKED != 0) | (quality_of(codes) < _GOOD_QUALITY)
        if to_mate != 0:
            mate = load(read_slices[index + to_mate].codes, 0)
            is_weak |= (mate != UNUSABLE) & (base_of(codes ^ mate) != 0)
        # 1 << base, which most processors cannot shift in 16 bits
        bit = ((codes & 1) + 1) * ((codes & 2) + (codes >> 1 & 1) + 1)
        marks = where(codes & MASKED == 0, bit, 0) | where(is_weak, SEEN_WEAK, codes - codes)
        seen |= where(codes >= 0, marks, 0)
        depths = where(codes >= 0, depths + 1, depths)
        differs = (base_of(codes) != reference) & (base_of(codes) != deaminated)
        against += where(differs & (codes & (SILENT | MASKED) == 0), quality_of(codes), 0)
    return _Sums(depths, seen, against)
