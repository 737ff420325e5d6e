"""Depth along the genome, uncovered sites included, and at the sites that --alleles lists."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from streamcall.genome.contigs import LAST_LOCUS, locus_of
from streamcall.genome.genome import Genome
from streamcall.genome.regions import within_shard
from streamcall.genome.stretches import AUTOSOME, REST, cut_genome, sequenced_shares
from streamcall.jit import kernel
from streamcall.model.error_models import ErrorModels
from streamcall.pileup.listing import UNCOVERED, places_in
from streamcall.summaries.summary import Document, Needs, Summary, TileView
from streamcall.support.arrays import Flags, Integers

_BASES, _COVERED, _LISTED_BASES, _LISTED_COVERED, _COUNTS = range(5)
_MOST_CONTIGS = 100  # that are reported


class Depths(NamedTuple):
    """One sample's sites, bases and covered sites, by stretch of the genome."""

    sites: Integers
    bases: Integers
    covered: Integers  # sites

    def depth(self, chosen: Flags) -> float:
        """The mean depth of the ``chosen`` stretches, or NaN if they have no sites."""
        return float(self.bases[chosen].sum() / (self.sites[chosen].sum() or math.nan))

    def breadth(self, chosen: Flags) -> float:
        """The share of the ``chosen`` stretches' sites that are covered, or NaN."""
        return float(self.covered[chosen].sum() / (self.sites[chosen].sum() or math.nan))


class Coverage(Summary[tuple[int, Integers]]):
    """Each sample's depth and breadth by stretch of the genome, and at the listed sites."""

    needs = Needs.BASES

    def start(self, genome: Genome, models: Sequence[ErrorModels]) -> None:
        contigs, reference = genome.contigs, genome.reference
        self.stretches = cut_genome(contigs, genome.sex_chromosomes, genome.organelles)
        edges, _, numbers = self.stretches
        self.sequenced = sequenced_shares(self.stretches, contigs, reference)
        self.sees_only_listed = genome.skips_unlisted
        chosen = within_shard(genome.all_shards, (0, LAST_LOCUS), contigs)
        self._sites = np.diff(chosen.sites_before(edges.clip(max=locus_of(contigs.declared))))
        if reference:  # a header may name contigs that it lacks, as long as they have no reads
            names = [contigs.names[one] for one in numbers.tolist()]
            self._sites[(numbers >= 0) & [name not in reference.lengths for name in names]] = 0
        self._listed = (
            np.diff(genome.panel.counts_before(edges)) if genome.panel else 0 * self._sites
        )
        self._counts = np.zeros((len(self.setup.samples), len(numbers), _COUNTS), np.int64)
        # What the user has said: by sample, the sex; and by stretch and sample, the ploidy.
        self.given_sexes, self.ploidy = genome.ploidy.sexes, genome.ploidy.at(edges[:-1]).copy()

    def measure(self, tile: TileView) -> tuple[int, Integers]:
        """The number of the tile's first stretch, and the counts from there on."""
        pileup, edges = tile.pileup, self.stretches.edges
        first, last = edges.searchsorted(pileup.loci[[0, -1]], "right") - 1
        ends = edges[first + 1 : last + 2]
        counts = np.zeros((len(pileup.depths), len(ends), _COUNTS), np.int64)
        _count(pileup.depths, pileup.loci.searchsorted(ends), _BASES, counts)
        if tile.genome.panel:
            places = places_in(pileup, tile.genome.panel.between(*pileup.span).table["locus"])
            places = places[places != UNCOVERED]
            depths = pileup.depths.take(places, axis=1)
            _count(depths, pileup.loci[places].searchsorted(ends), _LISTED_BASES, counts)
        return first, counts

    def add(self, part: tuple[int, Integers]) -> None:
        first, counts = part
        self._counts[:, first : first + counts.shape[1]] += counts

    def merge(self, other: Self) -> None:
        self._counts += other._counts
        self._listed += other._listed  # a shard holds only its own

    @property
    def listed_share(self) -> float:
        """The share of all sites that --alleles lists."""
        return float(self._listed.sum() / (self._sites.sum() or math.inf))

    def everywhere(self, sample_index: int) -> Depths:
        """Depths in the regions and targets. Sites are 0 where their number is not known."""
        sites = np.zeros_like(self._sites) if self.sees_only_listed else self._sites
        return Depths(sites, *self._counts[sample_index, :, :_LISTED_BASES].T)

    def at_listed_sites(self, sample_index: int) -> Depths:
        return Depths(self._listed, *self._counts[sample_index, :, _LISTED_BASES:].T)

    def result(self, sample_index: int) -> Document:
        depths = (self.at_listed_sites if self.sees_only_listed else self.everywhere)(sample_index)
        _, kinds, numbers = self.stretches
        sites = np.bincount(numbers + 1, depths.sites)[1:]
        is_special = np.bincount(numbers + 1, ~np.isin(kinds, [AUTOSOME, REST]))[1:] > 0
        shown = np.sort(np.lexsort([-sites, ~is_special])[:_MOST_CONTIGS])
        return {
            "contigs": [
                {
                    "name": self.setup.contigs.names[contig],
                    "kind": max(kinds[numbers == contig]),
                    "sites": int(sites[contig]),
                    "depth": depths.depth(numbers == contig),
                    "breadth": depths.breadth(numbers == contig),
                }
                for contig in shown[sites[shown] > 0].tolist()
            ]
        }


@kernel
def _count(depths: Integers, ends: Integers, column: int, counts: Integers) -> None:
    """Fill in that ``column`` of the counts and the next: the bases, and the covered sites."""
    for sample in range(len(depths)):
        start = 0
        for stretch in range(len(ends)):
            own, bases, covered = depths[sample, start : ends[stretch]], 0, 0
            for site in range(len(own)):
                bases, covered = bases + own[site], covered + (own[site] > 0)
            counts[sample, stretch, column], counts[sample, stretch, column + 1] = bases, covered
            start = ends[stretch]
