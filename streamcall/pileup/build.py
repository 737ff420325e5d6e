"""The Pileup: what was seen at each site of a tile. Every caller and the learner read this."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.pileup import observations as packed
from streamcall.pileup.depth_cap import cap_depth
from streamcall.pileup.mates import NO_MATE, find_mates
from streamcall.pileup.misaligned import END, FIRST, trusted_bases
from streamcall.pileup.observations import OVERLAP, UNUSABLE, VOID, quality_of
from streamcall.pileup.packing import BaseFilters, pack
from streamcall.pileup.segments import Tile, find_offsets, lay_out
from streamcall.reads.batch import ReadBatch
from streamcall.reads.reference import Reference
from streamcall.reads.regions import Intervals
from streamcall.support.arrays import Bytes, Flags, Integers, Row, Table
from streamcall.support.dna import N

SEEN_WEAK = 1 << 4  # an observation that is void, or of a quality below _GOOD_QUALITY
_GOOD_QUALITY = 10


class BaseFate(IntEnum):
    """What became of each aligned base of the reads that were used."""

    USED = 0
    OVER_MAX_DEPTH = 1
    TRIMMED = 2
    UNKNOWN_BASE = 3
    LOW_QUALITY = 4
    MERGED_WITH_MATE = 5
    OUTSIDE_REGIONS = 6


class PileupSettings(NamedTuple):
    filters: BaseFilters
    max_depth: int
    merge_mates: bool
    find_misaligned: bool
    seed: int
    samples: int
    look_back: int  # a tile also holds the reads that end up to this far before it


class Pileup(NamedTuple):
    """A cell is one sample at one site: all of the first sample's sites, then the next one's.

    Cell ``i`` has ``observations[starts[i]:ends[i]]``, in the order of the reads; maybe none.
    """

    loci: Integers  # (sites,)
    reference: Bytes  # (sites,)
    starts: Integers  # (cells,)
    ends: Integers  # (cells,)
    seen: Bytes  # (cells,) the bit 1 << base for each base that gives evidence, and SEEN_WEAK
    observations: Integers  # (slots,) packed as observations.py says
    mates: Integers  # (slots,) valid where the observation has the OVERLAP bit
    fates: Integers  # (len(BaseFate),)
    read_ends: Integers  # (cells,) what ``ends`` would be if no site lay outside the regions
    span: tuple[int, int]  # the tile's first locus, and the one after its last

    def is_covered(self) -> Flags:
        """By site, in any sample."""
        return self.by_site(self.ends > self.starts)

    def by_site(self, values: Any) -> Any:
        """From (cells,) to (sites,): each bit that is set for any sample."""
        if len(values) == len(self.loci):
            return values
        return np.bitwise_or.reduce(values.reshape(-1, len(self.loci)), axis=0)

    def without_observations(self) -> "Pileup":
        """They take most of the memory, and few stages need them."""
        return self._replace(observations=np.empty(0, np.int64), mates=np.empty(0, np.int64))

    def of_sample(self, column: int) -> "Pileup":
        cells = slice(column * len(self.loci), (column + 1) * len(self.loci))
        return self._replace(
            starts=self.starts[cells], ends=self.ends[cells], seen=self.seen[cells]
        )


@inline
def cell_of(pileup: Pileup, site: int, sample: int) -> int:
    return sample * len(pileup.loci) + site


def build_pileup(
    tile: Tile, settings: PileupSettings, reference: Reference | None, intervals: Intervals
) -> Pileup:
    batch = tile.batch
    fates = np.zeros(len(BaseFate), np.int64)
    loci, segments = lay_out(tile, settings.samples)
    cells = len(loci) * settings.samples
    offsets = np.zeros(cells + 1, np.int32)
    if find_offsets(segments, offsets) > settings.max_depth:
        segments = capped_segments(batch.reads, segments, cells, settings)
        fates[BaseFate.OVER_MAX_DEPTH] = offsets[-1] - segments["length"].sum()

    mates = _mates(batch.reads, settings)
    ends = offsets[:-1].copy()
    pileup = Pileup(
        loci,
        reference.bases_at(loci) if reference else np.full(len(loci), N, np.uint8),
        offsets[:-1],
        ends,
        np.zeros(cells, np.uint8),
        np.empty(offsets[-1], np.int64),
        np.empty(offsets[-1] if mates.max(initial=NO_MATE) != NO_MATE else 0, np.int64),
        fates,
        ends,
        (tile.start, tile.end),
    )
    first_segments = np.empty(len(batch.reads), np.int32)
    trusted = trusted_bases(tile, segments["read"], reference)
    layout = _Layout(segments, mates, first_segments, trusted)
    scratch = np.empty((2, segments["length"].max(initial=0)), np.int64)
    _scatter(batch, layout, settings, scratch, pileup)
    if len(batch.md_bases):
        _reference_from_md(batch.md_bases, segments, pileup.reference)
    return _keep_within(intervals, pileup)


def capped_segments(reads: Table, segments: Table, sites: int, settings: PileupSettings) -> Table:
    mates = _mates(reads, settings)
    return cap_depth(reads, mates, segments, sites, settings.max_depth, settings.seed)


def _mates(reads: Table, settings: PileupSettings) -> Integers:
    return find_mates(reads) if settings.merge_mates else np.full(len(reads), NO_MATE, np.int32)


class _Layout(NamedTuple):
    segments: Table
    mates: Integers  # (reads,)
    first_segments: Integers  # (reads,)
    trusted: Integers  # (reads, 2), or no rows if all bases are


@kernel
def _scatter(
    batch: ReadBatch, layout: _Layout, settings: PileupSettings, scratch: Integers, pileup: Pileup
) -> None:
    """``scratch`` has shape (2, longest segment)."""
    segments = layout.segments
    layout.first_segments[:] = len(segments)
    for index in range(len(segments) - 1, -1, -1):
        layout.first_segments[segments[index].read] = index

    for segment in segments:
        own = scratch[0, : segment.length]
        trimmed, unknown, poor = pack(
            batch, batch.reads[segment.read], segment.base, settings.filters, own
        )
        if len(layout.trusted):
            _void_misaligned(batch, layout, segment.read, segment.base, own)
        pileup.fates[BaseFate.TRIMMED.value] += trimmed
        pileup.fates[BaseFate.UNKNOWN_BASE.value] += unknown
        pileup.fates[BaseFate.LOW_QUALITY.value] += poor
        if layout.mates[segment.read] != NO_MATE:
            _meet_mate(batch, layout, segment, settings, scratch, pileup)
        _place(own, segment.site, pileup)


@inline
def _place(observations: Integers, site: int, pileup: Pileup) -> None:
    """Three loops, so that two of them can be vectorised."""
    ends, seen = pileup.ends[site:], pileup.seen[site:]
    for step in range(len(observations)):
        # Written whether usable or not, which spares a branch: the next one overwrites it.
        pileup.observations[np.uint32(ends[step])] = observations[step]
    for step in range(len(observations)):
        ends[step] += observations[step] != UNUSABLE
    for step in range(len(observations)):
        observation = observations[step]
        mark = SEEN_WEAK if quality_of(observation) < _GOOD_QUALITY else 0
        mark = SEEN_WEAK if observation & VOID else mark | 1 << packed.base_of(observation)
        seen[step] |= mark if observation != UNUSABLE else 0


@inline
def _void_misaligned(
    batch: ReadBatch, layout: _Layout, row: int, first: int, out: Integers
) -> None:
    skipped = first - batch.reads[row].first_base
    for step in range(min(layout.trusted[row, FIRST] - skipped, len(out))):
        out[step] |= VOID
    for step in range(max(layout.trusted[row, END] - skipped, 0), len(out)):
        out[step] |= VOID


@inline
def _meet_mate(
    batch: ReadBatch,
    layout: _Layout,
    segment: Row,
    settings: PileupSettings,
    scratch: Integers,
    pileup: Pileup,
) -> None:
    """Where mates overlap, the earlier read speaks for both and the later one is silenced."""
    mate = layout.mates[segment.read]
    for other in layout.segments[layout.first_segments[mate] :]:
        if other.read != mate:
            break
        start = max(segment.site, other.site)
        end = min(segment.site + segment.length, other.site + other.length)
        if start >= end:
            continue
        own = scratch[0, start - segment.site : end - segment.site]
        if mate < segment.read:
            own[:] = UNUSABLE
        else:
            theirs = scratch[1, : end - start]
            first = other.base + start - other.site
            pack(batch, batch.reads[mate], first, settings.filters, theirs)
            if len(layout.trusted):
                _void_misaligned(batch, layout, mate, first, theirs)
            _merge(own, theirs, start, batch.reads[mate].molecule & 1, pileup)


@inline
def _merge(own: Integers, theirs: Integers, site: int, coin: int, pileup: Pileup) -> None:
    """The better base stands for the molecule; ``coin`` settles ties. The other goes with it."""
    merged = 0
    for step in range(len(own)):
        better, worse = own[step], theirs[step]
        if better == UNUSABLE:
            own[step] = worse
        elif worse != UNUSABLE:
            if _worth(worse) + coin > _worth(better):
                better, worse = worse, better
            own[step] = better if worse & VOID else better | OVERLAP
            pileup.mates[pileup.ends[site + step]] = worse
            # Mates that disagree leave little evidence.
            pileup.seen[site + step] |= SEEN_WEAK * (packed.base_of(better ^ worse) != 0)
            merged += 1
    pileup.fates[BaseFate.MERGED_WITH_MATE.value] += merged


@inline
def _worth(observation: int) -> int:
    return -1 if observation & VOID else quality_of(observation)


@kernel
def _reference_from_md(md_bases: Bytes, segments: Table, reference: Bytes) -> None:
    for segment in segments:
        known, sites = md_bases[segment.base :], reference[segment.site % len(reference) :]
        for step in range(segment.length):
            sites[step] = min(sites[step], known[step])  # any base wins over N


def _keep_within(intervals: Intervals, pileup: Pileup) -> Pileup:
    """Empty the sites outside ``intervals``, but for ``seen``; count the bases that remain."""
    placed = _bases_in(pileup)
    starts, ends = intervals.within(*pileup.span)
    used = placed
    if placed and not (
        len(starts) == 1 and starts[0] <= pileup.span[0] and ends[0] >= pileup.span[1]
    ):
        # Ranges are fewer than sites, so each is looked up among those.
        bounds = pileup.loci.searchsorted(np.stack([starts, ends], axis=1).ravel())
        lengths = np.diff(np.maximum.accumulate(bounds), prepend=0, append=len(pileup.loci))
        outside = np.repeat(np.arange(len(lengths)) % 2 == 0, lengths)
        shape = (-1, len(outside))
        kept = np.where(outside, pileup.starts.reshape(shape), pileup.ends.reshape(shape))
        pileup = pileup._replace(ends=kept.ravel())
        used = _bases_in(pileup)
    pileup.fates[[BaseFate.USED, BaseFate.OUTSIDE_REGIONS]] = used, placed - used
    return pileup


def _bases_in(pileup: Pileup) -> int:
    return int((pileup.ends - pileup.starts).sum(dtype=np.int32))
