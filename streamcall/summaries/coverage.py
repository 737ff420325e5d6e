"""Depth along the genome, uncovered sites included, and at the sites that --alleles lists."""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple, Self, TypeVar

import numpy as np

from streamcall.genome.contigs import LAST_LOCUS, locus_of
from streamcall.genome.genome import Genome
from streamcall.genome.regions import within_shard
from streamcall.genome.stretches import AUTOSOME, REST, cut_genome, sequenced_shares
from streamcall.jit import kernel
from streamcall.jit.vector_memory import load, load_inside
from streamcall.jit.vectors import WIDTH, bits_of, count_bits, steps
from streamcall.model.error_models import ErrorModels
from streamcall.pileup.listing import UNCOVERED, places_in
from streamcall.pileup.observations import KEYS_PER_READ_GROUP
from streamcall.pileup.pileup import Pileup, slices_over
from streamcall.reads.samples import MOST_LIBRARIES, Library, LibraryList
from streamcall.summaries.summary import Document, Needs, Summary, TileView
from streamcall.support.arrays import Bytes, Flags, Integers

_BASES, _COVERED, _LISTED_BASES, _LISTED_COVERED, _COUNTS = range(5)
_MOST_CONTIGS = 100  # that are reported
_Key = TypeVar("_Key")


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


class _Part(NamedTuple):
    first: int  # the tile's first stretch, from which on these count
    by_sample: Integers  # (samples, stretches, _COUNTS)
    split: Integers  # the samples that are counted by library too
    by_library: Integers  # (libraries, stretches, _COUNTS)


class Coverage(Summary[_Part]):
    """Each sample's depth and breadth by stretch of the genome, and at the listed sites.

    To compare their sex, a sample's libraries are counted apart from when it has a second.
    """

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
        self._counts: Integers = np.zeros(
            (len(self.setup.samples), len(numbers), _COUNTS), np.int64
        )
        self._list = LibraryList(self.setup.read_groups, len(self.setup.samples))
        self._by_library: dict[Library, Integers] = {}
        self._when_split: dict[int, Integers] = {}  # by sample: its counts in the same tiles
        # What the user has said: by sample, the sex; and by stretch and sample, the ploidy.
        self.given_sexes, self.ploidy = genome.ploidy.sexes, genome.ploidy.at(edges[:-1]).copy()

    def measure(self, tile: TileView) -> _Part:
        pileup, edges = tile.pileup, self.stretches.edges
        first, last = edges.searchsorted(pileup.loci[[0, -1]], "right") - 1
        ends = edges[first + 1 : last + 2]
        counts = np.zeros((len(pileup.depths), len(ends), _COUNTS), np.int64)
        _count(pileup.depths, pileup.loci.searchsorted(ends), _BASES, counts)
        places = ends[:0]
        if tile.genome.panel:
            places = places_in(pileup, tile.genome.panel.between(*pileup.span).table["locus"])
            places = places[places != UNCOVERED]
            depths = pileup.depths.take(places, axis=1)
            _count(depths, pileup.loci[places].searchsorted(ends), _LISTED_BASES, counts)
        return _Part(first, counts, *self._split(pileup, ends, places))

    def _split(self, pileup: Pileup, ends: Integers, listed: Integers) -> tuple[Integers, Integers]:
        """The last two of a _Part. ``listed`` are the places of the listed sites."""
        libraries, numbers, counts = self._list.now()
        if not len(split := np.flatnonzero((counts > 1) & (counts <= MOST_LIBRARIES))):
            return split, split
        found = np.zeros((len(libraries), len(ends), _COUNTS), np.int64)
        is_listed = np.zeros(len(pileup.loci), np.uint8)
        is_listed[listed] = 1
        job = _Split(split, numbers, pileup.loci.searchsorted(ends), is_listed)
        _count_by_library(pileup, job, np.zeros((len(libraries), 2), np.int64), found)
        return split, found

    def add(self, part: _Part) -> None:
        own = slice(part.first, part.first + part.by_sample.shape[1])
        self._counts[:, own] += part.by_sample
        if len(part.split):
            for sample_index in part.split.tolist():
                self._array_of(self._when_split, sample_index)[own] += part.by_sample[sample_index]
            libraries = self._list.now().libraries
            for number in np.flatnonzero(part.by_library.any(axis=(1, 2))).tolist():
                self._array_of(self._by_library, libraries[number])[own] += part.by_library[number]

    def _array_of(self, arrays: dict[_Key, Integers], key: _Key) -> Integers:
        if key not in arrays:
            arrays[key] = np.zeros_like(self._counts[0])
        return arrays[key]

    def _settle(self, sample_index: int) -> None:
        """Give a sample's first library what was counted before there was a second."""
        rest = self._counts[sample_index] - self._when_split.get(sample_index, 0)
        if rest.any():
            first = next(one for one in self._list.now().libraries if one.sample == sample_index)
            self._array_of(self._by_library, first)[:] += rest
            self._when_split[sample_index] = self._counts[sample_index].copy()

    def by_library(self, sample_index: int) -> dict[Library, Self]:
        """For each of a sample's libraries with bases, the depths as if it were the only sample."""
        self._settle(sample_index)
        found = {one: copy.copy(self) for one in self._by_library if one.sample == sample_index}
        for library, own in found.items():
            own._counts = self._by_library[library][None]
        return found

    def take_listed(self, whole: Self) -> None:
        """Take the listed sites of all shards, as a library need not have turned up in each."""
        self._listed = whole._listed.copy()

    def merge(self, other: Self) -> None:
        for sample_index in range(len(self._counts)):
            self._settle(sample_index)
            other._settle(sample_index)
        for library, counts in other._by_library.items():
            self._array_of(self._by_library, library)[:] += counts
        self._counts += other._counts
        self._when_split = dict(enumerate(self._counts.copy()))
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


class _Split(NamedTuple):
    samples: Integers
    libraries: Integers  # by read group
    ends: Integers  # the place at which each stretch does
    is_listed: Bytes  # by place


@kernel
def _count_by_library(pileup: Pileup, job: _Split, shown: Integers, counts: Integers) -> None:
    """Fill in the counts of these samples' libraries.

    ``shown`` is scratch space for each library: its latest round, and the sites it covered in that.
    """
    rounds = 0
    for sample in job.samples:
        start = 0
        for stretch in range(len(job.ends)):
            end = job.ends[stretch]
            for site in range(start - start % WIDTH, end, WIDTH):
                is_inside = (steps() >= start - site) & (steps() < min(end - site, WIDTH))
                inside = bits_of(is_inside & (load_inside(pileup.depths[sample], site) > 0))
                listed, rounds = bits_of(load_inside(job.is_listed, site) != 0), rounds + 1
                first, last = slices_over(pileup, sample, site)
                for read_slice in pileup.read_slices[first:last]:
                    library = job.libraries[read_slice.covariate_key // KEYS_PER_READ_GROUP]
                    bases = bits_of(load(read_slice.codes, 0) >= 0) & inside
                    before = shown[library, 1] if shown[library, 0] == rounds else 0
                    shown[library, 0], shown[library, 1] = rounds, before | bases
                    own = counts[library, stretch]
                    own[_BASES] += count_bits(bases)
                    own[_COVERED] += count_bits(bases & ~before)
                    own[_LISTED_BASES] += count_bits(bases & listed)
                    own[_LISTED_COVERED] += count_bits(bases & ~before & listed)
            start = end
