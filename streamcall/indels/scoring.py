"""Each read's likelihood under each allele of an indel site."""

from typing import NamedTuple

import numpy as np

from streamcall.indels.alleles import AFTER, BEFORE, MAX_ALLELES, MAX_GAP, Candidates
from streamcall.indels.pair_hmm import Haplotype, forward, set_gap_rates
from streamcall.jit import inline, kernel
from streamcall.likelihood.molecules import with_damage, without_damage
from streamcall.likelihood.rates import error_odds
from streamcall.likelihood.tables import Tables
from streamcall.pileup.observations import MASKED, UNUSABLE, base_call_of
from streamcall.pileup.packing import BaseFilters, pack
from streamcall.reads.batch import ReadBatch
from streamcall.support.arrays import Bytes, Floats, Integers, Row, Table
from streamcall.support.dna import N

_FLANK = 16  # read bases on each side of the stretch in which the alleles differ
_MOST_AFTER = 160
_SLACK = 6  # of the band, for other small gaps nearby
_SNP_RATE = 1e-3  # or a true SNP nearby would count for whichever allele explains it away
_MISFIT = 1e-10  # a read that is less likely than this under all alleles belongs to none
_SUREST = 50  # in phred, as the aligner may have misplaced a read whatever it says
_LENGTH = BEFORE + AFTER - MAX_GAP


class Reads(NamedTuple):
    batch: ReadBatch
    cover: Table  # of COVER
    samples: int
    tables: Tables
    filters: BaseFilters


class _Scratch(NamedTuple):
    bases: Bytes  # (MAX_ALLELES, _LENGTH)
    gap_open: Floats  # the same
    observations: Integers  # (read bases,)
    emissions: Floats  # (read bases, N + 1)
    rows: Floats


def score_reads(reads: Reads, candidates: Candidates, references: Bytes) -> Floats:
    """Shape (rows of the cover, MAX_ALLELES), the best 1. Unused alleles get the worst."""
    scratch = _Scratch(
        np.empty((MAX_ALLELES, _LENGTH), np.uint8),
        np.empty((MAX_ALLELES, _LENGTH)),
        np.empty(_FLANK + _MOST_AFTER, np.int64),
        np.empty((_FLANK + _MOST_AFTER, N + 1)),
        np.empty((2, 3, 2 * (MAX_GAP + _SLACK) + 3)),
    )
    likelihoods = np.empty((len(reads.cover), MAX_ALLELES))
    _score(reads, candidates, references, scratch, likelihoods)
    return likelihoods


@kernel
def _score(
    reads: Reads, candidates: Candidates, references: Bytes, scratch: _Scratch, likelihoods: Floats
) -> None:
    site, after, band = -1, 0, 0
    for index in range(len(reads.cover)):
        cover, own = reads.cover[index], likelihoods[index]
        if cover.cell // reads.samples != site:
            site = cover.cell // reads.samples
            after, band = _build_haplotypes(
                candidates.alleles[site, : candidates.counts[site]], references[site], scratch
            )
        # Soft clips count: aligners clip the very bases that show a gap near a read's end.
        read = reads.batch.reads[cover.read]
        first, end = max(cover.base - _FLANK, 0), min(cover.base + after, read.length)
        _set_emissions(reads, read, first, end - first, scratch)
        best, worst = 0.0, np.inf
        for allele in range(candidates.counts[site]):
            haplotype = Haplotype(scratch.bases[allele], scratch.gap_open[allele])
            diagonal = BEFORE - (cover.base - first)
            own[allele] = _MISFIT + forward(
                scratch.emissions[: end - first], haplotype, diagonal, band, scratch.rows
            )
            best, worst = max(best, own[allele]), min(worst, own[allele])
        least = 10 ** (-min(read.mapq, _SUREST) / 10)
        for allele in range(MAX_ALLELES):
            own[allele] = max(
                (own[allele] if allele < candidates.counts[site] else worst) / best, least
            )


@inline
def _build_haplotypes(alleles: Table, reference: Bytes, scratch: _Scratch) -> tuple[int, int]:
    """Returns how many read bases from the anchor on tell the alleles apart, and the band."""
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
            and shared < _MOST_AFTER
            and bases[BEFORE + shared] == reference[BEFORE + shared]
        ):
            shared += 1
        gap = abs(allele.replaced - allele.length)
        reach, widest = max(reach, shared + gap, allele.length), max(widest, gap)
    return min(reach + _FLANK, _MOST_AFTER), widest + _SLACK


@inline
def _set_emissions(reads: Reads, read: Row, first: int, count: int, scratch: _Scratch) -> None:
    """With the damage and the true error rates. A base that fails a filter fits anything alike."""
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
