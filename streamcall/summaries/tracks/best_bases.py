"""The letter that each sample's reads support at each site. The reference plays no part."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from streamcall.callers.decisions import PHRED_PER_NAT
from streamcall.config.options import Options
from streamcall.genome.contigs import POSITION_BITS, POSITION_MASK
from streamcall.genome.genome import Genome
from streamcall.jit import inline, kernel
from streamcall.likelihood.sites import SAMPLE
from streamcall.model.error_models import ErrorModels
from streamcall.repeats.finder import Repeats
from streamcall.summaries.summary import Needs, TileView
from streamcall.summaries.tracks.track import LEAST_HETEROZYGOSITY, SiteValues, Track
from streamcall.support.arrays import Bytes, Flags, Floats, Table, as_array
from streamcall.support.dna import FIRST_ALLELE, GENOTYPES, SECOND_ALLELE, A, C, G, T

UNKNOWN = ord("N")
_CODES = as_array(b"AMRWCSYGKT")  # IUPAC's, by genotype
_IS_HOMOZYGOUS = FIRST_ALLELE == SECOND_ALLELE
_DEPTH, _QUALITY = 2, 30


def least_depth(options: Options) -> int:
    """The fewest reads that a letter of the consensus needs."""
    return options.consensus_depth or _DEPTH


def least_quality(options: Options) -> int:
    """The lowest phred quality that a letter of the consensus needs."""
    return _QUALITY if options.consensus_quality is None else options.consensus_quality


def best_letters(samples: Table, mixed: Floats, may_mix: Flags, options: Options) -> Bytes:
    """IUPAC's letter for each best genotype, or N where it is not sure enough.

    ``samples``: (sites, samples) of SAMPLE. ``mixed``: (samples,) the log prior of a heterozygote
    over a homozygote's. Only diploids have those, and only at the sites that ``may_mix``.
    """
    letters = np.full(samples.shape, UNKNOWN, np.uint8)
    most_doubt = math.exp(-least_quality(options) / PHRED_PER_NAT)
    _fill(samples, mixed, may_mix, least_depth(options), most_doubt, letters)
    return letters


@kernel
def _fill(
    samples: Table, mixed: Floats, may_mix: Flags, fewest: int, most_doubt: float, letters: Bytes
) -> None:
    for site in range(len(samples)):
        for index in range(len(mixed)):
            sample = samples[site, index]
            depth = sample.counts[A] + sample.counts[C] + sample.counts[G] + sample.counts[T]
            if depth >= fewest and sample.ploidy > 0:
                prior = mixed[index] if may_mix[site] and sample.ploidy == 2 else -math.inf
                best, against = _best_genotype(sample.log_likelihoods, prior)
                if against / (1 + against) <= most_doubt:
                    letters[site, index] = _CODES[best]


@inline
def _best_genotype(logs: Floats, mixed: float) -> tuple[int, float]:
    """The likeliest genotype, and the odds against it."""
    best, top, against = 0, -math.inf, 0.0
    for genotype in range(GENOTYPES):
        value = logs[genotype] + (0.0 if _IS_HOMOZYGOUS[genotype] else mixed)
        if value > top:
            best, top = genotype, value
    for genotype in range(GENOTYPES):
        value = logs[genotype] + (0.0 if _IS_HOMOZYGOUS[genotype] else mixed)
        if genotype != best and value > -math.inf:
            against += math.exp(value - top)
    return best, against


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
        self._mixed = np.log(np.multiply(rates, 4 / 6))

    def measure(self, tile: TileView) -> SiteValues:
        options, places = self.setup.options, np.flatnonzero(tile.pileup.is_covered())
        loci = tile.pileup.loci[places]
        letters = np.empty((len(places), len(self.setup.samples)), np.uint8)
        may_mix = ~tile.genome.organelles.hold(loci) & options.consensus_iupac
        for rows, samples in tile.described(places):
            letters[rows] = best_letters(samples, self._mixed, may_mix[rows], options)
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
        samples = np.zeros(len(sums), SAMPLE)
        samples["log_likelihoods"], samples["ploidy"] = sums[:, :-1], 1
        samples["counts"][:, A] = sums[:, -1]  # only their sum is read
        never = np.zeros(len(sums), bool)
        return best_letters(samples.reshape(-1, 1), np.zeros(1), never, self.setup.options)[:, 0]
