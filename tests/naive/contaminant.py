"""Likelihoods with a contaminant, from the formulas, for single reads without gaps."""

import itertools
import math

from tests.naive.likelihoods import GENOTYPES

TRANSITIONS = {"A": "G", "G": "A", "C": "T", "T": "C"}


def urn(reference, genotype, theta, transition_share):
    """P(the contaminant's genotype): each allele copies one seen before, or the first is new."""
    seen, chances = [*reference, *genotype], dict.fromkeys(GENOTYPES, 0.0)

    def mutation(old, new):
        return theta * (transition_share if TRANSITIONS[old] == new else (1 - transition_share) / 2)

    weights = {
        base: seen.count(base) + sum(mutation(old, base) for old in seen if old != base) / len(seen)
        for base in "ACGT"
    }
    for first, second in itertools.product("ACGT", repeat=2):
        chances["".join(sorted(first + second))] += weights[first] * (
            weights[second] + (first == second)
        )
    return {pair: chance / sum(chances.values()) for pair, chance in chances.items()}


def base_likelihoods(read, index, curve):
    """E(b) and L(b). ``curve`` is the sample's own damage by distance, at either end."""
    error = 10 ** (-read.quality[index] / 10)
    plain = {base: 1 - error if base == read.sequence[index] else error / 3 for base in "ACGT"}
    c_to_t, g_to_a = curve(index), curve(len(read.sequence) - 1 - index)
    return plain, plain | {
        "C": (1 - c_to_t) * plain["C"] + c_to_t * plain["T"],
        "G": (1 - g_to_a) * plain["G"] + g_to_a * plain["A"],
    }


def chance_of_stranger(read, index, reference, curve, share):
    odds = 1.0
    for other in set(range(len(read.sequence))) - {index}:
        plain, damaged = base_likelihoods(read, other, curve)
        known, variant = reference[read.position - 1 + other], 0.001 / 3 * sum(plain.values())
        odds *= (damaged[known] + variant) / (plain[known] + variant)
    odds /= 0.98 + 0.02 * odds
    return share / (share + (1 - share) * odds)


def log_likelihoods(reads, position, reference, curve, share, priors):
    """By genotype, the largest 0. ``priors`` gives the contaminant's for each."""
    over = [
        (read, position - read.position)
        for read in reads
        if 0 <= position - read.position < read.span
    ]
    terms = [
        (*base_likelihoods(*one, curve), chance_of_stranger(*one, reference, curve, share))
        for one in over
    ]
    logs = [
        math.log(
            sum(
                prior
                * math.prod(
                    (1 - chance) * (own[k] + own[m])
                    + chance * (plain[theirs[0]] + plain[theirs[1]])
                    for plain, own, chance in terms
                )
                for theirs, prior in priors(k + m).items()
            )
        )
        for k, m in GENOTYPES
    ]
    return [value - max(logs) for value in logs]
