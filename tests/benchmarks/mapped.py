"""Accuracy on reads that went through a mapper, beside bcftools. It needs bwa, samtools and Debian.

python -m tests.benchmarks.mapped [PART ...]
"""

import math
import subprocess
import warnings
from pathlib import Path

import pysam

import streamcall
from tests.benchmarks import mapped_libraries as made
from tests.benchmarks.accuracy import calls
from tests.benchmarks.mapped_libraries import HALF_UDG, LENGTH, REFERENCE, START, library, thinned
from tests.benchmarks.measuring import arguments, report
from tests.helpers import accuracy
from tests.helpers.running import f1_score, parse_vcf, snp_genotypes

SEEDS = 20
FAR_FROM_THE_START = {
    "diverse": "--heterozygosity 0.01 --divergence 0.01",
    "inbred": "--heterozygosity 0.0001 --divergence 0.003",
    "misread": "--heterozygosity 0.001 --quality-scale 0.7 --damage 0.45 --damage-decay 0.6",
}


def truth_of(name):
    return snp_genotypes(parse_vcf(Path(f"{name}.truth.vcf").read_text()))


def heterozygous(genotypes):
    return {site: bases for site, bases in genotypes.items() if len(set(bases)) == 2}


def heterozygosity(bam, true, length, reference=REFERENCE):
    """The estimate and the ends of its interval, each over the truth."""
    *_, fit = streamcall.estimate_theta(bam, reference=reference)
    most = fit.heterozygosity / -math.expm1(-fit.theta) * length / len(heterozygous(true))
    return [-math.expm1(-theta) * most for theta in (fit.theta, fit.theta_low, fit.theta_high)]


def shell(command):
    return subprocess.run(command, shell=True, capture_output=True, check=True).stdout


def inside(records, length):
    """Only this stretch was sequenced. A misplaced read elsewhere has no others to outvote it."""
    return [record for record in records if START < record.position <= START + length]


def bcftools_scores(bam, true, length, reference):
    """Its best F1 over thresholds and trimming, and its heterozygous calls over the truth's."""
    command = "bcftools mpileup -Ou -I -B -Q13 -f {} {} | bcftools call -mv -f GQ"
    plain, trimmed = (
        inside(parse_vcf(shell(command.format(reference, reads))), length)
        for reads in (bam, accuracy.rewrite(bam, "trimmed.bam", accuracy.trim))
    )
    sure = snp_genotypes(record for record in trimmed if record.quality >= 30)
    best = max(accuracy.best_f1(records, true) for records in (plain, trimmed))
    return best, len(heterozygous(sure)) / len(heterozygous(true))


def score(title, bam, true, length=LENGTH, reference=REFERENCE):
    """Prints a row. Returns the unmarked records, their F1, and heterozygosity over the truth."""
    records = [record for record in inside(calls(bam, reference), length) if record.filter == "."]
    called = snp_genotypes(records)
    with pysam.FastaFile(reference) as fasta:
        false = [fasta.fetch(contig, at - 2, at + 1) for contig, at in called.keys() - true.keys()]
    f1, (ratio, low, high) = f1_score(called, true), heterozygosity(bam, true, length, reference)
    theirs, their_ratio = bcftools_scores(bam, true, length, reference)
    print(
        f"  {title:<24} F1 {f1:.3f} (bcftools {theirs:.3f}); heterozygosity {ratio:.3f}, {low:.2f} "
        f"to {high:.2f} (bcftools {their_ratio:.2f}); {len(false)} false sites, "
        f"{sum('CG' in around.upper() for around in false)} at CpG",
        flush=True,
    )
    return records, f1, ratio


def libraries(repeats):
    print("\nNA12878's haplotypes on 3 Mb, mapped to chromosome 20")
    plain, true = library("ds", ""), truth_of("ds")
    bams = {
        "untreated": plain,
        "half-UDG": library("half", HALF_UDG),
        "hidden copies": made.merged(
            "hid", plain, library("copies", "--hidden-copies 0.01", origin="c")
        ),
        "bwa mem": library("mem", "", mapper="mem"),
    }
    found = {
        (name, depth): score(f"{name}, {depth}x", thinned(bam, depth / 10), true)
        for name, bam in bams.items()
        for depth in (10, 4, 2, 1, 0.5, 0.1)
    }
    report("half-UDG, error in heterozygosity", abs(found["half-UDG", 10][2] - 1), at_most=0.06)
    loss = found["untreated", 10][1] - found["hidden copies", 10][1]
    report("F1 lost to hidden copies", loss, at_most=0.02)
    for depth, bound in ((10, 0.08), (2, 0.2)):
        error = abs(found["hidden copies", depth][2] - 1)
        report(f"hidden copies, error in heterozygosity at {depth}x", error, at_most=bound)
    judged = [
        (record.GQ, true.get((record.contig, record.position)) != record.bases)
        for (name, _), (records, _, _) in found.items()
        for record in records
        if name in ("untreated", "half-UDG")
    ]
    for quality in (10, 20, 30, 40):
        near = [(claim, wrong) for claim, wrong in judged if abs(claim - quality) <= 2]
        wrong, claimed = sum(w for _, w in near), sum(10 ** (-claim / 10) for claim, _ in near)
        print(f"  GQ {quality} +-2: {wrong} of {len(near)} calls wrong; claimed {claimed:.1f}")


