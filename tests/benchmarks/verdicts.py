"""The verdict on contamination, over libraries of many kinds whose reads went through bwa.

It needs bwa, samtools and Debian. The part `real` needs the real data instead.

python -m tests.benchmarks.verdicts [PART ...]
"""

import collections
import functools
import io
import itertools
import subprocess
import warnings
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pysam

import streamcall
from tests.benchmarks import mapped_libraries as made
from tests.benchmarks import mapped_people as people
from tests.benchmarks.measuring import DATA, arguments, report

LIBRARIES, FIRST_SEED = 200, 1000
LENGTH, MOST_COPIES, HAPLOTYPES = 1_000_000, 6, 7
# Each pool has the reads of one haplotype. By kind: the settings and the depth.
POOLS = {
    "untreated": (made.ANCIENT, 4.4),
    "treated": (f"{made.ANCIENT} --udg full", 1.1),
    "living": (people.LIVING, 1.9),
}


class Library(NamedTuple):
    seed: int
    depth: float
    share: float
    sex: str
    stranger: str  # modern or ancient
    strangers_sex: str
    udg: str  # none, or half of the reads are treated: in "two groups", or in "one group"
    has_frequencies: bool


def library_of(seed):
    rng = np.random.default_rng(seed)
    udg = str(rng.choice(["none", "two groups", "one group"], p=[0.7, 0.15, 0.15]))
    return Library(
        seed,
        float(rng.choice([0.3, 0.5, 1, 2, 4, 8][: 6 if udg == "none" else 5])),
        float(rng.choice([0, 0, 0.02, 0.05, 0.1, 0.15, 0.25, 0.35, 0.45])),
        str(rng.choice(["XY", "XX"], p=[0.6, 0.4])),
        str(rng.choice(["modern", "ancient"], p=[0.6, 0.4])),
        str(rng.choice(["XY", "XX"])),
        udg,
        bool(rng.random() < 0.8),
    )


@functools.cache
def pool(kind, number):
    """The depth of the reads that pass the filters, their positions, and their lines in halves."""
    settings, depth = POOLS[kind]
    reference, person = made.chromosome_start(), people.names()[11 * number + (kind == "living")]
    source = f"-f {reference} -r 20:{made.START + 1}-{made.START + LENGTH} --ploidy 1"
    source += f" --haplotypes {made.HAPLOTYPES} --sample {person} --depth {depth}"
    seed = 10 * [*POOLS].index(kind) + number
    bam = people.mapped(f"pool_{kind}{number}", reference, f"{source} --seed {seed} {settings}")
    text = subprocess.check_output(["samtools", "view", "-F4", "-q20", bam])
    rows = [line.split(b"\t", 11)[:11] for line in text.splitlines()]
    halves = [(b"\t".join(row[:2]), b"\t".join(row[3:])) for row in rows]
    positions = np.array([int(row[3]) for row in rows])
    return sum(len(row[9]) for row in rows) / LENGTH, positions, halves


def contigs_of(copies):
    """With as much Y as X, a stranger has the same share of all reads as of the autosomes'."""
    return [f"{kind}{copy}" for kind in "axy" for copy in range(copies)]


def reads_of(library):
    """SAM without a header. A thin library has more contigs, as a real genome is long."""
    rng, lines = np.random.default_rng(library.seed), []
    copies = min(max(round(2 / library.depth), 1), MOST_COPIES)
    treated = 0.5 * (library.udg != "none")
    own, theirs = (library.depth / 2 * one for one in (1 - library.share, library.share))
    for contig in contigs_of(copies):
        ours, others = (
            f"AA{sex}".count(contig[0].upper()) for sex in (library.sex, library.strangers_sex)
        )
        ancient, living = (rng.permutation(HAPLOTYPES).tolist() for _ in range(2))
        sources = [("untreated", one, own * (1 - treated), 0) for one in ancient[:ours]]
        sources += [("treated", one, own * treated, 1) for one in ancient[:ours]]
        for copy, group in itertools.product(range(others), range(2)):
            depth = theirs * (treated if group else 1 - treated)
            if library.stranger == "modern":
                sources.append(("living", living[copy], depth, group))
            else:
                sources.append((("untreated", "treated")[group], ancient[2 + copy], depth, group))
        if sources:
            lines += _drawn(contig, sources, library.udg == "two groups", rng)
    return b"".join(lines), copies


def _drawn(contig, sources, has_groups, rng):
    """One contig's lines. ``sources`` are (kind, number, depth, read group)."""
    places, lines, draws, taken = [], [], {}, collections.Counter()
    for kind, number, depth, group in sources:
        whole, positions, halves = pool(kind, number)
        if (key := (kind, number)) not in draws:
            draws[key] = rng.random(len(positions)) * whole
        rows = np.flatnonzero((taken[key] <= draws[key]) & (draws[key] < taken[key] + depth))
        taken[key] += depth
        assert taken[key] <= whole, key
        form = f"%s\t{contig}\t%s\tRG:Z:g{group * has_groups}\n".encode()
        lines += [form % halves[row] for row in rows.tolist()]
        places.append(positions[rows])
    return [lines[row] for row in np.concatenate(places).argsort(kind="stable").tolist()]


