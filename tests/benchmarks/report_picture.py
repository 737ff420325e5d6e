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
from tests.helpers.running import ROOT, cli, simulate

LENGTHS = {"chr1": 4_000_000, "chrX": 1_500_000, "chrY": 500_000}
SNPS, WIDTH, HEIGHT = 30_000, 1100, 1330
# By place in the pedigree: name, karyotype, depth, damage and libraries.
PEOPLE = {
    "mother": ("grave1", "XX", 1.6, 0.3, 2),
    "father": ("grave2", "XY", 0.9, 0.22, 1),
    "daughter": ("grave3", "XX", 0.5, 0.35, 1),
    "grandchild": ("grave4", "XY", 1.2, 0.26, 1),
    "stranger": ("grave5", "XY", 0.3, 0.4, 1),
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
    family = pedigrees.family(rng.uniform(0.05, 0.95, SNPS), rng)
    people = {name: family[place] for place, (name, *_) in PEOPLE.items()}
    snps = pedigrees.write_haplotypes(
        folder / "snps.vcf", "chr1", contigs["chr1"], positions, people, rng
    )
    reads = []
    for seed, (name, karyotype, depth, damage, libraries) in enumerate(PEOPLE.values()):
        own = {"sample": [name], "depth": depth, "damage": damage, "read_groups": libraries}
        own |= {"seed": seed, "fragment_length": 45 + 3 * seed, "length_sd": 14, "read_length": 150}
        diploid = simulate(folder / name, reference=fasta, haplotypes=snps, **own).bam
        reads.append(with_karyotype(diploid, karyotype, folder / f"{name}.bam", rng))
    outputs = ["--kinship", "kinship.tsv", "--report", "report.html", "-o", "calls.vcf.gz"]
    result = cli(*reads, "-f", fasta, "--alleles", snps, *outputs, "--threads", 1, cwd=folder)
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
