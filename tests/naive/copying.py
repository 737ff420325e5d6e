"""Li and Stephens' model, straight from its formulas. ``alleles`` are (sites, haplotypes)."""

import itertools

import numpy as np


def haploid(alleles, jumps, factors):
    """Each site's chance of copying ALT given the other sites, and the expected jumps."""
    emissions = np.take_along_axis(factors, alleles, axis=1)
    sites, states = alleles.shape
    before, after = np.ones((2, sites, states))
    for site in range(1, sites):
        last = before[site - 1] * emissions[site - 1]
        before[site] = (1 - jumps[site]) * last / last.sum() + jumps[site] / states
    for site in range(sites - 2, -1, -1):
        last = after[site + 1] * emissions[site + 1]
        after[site] = (1 - jumps[site + 1]) * last / last.sum() + jumps[site + 1] / states
    both, onward = before * after, emissions * after
    jumped = jumps / states * onward.sum(axis=1) / (before * onward).sum(axis=1)
    return (both * alleles).sum(axis=1) / both.sum(axis=1), jumped[1:].sum()


def diploid(alleles, jumps, flips, likelihoods):
    """Exact genotype posteriors, over all pairs of haplotypes. ``flips`` are by copied allele."""
    sites, states = alleles.shape
    # By site, the two copied alleles, and the genotype.
    joint = np.zeros((sites, 2, 2, 3))
    for one, other, first, second in itertools.product(range(2), repeat=4):
        chance = np.where(one == first, 1 - flips[:, one], flips[:, one])
        chance = chance * np.where(other == second, 1 - flips[:, other], flips[:, other])
        joint[:, one, other, first + second] += chance * likelihoods[:, first + second]
    by_pair = joint[np.arange(sites)[:, None, None], alleles[:, :, None], alleles[:, None]]

    def moved(pairs, jump):
        step = (1 - jump) * np.eye(states) + jump / states
        return step @ (pairs / pairs.sum()) @ step

    before, after = np.ones((2, sites, states, states))
    for site in range(1, sites):
        before[site] = moved(before[site - 1] * by_pair[site - 1].sum(axis=2), jumps[site])
    for site in range(sites - 2, -1, -1):
        after[site] = moved(after[site + 1] * by_pair[site + 1].sum(axis=2), jumps[site + 1])
    posteriors = ((before * after)[..., None] * by_pair).sum(axis=(1, 2))
    return posteriors / posteriors.sum(axis=1, keepdims=True)
