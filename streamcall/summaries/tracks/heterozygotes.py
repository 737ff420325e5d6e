"""One sample's sites that are surely heterozygous, or deep enough to be surely not."""

from collections.abc import Sequence

import numpy as np

from streamcall.diversity.reference_prior import reference_prior
from streamcall.genome.genome import Genome
from streamcall.model.error_models import ErrorModels
from streamcall.pileup.context import site_classes
from streamcall.summaries.summary import TileView
from streamcall.summaries.tracks.track import LEAST_HETEROZYGOSITY, SiteValues, Track
from streamcall.support.dna import FIRST_ALLELE, SECOND_ALLELE, N

_LEAST_DEPTH = 5  # with fewer reads, over one heterozygote in ten shows one allele only
_DOUBT = 0.1


class Heterozygotes(Track):
    """A track of whether each surely called site is heterozygous. Values: (sites,) flags."""

    def start(self, genome: Genome, models: Sequence[ErrorModels]) -> None:
        variation = models[0].variation
        rate = max(variation.heterozygosity, LEAST_HETEROZYGOSITY)
        self._prior = reference_prior(variation._replace(heterozygosity=rate))

    def measure(self, tile: TileView) -> SiteValues:
        pileup, genome = tile.pileup, tile.genome
        is_called = (pileup.depths[0] >= _LEAST_DEPTH) & (genome.ploidy.at(pileup.loci)[:, 0] == 2)
        is_called &= ~genome.organelles.hold(pileup.loci)
        places = np.flatnonzero(is_called & (pileup.has_mismatch() | (pileup.reference == N)))
        classes = site_classes(pileup.reference[places], pileup.contexts[places])
        chances = np.zeros(len(pileup.loci), np.float32)
        for rows, samples in tile.described(places):
            weights = np.exp(samples["log_likelihoods"][:, 0]) * self._prior[classes[rows]]
            chances[places[rows]] = weights @ (FIRST_ALLELE != SECOND_ALLELE) / weights.sum(axis=1)
        is_called &= abs(chances - 0.5) >= 0.5 - _DOUBT
        return SiteValues(pileup.loci[is_called], chances[is_called] > 0.5)
