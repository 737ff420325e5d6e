"""Theta and the reference prior, fitted to every site on its own, with no summary."""

import numpy as np

from tests.naive.likelihoods import GENOTYPES

PAIRS = np.array([["ACGT".index(base) for base in genotype] for genotype in GENOTYPES])
IS_HETEROZYGOUS = PAIRS[:, 0] != PAIRS[:, 1]
IS_TRANSITION = np.isin(GENOTYPES, ["AG", "CT"])


def felsenstein(theta, frequencies):
    x = np.exp(-theta)
    first, second = np.asarray(frequencies)[PAIRS.T]
    return np.where(IS_HETEROZYGOUS, 2 * first * second * (1 - x), first * (x + first * (1 - x)))


def with_transition_share(theta, share, frequencies):
    """Felsenstein's heterozygosity and base frequencies, with this share of transitions."""
    prior = felsenstein(theta, frequencies)
    total = prior[IS_HETEROZYGOUS].sum()
    for kind, part in ((IS_TRANSITION, share), (IS_HETEROZYGOUS & ~IS_TRANSITION, 1 - share)):
        prior[kind] *= part * total / prior[kind].sum()
    for base in range(4):
        carriers = IS_HETEROZYGOUS & (base == PAIRS).any(axis=1)
        prior[(base == PAIRS).all(axis=1)] = frequencies[base] - prior[carriers].sum() / 2
    return prior


def log_likelihood(likelihoods, prior):
    return np.log(likelihoods @ prior).sum()


def maximise(function, low, high, steps=30):
    """Golden-section search. Returns the best argument."""
    ratio = (5**0.5 - 1) / 2
    for _ in range(steps):
        left, right = high - ratio * (high - low), low + ratio * (high - low)
        low, high = (low, right) if function(left) > function(right) else (left, high)
    return (low + high) / 2


def fit_felsenstein(likelihoods, rounds=200):
    """Plain EM: the second allele is a copy of the first, or with chance 1 - x a new draw."""
    frequencies, x = np.full(4, 0.25), 0.99
    for _ in range(rounds):
        first, second = frequencies[PAIRS.T]
        copied = likelihoods * np.where(IS_HETEROZYGOUS, 0, first * x)
        drawn = likelihoods * (1 + IS_HETEROZYGOUS) * first * second * (1 - x)
        total = (copied + drawn).sum(axis=1, keepdims=True)
        copied, drawn = (copied / total).sum(axis=0), (drawn / total).sum(axis=0)
        draws = np.bincount(PAIRS[:, 0], copied + drawn) + np.bincount(PAIRS[:, 1], drawn)
        frequencies, x = draws / draws.sum(), copied.sum() / len(likelihoods)
    return -np.log(x), frequencies


def reference_prior(reference, heterozygosity, divergence, share, cpg_factor=1):
    def step(base, other, rate):
        if base == other:
            return 1 - rate * (share * cpg_factor + 1 - share)
        is_transition = {base, other} in ({"A", "G"}, {"C", "T"})
        return rate * (share * cpg_factor if is_transition else (1 - share) / 2)

    prior = dict.fromkeys(GENOTYPES, 0.0)
    for first in "ACGT":
        for second in "ACGT":
            chance = step(reference, first, divergence) * step(first, second, heterozygosity)
            prior["".join(sorted(first + second))] += chance
    return np.array(list(prior.values()))
