"""From the reads over an indel site to each sample's genotype likelihoods.

``reads_over`` chooses the reads, ``score_reads`` gives each one's likelihood under each allele by a
pair HMM, ``as_molecules`` joins mates, and ``describe_samples`` sums over a sample's molecules.
"""

import math
from typing import NamedTuple

import numpy as np

from streamcall.indels.candidates import AFTER, BEFORE, MAX_ALLELES, MAX_GAP, Candidates
from streamcall.jit import inline, kernel, subroutine
from streamcall.likelihood.molecules import Molecules, with_damage, without_damage
from streamcall.likelihood.rates import error_odds
from streamcall.likelihood.sites import SAMPLE
from streamcall.likelihood.tables import Tables
from streamcall.pileup.observations import MASKED, UNUSABLE, BaseFilters, base_call_of, pack
from streamcall.pileup.segments import NO_MATE, rank_of
from streamcall.reads.batch import ReadBatch
from streamcall.reads.formats.records import ALIGNED, DELETION, ON_READ, ON_REFERENCE
from streamcall.support.arrays import Bytes, Floats, Integers, Row, Table, columns
from streamcall.support.dna import FIRST_ALLELE, GENOTYPES, SECOND_ALLELE, N

MAX_READS = 250  # of each sample at a site

COVER = columns(
    rank=np.int64,
    cell=np.int64,  # site * samples + sample
    read=np.int32,
    base=np.int32,  # the one on the anchor, or before its deletion; counted within the read
)

FLANK = 16  # read bases on each side of the stretch in which the alleles differ
MOST_AFTER = 160
_SLACK = 6  # of the band, for other small gaps nearby
_SNP_RATE = 1e-3  # or a true SNP nearby would count for whichever allele explains it away
_MISFIT = 1e-10  # a read that is less likely than this under all alleles belongs to none
_SUREST = 50  # in phred, as the aligner may have misplaced a read whatever it says
_LENGTH = BEFORE + AFTER - MAX_GAP

GAP_OPEN, GAP_EXTEND = 2e-5, 0.2
# Polymerases slip in repeats: each further copy makes a gap this much likelier, up to a limit.
_SLIP_GROWTH, _MOST_GAP_OPEN = 1.5, 5e-3
_LONGEST_PERIOD = 4
_MATCH, _INSERTION, _DELETION = range(3)

_TELLING = 0.5  # a read counts for an allele if no other has this share of its likelihood


class Reads(NamedTuple):
    """The reads over some indel sites, and what it takes to weigh their bases."""

    batch: ReadBatch
    cover: Table  # of COVER
    samples: int
    tables: Tables
    filters: BaseFilters


class Scratch(NamedTuple):
    """Room for some haplotypes, and for scoring one read against them."""

    bases: Bytes  # (haplotypes, _LENGTH)
    gap_open: Floats  # the same
    observations: Integers  # (read bases,)
    emissions: Floats  # (read bases, N + 1)
    rows: Floats


class Haplotype(NamedTuple):
    """The reference around a site, with one allele in place."""

    bases: Bytes
    gap_open: Floats  # the chance of an insertion, and of a deletion, after each base


def reads_over(batch: ReadBatch, anchors: Integers, samples: int, most: int, seed: int) -> Table:
    """The reads that each site is called from, as a Table of COVER by cell.

    They have a base aligned to its anchor, or delete it. That makes a call depend on no tile or
    region, and gives every allele the same chance to be seen. Of too many, the depth cap's fair
    sample is taken.
    """
    firsts, lasts = (anchors.searchsorted(batch.reads[side]) for side in ("start", "end"))
    cover = np.empty((lasts - firsts).sum(), COVER)
    cover = cover[: _find_cover(batch, anchors, firsts, samples, seed, cover)]
    cover = cover[np.lexsort([cover["rank"], cover["cell"]])]
    cells = cover["cell"].copy()
    return cover[np.arange(len(cover)) - cells.searchsorted(cells) < min(most, MAX_READS)]


@kernel
def _find_cover(
    batch: ReadBatch, anchors: Integers, firsts: Integers, samples: int, seed: int, cover: Table
) -> int:
    count = 0
    for row in range(len(batch.reads)):
        read, site = batch.reads[row], firsts[row]
        base, locus = 0, read.start
        for operation in batch.cigars[read.first_cigar : read.first_cigar + read.cigar_count]:
            code, length = operation & 15, np.int64(operation >> 4)
            end = locus + length * (ON_REFERENCE >> code & 1)
            while site < len(anchors) and anchors[site] < min(end, read.end):
                if ALIGNED >> code & 1 or (code == DELETION and length <= MAX_GAP and base > 0):
                    out = cover[count]
                    out.rank, out.cell = rank_of(read, seed), site * samples + read.sample
                    out.read, out.base = (
                        row,
                        base + (-1 if code == DELETION else anchors[site] - locus),
                    )
                    count += 1
                site += 1
            base, locus = base + length * (ON_READ >> code & 1), end
    return count


