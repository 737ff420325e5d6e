"""Calls from gVCFs, beside those from the reads and `bcftools merge`.

python -m tests.benchmarks.stored [PART ...]
"""

from pathlib import Path

import numpy as np

import streamcall
from tests.benchmarks.imputed_people import MAP, real_people, score
from tests.benchmarks.mapped_libraries import chromosome
from tests.benchmarks.mapped_people import PANEL
from tests.benchmarks.measuring import DATA, STREAMCALL, arguments, compare, report, run, simulated
from tests.benchmarks.speed import LIBRARY, as_a_laptop
from tests.helpers.stored import agreement


def gvcfs_of(bams, reference, **options):
    folder = Path(f"stored_{Path(reference).parent.name}{Path(reference).stem}")
    folder.mkdir(exist_ok=True)
    paths = [folder / f"{bam.stem}.g.vcf.gz" for bam in bams]
    for bam, path in zip(bams, paths, strict=True):
        if not path.exists():
            pieces = streamcall.call(bam, reference=reference, gvcf=True, indels=True, **options)
            path.with_suffix("").write_bytes(b"".join(pieces))
            run(f"bgzip {path.with_suffix('')} && tabix {path}")
    return paths


def cohort(samples, length, depth):
    name = f"cohort_{samples}_{length}_{depth}x"
    simulated(
        name, f"--length {length} --depth {depth} --samples {samples} {LIBRARY} --indel-rate 1e-4"
    )
    run(f"test -d {name} || (mkdir {name} && samtools split -f '{name}/%!.bam' {name}.bam)")
    return sorted(Path(name).glob("*.bam")), f"{name}.fa"


def same_calls(repeats):
    sets = {
        "8 simulated, 10x": cohort(8, "500k", 10),
        "6 mapped, 1x": ([one.bam for one in real_people()], chromosome()),
    }
    if (folder := DATA / "mod_silverside_lowdepth_30").is_dir():
        sets["30 silversides"] = sorted(folder.glob("*.bam")), folder / "ref.fa"
    for title, (bams, reference) in sets.items():
        print(f"\n{title}")
        for method in ("multiallelic", "bayes", "gatk"):
            calls = [
                b"".join(streamcall.call(inputs, reference=reference, method=method, indels=True))
                for inputs in (bams, gvcfs_of(bams, reference))
            ]
            (snps, indels), (sure, _) = agreement(*calls), agreement(*calls, least_quality=10)
            print(f"  {method}: {snps}; with GQ 10, {sure}; indels {indels}")
            print(f"    of those from gVCFs, {agreement(*calls[::-1])[0]}")
            report("equal, %", 100 * snps.share, at_least=98)


def imputed(repeats):
    people, means = real_people(), []
    bams = [one.bam for one in people]
    for inputs in (bams, gvcfs_of(bams, chromosome())):
        scores = []
        for path, person in zip(inputs, people, strict=True):
            panel = f"--haplotypes {PANEL} --genetic-map {MAP}"
            run(f"{STREAMCALL} {path} -f {chromosome()} {panel} -o imputed.vcf")
            scores.append(score("imputed.vcf", person).discordance)
        means.append(np.mean(scores))
    print("\nDiscordance at 1x: {:.2%} from reads, and {:.2%} from gVCFs".format(*means))


def many_files(repeats):
    for length, depth in (("100k", 1), ("50k", 10)):
        bams, reference = cohort(200, length, depth)
        paths = " ".join(map(str, gvcfs_of(bams, reference)))
        commands = {
            "streamcall": f"{STREAMCALL} {paths} -f {reference} --method multiallelic --indels",
            "bcftools merge --gvcf": f"bcftools merge --gvcf {reference} -Ou {paths}",
        }
        ours, peer = compare(f"200 gVCFs of {length} at {depth}x", commands, repeats).values()
        report("time over bcftools'", ours.seconds / peer.seconds, at_most=1)
        report("peak MB", ours.megabytes, at_most=500)


if __name__ == "__main__":
    parts, repeats = arguments(
        __doc__, {"same": same_calls, "imputed": imputed, "many": many_files}
    )
    as_a_laptop()
    for part in parts:
        part(repeats)
