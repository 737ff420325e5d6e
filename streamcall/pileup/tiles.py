"""Cut the stream of reads into tiles, bounded in both sites and bases."""

from collections.abc import Iterable, Iterator
from functools import reduce

import numpy as np

from streamcall.genome.contigs import LAST_LOCUS
from streamcall.jit import kernel
from streamcall.pileup.build import PileupSettings, capped_segments
from streamcall.pileup.flanks import NO_FLANKS, add_flanks, flanks_near
from streamcall.pileup.pileup import BaseStatus
from streamcall.pileup.segments import Tile, lay_out, measure
from streamcall.reads.batch import ReadBatch, in_groups, join, take
from streamcall.reads.filters import GAP_REACH
from streamcall.support.arrays import Integers, Table

_BASES_PER_SITE = 11  # a site takes about this many times the memory of a base
_SHALLOW = 7  # below this depth, every site also gets a row of likelihoods
_THINNING_REACH = 1 << 20


def cut_tiles(
    batches: Iterable[ReadBatch], settings: PileupSettings, size: int, filter_counts: Integers
) -> Iterator[Tile]:
    """Tiles of about ``size`` bases. Bases dropped on the way are added to ``filter_counts``."""
    held: ReadBatch | None = None  # the reads that reach past the last tile
    flanks = NO_FLANKS
    start = latest = thinned_to = 0

    def least_bases() -> int:
        """A deep pile would otherwise be copied again for each batch."""
        return max(size // 2, 0 if held is None else len(held.bases))

    for group in in_groups(batches, least_bases):
        if held is not None and group[0].reads["start"][0] < latest:  # on to an earlier contig
            yield from _cut(Tile(held, start, LAST_LOCUS, flanks), size, settings)
            held, flanks, start = None, NO_FLANKS, 0
        pending = join(*group) if held is None else join(held, *group)
        if settings.find_misaligned:
            flanks = reduce(add_flanks, group, flanks_near(flanks, start, LAST_LOCUS))
        group.clear()  # or its memory would be kept beside the copy's
        # Reads still to come cannot start before the last one did, nor show an indel before it.
        latest = int(pending.reads["start"][-1])
        complete = max(start, latest - GAP_REACH)
        yield from _cut(Tile(pending, start, complete, flanks), size, settings)
        start = complete
        held = take(pending, np.flatnonzero(pending.reads["end"] > start - settings.look_back))
        thinned_to = min(thinned_to, len(held.reads))
        if len(held.reads) > 2 * max(settings.max_depth * settings.samples, thinned_to):
            held = _thin(held, start, settings, filter_counts)
            thinned_to = len(held.reads)
    if held is not None:
        yield from _cut(Tile(held, start, LAST_LOCUS, flanks), size, settings)


def _cut(whole: Tile, size: int, settings: PileupSettings) -> Iterator[Tile]:
    batch, start, limit, flanks = whole
    max_sites = size // (_BASES_PER_SITE * settings.samples) + 1
    reads = batch.reads
    while start < limit:
        first, last, end = _reach(reads, start, limit, size, max_sites)
        if first == last:
            return
        start = max(start, int(reads["start"][first]))
        if settings.look_back:
            first = int(np.argmax(reads["end"][: first + 1] > start - settings.look_back))
        reads, inside = reads[first:], reads[first:last]
        # Long reads and deep piles overshoot, and are cut across.
        while end - start > 1:
            extent = measure(inside, start, end)
            if extent.bases <= 2 * size and extent.sites <= 2 * max_sites:
                break
            end = start + (end - start) // 2
        yield Tile(batch._replace(reads=inside), start, end, flanks_near(flanks, start, end))
        start = end


@kernel
def _reach(
    reads: Table, start: int, limit: int, max_bases: int, max_sites: int
) -> tuple[int, int, int]:
    """Take reads until a tile from ``start`` is full. Returns their rows, and the tile's end."""
    first = 0
    while first < len(reads) and reads[first].end <= start:
        first += 1
    bases = sites = 0
    covered = start
    for row in range(first, len(reads)):
        read = reads[row]
        # In a deep pile, most of the reads' bases lie past where the tile would end.
        inside = min(bases, (row - first) * min(read.start - start, max_bases))
        cost = sites * (2 if bases < _SHALLOW * sites else 1)
        full = row > first and (inside >= max_bases or cost >= max_sites)
        if read.start >= limit or (full and read.start > max(start, reads[row - 1].start)):
            return first, row, min(read.start, limit, covered)
        bases += max(read.end - max(read.start, start), 0)
        sites += max(read.end - max(read.start, covered), 0)
        covered = max(covered, read.end)
    return first, len(reads), min(limit, covered)


def _thin(
    held: ReadBatch, start: int, settings: PileupSettings, filter_counts: Integers
) -> ReadBatch:
    """Drop the reads that the depth cap already rules out everywhere, so a pile cannot grow."""
    tile = Tile(held, start - settings.look_back, start + _THINNING_REACH)
    loci, segments = lay_out(tile, settings.samples)
    needed = held.reads["end"] > tile.end
    needed[capped_segments(held.reads, segments, loci, settings)["read"]] = True
    _, segments = lay_out(tile._replace(start=start), settings.samples)
    filter_counts[BaseStatus.OVER_MAX_DEPTH] += segments["length"][~needed[segments["read"]]].sum()
    return take(held, np.flatnonzero(needed))
