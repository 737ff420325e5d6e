"""Each paper's method, written plainly for one site. ``samples`` lists each sample's molecules."""

import itertools
import math
from collections import Counter

from tests.naive.likelihoods import GENOTYPES, allele_likelihoods, log_likelihoods


def phred(chance):
    return -10 * math.log10(chance) if chance > 0 else math.inf


def qual(record, of_none, of_variant):
    """QUAL as VCF defines it, from the phred chances of no variant and of one."""
    if len(record.alleles) == 1:
        return of_variant
    is_called = any(set(sample["GT"]) - set("0./") for sample in record.samples)
    return of_none if is_called or of_none < of_variant else None


def capped_error(seen):
    return 10 ** (-min(seen.quality, seen.mapq) / 10)


def multiallelic(reference, samples, threshold):
    """Returns each sample's genotype posteriors, and QUAL for a variant and for none."""
    weights = Counter()
    for molecule in itertools.chain(*samples):
        weights[molecule[0].base] += phred(capped_error(molecule[0]))
    likelihoods = [
        dict(
            zip(
                GENOTYPES,
                map(math.exp, log_likelihoods(one, lambda _: (0, 0), capped_error)),
                strict=True,
            )
        )
        for one in samples
    ]

    def terms(alleles, sample):
        total = sum(weights[base] for base in alleles)
        f = {base: weights[base] / total if len(alleles) > 1 else 1 for base in alleles}
        pairs = itertools.combinations_with_replacement(sorted(alleles), 2)
        return {a + b: (2 - (a == b)) * f[a] * f[b] * sample[a + b] for a, b in pairs}

    sets = [
        *"ACGT",
        *("".join(s) for n in (2, 3) for s in itertools.combinations(sorted(weights), n)),
    ]
    scores = {one: math.prod(sum(terms(one, s).values()) for s in likelihoods) for one in sets}
    chosen = max(scores, key=scores.get)
    while chosen != reference:
        simpler = max([reference, *(one for one in sets if len(one) < len(chosen))], key=scores.get)
        if scores[chosen] > scores[simpler] * math.exp(threshold / 2):
            break
        chosen = simpler
    rest = sum(score for one, score in scores.items() if one != reference)
    total = rest + scores[reference]
    return (
        [terms(chosen, s) for s in likelihoods],
        phred(scores[reference] / total),
        phred(rest / total),
    )


def seqem(counts, hardy_weinberg):
    """``counts`` are (R, V) by sample. Returns (alpha, p_RV, p_VV), and the samples' weights."""
    alpha, p = 0.01, [1 / 3] * 3
    for _ in range(500):
        before = (alpha, p[1], p[2])
        joint = [
            [
                p[0] * alpha**v * (1 - alpha) ** r,
                p[1] * 0.5 ** (r + v),
                p[2] * alpha**r * (1 - alpha) ** v,
            ]
            for r, v in counts
        ]
        weights = [[value / sum(row) for value in row] for row in joint]
        p = [sum(column) / len(counts) for column in zip(*weights, strict=True)]
        if hardy_weinberg:
            f = p[2] + p[1] / 2
            p = [(1 - f) ** 2, 2 * f * (1 - f), f**2]
        errors = sum(w[0] * v + w[2] * r for w, (r, v) in zip(weights, counts, strict=True))
        chances = sum((w[0] + w[2]) * (r + v) for w, (r, v) in zip(weights, counts, strict=True))
        alpha, p = (
            min(max(errors / max(chances, 1e-9), 1e-9), 0.4),
            [max(value, 1e-9) for value in p],
        )
        if sum(abs(a - b) for a, b in zip(before, (alpha, p[1], p[2]), strict=True)) < 1e-7:
            break
    return (alpha, p[1], p[2]), weights


def maq_alpha(errors, n):
    """Equations 4 to 8."""
    k, errors = len(errors), sorted(errors)
    if k == 0:
        return 1.0
    f = [0.85**i for i in range(k + 1)]
    mean = math.exp(sum(f[i] * math.log(errors[i]) for i in range(k)) / sum(f[:k]))
    alphas = [math.comb(n, i) * mean**i * (1 - mean) ** (n - i) for i in range(n + 1)]
    betas = [sum(alphas[i + 1 :]) / sum(alphas[i:]) for i in range(k + 1)]
    c = (1 - betas[k] ** f[k]) * math.prod((betas[i] / mean) ** f[i] for i in range(k))
    return c * math.prod(errors[i] ** f[i] for i in range(k))


def maq(bases, molecules, dependent, r=0.001):
    """The weights of the three genotypes of these two bases."""
    seen = [molecule[0] for molecule in molecules if molecule[0].base in bases]

    def homozygous(allele):
        if not dependent:
            return math.prod(
                1 - capped_error(s) if s.base == allele else capped_error(s) for s in seen
            )
        strands = [[s for s in seen if s.reverse == reverse] for reverse in (False, True)]
        return math.prod(
            maq_alpha([capped_error(s) for s in one if s.base != allele], len(one))
            for one in strands
        )

    ways = math.comb(len(seen), sum(s.base == bases[0] for s in seen)) if dependent else 1
    mixed = 2 * r / (1 - r) * ways / 2 ** len(seen)
    return {
        bases[0] * 2: homozygous(bases[0]),
        "".join(sorted(bases)): mixed,
        bases[1] * 2: homozygous(bases[1]),
    }


def gatk_likelihoods(alleles, molecules, ploidy):
    by_molecule = [allele_likelihoods(molecule) for molecule in molecules]
    return {
        "".join(genotype): math.prod(
            sum(one[base] for base in genotype) / ploidy for one in by_molecule
        )
        for genotype in itertools.combinations_with_replacement(sorted(alleles), ploidy)
    }


def allele_count_likelihoods(reference, by_sample, ploidy):
    """By enumerating every sample's number of non-reference alleles."""
    best = [
        [
            max(v for g, v in one.items() if ploidy - g.count(reference) == n)
            for n in range(ploidy + 1)
        ]
        for one in by_sample
    ]
    total = ploidy * len(best)
    likelihoods = [0.0] * (total + 1)
    for counts in itertools.product(range(ploidy + 1), repeat=len(best)):
        ways = math.prod(math.comb(ploidy, n) * one[n] for one, n in zip(best, counts, strict=True))
        likelihoods[sum(counts)] += ways / math.comb(total, sum(counts))
    return likelihoods
