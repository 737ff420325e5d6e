"""What `random-base` and `majority-base` share: which bases may stand for the sample, and the draw.

A base is left out if damage could have turned one of the site's alleles into the other there,
whichever was read. Leaving out only the Ts would favour the Cs.
"""

from typing import NamedTuple

import numpy as np

from streamcall.callers.decisions import Context, Decisions, Seeds, site_draw, undecided
from streamcall.jit import inline, kernel
from streamcall.model.base_likelihood import damage_rates
from streamcall.model.sites import ANY_BASE, UNCOVERED, Sites, places_in
from streamcall.model.tables import Tables
from streamcall.pileup import observations as packed
from streamcall.pileup.build import Pileup, cell_of
from streamcall.support.arrays import Integers, Row
from streamcall.support.dna import TRANSITION, C, G, N
from streamcall.support.hashing import mix
from streamcall.support.quads import unpack

# Damage counts where it is this far above that in the middle of a long molecule, or this high.
_EXCESS, _HIGH = 0.01, 0.1
_MIDDLE = packed.MAX_DISTANCE << packed.NEAR_SHIFT | packed.MAX_DISTANCE << packed.FAR_SHIFT


class _Job(NamedTuple):
    pileup: Pileup
    tables: Tables
    places: Integers
    seeds: Seeds
    by_majority: bool
    counts: Integers  # scratch, shape (4,)


def sample_bases(sites: Sites, context: Context, *, by_majority: bool) -> Decisions:
    assert context.pileup and context.tables
    decisions = undecided(sites, context.options)
    places = places_in(context.pileup, sites.table["locus"])
    job = _Job(
        context.pileup, context.tables, places, context.seeds, by_majority, np.empty(4, np.int64)
    )
    _sample(sites, job, decisions)
    return decisions


@kernel
def _sample(sites: Sites, job: _Job, out: Decisions) -> None:
    for index in range(len(sites.table)):
        site = sites.table[index]
        for column in range(sites.samples.shape[1]):
            if job.places[index] == UNCOVERED or sites.samples[index, column].ploidy == 0:
                continue
            cell = cell_of(job.pileup, job.places[index], column)
            observations = job.pileup.observations[job.pileup.starts[cell] : job.pileup.ends[cell]]
            job.counts[:] = 0
            for observation in observations:
                job.counts[packed.base_of(observation)] += _is_usable(observation, site, job.tables)
            most = max(job.counts[0], job.counts[1], job.counts[2], job.counts[3])
            least = most if job.by_majority else 1
            total = 0
            for count in job.counts:
                total += count if count >= least else 0
            if total == 0:
                continue
            # The draw picks a read, not an allele, so that equal draws in two samples mean nothing.
            left = mix(site_draw(job.seeds, site.locus), job.seeds.samples[column]) % total
            for observation in observations:
                base = packed.base_of(observation)
                left -= job.counts[base] >= least and _is_usable(observation, site, job.tables)
                if left < 0:
                    out.bases[index, column, 0] = base
                    break


@inline
def _is_usable(observation: int, site: Row, tables: Tables) -> bool:
    if observation & packed.VOID or not site.allowed >> packed.base_of(observation) & 1:
        return False
    rates, usual = (
        unpack(damage_rates(tables, observation)),
        unpack(damage_rates(tables, observation | _MIDDLE)),
    )
    for base in (C, G):
        pair = 1 << base | 1 << (base ^ TRANSITION)
        # Without listed alleles, the reference's transition is the one to fear.
        is_open = site.allowed == ANY_BASE and site.reference != N
        at_stake = pair >> site.reference & 1 == 1 if is_open else site.allowed & pair == pair
        if at_stake and rates[base] > min(usual[base] + _EXCESS, _HIGH):
            return False
    return True
