"""The prior at listed sites. They are known to vary, so the genome's prior does not fit them."""

import math

import numpy as np

from streamcall.errors import warn
from streamcall.jit import kernel
from streamcall.likelihood.sites import Sites
from streamcall.support.arrays import Floats, Table
from streamcall.support.dna import BASE_OF_CLASS, FIRST_ALLELE, GENOTYPES, SECOND_ALLELE

# Sites with two, one and no REF alleles, as on a genotyping array. They count as 20 sites.
_PSEUDO_COUNTS = np.array([12.0, 5.0, 3.0])
_OTHER_ALLELES = (
    2
    - np.equal.outer(BASE_OF_CLASS, FIRST_ALLELE).astype(int)
    - np.equal.outer(BASE_OF_CLASS, SECOND_ALLELE)
)
_MAX_ROUNDS = 5000
_TOLERANCE = 1e-4


def listed_prior(held: list[Sites], sample_index: int) -> Floats:
    """One sample's shares of the three genotypes, by EM, as shape (CLASSES, GENOTYPES)."""
    likelihoods = np.zeros((sum(len(sites.table) for sites in held), 3))
    count = 0
    for sites in held:
        count += _collect(sites.table, sites.samples, sample_index, likelihoods[count:])
    *shares, has_converged = _fit(likelihoods[:count])
    if not has_converged:
        warn(
            "the prior of the listed sites did not converge, so calls may be off; try --method mle"
        )
    return np.array(shares)[_OTHER_ALLELES]


@kernel
def _collect(table: Table, samples: Table, sample_index: int, likelihoods: Floats) -> int:
    count = 0
    for index in range(len(table)):
        site, sample = table[index], samples[index, sample_index]
        if sample.depth == 0 or sample.ploidy == 0 or site.allowed == 0:
            continue
        for genotype in range(GENOTYPES):
            if site.allowed >> FIRST_ALLELE[genotype] & site.allowed >> SECOND_ALLELE[genotype] & 1:
                kind = _OTHER_ALLELES[site.reference, genotype]
                likelihoods[count, kind] += math.exp(max(sample.log_likelihoods[genotype], -700.0))
        if sample.ploidy == 1:  # one allele of a diploid would have been either
            likelihoods[count, 1] = (likelihoods[count, 0] + likelihoods[count, 2]) / 2
        count += 1
    return count


@kernel
def _fit(likelihoods: Floats) -> tuple[float, float, float, bool]:
    same = mixed = other = 1 / 3
    for _ in range(_MAX_ROUNDS):
        sames, mixeds, others = _PSEUDO_COUNTS[0], _PSEUDO_COUNTS[1], _PSEUDO_COUNTS[2]
        for row in likelihoods:
            scale = 1 / (same * row[0] + mixed * row[1] + other * row[2])
            sames += same * row[0] * scale
            mixeds += mixed * row[1] * scale
            others += other * row[2] * scale
        total = sames + mixeds + others
        moved = abs(mixeds / total - mixed)
        same, mixed, other = sames / total, mixeds / total, others / total
        if moved < _TOLERANCE * mixed:
            return same, mixed, other, True
    return same, mixed, other, False
