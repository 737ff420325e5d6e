"""--remove-duplicates: find the copies of each molecule as the reads stream, and leave one read.

Copies have the same library, the same strand and the same two ends, clips included. A pair's ends
are its mates' 5' ends. Any other read is taken for a whole molecule.

The copy whose name has the lowest hash stands for all. That favours no allele and no length, and
both mates of a pair come to the same choice with no memory between them. Its bases are then put to
a vote. Copies share their damage, so the vote changes only the chance of a sequencing error.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from streamcall.genome.contigs import LAST_LOCUS, POSITION_MASK
from streamcall.jit import inline, kernel, subroutine
from streamcall.jit.vector_memory import load_inside, store_inside
from streamcall.jit.vectors import WIDTH, Vector, convert, maximum, minimum, repeat, steps, where
from streamcall.reads.batch import ReadBatch, in_groups, join, take
from streamcall.reads.filters import END_REACH, NEIGHBOUR_REACH, ReadStatus
from streamcall.reads.formats import records as flags
from streamcall.reads.samples import Libraries
from streamcall.reads.shard_counts import ShardCounts
from streamcall.reads.stream import Shared
from streamcall.reads.tally import Share, Tally, add_copy, is_in_share, stands_for_molecule
from streamcall.reads.under_reads import clips_of
from streamcall.support.arrays import Integers, Row, Table, columns
from streamcall.support.dna import A, C, G, N, T

# Copies also share the errors of the first PCR cycles and of mapping, so agreement has this limit.
MOST_AGREED_QUALITY = 50
NO_VOTE = 2  # the quality up to which a base counts as masked
# With so many neighbours, reads that have the same ends are often different molecules. A vote would
# then take out the rarer allele, so the chosen copy stays as it is.
CROWD = 4

_NONE = -1
_UNUSED_COPY = 255  # the status of a copy that some filter has already counted
_RING = 1 << (2 * END_REACH).bit_length()  # more than the near ends that can be open at once
_CLIPS = 1 << flags.SOFT_CLIP | 1 << flags.HARD_CLIP
_GAPS = 1 << flags.INSERTION | 1 << flags.DELETION | 1 << flags.SKIP
_OWN_FLAGS = (
    flags.REVERSE | flags.PAIRED | flags.SECOND_MATE | flags.SECONDARY | flags.SUPPLEMENTARY
)
_FLAG_BITS = 12

# A row for each read. Rows are linked: the first read of each molecule, and behind each its copies.
_PLACE = columns(
    near_end=np.int64,  # a locus: a mate's own 5' end, or a whole molecule's left end
    far_end=np.int32,  # a position
    kind=np.int32,  # the library, and the flags that copies share
    first_molecule=np.int32,  # with this near end
    next_molecule=np.int32,
    next_copy=np.int32,
    last_copy=np.int32,
)


class _Search(NamedTuple):
    libraries: Integers  # by read group
    limit: int  # all reads have come whose near end lies before this locus
    min_mapq: int
    places: Table  # (reads,) of _PLACE
    ring: Integers  # (_RING,) the first row with each near end, by its lowest bits


def without_copies(
    batches: Iterable[ReadBatch],
    shared: Shared,
    tally: Tally | None,
    own: ShardCounts | None = None,
) -> Iterator[ReadBatch]:
    """One read for each molecule. The others are counted as duplicates, in the ``tally`` too."""
    libraries = Libraries(shared.read_groups)
    held: list[ReadBatch] = []  # the last reads, whose copies may be still to come
    latest = 0

    def settled(batch: ReadBatch, limit: int) -> Iterator[ReadBatch]:
        reads = batch.reads
        places, ring = np.empty(len(reads), _PLACE), np.full(_RING, _NONE, np.int32)
        search = _Search(libraries.by_read_group(), limit, shared.options.min_mapq, places, ring)
        first_open, copies = _merge_copies(batch, search)
        shared.filter_counts[[ReadStatus.USED, ReadStatus.DUPLICATE]] += -copies, copies
        if tally and copies:
            rows = tally.rows_of(shared.read_groups)
            _recount(reads, places, tally.share, rows, tally.counts)
        if own and copies:
            own.remove(reads[reads["status"] == ReadStatus.DUPLICATE], ReadStatus.DUPLICATE)
        statuses = reads["status"][first_open:]
        is_left = (statuses != ReadStatus.DUPLICATE) & (statuses != _UNUSED_COPY)
        held[:] = [take(batch, first_open + np.flatnonzero(is_left))]
        if used := _move_used_up(reads[:first_open]):
            is_sparse = 4 * used < 3 * len(reads)  # learning holds batches, with all their bases
            yield take(batch, np.arange(used)) if is_sparse else batch._replace(reads=reads[:used])

    # A deep pile would otherwise be copied again for each batch.
    for group in in_groups(batches, lambda: sum(len(one.bases) for one in held)):
        if group[0].reads["start"][0] < latest:  # on to an earlier contig
            yield from settled(held.pop(), LAST_LOCUS)
        latest = int(group[-1].reads["start"][-1])
        pending = join(*held, *group)
        group.clear()  # or its memory would be kept beside the copy's
        yield from settled(pending, latest - END_REACH)
    if held:
        yield from settled(held.pop(), LAST_LOCUS)


@kernel
def _merge_copies(batch: ReadBatch, search: _Search) -> tuple[int, int]:
    """Merge the copies of each molecule whose near end lies before the limit.

    Returns the first row whose near end does not, and how many used reads became DUPLICATE.
    """
    places, first_open = search.places, len(batch.reads)
    for row in range(len(batch.reads)):
        _locate(batch, batch.reads[row], search.libraries, places[row])
        places[row].last_copy = row
        if places[row].near_end < search.limit:
            _link(places, search.ring, row)
        else:
            first_open = min(first_open, row)
    copies = 0
    for row in range(len(batch.reads)):
        if places[row].next_copy != _NONE and places[row].first_molecule != _NONE:
            copies += _merge(batch, search, row)
    return first_open, copies


@inline
def _locate(batch: ReadBatch, read: Row, libraries: Integers, place: Row) -> None:
    """Fill in the ends and the kind of a read's molecule, and link it to nothing."""
    left, right = (0, 0) if read.cigar_count == 1 else clips_of(batch, read, _CLIPS)
    start, end = read.start - min(left, END_REACH), read.end + min(right, END_REACH)
    place.kind = libraries[read.read_group] << _FLAG_BITS | read.flag & _OWN_FLAGS
    has_mate = read.flag & (flags.PAIRED | flags.MATE_UNMAPPED) == flags.PAIRED
    if has_mate and end - start <= END_REACH:
        place.kind |= flags.PROPER_PAIR | read.flag & flags.MATE_REVERSE
        place.near_end, place.far_end = end if read.flag & flags.REVERSE else start, read.mate_end
    else:
        place.near_end, place.far_end = start, end & POSITION_MASK
    place.first_molecule = place.next_molecule = place.next_copy = _NONE


