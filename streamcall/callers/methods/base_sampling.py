"""`random-base` and `majority-base`: pseudo-haploid calls, from the base of one molecule."""

from functools import partial

import numpy as np

from streamcall.callers.decisions import Context, Decisions, Seeds, site_draw, undecided
from streamcall.callers.usable_bases import (
    Reads,
    is_usable,
    reads_of,
)
from streamcall.jit import kernel
from streamcall.likelihood.sites import Sites
from streamcall.pileup.listing import Observations, observations_of
from streamcall.pileup.observations import base_of
from streamcall.support.arrays import Integers
from streamcall.support.hashing import mix

_STEPS = 16  # weights are whole numbers: an even chance of being a contaminant's gives twice this
_LEAST_CHANCE = 1e-4


def random_base(sites: Sites, context: Context, *, by_majority: bool = False) -> Decisions:
    """Call one allele for each sample: the base of a read that is drawn at random."""
    decisions, reads = undecided(sites, context.options), reads_of(sites, context)
    counts = np.zeros((*sites.samples.shape, 4), np.int64)
    weights = _weights(reads, by_majority=by_majority)
    _count(sites, reads, weights, counts)
    if by_majority:
        counts *= counts == counts.max(axis=2, keepdims=True)
    _draw(sites, reads.observations, weights, counts, context.seeds, decisions.bases)
    return decisions


majority_base = partial(random_base, by_majority=True)  # so only ties are drawn


def _weights(reads: Reads, *, by_majority: bool) -> Integers:
    """Each observation's weight, which allows for contaminants.

    A vote is worth the chance that it is the sample's own. A draw goes further, and takes each read
    in inverse proportion to its chance of being a contaminant's.
    """
    chances = reads.strangers.chances
    if len(chances) == 0:
        return np.ones(len(reads.observations.values), np.int64)
    worth = _STEPS * (1 - chances) if by_majority else 1 / np.maximum(chances, _LEAST_CHANCE)
    return np.where(chances > 0, np.ceil(_STEPS * worth), 1).astype(np.int64)


@kernel
def _count(sites: Sites, reads: Reads, weights: Integers, counts: Integers) -> None:
    """Sum the weights by base, and set those of unusable bases to 0."""
    for index in range(len(sites.table)):
        for sample_index in range(sites.samples.shape[1]):
            start, end = observations_of(reads.observations, index, sample_index)
            for entry in range(start, end if sites.samples[index, sample_index].ploidy else start):
                observation = reads.observations.values[entry]
                weights[entry] *= is_usable(observation, sites.table[index], reads.tables)
                counts[index, sample_index, base_of(observation)] += weights[entry]


@kernel
def _draw(
    sites: Sites,
    observations: Observations,
    weights: Integers,
    counts: Integers,
    seeds: Seeds,
    bases: Integers,
) -> None:
    """Draw each sample's base.

    The draw picks a read, not an allele, so that equal draws in two samples mean nothing.
    """
    for index in range(len(sites.table)):
        site = sites.table[index]
        for sample_index in range(sites.samples.shape[1]):
            own = counts[index, sample_index]
            total = own[0] + own[1] + own[2] + own[3]
            if total == 0:
                continue
            left = mix(site_draw(seeds, site.locus), seeds.samples[sample_index]) % total
            start, end = observations_of(observations, index, sample_index)
            for entry in range(start, end):
                base = base_of(observations.values[entry])
                left -= weights[entry] * (own[base] > 0)
                if left < 0:
                    bases[index, sample_index, 0] = base
                    break
