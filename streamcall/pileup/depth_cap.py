"""The depth cap: each site keeps the molecules that rank first by a hash of their names.

That is a fair sample whatever a read's place in the file, strand or allele, and it depends on
the reads over the site alone: not on tiles, buffers or regions.
"""

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.pileup.mates import NO_MATE
from streamcall.pileup.segments import SEGMENT
from streamcall.support.arrays import Integers, Row, Table, columns
from streamcall.support.hashing import mix

_SITE = columns(molecules=np.int32, last_read=np.int32)


def cap_depth(
    reads: Table, mates: Integers, segments: Table, sites: int, max_depth: int, seed: int
) -> Table:
    """The parts of ``segments`` that are kept, again in order of read."""
    ranks = np.empty(len(segments), np.int64)
    _rank(reads, segments, seed, ranks)
    ranked = segments.take(np.argsort(ranks, kind="stable"))
    room = min(int(segments["length"].sum()), 2 * sites * max_depth)
    kept = np.empty(room, SEGMENT)
    kept = kept[: _admit(ranked, mates, max_depth, np.zeros(sites, _SITE), kept)]
    return kept.take(np.argsort(kept["read"].astype(np.int64) << 32 | kept["base"]))


@kernel
def _rank(reads: Table, segments: Table, seed: int, ranks: Integers) -> None:
    for index in range(len(segments)):
        ranks[index] = rank_of(reads[segments[index].read], seed)


@inline
def rank_of(read: Row, seed: int) -> int:
    # Mates must rank together. Other reads may have had their names stripped.
    return mix(mix(seed, read.molecule), 0 if read.may_overlap_mate else read.start)


@kernel
def _admit(ranked: Table, mates: Integers, max_depth: int, sites: Table, kept: Table) -> int:
    count = 0
    for segment in ranked:
        running = False
        for step in range(segment.length):
            admitted = _takes(sites, segment.cell + step, segment.read, mates, max_depth)
            if admitted and not running:
                part = kept[count]
                part.read, part.length, part.mate = segment.read, 0, 0
                part.cell, part.base = segment.cell + step, segment.base + step
                count += 1
            if admitted:
                kept[count - 1].length += 1
            running = admitted
    return count


@inline
def _takes(sites: Table, index: int, read: int, mates: Integers, max_depth: int) -> bool:
    site = sites[index]
    if site.molecules > 0 and mates[read] != NO_MATE and site.last_read == mates[read]:
        return True
    if site.molecules == max_depth:
        return False
    site.molecules += 1
    site.last_read = read
    return True
