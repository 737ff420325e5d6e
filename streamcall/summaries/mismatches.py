"""For each pair of samples, how often an allele of one differs from an allele of the other.

The sums are kept in a fixed number of blocks, for a jackknife. Stretches of the genome take turns
in those, so memory does not grow with the sites. They are also kept in some hundreds of windows.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from streamcall.genome.contigs import LAST_LOCUS, POSITION_BITS, POSITION_MASK
from streamcall.genome.genome import Genome
from streamcall.genome.panel.sites import plain_snps
from streamcall.genome.regions import within_shard
from streamcall.likelihood.dosages import READS, SHARE, dosages
from streamcall.model.error_models import ErrorModels
from streamcall.pileup.listing import UNCOVERED, list_observations, places_in
from streamcall.summaries.summary import TileView
from streamcall.summaries.tracks.track import SiteValues, Track
from streamcall.support.arrays import Floats, Integers
from streamcall.support.dna import TRANSITION, N

BLOCKS, WINDOWS, _LONGEST_STRETCH = 40, 600, 5_000_000
_MOST_UNDECLARED = 100  # contigs that get windows, where no header says how many may come
_HALF_SURE = 0.7  # reads, at which their noise is as large as the differences between sites
_TWO_READS = 1.9  # perfect ones, which two good reads are worth


def stretch_for(length: int, count: int) -> int:
    """The bases in each of ``count`` stretches of a genome. A long or unknown one has more."""
    return min(length // count + 1, _LONGEST_STRETCH) if length else _LONGEST_STRETCH


def weights_of(reads: Floats) -> Floats:
    return reads / (reads + _HALF_SURE)


class Windows(NamedTuple):
    """Some pairs' sums along the genome."""

    loci: Integers  # (windows,) the first site of each, ascending
    sums: Floats  # (windows, 2, pairs) mismatches and weights


class PairSums:
    """For each pair of samples: the shared sites, and by block their mismatches and weights."""

    def __init__(self, samples: int) -> None:
        self.pairs = np.triu_indices(samples, 1)
        self.sites = np.zeros(len(self.pairs[0]), np.int64)
        self.mismatches, self.weights = np.zeros((2, BLOCKS, len(self.sites)))
        self._windows: dict[int, tuple[int, Floats]] = {}  # the first locus, and the sums

    def add(self, values: Floats, blocks: Integers) -> None:
        """Add sites. ``values`` are as ``dosages`` gives them, and ``blocks`` is by site."""
        for block in np.unique(blocks):
            own = values[blocks == block]
            mismatches, weights = self._sums(own)
            self.mismatches[block % BLOCKS] += mismatches
            self.weights[block % BLOCKS] += weights
            has_reads = np.sign(own[..., READS])
            self.sites += (has_reads.T @ has_reads)[self.pairs].astype(np.int64)

    def add_to_windows(self, part: SiteValues, windows: Integers) -> None:
        """``windows`` is by site, and ascending."""
        for window, start, count in zip(
            *np.unique(windows, return_index=True, return_counts=True), strict=True
        ):
            sums = np.array(self._sums(part.values[start : start + count]), np.float32)
            self._add_window(int(window), int(part.loci[start]), sums)

    def windows(self, pairs: Integers) -> Windows:
        """Of the pairs with these numbers."""
        found = [self._windows[window] for window in sorted(self._windows)]
        sums = np.array([own[:, pairs] for _, own in found]).reshape(len(found), 2, len(pairs))
        return Windows(np.array([locus for locus, _ in found], np.int64), sums)

    def merge(self, other: Self) -> None:
        self.sites += other.sites
        self.mismatches += other.mismatches
        self.weights += other.weights
        for window, (locus, sums) in other._windows.items():
            self._add_window(window, locus, sums)

    def _add_window(self, window: int, locus: int, sums: Floats) -> None:
        first, so_far = self._windows.get(window, (locus, np.float32(0)))
        self._windows[window] = min(first, locus), so_far + sums

    def _sums(self, values: Floats) -> tuple[Floats, Floats]:
        """Each pair's mismatches and weights."""
        shares, weights = values[..., SHARE], weights_of(values[..., READS])
        unlike = (weights * shares).T @ (weights * (1 - shares))
        return (unlike + unlike.T)[self.pairs], (weights.T @ weights)[self.pairs]


class OwnSums:
    """For each sample, how often two of its own reads differ, at the sites that have two."""

    def __init__(self, samples: int) -> None:
        self.mismatches, self.weights = np.zeros((2, samples))

    def add(self, values: Floats) -> None:
        """Add sites, of the first samples or all. ``values`` are as ``dosages`` gives them."""
        shares, reads = values[..., SHARE], values[..., READS]
        is_used, own = reads >= _TWO_READS, slice(values.shape[1])
        self.mismatches[own] += (is_used * 2 * shares * (1 - shares)).sum(axis=0)
        # Of all pairs of n reads, one in n is a read with itself, which cannot differ.
        self.weights[own] += (is_used * (1 - 1 / reads.clip(1))).sum(axis=0)


class Mismatches(Track):
    """Mismatches at listed autosomal SNPs with two alleles.

    Those between samples give kinship, and those within each check its baseline.
    """

    def start(self, genome: Genome, models: Sequence[ErrorModels]) -> None:
        self.sums, self.own, contigs = PairSums(len(models)), OwnSums(len(models)), genome.contigs
        chosen = within_shard(genome.all_shards, (0, LAST_LOCUS), contigs)
        self._chosen = chosen if contigs.declared else None
        length = int(
            (chosen.ends - chosen.starts)[chosen.starts >> POSITION_BITS < contigs.declared].sum()
        )
        self._stretch = stretch_for(length, BLOCKS)
        self._window = stretch_for(length, WINDOWS)

    def measure(self, tile: TileView) -> SiteValues:
        pileup, genome = tile.pileup, tile.genome
        assert genome.panel
        listed = plain_snps(genome.panel.between(*pileup.span).table)
        places, alleles = places_in(pileup, listed["locus"]), listed["alleles"][:, :2]
        reference = pileup.reference[places, None]
        is_used = (places != UNCOVERED) & genome.on_autosomes(listed["locus"])
        is_used &= ((alleles == reference) | (reference == N)).any(axis=1)
        if self.setup.options.no_transitions:
            is_used &= alleles[:, 0] != alleles[:, 1] ^ TRANSITION
        loci, observations = listed["locus"][is_used], list_observations(pileup, places[is_used])
        values = dosages(observations, alleles[is_used], tile.tables)
        values[genome.ploidy.at(loci) != 2] = 0
        return SiteValues(loci, values)

    def add(self, part: SiteValues) -> None:
        if self._chosen:
            along = self._chosen.sites_before(part.loci)
            blocks, windows = along // self._stretch, along // self._window
        else:
            blocks = (part.loci & POSITION_MASK) // self._stretch + (part.loci >> POSITION_BITS)
            windows = part.loci[part.loci >> POSITION_BITS < _MOST_UNDECLARED] // self._window
        self.sums.add(part.values, blocks)
        self.sums.add_to_windows(part, windows)
        self.own.add(part.values)

    def merge(self, other: Self) -> None:
        self.sums.merge(other.sums)
        self.own.mismatches += other.own.mismatches
        self.own.weights += other.own.weights
