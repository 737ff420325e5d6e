"""Weigh each candidate SNP against two ways in which a mapper makes one up.

It lays a read that ends just past an indel down without the gap, and loses a read that goes
further, so no read need show the gap. The false SNP has two signs. Its reads all end soon after it,
on one side; and from the indel on, they show the reference moved along, or an insertion.

Or it puts reads from a similar place here. Then those have a lower mapping quality than the rest.

The likelihoods stay as they are. A caller gets the odds of an artefact to a SNP, with their priors.
"""

from typing import NamedTuple

import numpy as np

from streamcall.genome.reference import Reference
from streamcall.genome.runs import sites_before
from streamcall.jit import inline, kernel, subroutine
from streamcall.jit.vectors import WIDTH
from streamcall.likelihood.sites import Sites
from streamcall.pileup.pileup import Pileup
from streamcall.pileup.segments import cells_per_sample
from streamcall.reads.batch import ReadBatch, take
from streamcall.reads.formats.records import ALIGNED, ON_READ, ON_REFERENCE
from streamcall.reads.under_reads import is_deaminated, with_reference
from streamcall.support.arrays import Bytes, Floats, Integers, Row, Table, columns
from streamcall.support.dna import GENOTYPE_OF, TRANSITION, N

REACH = 24  # of a read past the site, and of the site past the gap
LONGEST_GAP = 32
SHORTEST_ANCHOR = 10  # a read is placed by its bases before the gap, so it must have some
_MIDDLE = REACH + LONGEST_GAP  # the site's place in a window

# A site is tested if two reads show one other base, and the reference is this unlikely, in logs.
_FEWEST_READS, _UNLIKELY = 2, -4.0

# The prior of each kind of gap of one base, where that of a SNP is 1. It falls as 1 / length^2.
_DELETION, _DUPLICATION, _OTHER_INSERTION = 0.04, 0.03, 0.01
_TRANSITION_SHARE = 2 / 3
# Polymerase slips in tandem repeats, so each repeated base makes a gap likelier, up to a limit.
_PER_REPEATED_BASE, _MOST_SLIPPAGE = 1.7, 1000.0
_NEIGHBOUR = 0.01  # the chance of another SNP at each base so near, on the same haplotype
_LEAST_ERROR, _DEAMINATION = 1e-3, 0.05
_MISREAD = np.maximum(10 ** (-np.arange(256) / 10), _LEAST_ERROR) / 3
_NEGLIGIBLE, _HIGHEST_ODDS = 1e-12, 1e30

# From here up, mapping qualities are mostly a mapper's highest, and no measure of doubt.
_SURE_MAPQ = 30

# One sample at one row of the sites, with the reference's base and the other one.
_TEST = columns(
    locus=np.int64, cell=np.int64, row=np.int32, sample=np.int32, known=np.uint8, other=np.uint8
)
# One read over a test's site.
_COVER = columns(test=np.int32, read=np.int32, shows_known=np.bool_, shows_other=np.bool_)
_NO_COVERS = np.empty(0, _COVER)


class LaidReads(NamedTuple):
    """The reads of a tile, and the segments that its pileup was made of."""

    batch: ReadBatch
    segments: Table


class _Window(NamedTuple):
    """Scratch space for the surroundings of one site, which run outward along the reads' tails."""

    known: Bytes  # (positions,) the reference, as far as the site's reads show it
    fits: Floats  # (positions, 5) of the SNP's reads to each base, and to a random one
    novel: Floats  # (positions,) the product of the latter, from each position outward


def with_artefact_odds(
    sites: Sites, pileup: Pileup, reads: LaidReads, reference: Reference | None, min_quality: int
) -> Sites:
    """The sites with their ``artefact_odds``, which are 0 unless a sample may have a SNP.

    Each depends only on that sample's reads over that site.
    """
    tests, cells = np.empty(sites.samples.size, _TEST), cells_per_sample(len(pileup.loci))
    tests = tests[: _choose(sites.table, sites.samples, pileup.runs, cells, tests)]
    if len(tests) == 0:
        return sites
    covers = _covers(tests, reads, len(pileup.first_slices), min_quality)
    odds = np.zeros(sites.samples.shape, np.float32)
    covers = covers[: _add_misplaced(tests, covers, reads.batch.reads, odds)]
    if len(covers):
        # A read that lies over several tests is copied for each.
        near = with_reference(take(reads.batch, covers["read"].astype(np.int64)), reference)
        size = 2 * _MIDDLE + 1
        window = _Window(np.empty(size, np.uint8), np.empty((size, N + 1)), np.empty(size))
        _add_gaps(near, tests, covers, window, odds)
    return sites._replace(artefact_odds=odds)


