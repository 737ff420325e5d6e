"""Sex and contamination on people whose reads went through bwa.

It needs bwa, samtools, Debian, and mapDamage.

python -m tests.benchmarks.qc [PART ...]
"""

import collections
import csv
import io
import itertools
import math
import os
import warnings
from pathlib import Path

import numpy as np
import pysam

import streamcall
from streamcall.checks.contamination.from_homozygotes import from_homozygotes
from streamcall.config.commands import make_options
from streamcall.pipeline.run import Run
from tests.benchmarks import mapped_libraries as made
from tests.benchmarks import mapped_people as people
from tests.benchmarks.accuracy import calls
from tests.benchmarks.mapped import heterozygous, inside, truth_of
from tests.benchmarks.mapped_people import PEOPLE, frequencies, genome, mixture
from tests.benchmarks.measuring import arguments, report, run
from tests.helpers.running import ROOT, f1_score, snp_genotypes

SHARES = (0, 0.02, 0.05, 0.1, 0.25)
DATA = Path(os.environ.get("STREAMCALL_TEST_DATA", ROOT.parent / "shared/data")).resolve()
REAL = [
    (f"{folder}/{reads}.bam", f"{folder}/{reference}")
    for folder, reads, reference in map(
        str.split,
        (
            "anc_human_halfudg_jk2067 JK2067 ref.fa.gz",
            "anc_human_ss_oase oase_chr9_ontarget.UDG ref.fa.gz",
            "anc_human_ss_oase oase_chr9_ontarget.noUDG ref.fa.gz",
            "anc_human_ss_oase oase_chrX ref.fa.gz",
            "anc_mammoth_mt JK2782 ref.fa",
            "anc_mammoth_mt JK2802 ref.fa",
            "mod_1000g_3samples mpileup.1 ref.fa",
            "mod_na12878_chr20_giab NA12878 ref.fa.gz",
            "mod_silverside_lowdepth_30 JIGA_02 ref.fa",
        ),
    )
]
COPIES = {"XX": (2, 0), "XY": (1, 1), "XXY": (2, 1), "XYY": (1, 2), "XXX": (3, 0), "X0": (1, 0)}


def male(person, depth, share, contaminant="living"):
    """With a male contaminant; or a female one; or one as damaged as he is."""
    other = (person + 1) % PEOPLE
    autosome, x = {
        "living": (("living_autosome", person), [("living_x", person)]),
        "female": (("living_autosome", person), [("living_x", person), ("living_x", other)]),
        "damaged": (("autosome", other), [("x", other)]),
    }[contaminant]
    parts = {"1": [("autosome", person, depth * (1 - share)), (*autosome, depth * share)]}
    if depth <= 3:
        parts["X"] = [
            ("x", person, depth / 2 * (1 - share)),
            *((*one, depth / 2 * share) for one in x),
        ]
    return io.BytesIO(mixture(parts, person))


def estimates(reads, table):
    """By method: the value and its interval."""
    options = make_options("qc", {"reference": genome(["1", "X"]), "frequencies": table})
    with Run(reads, options, use_md=True) as job:
        job.qc()
        (best, *_), found = job.findings[0].contamination
        blind = from_homozygotes(job.summaries, 0)
    return found | {"no frequencies": blind, "best": best}


def tabulate(title, fits_by_share):
    """Prints a row for each method. Returns, by method, whether each interval held the truth."""
    held = collections.defaultdict(list)
    for method in next(iter(fits_by_share.values()))[0]:
        cells = []
        for share, fits in fits_by_share.items():
            known = [one[method] for one in fits if not math.isnan(one[method][0])]
            holds = [low <= share <= high for _, low, high, *_ in known]
            held[method] += holds
            value, low, high = np.mean([one[:3] for one in known], axis=0) if known else [0] * 3
            cells.append(
                f"{value:.3f} ±{(high - low) / 2:.3f} {sum(holds)}/{len(known)}" if known else "NaN"
            )
        if held[method]:
            print(f"  | {method} | {title} | {' | '.join(cells)} |", flush=True)
    return held


