"""Accuracy on reads that went through a mapper, beside bcftools. It needs bwa, samtools and Debian.

python -m tests.benchmarks.mapped [PART ...]
"""

import math
import subprocess
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pysam

import streamcall
from streamcall.config.options import Options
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
    """Prints a row. Returns the F1 of the unmarked records, and heterozygosity over the truth."""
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
    return f1, ratio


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
    report("half-UDG, error in heterozygosity", abs(found["half-UDG", 10][1] - 1), at_most=0.06)
    loss = found["untreated", 10][0] - found["hidden copies", 10][0]
    report("F1 lost to hidden copies", loss, at_most=0.02)
    for depth, bound in ((10, 0.08), (2, 0.2)):
        error = abs(found["hidden copies", depth][1] - 1)
        report(f"hidden copies, error in heterozygosity at {depth}x", error, at_most=bound)


def mapped_to_start():
    """By name, the two usual libraries on the shorter reference."""
    settings, small = {"ds_NA12878": "", "half_NA12878": HALF_UDG}, made.chromosome_start()
    return {name: library(name, own, reference=small) for name, own in settings.items()}


def sure(repeats):
    print("\nGQ of variant calls at 10x to 1x, mapped to 4 Mb; without and with the doubt of SNPs")
    small, found = made.chromosome_start(), []
    for doubts in (False, True):
        judged, scores = [], []
        for name, bam in mapped_to_start().items():
            true = truth_of(name)
            for depth in (10, 4, 2, 1):
                # --keep-misaligned would also keep the ends that another read's gap explains.
                with mock.patch.object(Options, "doubts_mapper", doubts):
                    records = inside(calls(thinned(bam, depth / 10), small), LENGTH)
                records = [record for record in records if record.filter == "."]
                judged += [(r.GQ, true.get((r.contig, r.position)) != r.bases) for r in records]
                scores.append(f1_score(snp_genotypes(records), true))
        print("  F1:", *(f"{score:.4f}" for score in scores))
        for least, most in ((10, 19), (20, 29), (30, 255)):
            own = [(claim, wrong) for claim, wrong in judged if least <= claim <= most]
            wrong, claimed = sum(w for _, w in own), sum(10 ** (-claim / 10) for claim, _ in own)
            print(f"  GQ {least} to {most}: {wrong} of {len(own)} wrong; claimed {claimed:.1f}")
        found.append((wrong, len(own), sum(scores) / len(scores)))
    (wrong, count, f1), (wrong_now, count_now, f1_now) = found
    report("share of the errors from GQ 30 that remain", wrong_now / wrong, at_most=0.333)
    report("share of such calls that remain", count_now / count, at_least=0.9)
    report("gain in mean F1", f1_now - f1, at_least=0)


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
    small = made.chromosome_start()
    for name, bam in mapped_to_start().items():
        sites = Path(f"{name}.sites.vcf")
        sites.write_bytes(shell(f"bcftools view -v snps {name}.truth.vcf"))
        variants = [record.position for record in parse_vcf(Path(f"{name}.truth.vcf").read_text())]
        is_close = np.diff(variants, prepend=0, append=2 * LENGTH) <= 60
        crowded = set(np.compress(is_close[:-1] | is_close[1:], variants).tolist())
        wanted = {position for _, position in heterozygous(truth_of(name))}
        profile = streamcall.learn_profile(bam, reference=small)
        options = {"method": "random-base", "alleles": sites, "min_mapq": 30, "profile": profile}
        for corrects in (False, True):
            draws = [
                (record.GT[0] == "1", record.position in crowded)
                for seed in range(SEEDS)
                for record in calls(bam, small, seed=seed, bias_correction=corrects, **options)
                if record.position in wanted and record.GT[0] != "."
            ]
            is_alt, is_crowded = np.transpose(draws)
            print(
                f"  {name}, correction {corrects}: {is_alt.mean():.3f}; "
                f"{is_alt[is_crowded].mean():.3f} with another variant within 60 bases, "
                f"and {is_alt[~is_crowded].mean():.3f} without"
            )
        report("ALT's share", is_alt.mean(), at_least=0.485)
        report("sites called", len(draws) / SEEDS / len(wanted), at_least=0.93)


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
        __doc__, {part.__name__: part for part in (libraries, sure, extremes, alleles, intervals)}
    )
    for part in parts:
        part(repeats)
