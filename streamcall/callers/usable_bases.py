"""For methods that count bases: which of a sample's bases may be counted.

A base is left out if damage could have turned one of the site's alleles into the other there,
whichever was read. Leaving out only the Ts would favour the Cs.
"""

from typing import NamedTuple

import numpy as np

from streamcall.callers.decisions import Context
from streamcall.jit import inline, kernel, subroutine
from streamcall.likelihood.contaminant.tiles import (
    NO_STRANGERS,
    Strangers,
    strangers_of,
    with_strangers,
)
from streamcall.likelihood.molecules import Molecules, molecules_of
from streamcall.likelihood.rates import damage_rates
from streamcall.likelihood.sites import ANY_BASE, Sites
from streamcall.likelihood.tables import Tables
from streamcall.pileup import observations as packed
from streamcall.pileup.listing import (
    Observations,
    list_observations,
    observations_of,
    places_in,
)
from streamcall.support.arrays import Integers, Row
from streamcall.support.dna import TRANSITION, C, G, N

# Damage counts where it is this far above that in the middle of a long molecule, or this high.
_EXCESS, _HIGH = 0.01, 0.1
_MIDDLE = (
    packed.MAX_DISTANCE << packed.CYCLE_SHIFT | packed.MAX_DISTANCE << packed.FRAGMENT_END_SHIFT
)
_STRAND = packed.REVERSE_STRAND << packed.KEY_SHIFT
_CPG = packed.CPG_IF_C | packed.CPG_IF_G


class Reads(NamedTuple):
    """The bases behind some Sites, for the methods that look at each one."""

    observations: Observations  # a place for each site
    tables: Tables
    strangers: Strangers

    def molecules(self) -> Molecules:
        """Each molecule's likelihood of each allele, with contaminants allowed for."""
        if self.strangers is NO_STRANGERS:
            return molecules_of(self.observations, self.tables)
        return with_strangers(*self)


def reads_of(sites: Sites, context: Context) -> Reads:
    """List the bases that the context's pileup has at these sites."""
    assert context.pileup and context.tables
    places = places_in(context.pileup, sites.table["locus"])
    observations, strangers = list_observations(context.pileup, places), NO_STRANGERS
    if context.contaminants:
        strangers = strangers_of(context.contaminants, context.pileup, places, observations)
    return Reads(observations, context.tables, strangers)


def usable_counts(sites: Sites, reads: Reads) -> Integers:
    """How many usable bases show each allele, shape (sites, samples, 4)."""
    counts = np.zeros((*sites.samples.shape, 4), np.int32)
    _count(sites, reads, counts)
    return counts


@kernel
def _count(sites: Sites, reads: Reads, counts: Integers) -> None:
    for index in range(len(sites.table)):
        for sample_index in range(sites.samples.shape[1]):
            start, end = observations_of(reads.observations, index, sample_index)
            if sites.samples[index, sample_index].ploidy > 0:
                for observation in reads.observations.values[start:end]:
                    usable = is_usable(observation, sites.table[index], reads.tables)
                    counts[index, sample_index, packed.base_of(observation)] += usable


@inline
def is_usable(observation: int, site: Row, tables: Tables) -> bool:
    """Whether a base may be counted: unmasked, an allowed allele, and safe from damage."""
    if observation & packed.MASKED or not site.allowed >> packed.base_of(observation) & 1:
        return False
    rates = damage_rates(tables, packed.base_call_of(observation))
    middle = observation | _MIDDLE
    usual = damage_rates(tables, packed.base_call_of(middle))
    for base in (C, G):
        pair = 1 << base | 1 << (base ^ TRANSITION)
        # Without listed alleles, the reference's transition is the one to fear.
        is_open = site.allowed == ANY_BASE and site.reference != N
        at_stake = pair >> site.reference & 1 == 1 if is_open else site.allowed & pair == pair
        least = _unavoidable(middle, base, usual[base], tables) if tables.tells_cpg else usual[base]
        if at_stake and rates[base] > min(least + _EXCESS, _HIGH):
            return False
    return True


@subroutine
def _unavoidable(middle: int, base: int, rate: float, tables: Tables) -> float:
    """The rate of damage that no choice of bases can avoid.

    In a single-stranded library, the damage that UDG leaves at a CpG spares one strand.
    """
    other_strand = damage_rates(tables, packed.base_call_of(middle ^ _STRAND))[base]
    outside_cpg = damage_rates(tables, packed.base_call_of(middle & ~_CPG))[base]
    return min(rate, max(other_strand, outside_cpg))