@functools.cache
def options_for(copies):
    """The reference, the frequencies and the sex chromosomes, for so many contigs of each kind."""
    contigs = contigs_of(copies)
    return {
        "reference": people.genome(contigs),
        "frequencies": people.frequencies(contigs[: 2 * copies]).rename(f"frequencies{copies}.tsv"),
        "chromosomes": [f"{name[0].upper()}={name}" for name in contigs[copies:]],
        "threads": 1,
    }


def checked(library):
    """A library's row in `streamcall qc`, and whether a warning speaks of contamination."""
    reads, copies = reads_of(library)
    options = options_for(copies) | ({} if library.has_frequencies else {"frequencies": None})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        (row,) = streamcall.qc(io.BytesIO(reads), **options)
    return row, any("contaminat" in str(one.message) for one in caught)


def tabulate(results):
    """``results``: for each library, it, its interval, and whether there was a warning."""
    given = [one for one in results if not np.isnan(one[1][0])]
    kinds = {
        "all": lambda one: True,
        "clean": lambda one: not one.share,
        "a modern stranger": lambda one: one.share and one.stranger == "modern",
        "an ancient stranger": lambda one: one.share and one.stranger == "ancient",
        "a woman in a man": lambda one: one.share and one.sex + one.strangers_sex == "XYXX",
        "mixed UDG in one read group": lambda one: one.udg == "one group",
        "up to 1x": lambda one: one.depth <= 1,
        "from 4x": lambda one: one.depth >= 4,
    }
    print("  | libraries | number | with an interval | that holds the truth | median width |")
    for title, is_of_kind in kinds.items():
        own = [(one.share, *interval) for one, interval, _ in given if is_of_kind(one)]
        held = sum(low <= share <= high for share, low, high in own)
        width = np.median([high - low for _, low, high in own])
        number = sum(bool(is_of_kind(one)) for one, *_ in results)
        print(f"  | {title} | {number} | {len(own)} | {held} | {width:.2f} |")
    misses = np.array([max(low - one.share, one.share - high) for one, (low, high), _ in given])
    is_narrow = np.array([high - low <= 0.2 for _, (low, high), _ in given])
    is_warned = np.array([warned for *_, warned in given])
    print(
        f"  {is_narrow.sum()} are at most 0.2 wide, and {sum(misses[is_narrow] <= 0)} of those hold"
    )
    print(f"  {sum(misses > 0.1)} miss by more than 0.1")
    report("intervals that hold the truth", np.mean(misses <= 0), at_least=0.9)
    report("misses by over 0.1 without a warning", sum((misses > 0.1) & ~is_warned), at_most=0)


def mapped(repeats):
    print(f"\n{LIBRARIES} libraries at 0.3x to 8x, with 0 to 45% of the reads from a stranger")
    results = []
    for library in map(library_of, range(FIRST_SEED, FIRST_SEED + LIBRARIES)):
        row, is_warned = checked(library)
        results.append((library, (row.contamination_low, row.contamination_high), is_warned))
    tabulate(results)


def real(repeats):
    print("\nReal mitochondrial reads of two people: the true share, and contamination_mt")
    folder = DATA / "mod_mtdna_1000g"
    Path("mt.fa").write_text((folder / "rCRS.fasta").read_text().replace(">rCRS", ">MT"))
    first, second, ancient = (
        [line.split("\t")[:11] for line in pysam.view("-F0xF04", "-q20", str(bam)).splitlines()]
        for bam in [*sorted(folder.glob("*.bam")), DATA / "anc_human_mt_paired/sample.bam"]
    )

    def row_of(rows):
        lines = ([*row[:2], "MT", *row[3:]] for row in sorted(rows, key=lambda row: int(row[3])))
        text = "".join("\t".join(line) + "\n" for line in lines)
        return streamcall.qc(io.BytesIO(text.encode()), reference="mt.fa", threads=1)[0]

    held = []
    for title, own, theirs, parts in (
        ("HG03478 in HG03706", second, first, (0, 0.1, 0.25, 0.6, 1)),
        ("HG03706 in an ancient person", ancient, second, (0, 0.01, 0.02, 0.05, 0.1)),
    ):
        alone = row_of(own).mt_depth
        for part in parts:
            row = row_of(
                own + [one for one in theirs if zlib.crc32(one[0].encode()) < part * 2**32]
            )
            true = 1 - alone / row.mt_depth
            low, high = row.contamination_mt_low, row.contamination_mt_high
            print(f"  {title}, {true:.3f}: {row.contamination_mt:.3f} ({low:.3f} to {high:.3f})")
            held += [] if np.isnan(low) else [low <= true <= high]
    report("intervals that hold the truth", np.mean(held), at_least=0.85)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts, repeats = arguments(__doc__, {part.__name__: part for part in (mapped, real)})
    for part in parts:
        part(repeats)
