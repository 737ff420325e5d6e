"""`random-base` and `majority-base`: pseudo-haploid calls, from the base of one molecule."""

from functools import partial

from streamcall.callers.decisions import Context, Decisions, Seeds, site_draw, undecided
from streamcall.callers.usable_bases import (
    Reads,
    is_usable,
    reads_of,
    usable_counts,
)
from streamcall.jit import kernel
from streamcall.likelihood.sites import Sites
from streamcall.pileup.listing import observations_of
from streamcall.pileup.observations import base_of
from streamcall.support.arrays import Integers
from streamcall.support.hashing import mix


def random_base(sites: Sites, context: Context, *, by_majority: bool = False) -> Decisions:
    decisions, reads = undecided(sites, context.options), reads_of(sites, context)
    counts = usable_counts(sites, reads)
    if by_majority:
        counts *= counts == counts.max(axis=2, keepdims=True)
    _draw(sites, reads, counts, context.seeds, decisions.bases)
    return decisions


majority_base = partial(random_base, by_majority=True)  # so only ties are drawn


@kernel
def _draw(sites: Sites, reads: Reads, counts: Integers, seeds: Seeds, bases: Integers) -> None:
    """The draw picks a read, not an allele, so that equal draws in two samples mean nothing."""
    for index in range(len(sites.table)):
        site = sites.table[index]
        for sample_index in range(sites.samples.shape[1]):
            own = counts[index, sample_index]
            total = own[0] + own[1] + own[2] + own[3]
            if total == 0:
                continue
            left = mix(site_draw(seeds, site.locus), seeds.samples[sample_index]) % total
            start, end = observations_of(reads.observations, index, sample_index)
            for observation in reads.observations.values[start:end]:
                left -= own[base_of(observation)] > 0 and is_usable(observation, site, reads.tables)
                if left < 0:
                    bases[index, sample_index, 0] = base_of(observation)
                    break
