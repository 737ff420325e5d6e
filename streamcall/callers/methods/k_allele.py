"""`k-allele`: an allele is called if k reads show it."""

import numpy as np

from streamcall.callers.decisions import Context, Decisions, Seeds, site_draw, undecided
from streamcall.callers.methods.k_allele_rates import DEFAULT_READS
from streamcall.callers.posteriors import NONE, best_of
from streamcall.callers.usable_bases import reads_of, usable_counts
from streamcall.jit import kernel
from streamcall.likelihood.sites import Sites
from streamcall.support.arrays import Floats, Integers, Table


def decide(sites: Sites, context: Context) -> Decisions:
    """Call the alleles that at least k of a sample's usable bases show."""
    counts = usable_counts(sites, reads_of(sites, context)).astype(np.float64)
    decisions = undecided(sites, context.options)
    _decide(
        sites.table,
        counts,
        context.seeds,
        context.options.allele_reads or DEFAULT_READS,
        decisions.bases,
    )
    return decisions


@kernel
def _decide(table: Table, counts: Floats, seeds: Seeds, least: int, bases: Integers) -> None:
    """Call the two commonest of the bases that have enough reads."""
    for index in range(len(table)):
        draw = site_draw(seeds, table[index].locus)
        for sample_index in range(counts.shape[1]):
            own = counts[index, sample_index]
            first = best_of(own, NONE, draw)
            second = best_of(own, first, draw)
            if own[first] >= least:
                bases[index, sample_index, 0] = first
                bases[index, sample_index, 1] = second if own[second] >= least else first
