"""Phased genotypes of relatives, and of an inbred person, for `simulate --haplotypes`."""

import numpy as np

# Each is a founder, a child of two others, or a twin of one.
FAMILY = {
    **dict.fromkeys(["mother", "father", "partner", "in-law", "stranger", "visitor"], ()),
    "twin": ("stranger",),
    "daughter": ("mother", "father"),
    "son": ("mother", "father"),
    "grandchild": ("daughter", "partner"),
    "cousin": ("son", "in-law"),
}
DEGREES = {1 / 2: "same", 1 / 4: "first", 1 / 8: "second", 1 / 16: "third", 0: "unrelated"}


def kinship(one, other):
    one, other = sorted((one, other), key=list(FAMILY).index)
    if one == other:
        return 1 / 2
    return np.mean([kinship(one, parent) for parent in FAMILY[other]] or 0)


def family(frequencies, rng, stretches=400):
    """By name, shape (2, sites). The sites stand for a whole genome, with its many crossovers."""
    people, sites = {}, len(frequencies)
    for name, parents in FAMILY.items():
        if len(parents) == 2:
            picks = rng.integers(2, size=(2, stretches))[:, np.arange(sites) * stretches // sites]
            copies = [
                np.choose(pick, people[one]) for pick, one in zip(picks, parents, strict=True)
            ]
            people[name] = np.array(copies)
        else:
            people[name] = people[parents[0]] if parents else rng.random((2, sites)) < frequencies
    return people


def write_haplotypes(path, contig, bases, positions, people, rng):
    """``positions`` count from 0. Two in three SNPs are transitions."""
    lines = [f"##fileformat=VCFv4.2\n##contig=<ID={contig}>\n"]
    lines += ['##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">\n']
    lines += ["\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *people]) + "\n"]
    steps = rng.choice([1, 2, 3], len(positions), p=[1 / 6, 2 / 3, 1 / 6])
    genotypes = np.array([2 * one[0] + one[1] for one in people.values()]).T
    for at, step, row in zip(positions.tolist(), steps.tolist(), genotypes.tolist(), strict=True):
        if (base := bases[at].upper()) in "ACGT":
            cells = [
                contig,
                str(at + 1),
                ".",
                base,
                "ACGT"["ACGT".index(base) ^ step],
                ".",
                ".",
                ".",
                "GT",
            ]
            lines.append(
                "\t".join(cells + [("0|0", "0|1", "1|0", "1|1")[one] for one in row]) + "\n"
            )
    path.write_text("".join(lines))
    return path


def write_family(path, contig, bases, count, seed, start=0):
    rng = np.random.default_rng(seed)
    positions = start + np.sort(rng.choice(len(bases) - start, count, replace=False))
    people = family(rng.uniform(0.05, 0.95, count), rng)
    return write_haplotypes(path, contig, bases, positions, people, rng)


def write_inbred(path, contig, bases, run, seed, rate=0.001):
    """Heterozygous at this rate, but for the positions of the ``run``."""
    rng = np.random.default_rng(seed)
    positions = np.flatnonzero(rng.random(len(bases)) < 1.5 * rate)
    copies = np.array([[1, 0], [0, 1], [1, 1]])[rng.integers(3, size=len(positions))].T
    copies[1] = np.where((run[0] <= positions) & (positions < run[1]), *copies)
    return write_haplotypes(path, contig, bases, positions, {"inbred": copies}, rng)
