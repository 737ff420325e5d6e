"""The contaminant, for methods that take a site's molecules one by one, each from anyone."""

from typing import NamedTuple

import numpy as np

from streamcall.jit import kernel
from streamcall.likelihood.contaminant.mixture import with_own_damage
from streamcall.likelihood.contaminant.priors import priors_of
from streamcall.likelihood.contaminant.tiles import Contaminants
from streamcall.likelihood.molecules import Molecules, as_read
from streamcall.likelihood.tables import Tables
from streamcall.model.variation import DEFAULT_VARIATION
from streamcall.pileup.listing import Observations, list_values
from streamcall.pileup.observations import MASKED, base_call_of
from streamcall.pileup.pileup import Pileup
from streamcall.support.arrays import Floats, Integers
from streamcall.support.dna import FIRST_ALLELE, GENOTYPE_OF, SECOND_ALLELE

_SHARES_OF_BASES = (np.eye(4)[FIRST_ALLELE] + np.eye(4)[SECOND_ALLELE]) / 2  # by genotype


class Strangers(NamedTuple):
    chances: Floats  # (observations,) that each is a contaminant's; none if there is none
    alleles: Floats  # (sites, the sample's allele, 4) the chance of each of the contaminant's
    shares: Floats  # (samples,)


NO_STRANGERS = Strangers(np.empty(0, np.float32), np.empty((0, 4, 4)), np.empty(0))


def strangers_of(
    contaminants: Contaminants, pileup: Pileup, places: Integers, observations: Observations
) -> Strangers:
    """At these sites of the pileup. A place that is UNCOVERED may get any alleles."""
    priors = priors_of(DEFAULT_VARIATION)[:, GENOTYPE_OF.diagonal()] @ _SHARES_OF_BASES
    return Strangers(
        list_values(pileup, places, observations, contaminants.chances),
        priors[np.append(contaminants.kinds, 0)[places]],
        contaminants.shares,
    )


def with_strangers(observations: Observations, tables: Tables, strangers: Strangers) -> Molecules:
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