@kernel
def _choose(table: Table, samples: Table, runs: Table, cells: int, tests: Table) -> int:
    """List the tests, by sample and then by site. Returns how many. Each sample has ``cells``."""
    count = 0
    for sample_index in range(samples.shape[1]):
        run = 0
        for row in range(len(table)):
            sample, known = samples[row, sample_index], table[row].reference
            if known == N or sample.log_likelihoods[GENOTYPE_OF[known, known]] > _UNLIKELY:
                continue
            other = _likeliest_other(sample.log_likelihoods, known)
            if sample.counts[other] >= _FEWEST_READS:
                test = tests[count]
                test.locus, test.row, test.sample = table[row].locus, row, sample_index
                run, place = sites_before(runs, run, test.locus)
                test.cell, test.known, test.other = sample_index * cells + place, known, other
                count += 1
    return count


@inline
def _likeliest_other(logs: Floats, known: int) -> int:
    """The base that makes the likeliest heterozygote with the reference's."""
    best = known ^ 1
    for change in range(2, 4):
        if logs[GENOTYPE_OF[known, known ^ change]] > logs[GENOTYPE_OF[known, best]]:
            best = known ^ change
    return best


def _covers(tests: Table, reads: LaidReads, site_blocks: int, min_quality: int) -> Table:
    """The reads over each test in turn, as a Table of _COVER."""
    before, ends = np.empty(site_blocks, np.int32), np.zeros(len(tests), np.int64)
    _list_covers(tests, reads, min_quality, before, ends, _NO_COVERS)
    starts = ends.cumsum() - ends
    covers = np.empty(starts[-1] + ends[-1], _COVER)
    _list_covers(tests, reads, min_quality, before, starts, covers)
    return covers


