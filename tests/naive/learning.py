"""The learner's expected counts by enumerating every hidden state, and the damage score."""

import itertools
import math

import numpy as np

from tests.naive.likelihoods import (
    COMPLEMENT,
    GENOTYPES,
    allele_likelihoods,
    legacy_damage,
    no_damage,
)
from tests.naive.pileup import observations
from tests.naive.theta import reference_prior


def histories(seen, allele, around, parameters, max_cycles, bin_of_cycle):
    """(weight, counts to add) for each way in which this allele can give this observation."""
    mate = int(seen.second)
    previous, base = (seen.previous + seen.base).translate(COMPLEMENT if seen.reverse else {})
    cell = (mate, seen.quality, bin_of_cycle[seen.cycle])
    stated = 10 ** (-seen.quality / 10)
    odds = stated / (1 - stated) * math.exp(parameters.quality[0][cell[:2]])
    odds *= math.exp(parameters.cycle[0, mate, cell[2]])
    odds *= math.exp(parameters.context[0, mate, 4 * "ACGTN".index(previous) + "ACGT".index(base)])

    on_molecule = allele.translate(COMPLEMENT) if seen.reverse != seen.second else allele
    places, rates = [], []
    if on_molecule in "CG":
        in_cpg = "CG" in around[0] + allele + around[2]
        change = "CG".index(on_molecule) + 2 * in_cpg
        from5, from3 = (
            (seen.distance_to_fragment_end, seen.cycle)
            if seen.second
            else (seen.cycle, seen.distance_to_fragment_end)
        )
        is_cut = not seen.paired and seen.cycle + seen.distance_to_fragment_end + 1 == max_cycles
        places = [(0, change, min(from5, 30)), (1 + is_cut, change, min(from3, 30))]
        rates = [*(parameters.ends[0][place] for place in places), parameters.background[0, change]]
    for fired in itertools.product([False, True], repeat=len(rates)):
        after = {"C": "T", "G": "A"}[allele] if any(fired) else allele
        weight = math.prod(
            rate if hit else 1 - rate for rate, hit in zip(rates, fired, strict=True)
        )
        counts = [("true", place) for place in places]
        counts += [("fired", place) for place, hit in zip(places, fired, strict=False) if hit]
        if after != seen.base:
            weight, counts = weight * odds / 3, [*counts, ("errors", cell)]
        yield weight, counts


def expected_counts(sites, parameters, *covariates):
    totals = {
        "genotypes": np.zeros((14, 10)),
        "errors": np.zeros((2, 64, 16)),
        "true": np.zeros((3, 4, 31)),
        "fired": np.zeros((3, 4, 31)),
    }
    for around, site in sites:  # the reference's base, between its neighbours
        reference, in_cpg = around[1], "CG" in around
        ways = [
            [
                [
                    way
                    for allele in genotype
                    for way in histories(seen, allele, around, parameters, *covariates)
                ]
                for seen in site
            ]
            for genotype in GENOTYPES
        ]
        likelihoods = [math.prod(sum(w for w, _ in one) for one in reads) for reads in ways]
        posterior = reference_prior(reference, *parameters.variation[: 3 + in_cpg]) * likelihoods
        posterior /= posterior.sum()
        totals["genotypes"]["ACGT".index(reference) + 4 * in_cpg] += posterior
        for chance, reads in zip(posterior, ways, strict=True):
            for one in reads:
                total = sum(weight for weight, _ in one)
                for weight, counts in one:
                    for name, index in counts:
                        totals[name][index] += chance * weight / total
    return totals


def damage_score(read, reference):
    def curve(distance):
        return 0.3 * math.exp(-0.3 * distance) + 0.01

    def chance(seen, base, damage):
        values = allele_likelihoods([seen], damage)
        return sum(value * (0.999 if key == base else 0.001 / 3) for key, value in values.items())

    return sum(
        math.log(chance(seen, base, legacy_damage(curve, curve)) / chance(seen, base, no_damage))
        for position, seen in observations(read)
        if (base := reference[position]) in "ACGT" and seen.base != "N" and seen.quality >= 13
    )
