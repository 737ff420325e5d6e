"""Make docs/report.png: the top of the report on a simulated family, as Chromium shows it.

python -m tests.benchmarks.report_picture FOLDER
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pysam
from PIL import Image

from tests.helpers import pedigrees
from tests.helpers.making import fasta_text, random_sequence
from tests.helpers.running import ROOT, cli, record_lines, simulate

LENGTHS = {"chr1": 4_000_000, "chrX": 1_500_000, "chrY": 500_000}
SNPS, WIDTH, HEIGHT = 30_000, 1160, 1546
_PLOIDY = "chrX 1 1500000 M 1\nchrY 1 500000 M 1\nchrY 1 500000 F 0\n"
# By place in the pedigree: name, karyotype, depth, damage and libraries.
PEOPLE = {
    "mother": ("grave1", "XX", 1.6, 0.3, 2),
    "father": ("grave2", "XY", 0.9, 0.22, 1),
    "daughter": ("grave3", "XX", 0.8, 0.35, 1),
    "grandchild": ("grave4", "XY", 1.2, 0.26, 1),
    "stranger": ("grave5", "XY", 0.6, 0.4, 1),
    "visitor": ("grave6", "XX", 0.7, 0.18, 1),
    "in-law": ("grave7", "XY", 1.0, 0.32, 1),
}


def with_karyotype(bam, karyotype, path, rng):
    """Thin the reads of X and Y, which were simulated as two copies each."""
    kept = {"chr1": 1, "chrX": karyotype.count("X") / 2, "chrY": karyotype.count("Y") / 2}
    with pysam.AlignmentFile(bam) as reads, pysam.AlignmentFile(path, "wb", reads) as thinned:
        for read in reads:
            if rng.random() < kept[read.reference_name]:
                thinned.write(read)
    return path


def write_report(folder):
    contigs = {name: random_sequence(length, name) for name, length in LENGTHS.items()}
    (fasta := folder / "ref.fa").write_text(fasta_text(contigs))
    rng = np.random.default_rng(1)
    positions = np.sort(rng.choice(LENGTHS["chr1"], SNPS, replace=False))
    family = pedigrees.family(frequencies := rng.uniform(0.05, 0.95, SNPS), rng)
    people = {name: family[place] for place, (name, *_) in PEOPLE.items()}
    snps = pedigrees.write_haplotypes(
        folder / "snps.vcf", "chr1", contigs["chr1"], positions, people, rng
    )
    rows = (line.split()[:7] for line in record_lines(snps.read_text()))
    lines = ["##fileformat=VCFv4.2", "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO"]
    lines += [
        "\t".join([*row, f"AF={one:.3f}"]) for row, one in zip(rows, frequencies, strict=True)
    ]
    (folder / "known.vcf").write_text("\n".join(lines) + "\n")
    (folder / "ploidy").write_text(_PLOIDY)
    reads = []
    for seed, (name, karyotype, depth, damage, libraries) in enumerate(PEOPLE.values()):
        own = {"sample": [name], "depth": depth, "damage": damage, "read_groups": libraries}
        own |= {"seed": seed, "fragment_length": 45 + 3 * seed, "length_sd": 14, "read_length": 150}
        diploid = simulate(folder / name, reference=fasta, haplotypes=snps, **own).bam
        reads.append(with_karyotype(diploid, karyotype, folder / f"{name}.bam", rng))
    outputs = ["--kinship", "kinship.tsv", "--report", "report.html", "-o", "calls.vcf.gz"]
    sexes = ",".join(f"{name}={'M' if 'Y' in own else 'F'}" for name, own, *_ in PEOPLE.values())
    given = [
        "--alleles",
        snps,
        "--frequencies",
        "known.vcf",
        "--ploidy-file",
        "ploidy",
        "--sex",
        sexes,
    ]
    result = cli(*reads, "-f", fasta, *given, *outputs, "--threads", 1, cwd=folder)
    assert result.returncode == 0, result.stderr


def photograph(folder):
    browser = ["chromium", "--headless", "--no-sandbox", "--disable-background-networking"]
    browser += [
        "--hide-scrollbars",
        f"--window-size={WIDTH},{HEIGHT + 200}",
        "--screenshot=page.png",
    ]
    subprocess.run(
        [*browser, (folder / "report.html").as_uri()], cwd=folder, check=True, capture_output=True
    )
    top = Image.open(folder / "page.png").convert("RGB").crop((0, 0, WIDTH, HEIGHT))
    top.quantize(128, Image.Quantize.FASTOCTREE).save(ROOT / "docs/report.png", optimize=True)


if __name__ == "__main__":
    (chosen := Path(sys.argv[1]).resolve()).mkdir(exist_ok=True)
    write_report(chosen)
    photograph(chosen)
