"""`mle`: the genotype with the highest likelihood. GQ is its ratio to the second highest."""

import numpy as np

from streamcall.callers.best_genotype import decide_best
from streamcall.callers.decisions import Context, Decisions
from streamcall.model.sites import Sites
from streamcall.support.dna import GENOTYPES, N


def decide(sites: Sites, context: Context) -> Decisions:
    flat = np.zeros((sites.samples.shape[1], N + 1, GENOTYPES))
    return decide_best(sites, context, flat, by_ratio=True)
