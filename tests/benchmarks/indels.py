"""Indels and the SNPs beside them. bwa, samtools, bcftools and freebayes must be on the PATH.

python -m tests.benchmarks.indels [PART ...]
"""

import math
import random
import re
import sys
from pathlib import Path

import pysam

from tests.benchmarks.measuring import DATA, STREAMCALL, arguments, report, run
from tests.helpers.accuracy import indel_genotypes
from tests.helpers.making import fasta_text
from tests.helpers.running import f1_score, parse_vcf, snp_genotypes

FOLDER = DATA / "mod_na12878_chr20_giab"
CALLERS = {
    "streamcall": f"{STREAMCALL} {{bam}} -f {{fasta}} --indels",
    "bcftools": "bcftools mpileup -Ou -f {fasta} {bam} | bcftools call -mv",
    "freebayes": "freebayes -f {fasta} {bam}",
}


def genotypes(command, fasta):
    """SNPs and indels, after complex alleles are taken apart and all are normalised."""
    norm = f"bcftools norm -f {fasta}"
    run(f"{command} | {norm} -Ou | bcftools norm -a -Ou | {norm} > normal.vcf")
    records = parse_vcf(Path("normal.vcf").read_text().replace("\t*", "\t."))
    return snp_genotypes(records), indel_genotypes(records)


def scores(title, bam, fasta, truth):
    true, found = genotypes(f"bcftools view {truth}", fasta), {}
    for name, command in CALLERS.items():
        called = genotypes(command.format(bam=bam, fasta=fasta), fasta)
        found[name] = [f1_score(*pair) for pair in zip(called, true, strict=True)]
    cells = (f"{name} {snps:.3f} / {indels:.3f}" for name, (snps, indels) in found.items())
    print(f"  {title:<16}" + "   ".join(cells), flush=True)
    return found["streamcall"]


def real(repeats):
    print("\nUnfiltered genotype F1, SNPs / indels")
    run(f"gzip -dc {FOLDER}/ref.fa.gz > chr20.fa && samtools faidx chr20.fa")
    snps, indels = scores("NA12878", FOLDER / "NA12878.bam", "chr20.fa", FOLDER / "truth.vcf.gz")
    report("SNPs", snps, at_least=0.95)
    report("indels", indels, at_least=0.7)


def make_variants(reference, rng):
    """(position, REF, ALT, haplotypes). As in people, half of the indels are in repeats."""
    repeats = {m.start(): m[1] for m in re.finditer(r"(.{1,4}?)\1{4,}", reference) if len(m[0]) > 5}
    at = 100
    while (at := at + 1) < len(reference) - 100:
        base, unit = reference[at - 1], repeats.get(at)
        if unit and rng.random() < 1.5e-4 * len(reference) / len(repeats):
            alleles = rng.sample([base, base + unit], 2)
        elif rng.random() < 1.5e-4:
            size = min(int(rng.paretovariate(1.2)), 30)
            inserted = [base, base + "".join(rng.choices("ACGT", k=size))]
            alleles = rng.choice([[reference[at - 1 : at + size], base], inserted])
        elif rng.random() < 1.2e-3:
            alleles = [base, "ACGT"["ACGT".index(base) ^ rng.choice([2, 2, 2, 2, 1, 3])]]
        else:
            continue
        yield at, *alleles, rng.choice([(0, 1), (1, 0), (1, 1)])
        at += len(alleles[0])


def write_reads(haplotypes, depth, damage, rng):
    length = 70 if damage else 100
    with Path("reads.fq").open("w") as file:
        for number in range(depth * len(haplotypes[0]) // length):
            source = rng.choice(haplotypes)
            text = source[(start := rng.randrange(len(source) - length)) : start + length]
            bases = list(rng.choice([text, pysam.reverse_complement(text)]))
            qualities = rng.choices([15, 25, 33, 38], [1, 2, 7, 10], k=length)
            for index, (base, quality) in enumerate(zip(bases, qualities, strict=True)):
                distance = index if base == "C" else length - 1 - index
                if (
                    damage
                    and base in "CG"
                    and rng.random() < damage * math.exp(-0.3 * distance) + 0.01
                ):
                    bases[index] = "T" if base == "C" else "A"
                if rng.random() < 10 ** (-quality / 10):
                    bases[index] = rng.choice("ACGT".replace(bases[index], ""))
            file.write(
                f"@r{number}\n{''.join(bases)}\n+\n{bytes(q + 33 for q in qualities).decode()}\n"
            )


def simulated(repeats):
    print("\nThe same on 300 kb of chr20's real sequence, with reads aligned by bwa mem")
    rng = random.Random(1)
    reference = pysam.FastaFile(FOLDER / "ref.fa.gz").fetch("chr20", 10_400_000, 10_700_000).upper()
    variants = list(make_variants(reference, rng))
    haplotypes = [list(reference), list(reference)]
    lines = [
        f"##fileformat=VCFv4.2\n##contig=<ID=part,length={len(reference)}>\n"
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="">\n'
        "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\ts\n"
    ]
    for at, before, after, carriers in variants:
        lines.append(f"part\t{at}\t.\t{before}\t{after}\t.\t.\t.\tGT\t{min(carriers)}/1\n")
        for haplotype in (
            one for one, carries in zip(haplotypes, carriers, strict=True) if carries
        ):
            haplotype[at - 1 : at - 1 + len(before)] = [after] + [""] * (len(before) - 1)
    Path("part.vcf").write_text("".join(lines))
    Path("part.fa").write_text(fasta_text({"part": reference}))
    run("bwa index part.fa && samtools faidx part.fa")
    for depth, damage in ((5, 0), (30, 0), (5, 0.3), (30, 0.3)):
        write_reads(["".join(one) for one in haplotypes], depth, damage, rng)
        run("bwa mem -t 2 part.fa reads.fq | samtools sort --write-index -o part.bam")
        scores(f"{depth}x, {'damaged' if damage else 'clean'}", "part.bam", "part.fa", "part.vcf")


if __name__ == "__main__":
    if not FOLDER.is_dir():
        sys.exit(f"this needs the real data in {DATA}")
    parts, repeats = arguments(__doc__, {"real": real, "simulated": simulated})
    for part in parts:
        part(repeats)
