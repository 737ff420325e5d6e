"""For each pair of samples, how often an allele of one differs from an allele of the other.

The sums are kept in a fixed number of blocks, for a jackknife. Stretches of the genome take turns
in those, so memory does not grow with the sites.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from streamcall.genome.contigs import LAST_LOCUS, POSITION_BITS, POSITION_MASK
from streamcall.genome.genome import Genome
from streamcall.genome.regions import within_shard
from streamcall.likelihood.dosages import READS, SHARE, dosages
from streamcall.model.error_models import ErrorModels
from streamcall.pileup.listing import UNCOVERED, list_observations, places_in
from streamcall.summaries.summary import TileView
from streamcall.summaries.tracks.track import SiteValues, Track
from streamcall.support.arrays import Floats, Integers
from streamcall.support.dna import TRANSITION, N

_BLOCKS, _LONGEST_STRETCH = 40, 5_000_000
_HALF_SURE = 0.7  # reads, at which their noise is as large as the differences between sites
_TWO_READS = 1.9  # perfect ones, which two good reads are worth


class PairSums:
    """For each pair of samples: the shared sites, and by block their mismatches and weights."""

    def __init__(self, samples: int) -> None:
        self.pairs = np.triu_indices(samples, 1)
        self.sites = np.zeros(len(self.pairs[0]), np.int64)
        self.mismatches, self.weights = np.zeros((2, _BLOCKS, len(self.sites)))

    def add(self, values: Floats, blocks: Integers) -> None:
        """Add sites. ``values`` are as ``dosages`` gives them, and ``blocks`` is by site."""
        for block in np.unique(blocks):
            shares, reads = (values[blocks == block, :, column] for column in (SHARE, READS))
            weights = reads / (reads + _HALF_SURE)
            unlike = (weights * shares).T @ (weights * (1 - shares))
            self.mismatches[block % _BLOCKS] += (unlike + unlike.T)[self.pairs]
            self.weights[block % _BLOCKS] += (weights.T @ weights)[self.pairs]
            self.sites += (np.sign(reads).T @ np.sign(reads))[self.pairs].astype(np.int64)


class OwnSums:
    """For each sample, how often two of its own reads differ, at the sites that have two."""

    def __init__(self, samples: int) -> None:
        self.mismatches, self.weights = np.zeros((2, samples))

    def add(self, values: Floats) -> None:
        """Add sites. ``values`` are as ``dosages`` gives them."""
        shares, reads = values[..., SHARE], values[..., READS]
        is_used = reads >= _TWO_READS
        self.mismatches += (is_used * 2 * shares * (1 - shares)).sum(axis=0)
        # Of all pairs of n reads, one in n is a read with itself, which cannot differ.
        self.weights += (is_used * (1 - 1 / reads.clip(1))).sum(axis=0)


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
        self._stretch = min(length // _BLOCKS + 1, _LONGEST_STRETCH) if length else _LONGEST_STRETCH

    def measure(self, tile: TileView) -> SiteValues:
        pileup, genome = tile.pileup, tile.genome
        assert genome.panel
        listed = genome.panel.between(*pileup.span).table
        listed = listed[listed["is_snp"] & (listed["allele_count"] == 2) & ~listed["lacks_first"]]
        listed = listed[np.diff(listed["locus"], prepend=-1) > 0]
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
            blocks = self._chosen.sites_before(part.loci) // self._stretch
        else:
            blocks = (part.loci & POSITION_MASK) // self._stretch + (part.loci >> POSITION_BITS)
        self.sums.add(part.values, blocks)
        self.own.add(part.values)

    def merge(self, other: Self) -> None:
        self.sums.sites += other.sums.sites
        self.sums.mismatches += other.sums.mismatches
        self.sums.weights += other.sums.weights
        self.own.mismatches += other.own.mismatches
        self.own.weights += other.own.weights