def score_reads(reads: Reads, candidates: Candidates, references: Bytes) -> Floats:
    """Each read's likelihood under each allele, shape (rows of the cover, MAX_ALLELES).

    A read's best is 1. Unused alleles get its worst.
    """
    likelihoods = np.empty((len(reads.cover), MAX_ALLELES))
    _score(reads, candidates, references, scratch_for(MAX_ALLELES), likelihoods)
    return likelihoods


def scratch_for(haplotypes: int) -> Scratch:
    return Scratch(
        np.empty((haplotypes, _LENGTH), np.uint8),
        np.empty((haplotypes, _LENGTH)),
        np.empty(FLANK + MOST_AFTER, np.int64),
        np.empty((FLANK + MOST_AFTER, N + 1)),
        np.empty((2, 3, 2 * (2 * MAX_GAP + _SLACK) + 3)),  # a band for two gaps
    )


@kernel
def _score(
    reads: Reads, candidates: Candidates, references: Bytes, scratch: Scratch, likelihoods: Floats
) -> None:
    site, after, band = -1, 0, 0
    for index in range(len(reads.cover)):
        cover, own = reads.cover[index], likelihoods[index]
        if cover.cell // reads.samples != site:
            site = cover.cell // reads.samples
            after, band = build_haplotypes(
                candidates.alleles[site, : candidates.counts[site]], references[site], scratch
            )
        alleles = candidates.counts[site]
        score_read(reads, cover, after, band, scratch, own[:alleles])
        worst = 1.0
        for value in own[:alleles]:
            worst = min(worst, value)
        own[alleles:] = worst


@subroutine
def score_read(
    reads: Reads, cover: Row, after: int, band: int, scratch: Scratch, likelihoods: Floats
) -> None:
    """Fill in a read's likelihoods under the first haplotypes of ``scratch``. The best is 1."""
    # Soft clips count: aligners clip the very bases that show a gap near a read's end.
    read = reads.batch.reads[cover.read]
    first, end = max(cover.base - FLANK, 0), min(cover.base + after, read.length)
    _set_emissions(reads, read, first, end - first, scratch)
    best, diagonal = 0.0, BEFORE - (cover.base - first)
    for index in range(len(likelihoods)):
        haplotype = Haplotype(scratch.bases[index], scratch.gap_open[index])
        likelihoods[index] = _MISFIT + forward(
            scratch.emissions[: end - first], haplotype, diagonal, band, scratch.rows
        )
        best = max(best, likelihoods[index])
    least = 10 ** (-min(read.mapq, _SUREST) / 10)
    for index in range(len(likelihoods)):
        likelihoods[index] = max(likelihoods[index] / best, least)


@subroutine
def build_haplotypes(alleles: Table, reference: Bytes, scratch: Scratch) -> tuple[int, int]:
    """Put each allele into the reference.

    Returns how many read bases from the anchor on tell the alleles apart, and the band.
    """
    reach = widest = 0
    for index in range(len(alleles)):
        allele, bases = alleles[index], scratch.bases[index]
        for at in range(_LENGTH):
            if BEFORE <= at < BEFORE + allele.length:
                bases[at] = allele.bases[at - BEFORE]
            else:
                bases[at] = reference[at + (allele.replaced - allele.length) * (at >= BEFORE)]
        set_gap_rates(Haplotype(bases, scratch.gap_open[index]))
        shared = 0
        while (
            index > 0
            and shared < MOST_AFTER
            and bases[BEFORE + shared] == reference[BEFORE + shared]
        ):
            shared += 1
        gap = abs(allele.replaced - allele.length)
        reach, widest = max(reach, shared + gap, allele.length), max(widest, gap)
    return min(reach + FLANK, MOST_AFTER), widest + _SLACK


@inline
def _set_emissions(reads: Reads, read: Row, first: int, count: int, scratch: Scratch) -> None:
    """Fill in each read base's chance under each base of a haplotype.

    With the damage and the true error rates. A base that fails a filter fits anything alike.
    """
    observations = scratch.observations[:count]
    pack(reads.batch, read, first, reads.filters, observations)
    for index in range(count):
        observation, emissions = observations[index], scratch.emissions[index]
        if observation == UNUSABLE or observation & MASKED:
            emissions[:] = 1.0
            continue
        base_call = base_call_of(observation)
        values = with_damage(reads.tables, base_call, without_damage(reads.tables, base_call))
        scale = (1 - _SNP_RATE) / (1 + error_odds(reads.tables, base_call))
        for base in range(4):
            emissions[base] = values[base] * scale + _SNP_RATE / 3
        emissions[N] = 0.25


