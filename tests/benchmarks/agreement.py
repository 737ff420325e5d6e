"""Agreement with the programs that the methods come from. bcftools and maq must be on the PATH.

python -m tests.benchmarks.agreement [PART ...]
"""

import re
import subprocess
from pathlib import Path

import numpy as np

from tests.benchmarks.measuring import DATA, arguments, run, simulated
from tests.helpers.accuracy import agreement
from tests.helpers.running import parse_vcf, vcf_of

IUPAC = dict(zip("ACGTMRWSYK", re.findall("..", "AACCGGTTACAGATCGCTGT"), strict=True))


def output_of(command):
    return subprocess.run(command, shell=True, capture_output=True, text=True, check=True).stdout


def bcftools(repeats):
    for name in ("mod_1000g_3samples", "mod_silverside_lowdepth_30"):
        if not (folder := DATA / name).is_dir():
            print(f"\n{name}: skipped, as there is no real data in {DATA}")
            continue
        pileup = f"bcftools mpileup -Ou -B -I -q20 -Q13 -f {folder}/ref.fa {folder}/*.bam"
        theirs = parse_vcf(output_of(f"{pileup} | bcftools call -mv -f GQ"))
        options = {"method": "multiallelic", "profile": "none", "proper_pairs": True}
        for flag in ("", " --keep-misaligned"):
            bams = sorted(folder.glob("*.bam"))
            ours = parse_vcf(vcf_of(bams, folder / "ref.fa", keep_misaligned=bool(flag), **options))
            print(f"\n{name}{flag}: {len(ours):,} sites, and {len(theirs):,} from bcftools")
            for label, share in agreement(ours, theirs).items():
                print(f"  {label}: {share:.1%}")


def maq(repeats):
    """maq aligns the reads, and both programs call from its alignments."""
    name = simulated(
        "for_maq", "--length 300k --depth 12 --read-length 50 --damage 0 --theta 0.004"
    )
    run(
        f"samtools fastq {name}.bam > maq.fq && maq fastq2bfq maq.fq maq.bfq && "
        f"maq fasta2bfa {name}.fa maq.bfa && maq map maq.map maq.bfa maq.bfq && "
        "maq assemble -t 0.85 -Q 1000 maq.cns maq.bfa maq.map"
    )
    lines = []
    for row in (line.split("\t") for line in output_of("maq mapview maq.map").splitlines()):
        fields = [row[0], 16 * (row[3] == "-"), row[1], row[2], row[6], f"{row[13]}M", "*", 0, 0]
        lines.append("\t".join(map(str, [*fields, row[14].upper(), row[15]])) + "\n")
    rows = (line.split("\t") for line in output_of("maq cns2view maq.cns").splitlines())
    theirs = {int(row[1]): (IUPAC.get(row[3]), int(row[4]), row[2]) for row in rows}
    options = {"method": "maq", "profile": "none", "min_mapq": 0, "min_baseq": 1, "all_sites": True}
    pairs = [
        (r, *theirs[r.position])
        for r in parse_vcf(vcf_of("".join(lines), Path(f"{name}.fa"), **options))
    ]
    variants = [pair for pair in pairs if {pair[0].bases, pair[1]} != {pair[3] * 2}]
    sure = [pair for pair in variants if pair[2] >= 20]
    print("\nmaq, on 300 kb at 12x: equal genotypes")
    for label, chosen in (
        ("all sites", pairs),
        ("a variant in either", variants),
        ("those of quality 20 in maq", sure),
    ):
        equal = sum(record.bases == bases for record, bases, _, _ in chosen)
        print(f"  {label}: {equal:,} of {len(chosen):,} ({equal / len(chosen):.2%})")
    gaps = [record.GQ - quality for record, bases, quality, _ in variants if record.bases == bases]
    print(f"  GQ less maq's quality at variants, quartiles: {np.percentile(gaps, [25, 50, 75])}")


if __name__ == "__main__":
    parts, repeats = arguments(__doc__, {"bcftools": bcftools, "maq": maq})
    for part in parts:
        part(repeats)