def nuclear(repeats):
    print(
        f"\n{PEOPLE} males at {SHARES}: mean, half the interval, and intervals that hold the truth"
    )
    table, held = frequencies(["1", "X"]), collections.defaultdict(list)
    for depth in (0.5, 1.5, 3, 8):
        fits = {
            share: [estimates(male(person, depth, share), table) for person in range(PEOPLE)]
            for share in SHARES
        }
        for method, holds in tabulate(f"{depth}x", fits).items():
            held[method] += holds
        if depth == 1.5:
            clean, dirty = ([one["best"].value for one in fits[share]] for share in (0, 0.1))
    print(f"  {len(table.read_text().splitlines()) // 2:,} SNPs on X")
    report("highest of the clean at 1.5x", max(clean), at_most=0.025)
    report("lowest at 10% and 1.5x", min(dirty), at_least=0.065)
    report("highest at 10% and 1.5x", max(dirty), at_most=0.135)
    for method, holds in held.items():
        if holds:
            report(f"{method}: intervals that hold the truth", np.mean(holds), at_least=0.85)


def assumptions(repeats):
    print("\nAt 3x with 0 and 10%, where an assumption fails")
    rng = np.random.default_rng(1)
    changes = {
        "frequencies drifted by Fst 0.15": lambda one: rng.beta(one * 5.67, (1 - one) * 5.67),
        "frequencies at random": lambda one: rng.uniform(0.05, 0.95),
        "frequencies of the other allele": lambda one: 1 - one,
    }
    cases = [(title, change, "living") for title, change in changes.items()]
    cases += [(f"{kind} contaminant", float, kind) for kind in ("damaged", "female")]
    for title, change, kind in cases:
        table = frequencies(["1", "X"], change=change)
        fits = {
            share: [estimates(male(person, 3, share, kind), table) for person in range(PEOPLE // 2)]
            for share in (0, 0.1)
        }
        tabulate(title, fits)


def mitochondria(repeats):
    print(
        f"\nTwo real mitochondria and the reference, each as the other's contaminant, at {SHARES}"
    )
    names, held = ["rCRS", "HG03478", "HG03706"], []
    for name in names:
        lines = (DATA / f"mod_mtdna_1000g/{name}.fasta").read_text().splitlines()
        bases = "".join(line for line in lines if line[:1] != ">")
        Path(f"{name}.fa").write_text(f">MT\n{bases.replace('-', '')}\n")
    reference = made.indexed(Path("rCRS.fa"))

    def reads(name, settings):
        source = f"-f {name}.fa --ploidy 1 --divergence 0 --depth 400 --seed {names.index(name)}"
        kind = "living" if settings == people.LIVING else "ancient"
        return people.lines_of(people.mapped(f"{name}_{kind}", reference, f"{source} {settings}"))

    for depth in (10, 30, 100):
        fits = {share: [] for share in SHARES}
        for share, (own, other), seed in itertools.product(
            SHARES, itertools.permutations(names, 2), range(2)
        ):
            sources = {made.ANCIENT: (own, 1 - share), people.LIVING: (other, share)}
            parts = [
                (reads(name, kind), part * depth / 400) for kind, (name, part) in sources.items()
            ]
            text = people.sampled(parts, np.random.default_rng(seed))
            (row,) = streamcall.qc(io.BytesIO(text.encode()), reference=reference)
            fits[share].append(
                {"mt": (row.contamination_mt, row.contamination_mt_low, row.contamination_mt_high)}
            )
        held += tabulate(f"{depth}x", fits)["mt"]
    report("intervals that hold the truth", np.mean(held), at_least=0.85)


def karyotypes(repeats):
    print("\nKaryotypes: right, unknown and wrong. Reads lie on 3 of each contig's 4 Mb")
    reference, wrong, unknown = genome(["1", "2", "X", "Y"]), 0, 0
    for depth, share in itertools.product((0.001, 0.003, 0.01, 0.05, 0.2), (0, 0.1)):
        found = collections.Counter()
        for (name, copies), person in itertools.product(COPIES.items(), range(PEOPLE)):
            theirs = COPIES["XX" if person % 2 else "XY"]
            parts = {
                contig: [
                    ("x", person, depth * (1 - share) * own / 2),
                    ("living_x", person, depth * share * other / 2),
                ]
                for contig, own, other in zip("12XY", (2, 2, *copies), (2, 2, *theirs), strict=True)
            }
            reads = io.BytesIO(mixture(parts, person))
            (row,) = streamcall.qc(reads, reference=reference, profile="double-stranded")
            found["right" if row.sex == name else row.sex if row.sex == "unknown" else "wrong"] += 1
        print(f"  {depth}x, {share:.0%} contamination: {dict(found)}", flush=True)
        wrong, unknown = wrong + found["wrong"], unknown + found["unknown"] * (depth >= 0.05)
    report("wrong karyotypes", wrong, at_most=0)
    report("unknown ones from 0.05x", unknown, at_most=0)


def genotypes(repeats):
    print("\nNA12878's haplotypes at 10x, with 10% of the reads an undamaged stranger's")
    source = f"-f {made.chromosome()} -r 20:{made.START + 1}-{made.START + made.LENGTH}"
    source += f" --haplotypes {made.HAPLOTYPES} --sample {people.names()[5]} --seed 5"
    stranger = people.mapped(
        "living", made.REFERENCE, f"{source} --depth 1 {made.ANCIENT} --damage 0"
    )
    clean, true = made.library("ds", ""), truth_of("ds")
    mixed, scores = made.merged("mixed", made.thinned(clean, 0.9), stranger), {}
    for title, bam, options in (
        ("clean", clean, {}),
        ("the sample's own reads", made.thinned(clean, 0.9), {}),
        ("contaminated", mixed, {}),
        ("--contamination 0.1", mixed, {"contamination": 0.1}),
        ("and --frequencies", mixed, {"contamination": 0.1, "frequencies": frequencies(["20"])}),
    ):
        records = inside(calls(bam, made.REFERENCE, sample="one", **options), made.LENGTH)
        f1 = f1_score(snp_genotypes(one for one in records if one.filter == "."), true)
        *_, fit = streamcall.estimate_theta(bam, reference=made.REFERENCE, sample="one", **options)
        scores[title] = f1, fit.heterozygosity * made.LENGTH / len(heterozygous(true))
        print("  {:<24} F1 {:.4f}; heterozygosity {:.3f}".format(title, *scores[title]), flush=True)
    (best, _), _, (worst, _), (mended, ratio), _ = scores.values()
    report("share of the lost F1 that is won back", (mended - worst) / (best - worst), at_least=0.5)
    report("error in heterozygosity", abs(ratio - 1), at_most=0.1)


def damage(repeats):
    print("\nReal sets without filters: damage at the 5' and the 3' end, ours and mapDamage's")
    for reads, reference in REAL:
        with pysam.FastaFile(DATA / reference) as fasta:  # it must hold every contig of the header
            known = tuple(f"@SQ\tSN:{name}\t" for name in fasta.references)
        lines = pysam.view("-h", str(DATA / reads)).splitlines(keepends=True)
        kept = (line for line in lines if line[:3] != "@SQ" or line.startswith(known))
        Path("damage.sam").write_text("".join(kept))
        run(f"mapDamage --no-stats --no-plot -i damage.sam -r {DATA / reference} -d damage")
        with Path("damage/misincorporation.txt").open() as file:
            table = list(csv.DictReader((line for line in file if line[0] != "#"), delimiter="\t"))
        (row,) = streamcall.qc(DATA / reads, reference=DATA / reference, min_mapq=0, min_baseq=0)
        theirs = []
        for end, change in (
            ("5p", "C>T"),
            ("3p", "C>T" if row.library == "single-stranded" else "G>A"),
        ):
            own = [one for one in table if (one["End"], one["Pos"]) == (end, "1")]
            theirs.append(
                sum(int(one[change]) for one in own) / sum(int(one[change[0]]) for one in own)
            )
        pairs = zip((row.damage_5p, row.damage_3p), theirs, strict=True)
        print(f"  | {reads} |", *(f"{one:.3f} / {other:.3f} |" for one, other in pairs))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    every = (nuclear, assumptions, mitochondria, karyotypes, genotypes, damage)
    parts, repeats = arguments(__doc__, {part.__name__: part for part in every})
    for part in parts:
        part(repeats)