@subroutine
def set_gap_rates(haplotype: Haplotype) -> None:
    """Fill in the chance of a gap after each base. It grows with the copies of a tandem repeat."""
    bases, rates = haplotype
    rates[:] = GAP_OPEN
    for period in range(1, _LONGEST_PERIOD + 1):
        start = 0
        for at in range(period, len(bases) + 1):
            if at < len(bases) and bases[at] == bases[at - period] and bases[at] != N:
                continue
            copies = (at - start) // period
            if copies > 2:
                rate = min(GAP_OPEN * _SLIP_GROWTH ** min(copies - 2, 30), _MOST_GAP_OPEN)
                for inside in range(start, at):
                    rates[inside] = max(rates[inside], rate)
            start = at - period + 1


@subroutine
def forward(
    emissions: Floats, haplotype: Haplotype, diagonal: int, band: int, rows: Floats
) -> float:
    """The likelihood of part of a read given a haplotype, summed over all alignments in a band.

    The read may start anywhere in the band, and must be used up.

    ``emissions`` has shape (read bases, N + 1): each one's chance, by the haplotype's base. Read
    base ``i`` may lie within ``band`` of the haplotype's ``diagonal + i``. ``rows`` is scratch
    space, shape (2, 3, at least 2 * band + 3), indexed by that offset.
    """
    width = 2 * band + 1
    for parity in range(2):
        for state in range(3):
            rows[parity, state, : width + 2] = 0.0
    for base in range(len(emissions)):
        now, before = rows[base & 1], rows[1 - (base & 1)]
        for cell in range(1, width + 1):
            at = diagonal + base + cell - 1 - band
            match = insertion = deletion = 0.0
            if 0 <= at < len(haplotype.bases):
                opens = haplotype.gap_open[max(at - 1, 0)]
                arriving = before[_MATCH, cell] * (1 - 2 * opens)
                arriving += (before[_INSERTION, cell] + before[_DELETION, cell]) * (1 - GAP_EXTEND)
                match = emissions[base, haplotype.bases[at]] * (arriving if base else 1.0)
                insertion = before[_MATCH, cell + 1] * haplotype.gap_open[at]
                insertion = (insertion + before[_INSERTION, cell + 1] * GAP_EXTEND) / 4
                deletion = now[_MATCH, cell - 1] * opens + now[_DELETION, cell - 1] * GAP_EXTEND
            now[_MATCH, cell], now[_INSERTION, cell], now[_DELETION, cell] = (
                match,
                insertion,
                deletion,
            )
    last = rows[(len(emissions) - 1) & 1]
    total = 0.0
    for cell in range(1, width + 1):
        total += last[_MATCH, cell] + last[_INSERTION, cell]
    return total


def as_molecules(cover: Table, likelihoods: Floats, mates: Integers, cells: int) -> Molecules:
    """The reads' likelihoods by molecule.

    Of two mates over a site, the one that tells the alleles apart better speaks for both.
    """
    own_mates = mates[cover["read"]]
    molecules = np.where(own_mates == NO_MATE, cover["read"], np.minimum(own_mates, cover["read"]))
    order = np.lexsort([likelihoods.sum(axis=1), molecules, cover["cell"]])
    kept = order[np.diff([cover["cell"][order], molecules[order]], prepend=-1).any(axis=0)]
    return Molecules(likelihoods[kept], cover["cell"][kept].searchsorted(np.arange(cells + 1)))


def describe_samples(molecules: Molecules, counts: Integers, ploidy: Bytes) -> Table:
    """Each sample's genotype likelihoods and allele counts, as a Table of SAMPLE.

    It is shaped like ``ploidy``. ``counts`` is each site's number of alleles.
    """
    samples = np.zeros(ploidy.shape, SAMPLE)
    samples["ploidy"] = ploidy
    _describe(molecules, counts, np.empty(GENOTYPES), samples)
    return samples


@kernel
def _describe(molecules: Molecules, counts: Integers, logs: Floats, samples: Table) -> None:
    for cell in range(samples.size):
        site, sample_index = divmod(cell, samples.shape[1])
        sample = samples[site, sample_index]
        logs[:] = 0.0
        for molecule in molecules.likelihoods[molecules.starts[cell] : molecules.starts[cell + 1]]:
            for genotype in range(GENOTYPES):
                logs[genotype] += math.log(
                    molecule[FIRST_ALLELE[genotype]] + molecule[SECOND_ALLELE[genotype]]
                )
            best = rivals = 0
            for allele in range(counts[site]):
                best = allele if molecule[allele] > molecule[best] else best
                rivals += molecule[allele] > _TELLING
            sample.counts[best] += rivals == 1
            sample.depth += 1
        top = logs[0]
        for value in logs:
            top = max(top, value)
        for genotype in range(GENOTYPES):
            sample.log_likelihoods[genotype] = logs[genotype] - top
