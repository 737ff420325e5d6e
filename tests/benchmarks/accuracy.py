"""Accuracy with nothing given but the reference, beside bcftools, which must be on the PATH.

python -m tests.benchmarks.accuracy [PART ...]
"""

import gzip
import statistics
import subprocess
from pathlib import Path

import streamcall
from tests.benchmarks.measuring import DATA, arguments, report, simulated
from tests.helpers import accuracy
from tests.helpers.running import TRUE_DAMAGE, f1_score, parse_vcf, snp_genotypes, vcf_of


def simulation(name, settings):
    flags = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in settings.items())
    simulated(name, flags)
    return Path(f"{name}.bam"), Path(f"{name}.fa"), Path(f"{name}.truth.vcf")


def calls(bam, reference, **options):
    return parse_vcf(vcf_of(bam, reference, **options))


def bcftools_f1(bam, reference, true):
    """Plain and with 5 bases trimmed from each end, each with or without BAQ as suits it."""
    scores = []
    for reads in (bam, accuracy.rewrite(bam, "trimmed.bam", accuracy.trim)):
        command = "bcftools mpileup -Ou -I {} -Q13 -f {} {} | bcftools call -mv -f GQ"
        outputs = (
            subprocess.run(
                command.format(flag, reference, reads), shell=True, capture_output=True, check=True
            )
            for flag in (["-B", ""] if DATA in Path(reference).parents else ["-B"])
        )
        scores.append(max(accuracy.best_f1(parse_vcf(out.stdout), true) for out in outputs))
    return scores


def genotypes(repeats):
    print("\nGenotype F1 over 2 Mb: true parameters | learnt | bcftools | bcftools, trimmed")
    gaps, judged = [], []
    for number, (title, settings) in enumerate(accuracy.SCENARIOS.items(), 1):
        sizes = {"length": "2M", "seed": number} | accuracy.VARIATION
        bam, reference, truth = simulation(f"accuracy{number}", sizes | settings)
        true = snp_genotypes(parse_vcf(truth.read_text()))
        profile = accuracy.write_true_profile(Path("true.json"), settings)
        limit = f1_score(snp_genotypes(calls(bam, reference, profile=profile)), true)
        records = calls(bam, reference)
        learnt = f1_score(snp_genotypes(records), true)
        scores = [limit, learnt, *bcftools_f1(bam, reference, true)]
        print(f"  {title:<42}" + " | ".join(f"{score:.3f}" for score in scores), flush=True)
        gaps.append(limit - learnt)
        judged += [(r.GQ, true.get((r.contig, r.position)) != r.bases) for r in records]
    report("largest loss to learning", max(gaps), at_most=0.01)
    for quality in (10, 20, 30):
        near = [(claim, wrong) for claim, wrong in judged if abs(claim - quality) <= 2]
        wrong, claimed = sum(w for _, w in near), sum(10 ** (-claim / 10) for claim, _ in near)
        print(f"  GQ {quality} +-2: {wrong} of {len(near)} calls wrong; claimed {claimed:.1f}")


def heterozygosity(repeats):
    print("\nHeterozygosity, estimated over true, with everything learnt")
    for name, settings, bound in [
        ("10M_4x", {"length": "10M", "depth": 4}, 0.05),
        ("50M_1x", {"length": "50M", "depth": 1}, 0.15),
    ]:
        ratios = []
        for seed in range(1, repeats + 1):
            bam, reference, truth = simulation(
                f"{name}_{seed}", settings | accuracy.VARIATION | {"seed": seed}
            )
            *_, genome = streamcall.estimate_theta(bam, reference=reference)
            ratios.append(genome.heterozygosity / (truth.read_text().count("\t0/1") / genome.end))
        print(f"  {name}: " + ", ".join(f"{ratio:.3f}" for ratio in ratios))
        report("largest error", max(abs(ratio - 1) for ratio in ratios), at_most=bound)
    bam, reference, _ = simulation("haploid", {"length": "10M", "depth": 4, "ploidy": 1})
    *_, genome = streamcall.estimate_theta(bam, reference=reference)
    report("on haploid reads at 4x", genome.heterozygosity, at_most=2e-5)


def intervals(repeats):
    print("\nTheta's 95% interval in 100 replicates of 200 kb, with the true damage given")
    for depth in (2, 10):
        bam, reference, _ = simulation(
            f"replicates_{depth}x", {"length": "20M", "contigs": 100, "depth": depth}
        )
        *rows, _ = streamcall.estimate_theta(bam, reference=reference, pmd=TRUE_DAMAGE)
        covering = sum(row.theta_low <= 0.001 <= row.theta_high for row in rows)
        report(f"intervals that hold the truth at {depth}x", covering, at_least=90)


def real(repeats):
    folder = DATA / "mod_na12878_chr20_giab"
    if not folder.is_dir():
        print(f"\nNA12878: skipped, as there is no real data in {DATA}")
        return
    bam, reference = folder / "NA12878.bam", folder / "ref.fa.gz"
    true = snp_genotypes(parse_vcf(gzip.decompress((folder / "truth.vcf.gz").read_bytes())))
    print("\nNA12878, SNP genotype F1")
    for profile in ("none", "auto"):
        score = f1_score(snp_genotypes(calls(bam, reference, profile=profile)), true)
        report(f"unfiltered, --profile {profile}", score, at_least=0.91)
    scores, gains = [], []
    for seed in range(2 * repeats):
        damaged = accuracy.rewrite(bam, "damaged.bam", accuracy.thin_and_damage(6 / 52, seed))
        ours = f1_score(snp_genotypes(calls(Path(damaged), reference)), true)
        plain, trimmed = bcftools_f1(damaged, reference, true)
        print(f"  6x and damaged: {ours:.3f}; bcftools {plain:.3f}, trimmed {trimmed:.3f}")
        scores.append(ours)
        gains.append(ours - trimmed)
    report("mean F1", statistics.mean(scores), at_least=0.84)
    report("mean gain on bcftools with trimming", statistics.mean(gains), at_least=0.03)


if __name__ == "__main__":
    parts, repeats = arguments(
        __doc__, {part.__name__: part for part in (genotypes, heterozygosity, intervals, real)}
    )
    for part in parts:
        part(repeats)
