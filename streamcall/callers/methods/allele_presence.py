"""`allele-presence`: the allele likeliest to be in the genotype. GQ is the chance it is not."""

import math

import numpy as np

from streamcall.callers.decisions import (
    Context,
    Decisions,
    Seeds,
    evidence_of,
    genotype_quality,
    site_draw,
    undecided,
)
from streamcall.callers.posteriors import NONE, best_of, fill_scores, log_add, log_sum
from streamcall.jit import kernel
from streamcall.likelihood.sites import Sites, site_class
from streamcall.support.arrays import Floats
from streamcall.support.dna import FIRST_ALLELE, GENOTYPES, SECOND_ALLELE
from streamcall.support.hashing import mix


def decide(sites: Sites, context: Context) -> Decisions:
    """Call one allele for each sample: the likeliest to be in its genotype."""
    assert context.log_priors is not None
    decisions = undecided(sites, context.options)
    _decide(sites, context.log_priors, context.seeds, np.empty(GENOTYPES), np.empty(4), decisions)
    return decisions


@kernel
def _decide(
    sites: Sites, log_priors: Floats, seeds: Seeds, scores: Floats, surety: Floats, out: Decisions
) -> None:
    """Fill in the decisions.

    ``scores`` and ``surety`` are scratch space, by genotype and by base.
    """
    for index in range(len(sites.table)):
        site = sites.table[index]
        for sample_index in range(sites.samples.shape[1]):
            sample = sites.samples[index, sample_index]
            if evidence_of(sample, site.allowed) == 0:
                continue
            fill_scores(sample, log_priors[sample_index, site_class(site)], site.allowed, scores)
            total = log_sum(scores, NONE)
            for base in range(4):
                # By its absence, since presence rounds to 1 for both alleles of a heterozygote.
                absent = -math.inf
                for genotype in range(GENOTYPES):
                    if base not in (FIRST_ALLELE[genotype], SECOND_ALLELE[genotype]):
                        absent = log_add(absent, scores[genotype])
                # In single precision, so that sums of equal terms in another order still tie.
                surety[base] = np.float32(total - absent) if site.allowed >> base & 1 else -math.inf
            draw = mix(site_draw(seeds, site.locus), seeds.samples[sample_index])
            best = best_of(surety, NONE, draw)
            out.bases[index, sample_index, 0] = best
            out.genotype_qualities[index, sample_index] = genotype_quality(surety[best])
            out.runners_up[index] = best_of(surety, best, draw)
            if len(out.log_posteriors):
                for genotype in range(GENOTYPES):
                    out.log_posteriors[index, sample_index, genotype] = scores[genotype] - total
