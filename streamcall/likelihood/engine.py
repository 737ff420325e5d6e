"""Compute each sample's genotype likelihoods, and select candidate variant sites."""

from typing import NamedTuple

import numpy as np

from streamcall.genome.ploidy import Ploidy
from streamcall.likelihood import gathered
from streamcall.likelihood.contaminant.mixture import Contaminant
from streamcall.likelihood.contaminant.tiles import Contaminants
from streamcall.likelihood.sites import SAMPLE
from streamcall.likelihood.tables import Tables
from streamcall.likelihood.uncertain_sites import SITE_LIKELIHOODS, Found, Wanted, compute_by_block
from streamcall.pileup.pileup import Pileup
from streamcall.support.arrays import Flags, Integers, Table, shrink

_FEW_SAMPLES = 8  # among more, likelihoods rule out too few of the sites with a mismatch


class SiteLikelihoods(NamedTuple):
    """One sample's genotype likelihoods in one tile.

    Confidently homozygous sites need no row: see the pileup.
    """

    pileup: Pileup
    table: Table  # of SITE_LIKELIHOODS

    def where(self, is_kept: Flags) -> "SiteLikelihoods":
        """A copy in which only the sites that are kept have reads."""
        pileup = self.pileup._replace(depths=self.pileup.depths * is_kept)
        return SiteLikelihoods(pileup, self.table[is_kept[self.table["site"]]])


class CandidateSites(NamedTuple):
    """The sites of a tile that may be variants."""

    places: Integers  # indexes into the pileup's sites
    samples: Table | None = None  # (places, samples) of SAMPLE, but for the ploidy, if at hand


class LikelihoodEngine(NamedTuple):
    """Works out a tile's genotype likelihoods for theta, and its candidate variants."""

    ploidy: Ploidy
    at_all_sites: bool  # that are covered and diploid, as theta needs them
    # A site is a candidate if it has a mismatch, and another genotype has this share of the
    # reference's likelihood. None if no candidates are wanted.
    margin: float | None

    def compute(
        self, pileup: Pileup, tables: Tables, contaminants: Contaminants | None
    ) -> tuple[list[SiteLikelihoods], CandidateSites | None]:
        """Likelihoods by sample, and candidates: each only if it is wanted."""
        blind = contaminants.without_frequencies() if contaminants and self.at_all_sites else None
        if blind is None:
            return self._compute(pileup, tables, contaminants)
        # Frequencies get the odds of each call right, but theta would come out too high with them.
        likelihoods, _ = self._replace(margin=None)._compute(pileup, tables, blind)
        _, candidates = self._replace(at_all_sites=False)._compute(pileup, tables, contaminants)
        return likelihoods, candidates

    def _compute(
        self, pileup: Pileup, tables: Tables, contaminants: Contaminants | None
    ) -> tuple[list[SiteLikelihoods], CandidateSites | None]:
        samples = len(pileup.depths)
        if not self.at_all_sites:
            if self.margin is None:
                return [], None
            if self.margin == 0 or samples > _FEW_SAMPLES:
                return [], CandidateSites(
                    np.flatnonzero(pileup.has_mismatch() & pileup.is_covered())
                )
        ploidy = None if self.ploidy.is_diploid else self.ploidy.at(pileup.loci)
        likelihoods, places = [], []
        for sample_index in range(samples):
            contaminant = contaminants.of_sample(sample_index) if contaminants else None
            own, candidates = self._of_sample(pileup.of_sample(sample_index), tables, contaminant)
            places.append(candidates.places)
            if self.at_all_sites:
                likelihoods.append(
                    own if ploidy is None else own.where(ploidy[:, sample_index] == 2)
                )
        if samples > 1:
            candidates = CandidateSites(np.unique(np.hstack(places)))
        return likelihoods, None if self.margin is None else candidates

    def _of_sample(
        self, pileup: Pileup, tables: Tables, contaminant: Contaminant | None
    ) -> tuple[SiteLikelihoods, CandidateSites]:
        may_vary = (
            np.zeros(len(pileup.loci), bool) if self.margin is None else pileup.has_mismatch()
        )
        room = np.count_nonzero(may_vary)
        found = Found(
            np.empty(len(pileup.loci) if self.at_all_sites else 0, SITE_LIKELIHOODS),
            np.empty(room, np.int64),
            np.empty(room, SAMPLE),
        )
        wanted = Wanted(may_vary.view(np.uint8), self.margin or 0.0, self.at_all_sites)
        if contaminant is None and gathered.suits(pileup, tables):
            rows, candidates = gathered.compute_gathered(pileup, tables, wanted, found)
        else:
            rows, candidates = compute_by_block(pileup, tables, wanted, contaminant, found)
        places, samples = shrink(found.places, candidates), shrink(found.samples, candidates)
        likelihoods = SiteLikelihoods(pileup.without_bases(), shrink(found.likelihoods, rows))
        return likelihoods, CandidateSites(places, samples[:, None])
