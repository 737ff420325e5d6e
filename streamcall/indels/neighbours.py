"""Indels that overlap or lie close together, genotyped with regard to each other.

A read with one gap often fits another gap nearby better than it fits the reference. So where a
sample's reads over a site show other gaps, its likeliest haplotypes are found among all of them.
The neighbours on those become backgrounds: each allele of the site, the reference too, is scored
with and without them. Only the site's own reads take part, so no tile or region changes a call.
"""

import math
from typing import NamedTuple

import numpy as np

from streamcall.callers.calls import Calls
from streamcall.callers.decisions import MISSING
from streamcall.indels.candidates import (
    ALLELE,
    BEFORE,
    MAX_ALLELES,
    MAX_GAP,
    Candidates,
    copies_of,
)
from streamcall.indels.scoring import (
    FLANK,
    MAX_READS,
    Haplotype,
    Reads,
    Scratch,
    build_haplotypes,
    score_read,
    scratch_for,
    set_gap_rates,
)
from streamcall.jit import inline, kernel, subroutine
from streamcall.support.arrays import Bytes, Floats, Integers, Row, Table, columns
from streamcall.support.dna import N

REACH = FLANK + MAX_GAP  # from a site's anchor to that of a neighbour, on either side
_MOST_NEIGHBOURS = 3
_MOST_HAPLOTYPES = MAX_ALLELES * (1 + _MOST_NEIGHBOURS)
# That a sample has an allele, given that reads show it. In a tie, the site's own is preferred.
_LOG_OWN, _LOG_NEIGHBOUR = math.log(1e-2), math.log(1e-3)

_NEIGHBOUR = columns(cell=np.int64, offset=np.int64, allele=ALLELE)  # offset from the site's anchor
_PARTS = columns(allele=np.int64, neighbour=np.int64)  # of a haplotype: from 1, or 0 for none


class _Job(NamedTuple):
    reads: Reads
    candidates: Candidates
    references: Bytes
    ploidy: Integers  # by cell
    # Scratch space:
    scratch: Scratch
    parts: Table  # (_MOST_HAPLOTYPES,) of _PARTS
    scores: Floats  # (MAX_READS, _MOST_HAPLOTYPES)
    genotype: Integers  # (ploidy,) haplotypes


