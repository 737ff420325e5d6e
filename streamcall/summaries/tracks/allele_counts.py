"""The likelihoods of allele counts at each site where all samples are diploid, varying or not."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from streamcall.diversity.count_likelihoods import allele_count_logs
from streamcall.diversity.estimates import assumptions_of
from streamcall.diversity.spectrum import SpectrumBins
from streamcall.genome.genome import Genome
from streamcall.model.error_models import ErrorModels
from streamcall.pileup.context import is_cpg
from streamcall.summaries.summary import TileView
from streamcall.summaries.tracks.track import SiteValues, Track
from streamcall.support.dna import N

NO_SITES = (
    "no site with reads is diploid in all samples and has a known ancestral or reference base"
)


class AlleleCounts(Track):
    """A track of the log likelihood of each allele count. Values: (sites, 2N + 1).

    For --sfs, they are kept in ``bins`` as well.
    """

    def start(self, genome: Genome, models: Sequence[ErrorModels]) -> None:
        is_fitted = "sfs" in self.setup.options.outputs
        self.bins = SpectrumBins(2 * len(models) + 1) if is_fitted else None
        self._transitions = np.full(2, 1 / 3)  # their share of the changes: elsewhere, and at CpG
        self.is_as_angsd = not all(
            assumptions_of(self.setup.options, one).uses_reference for one in models
        )
        if not self.is_as_angsd:
            _, _, share, cpg_factor = np.mean([one.variation for one in models], axis=0)
            weights = share * np.array([1, cpg_factor])
            self._transitions = weights / (weights + 1 - share)

    def measure(self, tile: TileView) -> SiteValues:
        pileup, genome = tile.pileup, tile.genome
        bases = genome.ancestral.bases_at(pileup.loci) if genome.ancestral else pileup.reference
        is_used = pileup.is_covered() & (bases != N) & ~genome.organelles.hold(pileup.loci)
        places = np.flatnonzero(is_used & (genome.ploidy.at(pileup.loci) == 2).all(axis=1))
        logs = np.empty((len(places), 2 * len(pileup.depths) + 1), np.float32)
        for rows, samples in tile.described(places):
            own = places[rows]
            transitions = self._transitions[is_cpg(bases[own], pileup.contexts[own]).astype(int)]
            logs[rows] = allele_count_logs(samples["log_likelihoods"], bases[own], transitions)
        return SiteValues(pileup.loci[places], logs)

    def add(self, part: SiteValues) -> None:
        if self.bins:
            self.bins.add(part.values)

    def merge(self, other: Self) -> None:
        if self.bins and other.bins:
            self.bins.merge(other.bins)