@inline
def _link(places: Table, ring: Integers, row: int) -> None:
    """Put a read behind its molecule's others, or else behind the molecules at its near end."""
    own, slot = places[row], places[row].near_end & (_RING - 1)
    if ring[slot] == _NONE or places[ring[slot]].near_end != own.near_end:
        own.first_molecule = ring[slot] = row
        return
    other = places[ring[slot]]
    while other.far_end != own.far_end or other.kind != own.kind:
        if other.next_molecule == _NONE:
            other.next_molecule, own.first_molecule = row, ring[slot]
            return
        other = places[other.next_molecule]
    places[other.last_copy].next_copy = row
    other.last_copy = row


@subroutine
def _merge(batch: ReadBatch, search: _Search, first: int) -> int:
    """Leave one read of the molecule whose ``first`` row this is. Returns the used reads lost."""
    reads, places = batch.reads, search.places
    named = chosen = row = first
    while row != _NONE:
        named = row if reads[row].molecule < reads[named].molecule else named
        chosen = row if _rank(reads[row], search) < _rank(reads[chosen], search) else chosen
        row = places[row].next_copy
    if _neighbours(places, first) < CROWD:
        for index in range(0, reads[chosen].length, WIDTH):
            _vote(batch, places, first, reads[chosen], index)
    # The mate of the copy with the lowest hash is chosen, even if that copy maps badly here.
    reads[chosen].molecule = reads[named].molecule
    reads[chosen].read_group = reads[named].read_group
    lost, row = 0, first
    while row != _NONE:
        if row != chosen:
            was_used = reads[row].status == ReadStatus.USED.value
            reads[row].status = ReadStatus.DUPLICATE.value if was_used else _UNUSED_COPY
            lost += was_used
        row = places[row].next_copy
    return lost


@inline
def _rank(read: Row, search: _Search) -> int:
    return read.molecule >> 1 | (read.mapq < search.min_mapq) << 62


