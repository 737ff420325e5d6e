"""Consensus, kinship, runs of homozygosity and spectra, on damaged reads.

It needs bwa, samtools and Debian.

python -m tests.benchmarks.analyses [PART ...]
"""

import collections
import itertools
import subprocess
import warnings
from pathlib import Path

import numpy as np

from streamcall.checks.kinship import kinship_rows
from streamcall.summaries.mismatches import OwnSums, PairSums
from tests.benchmarks import mapped_libraries as made
from tests.benchmarks import mapped_people as people
from tests.benchmarks.mapped import heterozygous, truth_of
from tests.benchmarks.measuring import DATA, STREAMCALL, arguments, report, run, simulated
from tests.helpers import pedigrees
from tests.helpers.analyses import fasta_records, table_rows, wrong_and_unknown
from tests.helpers.making import fasta_text, random_sequence
from tests.helpers.running import peak_of, vcf_of

_OF_PAIRS = " --alleles {0}.truth.vcf --profile double-stranded"
_SAMTOOLS = "samtools consensus -a --min-MQ 20 --show-ins no --show-del yes"


def consensus(repeats):
    print("\nA real mitochondrion's reads, mapped by bwa: wrong bases and N, summed over 5 seeds")
    reference, sequences, reads = Path("rCRS.fa"), {}, {}
    for name in ("rCRS", "HG03478", "HG03706"):
        lines = (DATA / f"mod_mtdna_1000g/{name}.fasta").read_text().splitlines()
        sequences[name] = "".join(line for line in lines if line[:1] != ">")
        Path(f"{name}.fa").write_text(f">MT\n{sequences[name]}\n")
    for seed, name, kind in ((1, "HG03478", "ancient"), (2, "HG03706", "living")):
        source = f"-f {name}.fa --ploidy 1 --divergence 0 --depth 400 --seed {seed}"
        source += " " + (made.ANCIENT if kind == "ancient" else people.LIVING)
        reads[kind] = people.lines_of(
            people.mapped(f"{name}_{kind}", made.indexed(reference), source)
        )
    for depth, share, given in ((30, 0, None), (30, 0.1, None), (30, 0.1, 0.1), (3, 0, None)):
        totals = collections.defaultdict(lambda: np.zeros(2, int))
        for seed in range(5):
            parts = [
                (reads["ancient"], depth * (1 - share) / 400),
                (reads["living"], depth * share / 400),
            ]
            text = "@SQ\tSN:MT\tLN:16569\n" + people.sampled(parts, np.random.default_rng(seed))
            Path("mt.sam").write_text(text)
            settings = {"streamcall": {}}
            if depth == 3:
                settings["streamcall, depth 1, quality 10"] = {
                    "consensus_depth": 1,
                    "consensus_quality": 10,
                }
            for title, options in settings.items():
                vcf_of(Path("mt.sam"), reference, consensus="mt.fa", contamination=given, **options)
                totals[title] += wrong_and_unknown(
                    *fasta_records("mt.fa").values(), sequences["HG03478"]
                )
            for more in ("", "-C 20", "-C 40", "-d 2", "-d 2 -C 30")[: 5 if depth == 3 else 1]:
                run(f"{_SAMTOOLS} {more} mt.sam >mt.fa")
                found = fasta_records("mt.fa")["MT"].ljust(16_569, "N")
                totals[f"samtools {more}"] += wrong_and_unknown(found, sequences["HG03478"])
        for title, (wrong, unknown) in totals.items():
            print(
                f"  | {depth}x, {share:.0%}, given {given} | {title} |",
                f"{wrong} | {unknown / 5 / 16_569:.2%} |",
            )


def _one_read_rows(vcf, names):
    """The same sums and rules, from one random read at each site."""
    calls = np.array(
        [line.split("\t")[9:] for line in vcf.decode().splitlines() if line[0] != "#"], "U1"
    )
    sums = PairSums(len(names))
    sums.add(
        np.dstack([calls == "1", calls != "."]).astype(float),
        np.arange(len(calls)) * 40 // len(calls),
    )
    return kinship_rows(sums, OwnSums(len(names)), names, None, [0] * len(names))


