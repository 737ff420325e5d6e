"""From a tile of reads to its Pileup."""

from typing import NamedTuple

import numpy as np

from streamcall.genome.regions import Intervals
from streamcall.pileup.context import from_md, from_reference
from streamcall.pileup.depth_cap import cap_depth
from streamcall.pileup.mates import NO_MATE, find_mates, pair_up
from streamcall.pileup.misaligned import trusted_bases
from streamcall.pileup.packing import BaseFilters
from streamcall.pileup.pileup import READ_SLICE, BaseStatus, Pileup, site_block_count
from streamcall.pileup.reference_bias import NONE_BIASED, MapperLimits, biased_bases
from streamcall.pileup.segments import Tile, cells_per_sample, lay_out
from streamcall.pileup.stacking import Layout, find_first_slices, stack
from streamcall.reads.reader import Reader
from streamcall.support.arrays import Integers, Table


class PileupSettings(NamedTuple):
    filters: BaseFilters
    max_depth: int
    merge_mates: bool
    find_misaligned: bool
    seed: int
    samples: int
    look_back: int  # a tile also holds the reads that end up to this far before it
    limits: MapperLimits | None  # if reference bias is to be corrected


def build_pileup(
    tile: Tile, settings: PileupSettings, reader: Reader, intervals: Intervals
) -> tuple[Pileup, Table]:
    """And the segments that its read slices were cut from."""
    batch, reference = tile.batch, reader.reference
    filter_counts = np.zeros(len(BaseStatus), np.int64)
    loci, segments = lay_out(tile, settings.samples)
    mates = _mates(batch.reads, settings)
    pieces = pair_up(segments, mates)
    first_slices = np.zeros(settings.samples * site_block_count(len(loci)) + 1, np.int32)
    if find_first_slices(pieces, first_slices) > settings.max_depth:
        uncapped, segments = segments, capped_segments(batch.reads, segments, loci, settings)
        filter_counts[BaseStatus.OVER_MAX_DEPTH] = (
            uncapped["length"].sum() - segments["length"].sum()
        )
        pieces, first_slices = pair_up(segments, mates), np.zeros_like(first_slices)
        find_first_slices(pieces, first_slices)

    if reference:
        bases, contexts = from_reference(reference, loci)
    else:
        bases, contexts = from_md(batch.md_bases, segments, len(loci), cells_per_sample(loci))
    contexts[reader.organelles.hold(loci)] = 0
    depths = np.empty((settings.samples, len(loci)), np.int32)
    pileup = Pileup(
        loci,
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
        biased_bases(batch, settings.limits, reader) if settings.limits else NONE_BIASED,
    )
    stack(batch, layout, first_slices.copy(), pileup)
    return _keep_within(intervals, pileup), pieces


def capped_segments(
    reads: Table, segments: Table, loci: Integers, settings: PileupSettings
) -> Table:
    cells = settings.samples * cells_per_sample(loci)
    mates = _mates(reads, settings)
    return cap_depth(reads, mates, segments, cells, settings.max_depth, settings.seed)


def _mates(reads: Table, settings: PileupSettings) -> Integers:
    return find_mates(reads) if settings.merge_mates else np.full(len(reads), NO_MATE, np.int32)


def _keep_within(intervals: Intervals, pileup: Pileup) -> Pileup:
    """Empty the sites outside ``intervals``, but for ``seen``."""
    starts, ends = intervals.within(*pileup.span)
    if len(starts) == 1 and starts[0] <= pileup.span[0] and ends[0] >= pileup.span[1]:
        return pileup
    # Ranges are fewer than sites, so each is looked up among those.
    bounds = pileup.loci.searchsorted(np.stack([starts, ends], axis=1).ravel())
    lengths = np.diff(np.maximum.accumulate(bounds), prepend=0, append=len(pileup.loci))
    depths = pileup.depths * np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)
    outside = pileup.filter_counts[BaseStatus.USED] - depths.sum()
    pileup.filter_counts[[BaseStatus.USED, BaseStatus.OUTSIDE_REGIONS]] += -outside, outside
    return pileup._replace(depths=depths)
