"""Families with crossovers on 22 chromosomes, and sets of their genotypes in each format."""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

# Of the human autosomes.
CENTIMORGANS = np.fromstring(
    "286 269 223 215 204 192 187 168 166 181 158 175 126 120 142 134 128 118 108 108 63 74", sep=" "
)
CHILDREN = ["anna", "ben", "carl", "dora"]
PARENTS = dict.fromkeys(CHILDREN, ("mother", "father")) | {"grandchild": ("anna", "partner")}
FAMILY = ["mother", "father", "partner", *PARENTS]
DEGREES = {1 / 2: "same", 1 / 4: "first", 1 / 8: "second", 0: "unrelated"}


class Sites(NamedTuple):
    contigs: np.ndarray  # from 1
    positions: np.ndarray  # from 1
    centimorgans: np.ndarray
    frequencies: np.ndarray  # of the second allele
    alleles: np.ndarray  # (sites, 2) letters


def sites_of(count, rng, bases_a_centimorgan=1e6):
    contigs = np.repeat(
        np.arange(22), np.rint(CENTIMORGANS / CENTIMORGANS.sum() * count).astype(int)
    )
    sizes = np.bincount(contigs)[contigs]
    along = (
        np.arange(len(contigs))
        - contigs.searchsorted(contigs)
        + rng.uniform(0.1, 0.9, len(contigs))
    )
    centimorgans = along / sizes * CENTIMORGANS[contigs]
    positions = (centimorgans * bases_a_centimorgan).astype(int) + 1
    alleles = np.array([["A", "G"], ["C", "T"], ["G", "T"]])[rng.integers(3, size=len(contigs))]
    return Sites(
        contigs + 1,
        positions,
        centimorgans,
        rng.beta(0.5, 0.9, len(contigs)).clip(0.02, 0.98),
        alleles,
    )


def drifted(frequencies, fst, rng):
    return rng.beta(frequencies * (1 - fst) / fst, (1 - frequencies) * (1 - fst) / fst)


def stranger(frequencies, rng):
    """Two copies, shape (2, sites)."""
    return rng.random((2, len(frequencies))) < frequencies


def child(parents, sites, rng):
    steps = np.where(
        np.diff(sites.contigs, prepend=0), np.inf, np.diff(sites.centimorgans, prepend=0)
    )
    crosses = rng.random((2, len(steps))) < (1 - np.exp(-steps / 50)) / 2
    picks = crosses.cumsum(axis=1) % 2
    return np.array([np.where(pick, *one) for pick, one in zip(picks, parents, strict=True)])


def family(sites, frequencies, rng):
    people = {name: stranger(frequencies, rng) for name in FAMILY[:3]}
    for name, parents in PARENTS.items():
        people[name] = child([people[one] for one in parents], sites, rng)
    return people


@functools.cache
def kinship(one, other):
    if one == other:
        return 1 / 2
    if one not in FAMILY or other not in FAMILY:
        return 0
    one, other = sorted((one, other), key=FAMILY.index)
    return np.mean([kinship(one, parent) for parent in PARENTS.get(other, ())] or 0)


def relation(one, other):
    if kinship(one, other) != 1 / 4:
        return "unknown"
    return "siblings" if one in CHILDREN and other in CHILDREN else "parent-child"


def genotypes_of(copies, rng, typed=1.0, *, is_diploid=False):
    """Counts of the first allele, or 9."""
    drawn = np.where(rng.random(copies.shape[1]) < 0.5, *copies)
    counts = 2 - (copies.sum(axis=0) if is_diploid else 2 * drawn)
    return np.where(rng.random(len(counts)) < typed, counts, 9).astype(np.uint8)


def write_set(prefix, sites, people, populations=None, kind="text"):
    """``people`` are genotypes by name. The ``kind`` is text, GENO, TGENO or bed."""
    genotypes = np.array([*people.values()]).T
    labels = zip(people, populations or ["Early"] * len(people), strict=True)
    rows = enumerate(
        zip(sites.contigs.tolist(), sites.positions.tolist(), sites.alleles.tolist(), strict=True)
    )
    if kind == "bed":
        codes = np.array([3, 2, 0, *[1] * 7], np.uint8)[genotypes]
        files = {
            "bed": b"\x6c\x1b\x01" + _packed(codes, (0, 2, 4, 6)).tobytes(),
            "bim": "".join(
                f"{one} rs{row} 0 {at} {' '.join(two)}\n" for row, (one, at, two) in rows
            ),
            "fam": "".join(f"{label} {name} 0 0 0 -9\n" for name, label in labels),
        }
    else:
        files = {
            "geno": _geno(genotypes, kind),
            "snp": "".join(
                f"rs{row} {one} 0 {at} {' '.join(two)}\n" for row, (one, at, two) in rows
            ),
            "ind": "".join(f"{name} U {label}\n" for name, label in labels),
        }
    for ending, data in files.items():
        Path(f"{prefix}.{ending}").write_bytes(data.encode() if isinstance(data, str) else data)
    return prefix


def _geno(genotypes, kind):
    if kind == "text":
        return np.pad(genotypes + ord("0"), ((0, 0), (0, 1)), constant_values=ord("\n")).tobytes()
    records = _packed((genotypes.T if kind == "TGENO" else genotypes).clip(max=3), (6, 4, 2, 0))
    width = 48 if kind == "TGENO" else max(records.shape[1], 48)
    header = f"{kind} {genotypes.shape[1]:7} {len(genotypes):7} 0 0".encode().ljust(width, b"\0")
    return header + np.pad(records, ((0, 0), (0, max(48 - records.shape[1], 0)))).tobytes()


def _packed(codes, shifts):
    codes = np.pad(codes, ((0, 0), (0, -codes.shape[1] % 4)))
    return sum(codes[:, at::4] << shift for at, shift in enumerate(shifts))


def on_sequence(sites, bases, rng):
    """Cut ``bases`` into the chromosomes. Returns those, and the sites with alleles that fit."""
    lengths = [sites.positions[sites.contigs == one].max() + 50 for one in range(1, 23)]
    ends = np.cumsum(lengths)
    contigs = {
        f"chr{at}": bases[end - own : end]
        for at, (end, own) in enumerate(zip(ends, lengths, strict=True), 1)
    }
    letters = np.array([*"ACGT"])
    first = letters.searchsorted(
        np.array([*bases])[(ends - lengths)[sites.contigs - 1] + sites.positions - 1]
    )
    second = first ^ rng.choice([1, 2, 3], len(first), p=[1 / 6, 2 / 3, 1 / 6])
    return contigs, sites._replace(alleles=letters[np.array([first, second]).T])


def write_haplotypes(path, sites, people):
    codes = np.array([2 * one[0] + one[1] for one in people.values()]).T
    cells = np.array(["0|0", "0|1", "1|0", "1|1"])[codes].tolist()
    lines = ["##fileformat=VCFv4.2", *(f"##contig=<ID=chr{one}>" for one in range(1, 23))]
    lines += ['##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">']
    lines += ["\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *people])]
    lines += [
        "\t".join([f"chr{contig}", str(at), ".", *alleles, ".", ".", ".", "GT", *own])
        for contig, at, alleles, own in zip(
            sites.contigs, sites.positions, sites.alleles.tolist(), cells, strict=True
        )
    ]
    Path(path).write_text("\n".join(lines) + "\n")
    return path
