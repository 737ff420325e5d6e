"""Imputation of mapped ancient libraries. It needs bwa, samtools, bcftools and msprime.

python -m tests.benchmarks.imputation [PART ...]
"""

import csv
import json
from pathlib import Path

import numpy as np
import pysam

from tests.benchmarks.imputed_people import (
    MAP,
    PEOPLE,
    large_panel,
    living_reads,
    real_people,
    score,
    simulated_person,
    snps,
)
from tests.benchmarks.mapped_libraries import ANCIENT, chromosome, indexed, merged, thinned
from tests.benchmarks.mapped_people import PANEL, mapped
from tests.benchmarks.measuring import STREAMCALL, arguments, compare, report, run, simulated
from tests.benchmarks.speed import as_a_laptop


def mean_scores(title, people, options, change=lambda bam: bam):
    """In percent: the three of Score, and the expected discordance."""
    rows, misfits = [], []
    for person in people:
        command = f"{STREAMCALL} {change(person.bam)} -f {chromosome()} {options}"
        run(f"{command} -o imputed.vcf --stats imputed.json")
        facts = json.loads(Path("imputed.json").read_text())["samples"][0]["imputation"]
        rows.append([*score("imputed.vcf", person), facts["expected_discordance"]])
        misfits.append(f"{facts['misfit']:.1%}{'!' * bool(facts['note'])}")
    rows = 100 * np.array(rows)
    means = rows.mean(axis=0)
    print(f"\n{title}\n  discordance {np.round(rows[:, 0], 2)}; misfit (! warns) {misfits}")
    print(
        "  means: {:.2f}; switch errors {:.2f}; sure and wrong {:.3f}; expected {:.2f}".format(
            *means
        )
    )
    return means


def real_panel(repeats):
    people, options = real_people(), f"--haplotypes {PANEL} --genetic-map {MAP}"
    clean, switches, sure, expected = mean_scores("300 real people, 1x", people, options)
    report("discordance, %", clean, at_most=4.4)
    report("switch errors, %", switches, at_most=1.2)
    report("wrong with a GP of 0.99, %", sure, at_most=0.15)
    report(
        "the expected discordance's miss, over the true", abs(expected / clean - 1), at_most=1 / 3
    )
    thin, *_ = mean_scores("0.25x", people, options, lambda bam: thinned(bam, 0.25))
    report("discordance, %", thin, at_most=11)
    for share in (0.5, 0.1):
        mean_scores(f"{share}x", people, options, lambda bam, share=share: thinned(bam, share))

    def contaminated(bam):  # a tenth of the reads, which are longer
        return merged(f"{bam.stem}_dirty", thinned(bam, 0.9), thinned(living_reads(0.12), 0.99))

    mean_scores("1x, 10% contamination ignored", people, options, contaminated)
    options += " --contamination 0.1"
    dirty, *_ = mean_scores("1x, 10% contamination given", people, options, contaminated)
    report("discordance over the clean one", dirty / clean, at_most=1.4)


def large(repeats):
    panel, people = large_panel(), [*map(simulated_person, range(PEOPLE))]
    run(f"{STREAMCALL} pack {panel} -o large.pack")
    discordance, *_ = mean_scores("6,400 haplotypes, 1x", people, "--haplotypes large.pack")
    report("discordance, %", discordance, at_most=0.62)
    mean_scores("0.25x", people, "--haplotypes large.pack", lambda bam: thinned(bam, 0.25))
    job = f"{STREAMCALL} {people[0].bam} -f {chromosome()} -o imputed.vcf.gz"
    commands = {
        "bcftools view": f"bcftools view {panel} -o /dev/null",
        "from BCF": f"{job} --haplotypes {panel}",
        "packed": f"{job} --haplotypes large.pack",
        "without a panel": job,
    }
    peer, from_bcf, packed, _ = compare("One sample", commands, repeats).values()
    report("CPU from BCF", from_bcf.processor_seconds / peer.processor_seconds, at_most=3)
    report("CPU packed", packed.processor_seconds / peer.processor_seconds, at_most=2)
    report("peak MB", max(from_bcf.megabytes, packed.megabytes), at_most=400)


