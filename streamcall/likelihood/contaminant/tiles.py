"""What the likelihoods of one tile need to know of the contaminants.

``Contaminants`` serves genotype likelihoods. ``Strangers`` serves the methods that take a site's
molecules one by one, each from anyone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcall.genome.genome import Genome
from streamcall.jit import kernel
from streamcall.likelihood.contaminant.mixture import Contaminant, with_own_damage
from streamcall.likelihood.contaminant.priors import known_kinds, listed_kinds, priors_of
from streamcall.likelihood.molecules import Molecules, as_read
from streamcall.likelihood.tables import Tables
from streamcall.model.error_models import ErrorModels
from streamcall.model.variation import DEFAULT_VARIATION
from streamcall.pileup.context import site_classes
from streamcall.pileup.listing import UNCOVERED, Observations, list_values, places_in
from streamcall.pileup.observations import MASKED, base_call_of
from streamcall.pileup.pileup import Pileup
from streamcall.support.arrays import Floats, Integers, Table
from streamcall.support.dna import FIRST_ALLELE, GENOTYPE_OF, SECOND_ALLELE, TRANSITION

_SHARES_OF_BASES = (np.eye(4)[FIRST_ALLELE] + np.eye(4)[SECOND_ALLELE]) / 2  # by genotype


class Contaminants(NamedTuple):
    """The contaminants of all samples, in one tile."""

    models: Sequence[ErrorModels]  # by sample
    by_base: Floats  # (bases of the tile's batch,) the chance that the read is a contaminant's
    chances: Floats  # (read slices, WIDTH) the same
    kinds: Integers  # (sites,) as in Contaminant
    classes: Integers  # (sites,) what the kinds would be if no frequency were known

    @property
    def shares(self) -> Floats:
        """Each sample's share of reads from someone else."""
        return np.array([one.contamination for one in self.models])

    def of_sample(self, sample_index: int) -> Contaminant | None:
        """One sample's contaminant, or None if it has none."""
        own = self.models[sample_index]
        if own.contamination == own.organelle_contamination == 0:
            return None
        return Contaminant(own.contamination, self.chances, priors_of(own.variation), self.kinds)

    def without_frequencies(self) -> "Contaminants | None":
        """A copy that is blind to allele frequencies, or None if no site has one."""
        if np.array_equal(self.classes, self.kinds):
            return None
        return self._replace(kinds=self.classes)

    def at_listed_sites(
        self, pileup: Pileup, genome: Genome, listed: Table, usual: Floats | float = 0.5
    ) -> "Contaminants":
        """A copy with the priors for calling the ``listed`` sites.

        Where --frequencies has none, ALT has the ``usual`` one. Of several ALTs at a locus, in one
        row or more, the contaminant has one of that file's, the commonest, or else the transition.
        """
        kinds, usual = self.kinds.copy(), np.broadcast_to(usual, len(listed))
        rows, others = np.nonzero(
            np.arange(1, 4) < (listed["allele_count"] * listed["is_snp"])[:, None]
        )
        listed = listed[rows]
        listed["alleles"][:, 1] = listed["alleles"][np.arange(len(rows)), others + 1]
        steps = listed["alleles"][:, 0] ^ listed["alleles"][:, 1]
        ranks = np.where(steps == TRANSITION, 0, steps.astype(int))
        places, frequencies = places_in(pileup, listed["locus"]), usual[rows].astype(float)
        if genome.frequencies and len(known := genome.frequencies.snps(*pileup.span)):
            known = known.take(known["locus"].searchsorted(listed["locus"]), mode="clip")
            theirs, ours = known["alleles"][:, :2], listed["alleles"][:, :2]
            shares = known["frequencies"][:, 0]
            for order, own in ((theirs, shares), (theirs[:, ::-1], 1 - shares)):
                is_same = (known["locus"] == listed["locus"]) & (order == ours).all(axis=1)
                frequencies[is_same], ranks[is_same] = own[is_same], -1
        rows = np.lexsort([ranks, -usual[rows], ranks >= 0, listed["locus"]])
        rows = rows[(np.diff(listed["locus"], prepend=-1) > 0) & (places[rows] != UNCOVERED)]
        kinds[places[rows]] = listed_kinds(listed["alleles"], frequencies)[rows]
        return self._replace(kinds=kinds)


def kinds_of_sites(pileup: Pileup, genome: Genome) -> tuple[Integers, Integers]:
    """Each site's row of the contaminant's priors: with any known frequency, and without."""
    kinds = classes = site_classes(pileup.reference, pileup.contexts).astype(np.int16)
    if genome.frequencies:
        kinds = classes.copy()
        known = genome.frequencies.snps(*pileup.span)
        places = places_in(pileup, known["locus"])
        known, places = known[places != UNCOVERED], places[places != UNCOVERED]
        shares = known["frequencies"][:, 0]
        for own, frequencies in enumerate((shares, 1 - shares)):
            fits = known["alleles"][:, own] == pileup.reference[places]
            others = known["alleles"][fits, 1 - own]
            kinds[places[fits]] = known_kinds(kinds[places[fits]], others, frequencies[fits])
    return kinds, classes


class Strangers(NamedTuple):
    """The contaminants at some sites, for methods that take molecules one by one."""

    chances: Floats  # (observations,) that each is a contaminant's; none if there is none
    alleles: Floats  # (sites, the sample's allele, 4) the chance of each of the contaminant's
    shares: Floats  # (samples,)


NO_STRANGERS = Strangers(np.empty(0, np.float32), np.empty((0, 4, 4)), np.empty(0))


def strangers_of(
    contaminants: Contaminants, pileup: Pileup, places: Integers, observations: Observations
) -> Strangers:
    """The Strangers at these sites of the pileup. A place that is UNCOVERED may get any alleles."""
    priors = priors_of(DEFAULT_VARIATION)[:, GENOTYPE_OF.diagonal()] @ _SHARES_OF_BASES
    return Strangers(
        list_values(pileup, places, observations, contaminants.chances),
        priors[np.append(contaminants.kinds, 0)[places]],
        contaminants.shares,
    )


def with_strangers(observations: Observations, tables: Tables, strangers: Strangers) -> Molecules:
    """P(molecule | the sample's allele), where each molecule may be a contaminant's."""
    likelihoods = np.ones((len(observations.values), 4))
    _fill_likelihoods(observations, tables, strangers, likelihoods)
    return Molecules(likelihoods, observations.starts)


@kernel
def _fill_likelihoods(
    observations: Observations, tables: Tables, strangers: Strangers, likelihoods: Floats
) -> None:
    for cell in range(len(observations.starts) - 1):
        site, sample_index = divmod(cell, observations.samples)
        for entry in range(observations.starts[cell], observations.starts[cell + 1]):
            if observations.values[entry] & MASKED:
                continue
            call, read = (
                base_call_of(observations.values[entry]),
                as_read(observations, entry, tables),
            )
            own = with_own_damage(tables, call, read, strangers.shares[sample_index])
            for allele in range(4):
                theirs = 0.0
                for base in range(4):
                    theirs += strangers.alleles[site, allele, base] * read[base]
                likelihoods[entry, allele] = own[allele] + strangers.chances[entry] * (
                    theirs - own[allele]
                )
