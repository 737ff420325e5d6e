"""Genotype likelihoods, from the formula."""

import itertools
import math

GENOTYPES = ["".join(pair) for pair in itertools.combinations_with_replacement("ACGT", 2)]
COMPLEMENT = str.maketrans("ACGT", "TGCA")


def stated_error(seen):
    return 10 ** (-seen.quality / 10)


def no_damage(seen):
    return 0.0, 0.0


def legacy_damage(c_to_t, g_to_a):
    """ATLAS's: C>T by distance from the read's start, G>A from the other end."""

    def rates(seen):
        pair = c_to_t(seen.cycle), g_to_a(seen.distance_to_fragment_end)
        return pair[::-1] if seen.reverse else pair

    return rates


def legacy_error(quality, position, contexts):
    def error(seen):
        stated = 10 ** (-seen.quality / 10)
        q = math.log(stated / (1 - stated))
        pair = seen.previous + seen.base
        previous, base = pair.translate(COMPLEMENT) if seen.reverse else pair
        eta = quality[0] * q + quality[1] / 100 * q**2
        eta += position[0] / 100 * seen.cycle + position[1] / 10000 * seen.cycle**2
        eta += contexts[4 * "ACGTN".index(previous) + "ACGT".index(base)]
        return min(1 / (1 + math.exp(-eta)), 0.99)

    return error


def allele_likelihoods(molecule, damage=no_damage, error=stated_error, shared=1e-10):
    """P(what was read | true base). The molecule's first Seen places it."""
    read = {
        base: math.prod(
            1 - error(seen) if seen.base == base else error(seen) / 3 for seen in molecule
        )
        for base in "ACGT"
    }
    if len(molecule) == 2:
        read = {
            base: sum((1 - shared if other == base else shared / 3) * read[other] for other in read)
            for base in read
        }
    c_to_t, g_to_a = damage(molecule[0])
    return read | {
        "C": (1 - c_to_t) * read["C"] + c_to_t * read["T"],
        "G": (1 - g_to_a) * read["G"] + g_to_a * read["A"],
    }


def log_likelihoods(molecules, *model):
    """Natural logs by genotype, the largest 0."""
    alleles = [allele_likelihoods(molecule, *model) for molecule in molecules]
    logs = [sum(math.log((one[k] + one[m]) / 2) for one in alleles) for k, m in GENOTYPES]
    return [value - max(logs) for value in logs]
