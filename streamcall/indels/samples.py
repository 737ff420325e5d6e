"""From each read's allele likelihoods to each sample's genotype likelihoods and counts."""

import math

import numpy as np

from streamcall.jit import kernel
from streamcall.likelihood.molecules import Molecules
from streamcall.likelihood.sites import SAMPLE
from streamcall.pileup.mates import NO_MATE
from streamcall.support.arrays import Bytes, Floats, Integers, Table
from streamcall.support.dna import FIRST_ALLELE, GENOTYPES, SECOND_ALLELE

_TELLING = 0.5  # a read counts for an allele if no other has this share of its likelihood


def as_molecules(cover: Table, likelihoods: Floats, mates: Integers, cells: int) -> Molecules:
    """Of two mates over a site, the one that tells the alleles apart better speaks for both."""
    own_mates = mates[cover["read"]]
    molecules = np.where(own_mates == NO_MATE, cover["read"], np.minimum(own_mates, cover["read"]))
    order = np.lexsort([likelihoods.sum(axis=1), molecules, cover["cell"]])
    kept = order[np.diff([cover["cell"][order], molecules[order]], prepend=-1).any(axis=0)]
    return Molecules(likelihoods[kept], cover["cell"][kept].searchsorted(np.arange(cells + 1)))


def describe_samples(molecules: Molecules, counts: Integers, ploidy: Bytes) -> Table:
    """A Table of SAMPLE, shaped like ``ploidy``. ``counts`` is each site's number of alleles."""
    samples = np.zeros(ploidy.shape, SAMPLE)
    samples["ploidy"] = ploidy
    _describe(molecules, counts, np.empty(GENOTYPES), samples)
    return samples


@kernel
def _describe(molecules: Molecules, counts: Integers, logs: Floats, samples: Table) -> None:
    for cell in range(samples.size):
        site, sample_index = divmod(cell, samples.shape[1])
        sample = samples[site, sample_index]
        logs[:] = 0.0
        for molecule in molecules.likelihoods[molecules.starts[cell] : molecules.starts[cell + 1]]:
            for genotype in range(GENOTYPES):
                logs[genotype] += math.log(
                    molecule[FIRST_ALLELE[genotype]] + molecule[SECOND_ALLELE[genotype]]
                )
            best = rivals = 0
            for allele in range(counts[site]):
                best = allele if molecule[allele] > molecule[best] else best
                rivals += molecule[allele] > _TELLING
            sample.counts[best] += rivals == 1
            sample.depth += 1
        top = logs[0]
        for value in logs:
            top = max(top, value)
        for genotype in range(GENOTYPES):
            sample.log_likelihoods[genotype] = logs[genotype] - top
