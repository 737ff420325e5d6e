"""Cut the stream of reads into tiles, build each tile's pileup, and count what went into it.

Tiles are bounded in both sites and bases. Counting also notices a wrong reference.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from streamcall.config.buffers import TileSize
from streamcall.config.options import Options
from streamcall.errors import InputError
from streamcall.genome.contigs import LAST_LOCUS, POSITION_BITS, Contigs, locus_of
from streamcall.genome.genome import Genome
from streamcall.genome.reference import WRONG_REFERENCE
from streamcall.genome.regions import Intervals
from streamcall.jit import kernel
from streamcall.jit.vector_memory import load_inside
from streamcall.jit.vectors import WIDTH, bits_of, convert, count_bits, steps
from streamcall.pileup.build import PileupSettings, build_pileup, capped_segments
from streamcall.pileup.misaligned import add_flanks, flanks_near
from streamcall.pileup.observations import BaseFilters
from streamcall.pileup.pileup import SEEN_WEAK, BaseStatus, Pileup, in_any_sample
from streamcall.pileup.reference_bias import MapperLimits
from streamcall.pileup.segments import NO_FLANKS, Tile, lay_out, measure
from streamcall.reads.batch import ReadBatch, empty_batch, in_groups, join, take
from streamcall.reads.filters import GAP_REACH
from streamcall.support.arrays import Bytes, Integers, Table
from streamcall.support.dna import N
from streamcall.support.threads import Workers

_THINNING_REACH = 1 << 20


_NO_READS = empty_batch(0, 0, 0, with_md=False)


# Unrelated sequences differ at 3 sites in 4. No aligner places reads that differ at 1 in 2.
_STRETCH = 1000
_SHORTEST_STRETCH = 300
_SITES, _DIFFERENT, _LAST_LOCUS = range(3)


class Scope(NamedTuple):
    """What is piled up, and how much at a time."""

    sites: Intervals
    samples: int
    tile_size: TileSize
    limits: MapperLimits | None = None  # if reference bias is to be corrected


class PileupIterator:
    """Turns batches of reads into pileups, by ``tiles``, ``build``, ``count`` and ``finish``."""

    def __init__(self, genome: Genome, options: Options, scope: Scope) -> None:
        self._genome, self._scope = genome, scope
        self._settings = PileupSettings(
            BaseFilters(options.min_baseq, options.trim5, options.trim3),
            options.max_depth,
            not options.keep_overlaps,
            not options.keep_misaligned,
            options.calling_method.is_joint,
            options.seed,
            scope.samples,
            GAP_REACH if options.calls_indels else 0,
            scope.limits,
        )
        self._check = _ReferenceCheck(genome.contigs, str(options.reference or genome.source))
        self.filter_counts: Integers = np.zeros(len(BaseStatus), np.int64)
        self.covered = 0  # sites, in any sample

    def pileups(self, batches: Iterable[ReadBatch], workers: Workers) -> Iterator[Pileup]:
        """Each tile's pileup, built and counted, for a consumer with no more work to share out."""
        for pileup in workers.map(self.build, self.tiles(batches)):
            self.count(pileup)
            yield pileup
        self.finish()

    def tiles(
        self, batches: Iterable[ReadBatch], cuts: dict[int, list[int]] | None = None
    ) -> Iterator[Tile]:
        """Cut the reads into tiles.

        With ``cuts``, loci by contig, the tiles cover those contigs whole and end at each cut.
        """
        genome, size = self._genome, self._scope.tile_size
        tiles = self.cutter().tiles(batches, size)
        if cuts is not None:
            tiles = _Cover(cuts, genome.contigs, in_order=genome.has_declared_order)(tiles)
        return _parted_at(genome.shard, tiles)

    def cutter(self) -> "TileCutter":
        return TileCutter(self._settings, self.filter_counts, self._genome.shard)

    def build(self, tile: Tile) -> Pileup:
        """The pileup of a tile. Any thread may call this."""
        return self.build_with_segments(tile)[0]

    def build_with_segments(self, tile: Tile) -> tuple[Pileup, Table]:
        """The pileup of a tile, and the segments that it was made of. Any thread may call this."""
        return build_pileup(tile, self._settings, self._genome, self._scope.sites)

    def count(self, pileup: Pileup) -> None:
        """Add a pileup to the counts, in the genome's order.

        Raises InputError if the reads are not of this reference.
        """
        self._check.add(pileup)
        if self._genome.shard[0] <= pileup.span[0] < self._genome.shard[1]:
            self.filter_counts += pileup.filter_counts
        self.covered += pileup.covered_sites()

    def finish(self) -> None:
        """Check the last sites against the reference, once all pileups are counted."""
        self._check.finish()


