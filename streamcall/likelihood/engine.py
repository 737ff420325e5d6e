"""Compute each sample's genotype likelihoods, and select candidate variant sites."""

import math
from typing import NamedTuple

import numpy as np

from streamcall.genome.ploidy import Ploidy
from streamcall.jit.vectors import WIDTH
from streamcall.likelihood import gathered
from streamcall.likelihood.contaminant.mixture import Contaminant
from streamcall.likelihood.contaminant.tiles import Contaminants
from streamcall.likelihood.patterns import Patterns, find_patterns
from streamcall.likelihood.sites import SAMPLE
from streamcall.likelihood.tables import Tables
from streamcall.likelihood.uncertain_sites import SITE_LIKELIHOODS, Found, Wanted, compute_by_block
from streamcall.pileup.pileup import Pileup, site_block_count
from streamcall.support.arrays import Flags, Floats, Integers, Table, shrink
from streamcall.support.dna import GENOTYPES

_FEW_SAMPLES = 8  # among more, likelihoods rule out too few of the sites with a mismatch
NO_PRIORS = np.empty((0, GENOTYPES, GENOTYPES), np.float32)


class SiteLikelihoods(NamedTuple):
    """One sample's genotype likelihoods in one tile: a row for each site that is not plain."""

    runs: Table  # these three are the pileup's, for this sample
    depths: Integers  # (sites,)
    read_depths: Integers
    table: Table  # of SITE_LIKELIHOODS; a row counts only if its site has a depth
    plain: Patterns
    strangers: Floats  # the priors of a Contaminant, or NO_PRIORS

    def where(self, is_kept: Flags) -> "SiteLikelihoods":
        """A copy in which only the sites that are kept have reads."""
        return self._replace(depths=self.depths * is_kept)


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
    least_plain: int = 1  # a site with fewer bases gets a row even if it is plain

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
        ploidy = None if self.ploidy.is_diploid_in(*pileup.span) else self.ploidy.at(pileup.loci)
        likelihoods, places = [], []
        for sample_index in range(samples):
            contaminant = contaminants.of_sample(sample_index) if contaminants else None
            own = pileup.of_sample(sample_index)
            if self.at_all_sites:
                plain, count = find_patterns(own, tables, contaminant, self.least_plain)
                table, candidates = self._at(plain.uncertain, count, own, tables, contaminant)
                priors = contaminant.priors if contaminant else NO_PRIORS
                depths = own.depths[0], pileup.read_depths[sample_index]
                found = SiteLikelihoods(own.runs, *depths, table, plain, priors)
                likelihoods.append(
                    found if ploidy is None else found.where(ploidy[:, sample_index] == 2)
                )
            else:
                _, candidates = self._at(*_mismatches(own), own, tables, contaminant)
            places.append(candidates.places)
        if samples > 1:
            candidates = CandidateSites(np.unique(np.hstack(places)))
        return likelihoods, None if self.margin is None else candidates

    def _at(
        self,
        chosen: Integers,
        count: int,
        pileup: Pileup,
        tables: Tables,
        contaminant: Contaminant | None,
    ) -> tuple[Table, CandidateSites]:
        """One sample's rows and candidates at ``count`` sites, ``chosen`` as in Wanted."""
        room = 0 if self.margin is None else count
        found = Found(
            np.empty(count if self.at_all_sites else 0, SITE_LIKELIHOODS),
            np.empty(room, np.int64),
            np.empty(room, SAMPLE),
        )
        wanted = Wanted(chosen, math.inf if self.margin is None else self.margin, self.at_all_sites)
        compute = gathered.compute_gathered if gathered.suits(pileup, tables) else compute_by_block
        _, candidates = compute(pileup, tables, wanted, contaminant, found) if count else (0, 0)
        places, samples = shrink(found.places, candidates), shrink(found.samples, candidates)
        return found.likelihoods, CandidateSites(places, samples[:, None])


def _mismatches(pileup: Pileup) -> tuple[Integers, int]:
    """The covered sites with a mismatch, as a bit in each site block; and their number."""
    is_chosen = np.zeros(site_block_count(len(pileup.loci)) * WIDTH, bool)
    np.logical_and(pileup.has_mismatch(), pileup.is_covered(), out=is_chosen[: len(pileup.loci)])
    return np.packbits(is_chosen, bitorder="little").view("<u2"), int(np.count_nonzero(is_chosen))