def find_neighbours(gaps: Table, reads: Reads, anchors: Integers, least_share: float) -> Table:
    """The gaps near each site in ``least_share`` of a sample's reads there, its own among them.

    Returns a Table of _NEIGHBOUR by cell, the commonest first.
    """
    gaps, cover = gaps[np.argsort(gaps["read"], kind="stable")], reads.cover
    firsts, lasts = (gaps["read"].searchsorted(cover["read"], side) for side in ("left", "right"))
    shown, cells = gaps[runs(firsts, lasts - firsts)], cover["cell"].repeat(lasts - firsts)
    offsets = shown["anchor"] - anchors[cells // reads.samples]
    kinds = cells * (2 * REACH + 1) + offsets
    is_near = (offsets + shown["allele"]["replaced"] > -FLANK) & (offsets <= REACH)
    shown, cells, offsets, kinds = shown[is_near], cells[is_near], offsets[is_near], kinds[is_near]
    counts = copies_of(kinds, shown["key"])
    order = np.lexsort([shown["key"], kinds, -counts, cells])
    order = order[np.diff([kinds[order], shown["key"][order]], prepend=-1).any(axis=0)]
    order = order[counts[order] >= least_share * np.bincount(cover["cell"])[cells[order]]]
    found = np.empty(len(order), _NEIGHBOUR)
    found["cell"], found["offset"] = cells[order], offsets[order]
    found["allele"] = shown["allele"][order]
    return found


def runs(firsts: Integers, lengths: Integers) -> Integers:
    """The numbers in each run of ``lengths`` from ``firsts``, end to end."""
    return (firsts - (lengths.cumsum() - lengths)).repeat(lengths) + np.arange(lengths.sum())


def allow_for_neighbours(
    likelihoods: Floats,
    neighbours: Table,
    reads: Reads,
    candidates: Candidates,
    references: Bytes,
    ploidy: Bytes,
) -> None:
    """Change in place what ``score_reads`` gave, for the samples that have a neighbour of a site.

    ``ploidy`` has the shape (sites, samples).
    """
    job = _Job(
        reads,
        candidates,
        references,
        ploidy.astype(np.int64).ravel(),
        scratch_for(_MOST_HAPLOTYPES),
        np.empty(_MOST_HAPLOTYPES, _PARTS),
        np.empty((MAX_READS, _MOST_HAPLOTYPES)),
        np.empty(ploidy.max(), np.int64),
    )
    _rescore(neighbours, job, likelihoods)


@kernel
def _rescore(neighbours: Table, job: _Job, likelihoods: Floats) -> None:
    cover = job.reads.cover
    last = end = after = band = 0
    built = -1
    while last < len(neighbours):
        first, cell = last, neighbours[last].cell
        while last < len(neighbours) and neighbours[last].cell == cell:
            last += 1
        while cover[end].cell < cell:
            end += 1
        start = end
        while end < len(cover) and cover[end].cell == cell:
            end += 1
        site = cell // job.reads.samples
        alleles = job.candidates.alleles[site, : job.candidates.counts[site]]
        if site != built:
            built, (after, band) = (
                site,
                build_haplotypes(alleles, job.references[site], job.scratch),
            )
        count, widest = _add_haplotypes(alleles, neighbours[first:last], job)
        if count == len(alleles):
            continue
        scores = job.scores[: end - start, :count]
        for row in range(len(scores)):
            score_read(
                job.reads,
                cover[start + row],
                after,
                band + widest,
                job.scratch,
                job.scores[row, :count],
            )
        carried, genotype = 0, job.genotype[: job.ploidy[cell]]
        _find_likeliest(scores, job.parts, genotype)
        for haplotype in genotype:
            carried |= 1 << job.parts[haplotype].neighbour
        if carried > 1:
            for row in range(len(scores)):
                _by_allele(
                    job.scores[row, :count], job.parts, carried | 1, likelihoods[start + row]
                )


@inline
def _add_haplotypes(alleles: Table, neighbours: Table, job: _Job) -> tuple[int, int]:
    """After the site's own haplotypes, add each neighbour with each allele that it leaves room for.

    Returns how many haplotypes there are, and the neighbours' longest gap.
    """
    bases, parts = job.scratch.bases, job.parts
    count, number, widest = len(alleles), 0, 0
    for index in range(len(alleles)):
        parts[index].allele, parts[index].neighbour = index, 0
    for neighbour in neighbours:
        if number == _MOST_NEIGHBOURS:  # and there may be no room for one more
            break
        gap, at = neighbour.allele, BEFORE + neighbour.offset
        _put_allele(gap, bases[0], at, bases[count])
        if _is_among(bases[count], bases[1 : len(alleles)]):
            continue
        number, widest = number + 1, max(widest, abs(gap.replaced - gap.length))
        for index in range(len(alleles)):
            own = alleles[index]
            if index == 0 or at + gap.replaced <= BEFORE:
                _put_allele(gap, bases[index], at, bases[count])
            elif at >= BEFORE + own.replaced:
                _put_allele(gap, bases[index], at + own.length - own.replaced, bases[count])
            else:
                continue
            set_gap_rates(Haplotype(bases[count], job.scratch.gap_open[count]))
            parts[count].allele, parts[count].neighbour = index, number
            count += 1
    return count, widest


@subroutine
def _put_allele(allele: Row, source: Bytes, anchor: int, bases: Bytes) -> None:
    """Fill ``bases`` with those of ``source``, but with the allele at ``anchor``."""
    for at in range(len(bases)):
        origin = at + (allele.replaced - allele.length) * (at >= anchor)
        if anchor <= at < anchor + allele.length:
            bases[at] = allele.bases[at - anchor]
        else:
            bases[at] = source[origin] if origin < len(source) else N


@inline
def _is_among(bases: Bytes, haplotypes: Bytes) -> bool:
    """Whether a haplotype is one of these, however its gap is written. Its end may be unknown."""
    for index in range(len(haplotypes)):
        at = 0
        while at < len(bases) - MAX_GAP and bases[at] == haplotypes[index, at]:
            at += 1
        if at == len(bases) - MAX_GAP:
            return True
    return False


@inline
def _find_likeliest(scores: Floats, parts: Table, genotype: Integers) -> None:
    """Fill in the haplotypes that explain the reads best, by changing one at a time.

    ``scores`` are likelihoods, shape (reads, haplotypes).
    """
    genotype[:] = 0
    for step in range(2 * len(genotype)):
        best, highest = 0, -math.inf
        for haplotype in range(scores.shape[1]):
            genotype[step % len(genotype)] = haplotype
            value = _log_posterior(scores, parts, genotype)
            if value > highest:
                best, highest = haplotype, value
        genotype[step % len(genotype)] = best


@inline
def _log_posterior(scores: Floats, parts: Table, genotype: Integers) -> float:
    total, alleles, neighbours = 0.0, 1, 1  # a bit for each that is paid for
    for haplotype in genotype:
        allele, neighbour = 1 << parts[haplotype].allele, 1 << parts[haplotype].neighbour
        total += _LOG_OWN * (alleles & allele == 0) + _LOG_NEIGHBOUR * (neighbours & neighbour == 0)
        alleles, neighbours = alleles | allele, neighbours | neighbour
    for row in range(len(scores)):
        chance = 0.0
        for haplotype in genotype:
            chance += scores[row, haplotype]
        total += math.log(chance)
    return total


@inline
def _by_allele(scores: Floats, parts: Table, backgrounds: int, likelihoods: Floats) -> None:
    """Give each allele a read's best score on the ``backgrounds``, a bit for each neighbour.

    As in ``score_reads``, the best becomes 1, and unused alleles get the worst.
    """
    likelihoods[:] = 0.0
    for haplotype in range(len(scores)):
        allele = parts[haplotype].allele
        if backgrounds >> parts[haplotype].neighbour & 1:
            likelihoods[allele] = max(likelihoods[allele], scores[haplotype])
    best, worst = 0.0, 1.0
    for value in likelihoods:
        best, worst = max(best, value), min(worst, value) if value > 0 else worst
    for allele in range(len(likelihoods)):
        likelihoods[allele] = max(likelihoods[allele], worst) / best


def within_ploidy(calls: Calls, alleles: Table) -> Calls:
    """The calls, with an ALT made missing where earlier records leave no haplotype for its anchor.

    That happens where the reads are too few or too short to tell overlapping alleles apart. Of
    records with one anchor, that with more evidence counts as earlier. ``alleles`` is by site.
    """
    limited = calls._replace(genotypes=calls.genotypes.copy(), samples=calls.samples.copy())
    _limit(calls, alleles, limited)
    return limited


@kernel
def _limit(calls: Calls, alleles: Table, out: Calls) -> None:
    records, first, end = calls.records, 0, 0
    for row in range(len(records)):
        while records[first].locus < records[row].locus - MAX_GAP:
            first += 1
        while end < len(records) and records[end].locus <= records[row].locus:
            end += 1
        for sample_index in range(calls.samples.shape[1] * (end - first > 1)):
            sample, genotype = out.samples[row, sample_index], out.genotypes[row, sample_index]
            free = np.int64(sample.ploidy)
            for other in range(first, end):
                free -= _copies_over(calls, alleles, other, row, sample_index)
            for place in range(len(genotype)):
                free -= genotype[place] > 0
                if genotype[place] > 0 and free < 0:
                    genotype[place] = MISSING
                    sample.quality = MISSING if genotype[0] == MISSING else 0


@inline
def _copies_over(calls: Calls, alleles: Table, other: int, row: int, sample_index: int) -> int:
    """How many of a sample's ALTs in the ``other`` record take up the anchor of that in ``row``."""
    distance = calls.records[row].locus - calls.records[other].locus
    theirs, ours = (
        calls.likelihoods[other, sample_index, 0],
        calls.likelihoods[row, sample_index, 0],
    )
    if distance == 0 and (theirs < ours or (theirs == ours and other >= row)):
        return 0
    count = 0
    for called in calls.genotypes[other, sample_index]:
        if called > 0:
            allele = _allele_of(calls.records[other], called, alleles)
            is_listed_twice = False
            for own in calls.genotypes[row, sample_index]:
                if own > 0 and distance == 0:
                    is_listed_twice |= _is_same(
                        allele, _allele_of(calls.records[row], own, alleles)
                    )
            count += allele.replaced > distance and not is_listed_twice
    return count


@inline
def _allele_of(record: Row, index: int, alleles: Table) -> Row:
    return alleles[record.site, record.alleles[index]]


@inline
def _is_same(one: Row, other: Row) -> bool:
    is_same = one.replaced == other.replaced and one.length == other.length
    for step in range(one.length):
        is_same &= one.bases[step] == other.bases[step]
    return is_same
