"""The likelihood of each rate of heterozygosity, in each short window of the autosomes.

Inbreeding does not bring a genome nearer to the reference: half of the heterozygotes that it loses
become homozygous for the other allele. So each haplotype's distance from the reference is the same
at every rate, as far as it can be, and a site with one read says nothing.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from streamcall.diversity.reference_prior import reference_prior
from streamcall.genome.contigs import POSITION_BITS, POSITION_MASK
from streamcall.genome.genome import Genome
from streamcall.jit import inline, kernel
from streamcall.likelihood.engine import LikelihoodEngine, SiteLikelihoods
from streamcall.likelihood.patterns import CONFIDENT_DEPTH
from streamcall.model.error_models import ErrorModels
from streamcall.model.variation import MAX_RATE
from streamcall.pileup.context import class_of
from streamcall.pileup.pileup import Pileup
from streamcall.repeats.finder import Repeats
from streamcall.summaries.summary import Needs, Summary, TileView
from streamcall.support.arrays import Floats, Integers, Row, Table, columns, run_starts
from streamcall.support.dna import FIRST_ALLELE, GENOTYPE_OF, GENOTYPES, SECOND_ALLELE

WINDOW, SHORTEST_RUN = 50_000, 500_000
RATES = 2.0 ** np.arange(-16.5, -4.9, 0.5)  # outside CpGs
_USUAL_RATE, _LEAST_DISTANCE = 1e-3, 1e-4

WINDOW_ROW = columns(
    start=np.int64,  # a locus
    logs=(np.float32, len(RATES)),
    sites=np.int64,
)


class _Prior(NamedTuple):
    """The genotype prior by rate. Each array is (CLASSES, GENOTYPES), but the last."""

    homozygous: Floats  # at a rate of 0
    paired: Floats  # what a heterozygote adds, that is made of half of each of its homozygotes
    added: Floats  # the same for one that takes the place of the reference's homozygote
    most_paired: float  # the rate at which the other homozygotes would nearly run out
    factors: Floats  # (CLASSES,) on the rate


def _prior_of(models: ErrorModels) -> _Prior:
    own = models.variation
    distance = min(max(own.distance, _LEAST_DISTANCE), MAX_RATE)
    plain, homozygous, heterozygous = (
        reference_prior(own._replace(heterozygosity=rate, divergence=divergence))
        for rate, divergence in ((0, 0), (0, distance), (_USUAL_RATE, 0))
    )
    heterozygous *= FIRST_ALLELE != SECOND_ALLELE
    factors = heterozygous.sum(axis=1)
    heterozygous /= factors[:, None]
    halves = sum(np.eye(GENOTYPES)[GENOTYPE_OF[one, one]] for one in (FIRST_ALLELE, SECOND_ALLELE))
    paired = heterozygous - heterozygous @ halves / 2
    return _Prior(homozygous, paired, heterozygous - plain, 1.6 * distance, factors / _USUAL_RATE)


class _Part(NamedTuple):
    pileup: Pileup
    likelihoods: list[SiteLikelihoods]  # by sample, with a row for each shallow site too


class LocalHeterozygosity(Summary[_Part]):
    """Each window's log likelihood of each of the RATES, for runs of homozygosity."""

    needs = Needs.BASES | Needs.LIKELIHOODS

    def start(self, genome: Genome, models: Sequence[ErrorModels]) -> None:
        self._priors = [*map(_prior_of, models)]
        self._rows = [bytearray() for _ in models]  # of WINDOW_ROW

    def measure(self, tile: TileView) -> _Part:
        loci, genome = tile.pileup.loci, tile.genome
        firsts = run_starts(loci >> POSITION_BITS)
        is_used = [
            genome.contigs.lengths[contig] >= SHORTEST_RUN and genome.is_autosome(contig)
            for contig in (loci[firsts] >> POSITION_BITS).tolist()
        ]
        engine = LikelihoodEngine(genome.ploidy, True, None, least_plain=CONFIDENT_DEPTH)
        likelihoods, _ = engine.compute(tile.pileup, tile.tables, tile.contaminants)
        if not all(is_used):
            is_kept = np.repeat(is_used, np.diff(firsts, append=len(loci)))
            likelihoods = [one.where(is_kept) for one in likelihoods]
        return _Part(tile.pileup.without_bases(), likelihoods)

    def without_repeats(self, part: _Part, repeats: Repeats) -> _Part:
        loci, each = part.pileup.loci, enumerate(part.likelihoods)
        return _Part(part.pileup, [one.where(~repeats.holds(loci, index)) for index, one in each])

    def add(self, part: _Part) -> None:
        loci = part.pileup.loci
        starts = loci - (loci & POSITION_MASK) % WINDOW
        firsts = run_starts(starts)
        ends, products = np.append(firsts[1:], len(loci)), np.empty(len(RATES))
        for sample_index, own in enumerate(part.likelihoods):
            rows = np.zeros(len(firsts), WINDOW_ROW)
            rows["start"] = starts[firsts]
            pileup = part.pileup._replace(depths=own.depths[None])
            _fill(pileup, own.table, self._priors[sample_index], ends, products, rows)
            self._append(sample_index, rows[rows["sites"] > 0])

    def merge(self, other: Self) -> None:
        for sample_index in range(len(self._rows)):
            self._append(sample_index, other.windows(sample_index))

    def _append(self, sample_index: int, rows: Table) -> None:
        """Keep more windows. The first of them may be the rest of the last one kept."""
        kept, size = self._rows[sample_index], WINDOW_ROW.itemsize
        if kept and len(rows):
            last = np.frombuffer(bytes(kept[-size:]), WINDOW_ROW)
            if last["start"][0] == rows["start"][0]:
                del kept[-size:]
                for column in ("logs", "sites"):
                    rows[column][0] += last[column][0]
        kept += rows.tobytes()

    def windows(self, sample_index: int) -> Table:
        """A sample's windows that have reads, in the reads' order, as a Table of WINDOW_ROW."""
        return np.frombuffer(self._rows[sample_index], WINDOW_ROW).copy()


