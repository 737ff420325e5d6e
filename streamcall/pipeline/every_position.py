"""Fill the gaps between a tile's covered sites, for outputs that speak of every position."""

from typing import NamedTuple

import numpy as np

from streamcall.genome.contigs import LAST_LOCUS, POSITION_BITS, locus_of
from streamcall.genome.genome import Genome
from streamcall.genome.regions import Intervals, first_ending_after
from streamcall.jit import inline, kernel
from streamcall.pileup.listing import UNCOVERED
from streamcall.pileup.pileup import Pileup
from streamcall.support.arrays import Bytes, Integers

_NO_SITE, _LISTED = 0, 2  # other covered sites have 1


class Positions(NamedTuple):
    """Sites, and stretches without reads, by locus."""

    loci: Integers
    lengths: Integers
    places: Integers  # in the pileup, or UNCOVERED


def with_gaps(
    genome: Genome, pileup: Pileup, places: Integers, anchors: Integers, spanned: Integers
) -> Positions:
    """The sites at these places and at the anchors of indels, and the gaps between all sites.

    A gap has one ploidy, and is ``spanned`` all along or nowhere.
    """
    kinds = pileup.is_covered().astype(np.uint8)
    kinds[places] = kinds[pileup.loci.searchsorted(anchors)] = _LISTED
    ranges = _ranges(genome, pileup.span, spanned)
    room = Positions(*np.empty((3, 2 * len(kinds) + len(ranges.starts)), np.int64))
    count = _list(pileup.loci, kinds, ranges, room)
    return Positions(*(column[:count] for column in room))


def _ranges(genome: Genome, span: tuple[int, int], spanned: Integers) -> Intervals:
    """The regions within a tile and its contig, cut wherever a gap must end."""
    assert genome.reference
    start, contig = span[0], span[0] >> POSITION_BITS
    length = genome.reference.lengths.get(genome.contigs.names[contig], 0)
    end = max(start, min(span[1], locus_of(contig, length)))
    loci = [np.array([start, end]), *genome.intervals.within(start, end), genome.ploidy.changes]
    if len(spanned):
        loci.append(np.setxor1d(spanned, spanned + 1))
    edges = np.sort(np.concatenate(loci).clip(start, end))
    starts, ends = edges[:-1], edges[1:]
    is_kept = (starts < ends) & genome.intervals.holds(starts)
    return Intervals(
        np.append(starts[is_kept], LAST_LOCUS), np.append(ends[is_kept], LAST_LOCUS + 1)
    )


@kernel
def _list(loci: Integers, kinds: Bytes, ranges: Intervals, out: Positions) -> int:
    count, reached = 0, 0
    for place in range(len(loci)):
        if kinds[place] == _NO_SITE:
            continue
        if reached < loci[place]:
            count = _add_gaps(reached, loci[place], ranges, out, count)
        out.loci[count], out.lengths[count], out.places[count] = loci[place], 1, place
        count, reached = count + (kinds[place] == _LISTED), loci[place] + 1
    return _add_gaps(reached, LAST_LOCUS, ranges, out, count)


@inline
def _add_gaps(start: int, end: int, ranges: Intervals, out: Positions, count: int) -> int:
    index = first_ending_after(ranges, start)
    while ranges.starts[index] < end:
        first, last = max(start, ranges.starts[index]), min(end, ranges.ends[index])
        out.loci[count], out.lengths[count], out.places[count] = first, last - first, UNCOVERED
        count, index = count + 1, index + 1
    return count