def scaling(repeats):
    """What more of the genome costs, and what more haplotypes do. The reads are not mapped."""
    commands = {}
    for length, people in (("6M", 3200), ("18M", 3200), ("1M", 25000)):
        name = f"linked_{length}_{people}"
        contigs = 3 if length == "18M" else 1  # the simulator holds one contig's genotypes
        settings = f"--length {length} --contigs {contigs} --depth 1 --theta 0.0025"
        simulated(name, f"{settings} --panel-people {people}")
        run(f"test -e {name}.pack || {STREAMCALL} pack {name}.haplotypes.vcf.gz -o {name}.pack")
        job = f"{STREAMCALL} {name}.bam -f {name}.fa --haplotypes {name}.pack"
        commands[name] = f"{job} --genetic-map {name}.map -o {name}.vcf.gz"
    costs = compare("Packed panels, at 1x", commands, 1).values()
    report("peak MB", max(cost.megabytes for cost in costs), at_most=400)
    for name in commands:
        run(f"gzip -dc {name}.vcf.gz | grep -c RAF > sites")
        print(f"  {name}: {int(Path('sites').read_text()):,} sites")


def runs_of_homozygosity(repeats):
    """Four people with runs of 4 and 6 cM in 24 Mb of random sequence, mapped and at 0.25x."""
    name = simulated("outbred", "--length 24M --depth 0.01 --samples 4 --panel-people 300")
    positions, centimorgans = np.loadtxt(f"{name}.map", skiprows=1, usecols=(0, 2)).T
    options = f"-f {name}.fa --haplotypes {name}.haplotypes.vcf.gz --genetic-map {name}.map"
    bases = np.arange(0, 24_000_000, 1000)
    places, sums = np.interp(bases, positions, centimorgans), {1: np.zeros(4), 0.4: np.zeros(4)}
    for number in range(4):
        own = places - number
        is_run = ((own > 1) & (own < 5)) | ((own > 11) & (own < 17))
        truth = _inbred(name, f"sample{number + 1}", is_run)
        # The genealogy makes runs of its own, which are not false.
        heterozygotes = [one.pos for _, one in snps(truth) if len({*one.samples[0]["GT"]}) == 2]
        gaps = np.diff([0, *heterozygotes, bases[-1]])[np.searchsorted(heterozygotes, bases)]
        is_outside = ~is_run & (gaps < 500_000)
        source = f"-f {name}.fa --haplotypes {truth} --depth 0.25 --seed {number} {ANCIENT}"
        bam = mapped(truth.stem, indexed(f"{name}.fa"), source)
        for share, total in sums.items():
            run(f"{STREAMCALL} {thinned(bam, share)} {options} --roh runs.tsv")
            is_found = np.zeros(len(bases), bool)
            for row in csv.DictReader(Path("runs.tsv").read_text().splitlines(), delimiter="\t"):
                is_found |= (int(row["start"]) <= bases) & (bases < int(row["end"]))
            total += (
                (is_found & is_run).sum(),
                is_run.sum(),
                (is_found & is_outside).sum(),
                len(bases),
            )
    for share, (found, true, false, whole) in sums.items():
        print(f"\nRuns of homozygosity at {share / 4}x")
        report("length found, %", 100 * found / true, at_least=90)
        report("false, % of the genome", 100 * false / whole, at_most=1)


def _inbred(name, sample, is_run):
    """The truth of one sample, with its first haplotype twice in each kb that is in a run."""
    with pysam.VariantFile(f"{name}.truth.vcf") as truth:
        truth.subset_samples([sample])
        lines = [str(truth.header)]
        for record in truth:
            line = str(record)
            lines.append(line[:-2] + line[-4] + "\n" if is_run[record.start // 1000] else line)
    (path := Path(f"inbred_{sample}.vcf")).write_text("".join(lines))
    return path


if __name__ == "__main__":
    parts = {"real": real_panel, "large": large, "scaling": scaling, "runs": runs_of_homozygosity}
    parts, repeats = arguments(__doc__, parts)
    as_a_laptop()
    for part in parts:
        part(repeats)
