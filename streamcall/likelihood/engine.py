"""Compute each sample's genotype likelihoods, and select candidate variant sites."""

import math
from itertools import pairwise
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
from streamcall.pileup.segments import cells_per_sample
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
        if samples > 1 and contaminants is None:
            together, candidates = self._of_sample(_end_to_end(pileup), tables, None)
            likelihoods = _apart(together[0], pileup) if together else []
            places = [candidates.places % cells_per_sample(len(pileup.loci))]
        else:
            likelihoods, places = [], []
            for index in range(samples):
                contaminant = contaminants.of_sample(index) if contaminants else None
                own = pileup.of_sample(index)._replace(read_depths=pileup.read_depths[index, None])
                found, candidates = self._of_sample(own, tables, contaminant)
                likelihoods += found
                places.append(candidates.places)
        if samples > 1:
            candidates = CandidateSites(np.unique(np.hstack(places)))
        if likelihoods and not self.ploidy.is_diploid_in(*pileup.span):
            is_diploid = self.ploidy.at(pileup.loci).T == 2
            likelihoods = [one.where(own) for one, own in zip(likelihoods, is_diploid, strict=True)]
        return likelihoods, None if self.margin is None else candidates

    def _of_sample(
        self, pileup: Pileup, tables: Tables, contaminant: Contaminant | None
    ) -> tuple[list[SiteLikelihoods], CandidateSites]:
        """The likelihoods of a pileup's one sample if they are wanted, and its candidates."""
        if not self.at_all_sites:
            return [], self._at(*_mismatches(pileup), pileup, tables, contaminant)[1]
        plain, count = find_patterns(pileup, tables, contaminant, self.least_plain)
        table, candidates = self._at(plain.uncertain, count, pileup, tables, contaminant)
        depths = pileup.depths[0], pileup.read_depths[0]
        priors = contaminant.priors if contaminant else NO_PRIORS
        return [SiteLikelihoods(pileup.runs, *depths, table, plain, priors)], candidates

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


def _end_to_end(pileup: Pileup) -> Pileup:
    """All samples' sites in a row, as if of one sample, so that one call of a kernel does them all.

    The read slices already lie so. The ``runs`` stay those of one sample.
    """
    samples, sites = pileup.depths.shape

    def in_a_row(values: Table) -> Table:
        cells = np.zeros((samples, cells_per_sample(sites)), values.dtype)
        cells[:, :sites] = values
        return cells.ravel()

    return pileup._replace(
        loci=in_a_row(pileup.loci),
        reference=in_a_row(pileup.reference),
        contexts=in_a_row(pileup.contexts),
        depths=in_a_row(pileup.depths)[None],
        seen=in_a_row(pileup.seen)[None],
    )


def _apart(together: SiteLikelihoods, pileup: Pileup) -> list[SiteLikelihoods]:
    """Each sample's likelihoods, from those of the pileup's samples ``_end_to_end``."""
    samples, cells = len(pileup.depths), cells_per_sample(len(pileup.loci))
    table, (numbers, shares, uncertain) = together.table, together.plain
    ends = table["site"].searchsorted(np.arange(samples + 1) * cells).tolist()
    table["site"] %= cells
    plain = map(
        Patterns,
        numbers.reshape(samples, cells),
        shares.reshape(len(shares), samples, cells).swapaxes(0, 1).copy(),
        uncertain.reshape(samples, cells // WIDTH),
    )
    return [
        SiteLikelihoods(pileup.runs, depths, read_depths, table[start:end], own, NO_PRIORS)
        for depths, read_depths, (start, end), own in zip(
            pileup.depths, pileup.read_depths, pairwise(ends), plain, strict=True
        )
    ]


def _mismatches(pileup: Pileup) -> tuple[Integers, int]:
    """The covered sites with a mismatch, as a bit in each site block; and their number."""
    is_chosen = np.zeros(site_block_count(len(pileup.loci)) * WIDTH, bool)
    np.logical_and(pileup.has_mismatch(), pileup.is_covered(), out=is_chosen[: len(pileup.loci)])
    return np.packbits(is_chosen, bitorder="little").view("<u2"), int(np.count_nonzero(is_chosen))
