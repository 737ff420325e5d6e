"""The first look at a tile, for each of its samples."""

import numpy as np

from streamcall.likelihood.engine import CandidateSites, SiteLikelihoods, weigh_sites
from streamcall.likelihood.tables import Tables
from streamcall.pileup.pileup import Pileup
from streamcall.reads.reader import Reader

_FEW_SAMPLES = 8  # among more, weighing rules out too few of the sites with a mismatch


class LikelihoodEngine:
    def __init__(self, reader: Reader, margin: float, *, for_theta: bool) -> None:
        """``margin`` is as for ``weigh_sites``; at 0, any mismatch may be a variant."""
        self._reader, self._margin, self._for_theta = reader, margin, for_theta

    def weigh(self, pileup: Pileup, tables: Tables) -> tuple[list[SiteLikelihoods], CandidateSites]:
        """Each sample's evidence, if that is for theta; and the sites that may vary."""
        reader = self._reader
        is_worth_it = self._margin > 0 and len(reader.samples) <= _FEW_SAMPLES
        if not self._for_theta and (reader.panel or not is_worth_it):
            return [], CandidateSites(np.flatnonzero(pileup.has_mismatch() & pileup.is_covered()))
        ploidy = None if reader.ploidy.is_diploid else reader.ploidy.at(pileup.loci)
        likelihoods, places = [], []
        for sample_index in range(len(reader.samples)):
            own = pileup.of_sample(sample_index)
            evidence, candidates = weigh_sites(own, tables, self._margin, for_theta=self._for_theta)
            places.append(candidates.places)
            if self._for_theta:  # to which only diploid sites count
                sample = SiteLikelihoods(own.without_bases(), evidence)
                likelihoods.append(
                    sample if ploidy is None else sample.where(ploidy[:, sample_index] == 2)
                )
        return likelihoods, candidates if len(places) == 1 else CandidateSites(
            np.unique(np.hstack(places))
        )