@kernel
def _list_covers(
    tests: Table, reads: LaidReads, min_quality: int, before: Integers, ends: Integers, out: Table
) -> None:
    """Put each test's covers where ``ends`` says, and move that on. With no room, only move it.

    ``before`` is scratch space, for the number of tests before each site block.
    """
    batch, segments = reads
    done = 0
    for index in range(len(tests)):
        before[done : tests[index].cell // WIDTH + 1] = index
        done = tests[index].cell // WIDTH + 1
    before[done:] = len(tests)
    for segment in segments:
        last = (segment.cell + segment.length - 1) // WIDTH
        for index in range(before[segment.cell // WIDTH], before[last + 1]):
            test, step = tests[index], tests[index].cell - segment.cell
            if 0 <= step < segment.length:
                if len(out):
                    cover, at = out[ends[index]], segment.base + step
                    base = batch.bases[at] if batch.qualities[at] >= min_quality else N
                    cover.test, cover.read = index, segment.read
                    # Overlapping mates are one witness of the reference.
                    cover.shows_known = base == test.known and segment.mate >= 0
                    cover.shows_other = base == test.other
                ends[index] += 1


@kernel
def _add_misplaced(tests: Table, covers: Table, reads: Table, odds: Floats) -> int:
    """Fill in the odds that the other base's reads belong elsewhere.

    One similar place would yield them all, so together they are no surer than the best.

    Keeps only the covers of the tests that may lie past a gap. Returns how many those are.
    """
    end = kept = 0
    while end < len(covers):
        first, end = end, _end_of_test(covers, end)
        test, other, known, left, right = tests[covers[first].test], 0, 0, 0, 0
        for cover in covers[first:end]:
            read = reads[cover.read]
            known = max(known, read.mapq * cover.shows_known)
            if cover.shows_other:
                other = max(other, read.mapq)
                left = max(left, _tail(read, test.locus, -1))
                right = max(right, _tail(read, test.locus, 1))
        if other < min(known, _SURE_MAPQ):
            odds[test.row, test.sample] = 10 ** (other / -10)
        if min(left, right) <= REACH and max(left, right) >= SHORTEST_ANCHOR:
            for index in range(first, end):
                covers[kept] = covers[index]
                kept += 1
    return kept


@inline
def _end_of_test(covers: Table, first: int) -> int:
    end = first + 1
    while end < len(covers) and covers[end].test == covers[first].test:
        end += 1
    return end


@kernel
def _add_gaps(batch: ReadBatch, tests: Table, covers: Table, window: _Window, odds: Floats) -> None:
    """Add the odds of a gap. The batch has a read for each of the ``covers``."""
    for index in range(len(covers)):
        covers[index].read = index
    end = 0
    while end < len(covers):
        first, end = end, _end_of_test(covers, end)
        test = tests[covers[first].test]
        for direction in (-1, 1):
            more = _on_one_side(batch, covers[first:end], test, direction, window)
            odds[test.row, test.sample] += min(more, _HIGHEST_ODDS)


@subroutine
def _on_one_side(
    batch: ReadBatch, covers: Table, test: Row, direction: int, window: _Window
) -> float:
    """The odds of a gap to a SNP, if the reads were laid past the gap in this direction."""
    longest = anchor = 0
    for cover in covers:
        if cover.shows_other:
            longest = max(longest, _tail(batch.reads[cover.read], test.locus, direction))
            anchor = max(anchor, _tail(batch.reads[cover.read], test.locus, -direction))
    if longest > REACH or anchor < SHORTEST_ANCHOR:
        return 0.0
    window.known[:] = N
    window.fits[:] = 1.0
    beyond = 0
    for cover in covers:
        read = batch.reads[cover.read]
        _add_read(batch, read, test.locus, direction, cover.shows_other, window)
        beyond += cover.shows_known and _tail(read, test.locus, direction) > longest
    _compare_with_snp(test, window)
    # With a SNP, each read that reaches further had an even chance of showing it. With a gap, none.
    return _sum_over_gaps(window, _MIDDLE + longest) * 2.0 ** min(beyond, 100)


@inline
def _tail(read: Row, locus: int, direction: int) -> int:
    """How far a read is aligned past this locus."""
    return read.end - 1 - locus if direction > 0 else locus - read.start


@inline
def _add_read(
    batch: ReadBatch, read: Row, site: int, direction: int, shows_snp: bool, window: _Window
) -> None:
    base, locus = read.first_base, read.start
    for operation in batch.cigars[read.first_cigar : read.first_cigar + read.cigar_count]:
        code, length = operation & 15, np.int64(operation >> 4)
        end = min(locus + length * (ALIGNED >> code & 1), read.end, site + _MIDDLE + 1)
        for own in range(max(locus, site - _MIDDLE), end):
            at, position = base + own - locus, _MIDDLE + (own - site) * direction
            window.known[position] = min(window.known[position], batch.md_bases[at])
            if shows_snp and abs(own - site) <= REACH and batch.bases[at] != N:
                _add_base(batch.bases[at], batch.qualities[at], window.fits[position])
        base += length * (ON_READ >> code & 1)
        locus += length * (ON_REFERENCE >> code & 1)


@inline
def _add_base(seen: int, quality: int, fits: Floats) -> None:
    """Multiply in one base's likelihoods. They are scaled so that none can run down to 0."""
    scale = 1 / max(fits[0], fits[1], fits[2], fits[3])
    for base in range(4):
        chance = _MISREAD[quality] + _DEAMINATION * is_deaminated(seen, base)
        fits[base] = max(fits[base] * scale * (1.0 if base == seen else chance), _NEGLIGIBLE)


@inline
def _compare_with_snp(test: Row, window: _Window) -> None:
    """Divide each position's fits by that of a haplotype with the SNP, and fill in ``novel``."""
    product = 1.0
    for position in range(2 * _MIDDLE, -1, -1):
        fits = window.fits[position]
        if abs(position - _MIDDLE) <= REACH:
            fits[N] = (fits[0] + fits[1] + fits[2] + fits[3]) / 4
            with_snp = (1 - _NEIGHBOUR) * fits[window.known[position]] + _NEIGHBOUR * fits[N]
            if position == _MIDDLE:
                is_transition = test.other == test.known ^ TRANSITION
                share = _TRANSITION_SHARE if is_transition else (1 - _TRANSITION_SHARE) / 2
                with_snp = share * fits[test.other]
            for base in range(N + 1):
                fits[base] /= with_snp
            product *= fits[N]
        window.novel[position] = product


@inline
def _sum_over_gaps(window: _Window, last: int) -> float:
    """Each gap's prior times its fit, summed over those that start by the site."""
    total = 0.0
    for length in range(1, LONGEST_GAP + 1):
        deletions, duplications = _moved(window, last, length), _moved(window, last, -length)
        fit = _DELETION * deletions + _DUPLICATION * duplications
        total += (fit + _OTHER_INSERTION * _inserted(window, last, length)) / length**2
    return total


@inline
def _moved(window: _Window, last: int, shift: int) -> float:
    """The fit of the reference moved by ``shift``, summed over the places where that starts."""
    known, total, fit, slippage = window.known, 0.0, 1.0, 1.0
    for position in range(last, _MIDDLE - REACH - 1, -1):
        base = known[position + shift]
        fit *= window.fits[position, base]
        if fit < _NEGLIGIBLE:
            break
        if position <= _MIDDLE:
            is_repeated = base == known[position] and base != N
            slippage = min(slippage * _PER_REPEATED_BASE, _MOST_SLIPPAGE) if is_repeated else 1.0
            total += fit * slippage
    return total


@inline
def _inserted(window: _Window, last: int, length: int) -> float:
    """The fit of ``length`` random bases and then the reference, summed over their places."""
    total, fit = 0.0, 1.0
    for after in range(max(last, _MIDDLE + length), _MIDDLE - REACH + length - 1, -1):
        fit *= window.fits[after, window.known[after - length]]
        if fit < _NEGLIGIBLE:
            break
        if after - length <= _MIDDLE:
            total += fit * window.novel[after - length] / window.novel[after]
    return total
