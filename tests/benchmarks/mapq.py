"""Mismapping rates by mapping quality, beside those of bwa, which must be on the PATH.

python -m tests.benchmarks.mapq [PART ...]
"""

import math
from pathlib import Path

import numpy as np

from tests.benchmarks.measuring import STREAMCALL, arguments, run

GENOME, READS = 2_000_000, 100_000
FAMILIES = 300
BINS = [(0, 3), (4, 9), (10, 19), (20, 29), (30, 39), (40, 60)]
LETTERS = np.frombuffer(b"ACGT", np.uint8)
A, C, G, T = range(4)
SLACK = 5  # a gap near the read's start moves POS by a few bases


def mutated(bases, rate, rng):
    """With two transitions per transversion."""
    changes = rng.choice([2, 1, 3], len(bases), p=[4 / 6, 1 / 6, 1 / 6])
    return bases ^ changes * (rng.random(len(bases)) < rate)


def repetitive_genome():
    """Families of 2 to 50 copies on either strand, each 0.5% to 10% from its ancestor."""
    rng = np.random.default_rng(1)
    parts = []
    for _ in range(FAMILIES):
        copies = round(math.exp(rng.uniform(math.log(2), math.log(50))))
        divergence = math.exp(rng.uniform(math.log(0.005), math.log(0.1)))
        ancestor = rng.integers(4, size=200)
        for _ in range(copies):
            copy = mutated(ancestor, divergence, rng)
            parts.append(copy if rng.random() < 0.5 else 3 - copy[::-1])
    unique = rng.integers(4, size=GENOME - 200 * len(parts))
    spacers = np.array_split(unique, len(parts))
    order = rng.permutation(len(parts))
    return np.concatenate([piece for at in order for piece in (parts[at], spacers[at])])


def write_reads(path, genome, damage):
    """Each is named after its true position and strand."""
    rng = np.random.default_rng(2)
    sample = mutated(genome, 0.001, rng)
    with path.open("w") as file:
        for number in range(READS):
            length = rng.integers(30, 71)
            start, reverse = rng.integers(GENOME - length), rng.integers(2)
            bases = sample[start : start + length]
            bases = 3 - bases[::-1] if reverse else bases
            rates = (damage * np.exp(-0.3 * np.arange(length)) + 0.01) * (damage > 0)
            chance = np.where(bases == C, rates, np.where(bases == G, rates[::-1], 0))
            bases = bases ^ 2 * (rng.random(length) < chance)
            qualities = rng.integers(12, 41, length)
            is_error = rng.random(length) < 10 ** (-qualities / 10)
            bases = bases ^ rng.integers(1, 4, length) * is_error
            sequence, stated = LETTERS[bases].tobytes(), (qualities + 33).astype("u1").tobytes()
            file.write(f"@{number}_{start + 1}_{reverse}\n{sequence.decode()}\n+\n")
            file.write(f"{stated.decode()}\n")


def aligned(name, damage):
    if not Path(f"{name}.sam").exists():
        genome = repetitive_genome()
        Path("repeats.fa").write_bytes(b">chr1\n" + LETTERS[genome].tobytes() + b"\n")
        write_reads(Path(f"{name}.fq"), genome, damage)
        run("bwa index repeats.fa")
        # The usual settings for ancient DNA: no seed, and more edits.
        run(f"bwa aln -l 1024 -n 0.01 -o 2 repeats.fa {name}.fq > {name}.sai")
        run(f"bwa samse repeats.fa {name}.sai {name}.fq > draft.sam && mv draft.sam {name}.sam")
    return f"{name}.sam"


def judged(path):
    """For the mapped reads: MAPQ, and whether each is misplaced."""
    rows = []
    with Path(path).open() as file:
        for line in file:
            if not line.startswith("@"):
                name, flag, _, position, mapq, _ = line.split("\t", 5)
                _, start, reverse = map(int, name.split("_"))
                is_wrong = abs(int(position) - start) > SLACK or int(flag) >> 4 & 1 != reverse
                if not int(flag) & 4:
                    rows.append((int(mapq), is_wrong))
    return np.array(rows).T


def cell(mapq, wrong, low, high):
    chosen = (low <= mapq) & (mapq <= high)
    if not chosen.any():
        return "none"
    claimed = (10 ** (-mapq[chosen] / 10)).mean()
    rates = f"{100 * wrong[chosen].mean():.3g}% ({100 * claimed:.2g}%)".replace("1e+02", "100")
    return f"{wrong[chosen].sum():,} / {chosen.sum():,} = {rates}"


def compare(name, damage):
    sam = aligned(f"mapq_{name}", damage)
    columns = {"bwa": judged(sam)}
    for flags in ("-f repeats.fa", "-f repeats.fa --profile none", ""):
        run(f"{STREAMCALL} mapq {sam} {flags} -o recomputed.sam")
        columns[f"`mapq {flags.replace(' repeats.fa', '')}".strip() + "`"] = judged(
            "recomputed.sam"
        )
    print(f"\n{READS:,} {name} reads: misplaced / reads = observed rate (claimed rate)\n")
    print("| MAPQ | " + " | ".join(columns) + " |\n" + "|---" * (len(columns) + 1) + "|")
    for low, high in [*BINS, (20, 60), (30, 60)]:
        cells = (cell(*column, low, high) for column in columns.values())
        print(f"| {low}-{high} | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    parts, _ = arguments(__doc__, {"damaged": ("damaged", 0.3), "undamaged": ("undamaged", 0.0)})
    for part in parts:
        compare(*part)