def _parted_at(shard: tuple[int, int], tiles: Iterator[Tile]) -> Iterator[Tile]:
    """Reads reach over a shard's ends. Those bases get tiles of their own, to go uncounted."""
    for tile in tiles:
        for cut in shard:
            if tile.start < cut < tile.end:
                yield tile._replace(end=cut)
                tile = tile._replace(start=cut)
        yield tile


class TileCutter:
    """Is handed the reads, and cuts them into tiles of about a given size."""

    def __init__(
        self, settings: PileupSettings, filter_counts: Integers, shard: tuple[int, int]
    ) -> None:
        """Bases that are dropped on the way are added to ``filter_counts``."""
        self._settings, self._filter_counts, self._shard = settings, filter_counts, shard
        self._held: ReadBatch | None = None  # the reads that reach past the last tile
        self._flanks = NO_FLANKS
        self._start = self._latest = self._thinned_to = 0

    def least_bases(self, size: TileSize) -> int:
        """How many to ``add`` at once. A deep pile would else be copied again for each batch."""
        return max(size.bases // 2, 0 if self._held is None else len(self._held.bases))

    def tiles(self, batches: Iterable[ReadBatch], size: TileSize) -> Iterator[Tile]:
        for group in in_groups(batches, lambda: self.least_bases(size)):
            yield from self.add(group, size)
        yield from self.finish(size)

    def add(self, group: list[ReadBatch], size: TileSize) -> Iterator[Tile]:
        """Take the batches out of the list, and yield the tiles that they complete."""
        settings = self._settings
        if group[0].reads["start"][0] < self._latest:  # on to an earlier contig
            yield from self.finish(size)
        pending = join(*group) if self._held is None else join(self._held, *group)
        if settings.find_misaligned:
            add = partial(add_flanks, are_shared=settings.share_flanks)
            self._flanks = reduce(add, group, flanks_near(self._flanks, self._start, LAST_LOCUS))
        group.clear()  # or its memory would be kept beside the copy's
        # Reads still to come cannot start before the last one did, nor show an indel before it.
        self._latest = int(pending.reads["start"][-1])
        complete = max(self._start, self._latest - GAP_REACH)
        yield from _cut(Tile(pending, self._start, complete, self._flanks), size, settings)
        held = take(pending, np.flatnonzero(pending.reads["end"] > complete - settings.look_back))
        self._thinned_to = min(self._thinned_to, len(held.reads))
        if len(held.reads) > 2 * max(settings.max_depth * settings.samples, self._thinned_to):
            held = _thin(held, complete, settings, self._filter_counts, self._shard)
            self._thinned_to = len(held.reads)
        self._held, self._start = held, complete

    def finish(self, size: TileSize) -> Iterator[Tile]:
        """Yield the tiles of the reads that are still held."""
        if self._held is not None:
            rest = Tile(self._held, self._start, LAST_LOCUS, self._flanks)
            yield from _cut(rest, size, self._settings)
        self._held, self._flanks, self._start = None, NO_FLANKS, 0


def _cut(whole: Tile, size: TileSize, settings: PileupSettings) -> Iterator[Tile]:
    """Cut a stretch whose reads have all come into tiles of about this ``size``."""
    batch, start, limit, flanks = whole
    reads = batch.reads
    while start < limit:
        first, last, end = _reach(reads, start, limit, *size)
        if first == last:
            return
        start = max(start, int(reads["start"][first]))
        if settings.look_back:
            first = int(np.argmax(reads["end"][: first + 1] > start - settings.look_back))
        reads, inside = reads[first:], reads[first:last]
        # Long reads and deep piles overshoot, and are cut across.
        while end - start > 1:
            extent = measure(inside, start, end)
            if extent.bases <= 2 * size.bases and extent.sites <= 2 * size.sites:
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
        # In a deep pile, most of the reads' bases and sites lie past where the tile would end.
        inside = min(bases, (row - first) * min(read.start - start, max_bases))
        full = row > first and (inside >= max_bases or min(sites, read.start - start) >= max_sites)
        if read.start >= limit or (full and read.start > max(start, reads[row - 1].start)):
            return first, row, min(read.start, limit, covered)
        bases += max(read.end - max(read.start, start), 0)
        sites += max(read.end - max(read.start, covered), 0)
        covered = max(covered, read.end)
    return first, len(reads), min(limit, covered)


def _thin(
    held: ReadBatch,
    start: int,
    settings: PileupSettings,
    filter_counts: Integers,
    shard: tuple[int, int],
) -> ReadBatch:
    """Drop the reads that the depth cap already rules out everywhere, so a pile cannot grow."""
    tile = Tile(held, start - settings.look_back, start + _THINNING_REACH)
    runs, segments = lay_out(tile, settings.samples)
    needed = held.reads["end"] > tile.end
    needed[capped_segments(held.reads, segments, runs, settings)["read"]] = True
    counted = tile._replace(start=max(start, shard[0]), end=min(tile.end, shard[1]))
    _, segments = lay_out(counted, settings.samples)
    filter_counts[BaseStatus.OVER_MAX_DEPTH] += segments["length"][~needed[segments["read"]]].sum()
    return take(held, np.flatnonzero(needed))


class _Cover:
    """Stretches tiles over whole contigs, for the outputs that also speak of places without reads.

    The tiles leave no gap in the contigs of ``cuts``, nor cross a contig's end or a cut.
    With ``in_order``, contigs without reads come in their turn; otherwise they come last.
    """

    def __init__(self, cuts: dict[int, list[int]], contigs: Contigs, *, in_order: bool) -> None:
        self._cuts, self._contigs, self._in_order = cuts, contigs, in_order
        self._waiting = deque(sorted(cuts))
        self._entered: set[int] = set()
        self._contig = -1
        self._start = 0
        self._ends: deque[int] = deque()

    def __call__(self, tiles: Iterable[Tile]) -> Iterator[Tile]:
        for tile in tiles:
            reads = tile.batch.reads
            contigs, firsts = np.unique(reads["start"] >> POSITION_BITS, return_index=True)
            for contig, part in zip(contigs.tolist(), np.split(reads, firsts[1:]), strict=True):
                if locus_of(contig) >= tile.end:
                    break
                if contig != self._contig:
                    yield from self._leave(contig if self._in_order else 0)
                    self._enter(contig)
                yield from self._advance(tile._replace(batch=tile.batch._replace(reads=part)))
        yield from self._leave(len(self._contigs.names))

    def _enter(self, contig: int) -> None:
        if contig in self._entered:
            raise InputError(
                f"the reads of {self._contigs.names[contig]} come later than the header's order "
                "says; run `samtools sort` first"
            )
        self._entered.add(contig)
        self._contig, self._start = contig, locus_of(contig)
        self._ends = deque([*self._cuts.get(contig, []), locus_of(contig + 1)])

    def _leave(self, before: int) -> Iterator[Tile]:
        """Finish this contig, and those numbered below ``before`` that have had no reads."""
        while True:
            if self._ends:
                yield from self._advance(Tile(_NO_READS, self._start, self._ends[-1]))
            if not self._waiting or self._waiting[0] >= before:
                return
            if (contig := self._waiting.popleft()) not in self._entered:
                self._enter(contig)

    def _advance(self, tile: Tile) -> Iterator[Tile]:
        while self._ends and self._start < tile.end:
            end = min(self._ends[0], tile.end)
            if end == self._ends[0]:
                self._ends.popleft()
            if end > self._start:
                yield tile._replace(start=self._start, end=end)
            self._start = end


class _ReferenceCheck:
    """Notices a reference of the wrong sequence: one that has the right names and lengths."""

    def __init__(self, contigs: Contigs, name: str) -> None:
        self._contigs, self._name = contigs, name
        self._stretch = np.zeros(3, np.int64)

    def add(self, pileup: Pileup) -> None:
        if not _compare(pileup.loci, pileup.reference, in_any_sample(pileup.seen), self._stretch):
            raise self._error()

    def finish(self) -> None:
        sites, different, _ = self._stretch
        if sites >= _SHORTEST_STRETCH and 2 * different > sites:
            raise self._error()

    def _error(self) -> InputError:
        sites, different, locus = self._stretch.tolist()
        return InputError(
            f"{self._name}: no read has the reference base at {different / sites:.0%} of the "
            f"{sites} sites up to {self._contigs.describe(locus)}; {WRONG_REFERENCE}"
        )


@kernel
def _compare(loci: Integers, reference: Bytes, seen: Bytes, stretch: Integers) -> bool:
    """Count on the sites where no read has the reference base, in the current stretch.

    Returns False at the end of a stretch that mostly differs.
    """
    sites, different, locus = stretch[_SITES], stretch[_DIFFERENT], stretch[_LAST_LOCUS]
    at = 0
    while at < len(loci) and sites < _STRETCH:
        bases = convert(load_inside(reference, at), np.int16)
        shown = convert(load_inside(seen, at), np.int16) & ~SEEN_WEAK
        count = min(WIDTH, _STRETCH - sites, len(loci) - at)
        compared = (shown != 0) & (bases != N) & (steps() < count)
        sites += count_bits(bits_of(compared))
        different += count_bits(bits_of(compared & (shown & 1 << bases == 0)))
        at += count
        locus = loci[at - 1]
        if sites == _STRETCH and 2 * different <= sites:
            sites = different = 0
    stretch[_SITES], stretch[_DIFFERENT], stretch[_LAST_LOCUS] = sites, different, locus
    return sites < _STRETCH