@kernel
def _fill(
    pileup: Pileup, table: Table, prior: _Prior, ends: Integers, products: Floats, rows: Table
) -> None:
    site = uncertain = 0
    for window in range(len(rows)):
        row = rows[window]
        products[:] = 1.0
        while site < ends[window]:
            has_row = uncertain < len(table) and table[uncertain].site == site
            if pileup.depths[0, site] > 0:
                site_class = class_of(pileup.reference[site], pileup.contexts[site])
                # A confident homozygote has no row. Each of its bases halves the odds.
                odds = 1 / (1 << min(pileup.depths[0, site], 60))
                slopes = odds - 0.5, odds - 1
                if has_row:
                    slopes = _slopes(table[uncertain], prior, site_class)
                _multiply(products, slopes, prior.most_paired, prior.factors[site_class], row)
            site, uncertain = site + 1, uncertain + has_row
        _take_logs(products, row)


@inline
def _slopes(site: Row, prior: _Prior, site_class: int) -> tuple[float, float]:
    """The slopes of a site's likelihood in the rate, over its likelihood at a rate of 0."""
    plain, paired, added = 1e-60, 0.0, 0.0
    for genotype in range(GENOTYPES):
        plain += prior.homozygous[site_class, genotype] * site.values[genotype]
        paired += prior.paired[site_class, genotype] * site.values[genotype]
        added += prior.added[site_class, genotype] * site.values[genotype]
    return paired / plain, added / plain


@inline
def _multiply(
    products: Floats, slopes: tuple[float, float], most_paired: float, factor: float, row: Row
) -> None:
    for index in range(len(RATES)):
        paired = min(RATES[index], most_paired)
        change = paired * slopes[0] + (RATES[index] - paired) * slopes[1]
        products[index] *= max(1 + factor * change, 0.01)
    row.sites += 1
    if max(products[0], products[-1]) > 1e100 or products[-1] < 1e-100:
        _take_logs(products, row)


@inline
def _take_logs(products: Floats, row: Row) -> None:
    for index in range(len(RATES)):
        row.logs[index] += math.log(products[index])
        products[index] = 1.0