def extremes(repeats):
    print(
        "\n30x on 300 kb; and 4x on 1 Mb, with random variants and truths far from the EM's start"
    )
    small = made.chromosome_start()
    for name, settings in {"deep": "", "deep_half": HALF_UDG}.items():
        bam = library(name, f"--depth 30 {settings}", reference=small, length=300_000)
        score(name, bam, truth_of(name), 300_000, small)
    for name, settings in FAR_FROM_THE_START.items():
        bam = library(name, f"--depth 4 {settings}", reference=small, length=10**6, real=False)
        score(name, bam, truth_of(name), 10**6, small)


def alleles(repeats):
    print("\nALT's share of random-base calls at true heterozygotes, at 10x with --min-mapq 30")
    for name, settings in {"ds": "", "half": HALF_UDG}.items():
        bam, sites = library(name, settings), Path(f"{name}.sites.vcf")
        sites.write_bytes(shell(f"bcftools view -v snps -g het {name}.truth.vcf"))
        count = len(parse_vcf(sites.read_text()))
        command = f"bcftools mpileup -B -I -q30 -a AD -T {sites} -f {REFERENCE} {bam}"
        piles = [record.AD for record in parse_vcf(shell(command)) if sum(record.AD)]
        theirs = sum(1 - depths[0] / sum(depths) for depths in piles) / len(piles)
        print(f"  {name}: a base drawn from bcftools' pileup is not REF at {theirs:.3f} of sites")
        for corrects in (False, True):
            options = {"alleles": sites, "min_mapq": 30, "bias_correction": corrects}
            draws = [
                record.GT[0]
                for seed in range(SEEDS)
                for record in calls(bam, REFERENCE, method="random-base", seed=seed, **options)
            ]
            called = len(draws) - draws.count(".")
            share = draws.count("1") / called
            print(
                f"  {name}, correction {corrects}: {share:.3f}; {called / SEEDS / count:.1%} called"
            )
        report("ALT's share", share, at_least=0.475)
        report("sites called", called / SEEDS / count, at_least=0.93)


def intervals(repeats):
    print(f"\nTheta's 95% interval over {SEEDS} seeds; every other library is half-UDG")
    small, found = made.chromosome_start(), {depth: [] for depth in (4, 1, 0.5, 0.1)}
    for seed in range(1, SEEDS + 1):
        name, settings = f"seed{seed}", f"--seed {seed} {HALF_UDG * (seed % 2)}"
        bam = library(name, f"--depth 4 {settings}", reference=small, length=10**6)
        for depth in (4, 1, 0.5):
            ratios = heterozygosity(thinned(bam, depth / 4), truth_of(name), 10**6, small)
            found[depth].append(ratios)
        # At 0.1x it takes 10 Mb to have an interval at all, so the variants are random ones.
        settings += " --depth 0.1 --heterozygosity 0.001"
        bam = library(f"thin{seed}", settings, length=10**7, real=False)
        found[0.1].append(heterozygosity(bam, truth_of(f"thin{seed}"), 10**7))
    for depth, fits in found.items():
        given = [fit for fit in fits if not math.isnan(fit[0])]
        print(f"  {depth}x: {len(given)} intervals")
        if given:
            means = (sum(column) / len(given) for column in zip(*given, strict=True))
            print("  their mean over the truth: {:.2f}, from {:.2f} to {:.2f}".format(*means))
            holding = sum(low <= 1 <= high for _, low, high in given)
            report("share that hold the truth", holding / len(given), at_least=0.85)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts, repeats = arguments(
        __doc__, {part.__name__: part for part in (libraries, extremes, alleles, intervals)}
    )
    for part in parts:
        part(repeats)
