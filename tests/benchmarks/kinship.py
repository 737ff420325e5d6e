"""Kinship: on a mapped family, among many populations, and against a large set.

    python -m tests.benchmarks.kinship [mapped] [relations] [populations] [large]

The mapped family has 4.4 Mb of chromosome 20, cut into 22 chromosomes, over which the human
chromosomes' genetic lengths are stretched. Its SNPs are not linked in founders.
"""

import collections
import gzip
import warnings
from pathlib import Path

import numpy as np
import pysam

from streamcall.config.commands import make_options
from streamcall.pipeline.set_alone import compare_set_alone
from tests.benchmarks import mapped_libraries
from tests.benchmarks.measuring import STREAMCALL, arguments, run
from tests.helpers import genotype_sets as sets
from tests.helpers.analyses import table_rows
from tests.helpers.making import fasta_text

STRANGERS = [f"stranger{at}" for at in range(4)]


def show(title, rows):
    """Right, unknown and wrong pairs; and the mean error of kinship."""
    counts, errors = collections.defaultdict(lambda: [0, 0, 0]), collections.defaultdict(list)
    for row in rows:
        pair = [row[key].removeprefix("published_") for key in ("first", "second")]
        kinship = sets.kinship(*pair)
        true = {"degree": sets.DEGREES[kinship], "relation": sets.relation(*pair)}
        errors[true["degree"]].append(float(row["kinship"]) - kinship)
        for key, own in true.items():
            if own != "unknown" or row[key] != "unknown":
                counts[own][0 if row[key] == own else 1 if row[key] == "unknown" else 2] += 1
    cells = [
        f"{name} {'/'.join(map(str, own))}"
        + (f" ({np.mean(errors[name]):+.3f})" if name in errors else "")
        for name, own in sorted(counts.items())
    ]
    print(f"  {title}: {', '.join(cells)}", flush=True)


def alone(prefix):
    with warnings.catch_warnings(action="ignore"):
        compare_set_alone(make_options("call", {"genotypes": prefix, "kinship": "kinship.tsv"}))
    return table_rows("kinship.tsv")


def published(sites, rng, fst, each=20, typed=0.5):
    """People of five other populations, and their labels. Every third is diploid."""
    people, labels = {}, []
    for population in range(5):
        frequencies = sets.drifted(sites.frequencies, fst, rng)
        for at in range(each):
            copies = sets.stranger(frequencies, rng)
            people[f"p{population}_{at}"] = sets.genotypes_of(
                copies, rng, typed, is_diploid=at % 3 == 0
            )
            labels.append(f"p{population}")
    return people, labels


def mapped():
    print("A family of 8 and 4 strangers, by bwa aln, at 60,000 SNPs")
    rng = np.random.default_rng(1)
    bases = (
        pysam.FastaFile(str(mapped_libraries.unpacked())).fetch("20", 1_000_000, 5_500_000).upper()
    )
    contigs, sites = sets.on_sequence(sets.sites_of(60_000, rng, 1240), bases, rng)
    frequencies = sets.drifted(sites.frequencies, 0.1, rng)
    people = sets.family(sites, frequencies, rng)
    people |= {name: sets.stranger(frequencies, rng) for name in STRANGERS}
    fasta = Path("kin.fa")
    if not fasta.exists():
        fasta.write_text(fasta_text(contigs))
    mapped_libraries.indexed(fasta)
    sets.write_haplotypes("kin.vcf", sites, people)
    for seed, name in enumerate(people):
        if not (bam := Path(f"kin_{name}.bam")).exists():
            source = f"-f {fasta} --haplotypes kin.vcf --sample {name} --depth 1 --seed {seed}"
            run(f"{STREAMCALL} simulate -q kin_{name} --fastq {source} {mapped_libraries.ANCIENT}")
            group = f"samse -r '@RG\\tID:{name}\\tSM:{name}'"
            mapper = mapped_libraries.MAPPERS["aln"].format(fasta, f"kin_{name}.fq.gz")
            mapped_libraries.write(bam, f"{mapper.replace('samse', group)} | samtools sort")
    others, labels = published(sites, rng, 0.1)
    own = people | {f"local{at}": sets.stranger(frequencies, rng) for at in range(12)}
    for at, (name, copies) in enumerate(own.items()):
        others[f"published_{name}"] = sets.genotypes_of(copies, rng, 0.8, is_diploid=at % 2)
    sets.write_set("kin_set", sites, others, labels + ["own"] * len(own), "GENO")
    for depth, names in ((1, people), (0.3, people), (1, ["anna"])):
        bams = (str(mapped_libraries.thinned(Path(f"kin_{name}.bam"), depth)) for name in names)
        job = f"{' '.join(bams)} -f {fasta} --genotypes kin_set --kinship kinship.tsv"
        run(f"{STREAMCALL} {job} --method random-base --threads 1 -o /dev/null")
        rows = table_rows("kinship.tsv")
        if len(names) > 1:
            show(f"{depth}x, with each other", [row for row in rows if row["second"] in people])
        show(
            f"{len(names)} at {depth}x, with the set",
            [row for row in rows if row["second"] not in people],
        )


