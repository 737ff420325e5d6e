"""Ancient people and living contaminants, from real haplotypes, mapped by bwa and mixed.

Haplotypes are at hand for one stretch of chromosome 20 only. So each library is mapped to that
stretch, which then stands in for an autosome, for X or for Y under another name.
"""

import functools
import re
import subprocess
from pathlib import Path

import numpy as np
import pysam

from tests.benchmarks.mapped_libraries import (
    ANCIENT,
    HAPLOTYPES,
    LENGTH,
    MAPPERS,
    START,
    chromosome_start,
    write,
)
from tests.benchmarks.measuring import STREAMCALL, run

PEOPLE = 12
PANEL = Path("unpacked/usr/share/doc/shapeit4/examples/test/reference.vcf.gz")
LIVING = "--fragment-length 60 --length-sd 20 --min-length 30 --read-length 100 --damage 0"
LIVING += " --binned-qualities"
AUTOSOME = 1_500_000
# By name: the simulator's settings, the bases that are covered, and the depth.
KINDS = {
    "autosome": (ANCIENT, AUTOSOME, 8),
    "x": (f"{ANCIENT} --ploidy 1", LENGTH, 1.5),
    "living_autosome": (LIVING, AUTOSOME, 2),
    "living_x": (f"{LIVING} --ploidy 1", LENGTH, 0.4),
}


@functools.cache
def names():
    with pysam.VariantFile(HAPLOTYPES) as haplotypes:
        return list(haplotypes.header.samples)


def mapped(name, reference, settings):
    if not (bam := Path(f"{name}.bam")).exists():
        run(f"{STREAMCALL} simulate -q {name} --fastq {settings}")
        write(bam, f"{MAPPERS['aln'].format(reference, f'{name}.fq.gz')} | samtools sort")
    return bam


def library(kind, person):
    settings, length, depth = KINDS[kind]
    reference, number = chromosome_start(), 2 * person + kind.startswith("living")
    source = f"-f {reference} -r 20:{START + 1}-{START + length} --haplotypes {HAPLOTYPES}"
    source += f" --sample {names()[7 * number]} --seed {number} --depth {depth}"
    return mapped(f"{kind}{person}", reference, f"{source} {settings}")


@functools.lru_cache(48)
def lines_of(bam):
    return subprocess.check_output(["samtools", "view", "-F4", bam], text=True).splitlines(
        keepends=True
    )


def genome(contigs):
    """A reference in which each of these contigs has the sequence that the reads were mapped to."""
    path = Path(f"genome_{'_'.join(contigs)}.fa")
    if not path.exists():
        bases = chromosome_start().read_text().partition("\n")[2]
        path.write_text("".join(f">{name}\n{bases}" for name in contigs))
    return path


def frequencies(contigs, *, every=1, change=float):
    """A table of the 300 other people's common SNPs. ``change`` may falsify each frequency."""
    with pysam.VariantFile(PANEL) as panel:
        if not (known := Path("frequencies.txt")).exists():
            snps = (one for one in panel if len("".join(one.alleles)) == 2)
            shares = ((one, np.mean([own["GT"] for own in one.samples.values()])) for one in snps)
            rows = (f"{one.pos} {one.ref} {one.alts[0]} {share:.4f}\n" for one, share in shares)
            known.write_text("".join(rows))
    rows = [line.split() for line in known.read_text().splitlines()]
    rows = [row for row in rows if 0.05 <= float(row[3]) <= 0.95][::every]
    lines = [
        f"{contig}\t{position}\t{first}\t{second}\t{change(float(share)):.4f}\n"
        for contig in contigs
        for position, first, second, share in rows
    ]
    (path := Path("frequencies.tsv")).write_text("".join(lines))
    return path


def sampled(sources, rng):
    """Sorted SAM, from (lines, the share of them to take)."""
    lines = [
        own[at]
        for own, share in sources
        for at in rng.choice(len(own), rng.binomial(len(own), share), replace=False)
    ]
    return "".join(sorted(lines, key=lambda line: int(line.split("\t", 4)[3])))


def mixture(parts, seed):
    """SAM without a header. ``parts``: by contig, (kind, person, depth) for each source."""
    rng, text = np.random.default_rng(seed), []
    for contig, sources in parts.items():
        own = [
            (lines_of(library(kind, who)), depth / KINDS[kind][2]) for kind, who, depth in sources
        ]
        text.append(re.sub(r"(?m)^(\S+\t\d+\t)20", rf"\g<1>{contig}", sampled(own, rng)))
    return "".join(text).encode()