@inline
def _neighbours(places: Table, row: int) -> int:
    """How many other molecules of its library have a row's near end, and nearly its far end."""
    own, count, other = places[row], -1, places[row].first_molecule
    while other != _NONE:
        is_near = abs(places[other].far_end - own.far_end) <= NEIGHBOUR_REACH
        count += is_near and places[other].kind >> _FLAG_BITS == own.kind >> _FLAG_BITS
        other = places[other].next_molecule
    return count


@inline
def _vote(batch: ReadBatch, places: Table, row: int, chosen: Row, index: int) -> None:
    """Give WIDTH bases of the chosen read, from ``index`` on, the verdict of all copies.

    The base with the highest sum of qualities wins. Its quality is that sum less all the others.
    With nothing left, it becomes N. ``row`` is the molecule's first.
    """
    a = c = g = t = highest = repeat(np.int32(0))
    name = _NONE
    while row != _NONE:
        copy = batch.reads[row]
        if copy.molecule != name:  # badly joined files hold some records twice
            bases, qualities = _beside(batch, copy, chosen, index)
            a, c = where(bases == A, a + qualities, a), where(bases == C, c + qualities, c)
            g, t = where(bases == G, g + qualities, g), where(bases == T, t + qualities, t)
            highest = maximum(highest, qualities)
        name, row = copy.molecule, places[row].next_copy
    best = maximum(maximum(a, c), maximum(g, t))
    lead = maximum(2 * best - (a + c + g + t), 0)
    winner = where(best == a, A, where(best == c, C, where(best == g, G, repeat(np.uint8(T)))))
    quality = convert(minimum(lead, maximum(highest, MOST_AGREED_QUALITY)), np.uint8)
    at, has_votes = chosen.first_base + index, (best > 0) & (steps() < chosen.length - index)
    winner = where(lead > 0, winner, N)
    store_inside(batch.bases, at, where(has_votes, winner, load_inside(batch.bases, at)))
    store_inside(batch.qualities, at, where(has_votes, quality, load_inside(batch.qualities, at)))


@inline
def _beside(batch: ReadBatch, copy: Row, chosen: Row, index: int) -> tuple[Vector, Vector]:
    """A copy's bases at the sites of the chosen read's from ``index`` on, and their votes.

    A copy that is aligned with other gaps has no votes.
    """
    length = copy.length
    if copy.cigar_count + chosen.cigar_count > 2:
        length *= _has_same_gaps(batch, copy, chosen)
        index += clips_of(batch, copy)[0] - clips_of(batch, chosen)[0]
    index += chosen.start - copy.start
    at = copy.first_base + index
    bases, qualities = load_inside(batch.bases, at), load_inside(batch.qualities, at)
    counts = (steps() >= -index) & (steps() < length - index) & (bases != N) & (qualities > NO_VOTE)
    return bases, where(counts, convert(qualities, np.int32), 0)


@subroutine
def _has_same_gaps(batch: ReadBatch, one: Row, other: Row) -> bool:
    """Whether neither read has a gap, or both have the same alignment."""
    own = batch.cigars[one.first_cigar : one.first_cigar + one.cigar_count]
    others = batch.cigars[other.first_cigar : other.first_cigar + other.cigar_count]
    is_same, codes = one.start == other.start and len(own) == len(others), 0
    for step in range(len(own)):
        is_same = is_same and own[step] == others[step]
        codes |= 1 << int(own[step] & 15)
    for operation in others:
        codes |= 1 << int(operation & 15)
    return is_same or codes & _GAPS == 0


@kernel
def _recount(reads: Table, places: Table, share: Share, rows: Integers, counts: Table) -> None:
    """Count the duplicates among these reads as such, if the tally took them.

    ``rows`` has each read group's row of the ``counts``.
    """
    for first in range(len(reads)):
        if places[first].next_copy == _NONE or places[first].first_molecule == _NONE:
            continue
        size, row = 1, first
        while row != _NONE:
            read, row = reads[row], places[row].next_copy
            is_copy = read.status == ReadStatus.DUPLICATE.value
            if is_copy and is_in_share(share, read.start, read.end):
                own = counts[rows[read.read_group]]
                own.by_status[ReadStatus.USED.value] -= 1
                own.by_status[ReadStatus.DUPLICATE.value] += 1
                if stands_for_molecule(read.flag):
                    size += 1
                    add_copy(own, size)


@kernel
def _move_used_up(reads: Table) -> int:
    """Move the used reads to the front, in their order, and return how many there are."""
    count = 0
    for row in range(len(reads)):
        if reads[row].status == ReadStatus.USED.value:
            reads[count] = reads[row]
            count += 1
    return count
