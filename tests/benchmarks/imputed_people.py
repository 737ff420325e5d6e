"""Ancient people who are not in a panel, mapped by bwa aln; and how well they impute."""

import os
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pysam

from tests.benchmarks.mapped_libraries import (
    ANCIENT,
    HAPLOTYPES,
    LENGTH,
    START,
    chromosome,
    unpacked,
    write,
)
from tests.benchmarks.mapped_people import LIVING, PANEL, mapped, names
from tests.benchmarks.measuring import DATA, run

MAP = PANEL.with_name("chr20.b37.gmap.gz")
PEOPLE = 6
LARGE_REGION = "20:10000001-15000000"


class Person(NamedTuple):
    bam: Path
    haplotypes: Path  # the truth
    name: str


def real_person(number, *, reference=None, settings=ANCIENT, depth=1):
    unpacked()
    name, reference = names()[number], reference or chromosome()
    source = f"-f {reference} -r 20:{START + 1}-{START + LENGTH} --haplotypes {HAPLOTYPES}"
    source += f" --sample {name} --seed {number} --depth {depth}"
    bam = mapped(f"{name}_{reference.stem}_{depth}x", reference, f"{source} {settings}")
    return Person(bam, HAPLOTYPES, name)


def real_people():
    return [real_person(5 + 33 * number) for number in range(PEOPLE)]


def living_reads(depth):
    return real_person(200, settings=LIVING, depth=depth).bam


def large_panel(name="large", settings=f"--people {PEOPLE} --seed 7"):
    """A panel from a coalescent simulation, as BCF. The script that makes it needs msprime."""
    if not Path(f"{name}.people.vcf.gz").exists():
        script = os.environ.get("STREAMCALL_LARGE_PANEL", DATA.parent / "large_panel.py")
        run(f"{sys.executable} {script} {chromosome()} {name} {settings}")
    bcf = write(Path(f"{name}.panel.bcf"), f"bcftools view -Ob {name}.panel.vcf.gz")
    run(f"test -e {bcf}.csi || bcftools index {bcf}")
    return bcf


def simulated_person(number, name="large", region=LARGE_REGION):
    truth, person = Path(f"{name}.people.vcf.gz"), f"ancient{number}"
    source = f"-f {chromosome()} -r {region} --haplotypes {truth} --sample {person}"
    settings = f"{source} --seed {number} --depth 1 {ANCIENT}"
    return Person(mapped(f"{name}_{person}", chromosome(), settings), truth, person)


class Score(NamedTuple):
    discordance: float  # errors over errors and right calls that are not the reference's
    switch_errors: float  # of neighbouring heterozygotes that are called right
    sure_errors: float  # among the calls with a GP of 0.99 or more


def snps(path, sample=None):
    """Each SNP's position and alleles, and its record."""
    pysam.set_verbosity(0)  # a missing index is no fault
    with pysam.VariantFile(path) as records:
        if sample:
            records.subset_samples([sample])
        for one in records:
            if len("".join(one.alleles)) == 2:
                yield (one.pos, *one.alleles), one


def score(vcf, person):
    """At the SNPs that vary in the panel."""
    truth = {key: one.samples[0]["GT"] for key, one in snps(person.haplotypes, person.name)}
    rows = [
        (*truth.get(key, (0, 0)), *one.samples[0]["GT"], max(one.samples[0]["GP"]))
        for key, one in snps(vcf)
        if 0 < one.info.get("RAF", [0])[0] < 1
    ]
    true, called, sureness = np.split(np.array(rows, float), [2, 4], axis=1)
    is_wrong = true.sum(axis=1) != called.sum(axis=1)
    right = np.count_nonzero(~is_wrong & called.any(axis=1))
    is_swapped = (true != called)[~is_wrong & (true.sum(axis=1) == 1), 0]
    return Score(
        is_wrong.sum() / (is_wrong.sum() + right),
        np.diff(is_swapped).mean(),
        is_wrong[sureness[:, 0] >= 0.99].mean(),
    )