def real_haplotypes():
    """Of the 1000 Genomes Project, at the common SNPs of 3 Mb: shape (SNPs, haplotypes)."""
    mapped_libraries.unpacked()
    with gzip.open(mapped_libraries.HAPLOTYPES, "rt") as file:
        rows = [line.split("\t")[9:] for line in file if line[0] != "#"]
    copies = np.array([[cell[at] == "1" for cell in row for at in (0, 2)] for row in rows])
    return copies[abs(copies.mean(axis=1) - 0.5) < 0.45]


def relations():
    print(
        "Ten families, pseudo-haploid, by shared SNPs. Founders have real haplotypes in each 3 Mb"
    )
    haplotypes = real_haplotypes()
    for shared in (3000, 10_000, 30_000, 100_000):
        rows = []
        for rng in map(np.random.default_rng, range(10)):
            sites = sets.sites_of(shared, rng)
            blocks, along = np.divmod(sites.positions + sites.contigs * 300_000_000, 3_000_000)
            snps = along * len(haplotypes) // 3_000_000
            people = {
                name: haplotypes[
                    snps, rng.integers(haplotypes.shape[1], size=(2, blocks[-1] + 1))[:, blocks]
                ]
                for name in sets.FAMILY[:3] + STRANGERS
            }
            for name, parents in sets.PARENTS.items():
                people[name] = sets.child([people[one] for one in parents], sites, rng)
            called = {name: sets.genotypes_of(copies, rng) for name, copies in people.items()}
            rows += alone(sets.write_set("kin_family", sites, called))
        show(f"{shared:,}", rows)


def populations():
    print("A family and 12 strangers, pseudo-haploid, among five other populations")
    for fst in (0.02, 0.1, 0.2):
        rng = np.random.default_rng(1)
        sites = sets.sites_of(100_000, rng)
        called, labels = published(sites, rng, fst)
        frequencies = sets.drifted(sites.frequencies, fst, rng)
        people = sets.family(sites, frequencies, rng)
        people |= {f"local{at}": sets.stranger(frequencies, rng) for at in range(12)}
        called |= {name: sets.genotypes_of(copies, rng, 0.5) for name, copies in people.items()}
        for title, own in {
            "labelled": labels + ["own"] * len(people),
            "the family labelled apart": labels + ["family"] * 8 + ["own"] * 12,
            "no labels": [*called],
        }.items():
            show(
                f"Fst {fst}, {title}", alone(sets.write_set("kin_many", sites, called, own, "bed"))
            )


def large():
    print("The mapped family against 4,000 people at a million SNPs")
    rng = np.random.default_rng(1)
    with pysam.FastaFile("kin.fa") as fasta:
        sequences = {name: fasta.fetch(name) for name in fasta.references}
    lines = [
        f"rs {name[3:]} 0 {at + 1} {bases[at]} {'CATG'['ACGT'.index(bases[at])]}\n"
        for name, bases in sequences.items()
        for at in range(0, len(bases), 4)
    ][:1_000_000]
    Path("kin_large.snp").write_text("".join(lines))
    Path("kin_large.ind").write_text("".join(f"p{at} U p{at // 20}\n" for at in range(4000)))
    with Path("kin_large.geno").open("wb") as file:
        file.write(b"GENO 4000 1000000 0 0".ljust(1000, b"\0"))
        file.writelines([rng.bytes(10_000_000)] * 100)
    bams = " ".join(f"kin_{name}.bam" for name in (*sets.FAMILY, *STRANGERS))
    job = f"{STREAMCALL} {bams} -f kin.fa --kinship kinship.tsv --method random-base -o /dev/null"
    for more in ("--alleles kin_large.snp", "--genotypes kin_large"):
        cost = run(f"{job} --threads 1 --profile none {more}")
        print(f"  {more}: {cost.processor_seconds:.0f} CPU s, {cost.megabytes:.0f} MB", flush=True)
    Path("kin_large.geno").unlink()


if __name__ == "__main__":
    every = (mapped, relations, populations, large)
    for part in arguments(__doc__, {part.__name__: part for part in every})[0]:
        part()