def kinship(repeats):
    print("\nFamilies of 11 at 40,000 SNPs: right, unknown and wrong by degree; then the error")
    bases, names = random_sequence(4_000_000), [*pedigrees.FAMILY]
    Path("family.fa").write_text(fasta_text({"chr1": bases}))
    source = "-f family.fa " + " ".join(f"--sample {name}" for name in names)
    for depth in (0.1, 0.3, 0.5, 1, 3):
        found, errors = collections.defaultdict(collections.Counter), collections.defaultdict(list)
        for seed in range(repeats if depth < 1 else 1):
            panel = pedigrees.write_family(Path(f"family{seed}.vcf"), "chr1", bases, 40_000, seed)
            name = simulated(
                f"family{seed}_{depth}",
                f"{source} --haplotypes {panel} --depth {depth} --seed {seed}",
            )
            given = {"alleles": panel, "kinship": "kinship.tsv", "method": "random-base"}
            vcf = vcf_of(Path(f"{name}.bam"), "family.fa", **given)
            ours = [(row["degree"], float(row["kinship"])) for row in table_rows("kinship.tsv")]
            drawn = [(row.degree, row.kinship) for row in _one_read_rows(vcf, names)]
            for title, rows in (("all reads", ours), ("one read", drawn)):
                for pair, (degree, value) in zip(
                    itertools.combinations(names, 2), rows, strict=True
                ):
                    true = pedigrees.kinship(*pair)
                    found[title][pedigrees.DEGREES[true], degree] += 1
                    errors[title].append(value - true)
        for title, counts in found.items():
            cells = [
                f"{counts[own, own]}, {counts[own, 'unknown']}, "
                f"{sum(counts[own, said] for said in pedigrees.DEGREES.values() if said != own)}"
                for own in pedigrees.DEGREES.values()
            ]
            close = sum(counts["unrelated", one] for one in ("same", "first", "second"))
            error = np.sqrt(np.nanmean(np.square(errors[title])))
            print(
                f"  | {depth}x | {title} | {' | '.join(cells)} | {close} | {error:.3f} |",
                flush=True,
            )


def runs(repeats):
    print("\nA run of 3 Mb in 20 Mb: the share found, false Mb, and heterozygosity outside")
    bases, true = random_sequence(20_000_000), (8_320_000, 11_320_000)
    Path("roh.fa").write_text(fasta_text({"chr1": bases}))
    people_file = pedigrees.write_inbred(Path("roh.vcf"), "chr1", bases, true, seed=1)
    for depth in (3, 1, 0.5):
        name = simulated(f"roh{depth}", f"-f roh.fa --haplotypes {people_file} --depth {depth}")
        job = f"{STREAMCALL} {name}.bam -f roh.fa -o /dev/null --roh roh.tsv 2>&1 | grep homozyg"
        print(f"  {depth}x:", subprocess.getoutput(job))
        found = [(int(row["start"]), int(row["end"])) for row in table_rows("roh.tsv")]
        inside = sum(max(min(end, true[1]) - max(start, true[0]), 0) for start, end in found)
        print(
            f"  | {depth}x | {inside / 3e6:.3f} |", f"{(np.diff(found).sum() - inside) / 1e6:.2f} |"
        )
    print("NA12878's haplotypes on 3 Mb, mapped by bwa")
    for share in (1, 0.4):
        bam = made.thinned(made.library("ds", ""), share)
        job = (
            f"{STREAMCALL} {bam} -f {made.REFERENCE} -o /dev/null --roh roh.tsv 2>&1 | grep homozyg"
        )
        print(f"  {10 * share:g}x:", subprocess.getoutput(job))


def spectrum(repeats):
    print("\nHeterozygosity from one sample's spectrum at 4x, over the truth: folded and unfolded")
    name = simulated("sfs", "--length 5M --depth 4")
    true = Path("sfs.truth.vcf").read_text()
    cases = [
        (
            "idealised",
            Path(f"{name}.bam"),
            "sfs.fa",
            (true.count("0|1") + true.count("1|0") + true.count("0/1")) / 5e6,
        )
    ]
    for name, settings in (("ds", ""), ("half", made.HALF_UDG)):
        bam = made.thinned(made.library(name, settings), 0.4)
        cases.append((name, bam, made.REFERENCE, len(heterozygous(truth_of(name))) / made.LENGTH))
    for title, bam, reference, true in cases:
        ratios = []
        for ancestral in (None, reference):
            vcf_of(bam, reference, sfs="one.sfs", ancestral=ancestral)
            found = np.loadtxt("one.sfs")
            ratios.append(found[1] / found.sum() / true)
        print("  | {} | {:.3f} | {:.3f} |".format(title, *ratios), flush=True)


def memory(repeats):
    print("\nPeak MB on 3 Mb and on 30 Mb, at 3x")
    names = [simulated(f"flat{size}", f"--length {size}M --depth 3") for size in (3, 30)]
    pairs = [
        simulated(f"pair{size}", f"--length {size}M --depth 1 --samples 2") for size in (3, 30)
    ]
    for flag in ("", "--consensus", "--roh", "--saf", "--sfs", "--psmcfa", "--kinship"):
        more = f"{flag} flat.out" * bool(flag) + _OF_PAIRS * (flag == "--kinship")
        job = "{0}.bam -f {0}.fa -o /dev/null " + more
        own = pairs if flag == "--kinship" else names
        small, large = (peak_of(*job.format(name).split(), check=True)[1] for name in own)
        print(f"  | {flag} | {small:.0f} | {large:.0f} |", flush=True)
        report("growth", large / small, at_most=1.15)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    every = (consensus, kinship, runs, spectrum, memory)
    parts, repeats = arguments(__doc__, {part.__name__: part for part in every})
    for part in parts:
        part(repeats)
