"""The letter that each sample's reads support at each site. The reference plays no part."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from streamcall.callers.decisions import PHRED_PER_NAT
from streamcall.config.options import Options
from streamcall.genome.contigs import POSITION_BITS, POSITION_MASK
from streamcall.genome.genome import Genome
from streamcall.model.error_models import ErrorModels
from streamcall.repeats.finder import Repeats
from streamcall.summaries.summary import Needs, TileView
from streamcall.summaries.tracks.track import LEAST_HETEROZYGOSITY, SiteValues, Track
from streamcall.support.arrays import Bytes, Floats, Integers, as_array
from streamcall.support.dna import FIRST_ALLELE, GENOTYPES, SECOND_ALLELE

UNKNOWN = ord("N")
_CODES = as_array(b"AMRWCSYGKT")  # IUPAC's, by genotype
_IS_HOMOZYGOUS = FIRST_ALLELE == SECOND_ALLELE
_HAPLOID = np.where(_IS_HOMOZYGOUS, 0, -np.inf).astype(np.float32)
_DEPTH, _QUALITY = 2, 30


def least_depth(options: Options) -> int:
    """The fewest reads that a letter of the consensus needs."""
    return options.consensus_depth or _DEPTH


def least_quality(options: Options) -> int:
    """The lowest phred quality that a letter of the consensus needs."""
    return _QUALITY if options.consensus_quality is None else options.consensus_quality


def best_letters(logs: Floats, depths: Integers, options: Options) -> Bytes:
    """IUPAC's letter for each best genotype, or N where it is not sure enough.

    ``logs`` are posteriors up to a factor, with genotypes on their last axis.
    """
    best = logs.argmax(axis=-1, keepdims=True)
    odds = np.exp(logs - np.take_along_axis(logs, best, axis=-1), dtype=np.float64)
    np.put_along_axis(odds, best, 0, axis=-1)
    against = odds.sum(axis=-1)
    is_sure = against / (1 + against) <= np.exp(-least_quality(options) / PHRED_PER_NAT)
    is_sure &= depths >= least_depth(options)
    return np.where(is_sure, _CODES[best[..., 0]], np.uint8(UNKNOWN))


def _blanked(part: SiteValues, repeats: Repeats, blank: int) -> SiteValues:
    """Values of shape (sites, samples, ...), with a ``blank`` in each sample's own repeats."""
    is_repeat = repeats.holds(part.loci[:, None], np.arange(part.values.shape[1]))
    part.values[is_repeat] = blank
    is_kept = ~is_repeat.all(axis=1)
    return SiteValues(part.loci[is_kept], part.values[is_kept])


class BestBases(Track):
    """A track of each sample's letter of the consensus. Values: (sites, samples)."""

    def start(self, genome: Genome, models: Sequence[ErrorModels]) -> None:
        rates = [max(one.variation.heterozygosity, LEAST_HETEROZYGOSITY) for one in models]
        # Six heterozygotes share that rate, and four homozygotes the rest.
        self._diploid = np.outer(np.log(np.multiply(rates, 4 / 6)), ~_IS_HOMOZYGOUS)

    def measure(self, tile: TileView) -> SiteValues:
        options, places = self.setup.options, np.flatnonzero(tile.pileup.is_covered())
        loci = tile.pileup.loci[places]
        letters = np.empty((len(places), len(self.setup.samples)), np.uint8)
        for rows, samples in tile.described(places):
            priors = _HAPLOID
            if options.consensus_iupac:
                is_nuclear = ~tile.genome.organelles.hold(loci[rows])
                is_diploid = (samples["ploidy"] == 2) & is_nuclear[:, None]
                priors = np.where(is_diploid[..., None], self._diploid, _HAPLOID)
            depths = samples["counts"].sum(axis=2) * (samples["ploidy"] > 0)
            letters[rows] = best_letters(samples["log_likelihoods"] + priors, depths, options)
        return SiteValues(loci, letters)

    def without_repeats(self, part: SiteValues, repeats: Repeats) -> SiteValues:
        return _blanked(part, repeats, UNKNOWN)


class FoldedCircles(Track):
    """The consensus of circular contigs whose start the reference repeats at their end.

    A site's reads may lie in two places, so its letter is known only after the pass.
    """

    def start(self, genome: Genome, models: Sequence[ErrorModels]) -> None:
        self.needs = Needs.BASES if genome.circles else Needs.NOTHING
        # By contig: (positions, samples, the log likelihoods and last the depth).
        self._sums = {
            contig: np.zeros((length, len(models), GENOTYPES + 1), np.float32)
            for contig, length in genome.circles.items()
        }

    def measure(self, tile: TileView) -> SiteValues:
        places = np.flatnonzero(np.isin(tile.pileup.loci >> POSITION_BITS, [*self._sums]))
        values = np.empty((len(places), len(self.setup.samples), GENOTYPES + 1), np.float32)
        for rows, samples in tile.described(places):
            values[rows] = np.dstack([samples["log_likelihoods"], samples["counts"].sum(axis=2)])
        return SiteValues(tile.pileup.loci[places], values)

    def without_repeats(self, part: SiteValues, repeats: Repeats) -> SiteValues:
        return _blanked(part, repeats, 0)

    def add(self, part: SiteValues) -> None:
        for contig, sums in self._sums.items():
            is_own = part.loci >> POSITION_BITS == contig
            np.add.at(sums, (part.loci[is_own] & POSITION_MASK) % len(sums), part.values[is_own])

    def merge(self, other: Self) -> None:
        for contig, sums in self._sums.items():
            sums += other._sums[contig]

    def letters(self, contig: int, sample_index: int, start: int, end: int) -> Bytes:
        """A sample's consensus between two positions of a circle."""
        sums = self._sums[contig][start:end, sample_index]
        return best_letters(sums[:, :-1] + _HAPLOID, sums[:, -1].astype(int), self.setup.options)
