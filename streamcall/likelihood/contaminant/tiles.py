"""What the likelihoods of one tile need to know of the contaminants."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcall.likelihood.contaminant.mixture import Contaminant
from streamcall.likelihood.contaminant.priors import known_kinds, listed_kinds, priors_of
from streamcall.model.error_models import ErrorModels
from streamcall.pileup.context import is_cpg
from streamcall.pileup.listing import UNCOVERED, places_in
from streamcall.pileup.pileup import Pileup
from streamcall.reads.reader import Reader
from streamcall.support.arrays import Floats, Integers
from streamcall.support.dna import N


class Contaminants(NamedTuple):
    """Of all samples."""

    models: Sequence[ErrorModels]  # by sample
    by_base: Floats  # (bases of the tile's batch,) the chance that the read is a contaminant's
    chances: Floats  # (read slices, WIDTH) the same
    kinds: Integers  # (sites,) as in Contaminant

    @property
    def shares(self) -> Floats:
        return np.array([one.contamination for one in self.models])

    def of_sample(self, sample_index: int) -> Contaminant | None:
        if (own := self.models[sample_index]).contamination == 0:
            return None
        return Contaminant(own.contamination, self.chances, priors_of(own.variation), self.kinds)

    def without_frequencies(self, pileup: Pileup) -> "Contaminants | None":
        """None if no site has one."""
        classes = _classes_of_sites(pileup)
        return None if np.array_equal(classes, self.kinds) else self._replace(kinds=classes)

    def at_listed_sites(self, pileup: Pileup, reader: Reader) -> "Contaminants":
        """For the calls of --alleles. Where no frequency is known, both alleles are as common."""
        assert reader.panel
        kinds, listed = self.kinds.copy(), reader.panel.between(*pileup.span).table
        listed = listed[listed["is_snp"] & (listed["allele_count"] > 1)]
        places, frequencies = places_in(pileup, listed["locus"]), np.full(len(listed), 0.5)
        if reader.frequencies and len(known := reader.frequencies.snps(*pileup.span)):
            known = known.take(known["locus"].searchsorted(listed["locus"]), mode="clip")
            theirs, ours = known["alleles"][:, :2], listed["alleles"][:, :2]
            shares = known["frequencies"][:, 0]
            for order, own in ((theirs, shares), (theirs[:, ::-1], 1 - shares)):
                is_same = (known["locus"] == listed["locus"]) & (order == ours).all(axis=1)
                frequencies[is_same] = own[is_same]
        is_covered = places != UNCOVERED
        kinds[places[is_covered]] = listed_kinds(listed["alleles"], frequencies)[is_covered]
        return self._replace(kinds=kinds)


def _classes_of_sites(pileup: Pileup) -> Integers:
    return (pileup.reference + N * is_cpg(pileup.reference, pileup.contexts)).astype(np.int16)


def kinds_of_sites(pileup: Pileup, reader: Reader) -> Integers:
    kinds = _classes_of_sites(pileup)
    if reader.frequencies:
        known = reader.frequencies.snps(*pileup.span)
        places = places_in(pileup, known["locus"])
        known, places = known[places != UNCOVERED], places[places != UNCOVERED]
        shares = known["frequencies"][:, 0]
        for own, frequencies in enumerate((shares, 1 - shares)):
            fits = known["alleles"][:, own] == pileup.reference[places]
            others = known["alleles"][fits, 1 - own]
            kinds[places[fits]] = known_kinds(kinds[places[fits]], others, frequencies[fits])
    return kinds
