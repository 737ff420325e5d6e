"""Record what a release promises, in a folder of its version's name. Run it on that release:

python -m tests.released.record

It uses the public interface alone, so it needs no change from one release to the next.
"""

import dataclasses
import gzip
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pysam

import streamcall

COMMAND = str(Path(sys.executable).with_name("streamcall"))
COMMANDS = ("call", "theta", "learn", "k-allele", "mapq", "simulate", "workflow")
COMMANDS += ("qc", "compile")
# No prior and no filter that judges reads, so that the likelihoods depend on the profile alone.
LIKELIHOODS = ["--method", "mle", "--all-sites", "--keep-misaligned", "--format-fields", "GT,GL"]
# Between them, these give every term of a profile a value of its own.
LIBRARIES = {
    "cut": "--fragment-length 70 --length-sd 25 --quality-scale 0.8",
    "pairs": "--paired --fragment-length 75 --length-sd 20 --library single-stranded",
}
LENGTH = 1500


def run(*arguments, folder=None):
    return subprocess.run([COMMAND, *arguments], cwd=folder, check=True, capture_output=True).stdout


def flags_of(command):
    lines = re.findall(r"(?m)^  (-\S.*?)(?:  |$)", run(command, "--help").decode())
    return sorted(flag for line in lines for flag in re.findall(r"(?<!\S)-[\w-]+", line))


def simulate_reads(scratch):
    """One sample with a read group for each library. Returns the header and the reads."""
    reads = []
    for name, settings in LIBRARIES.items():
        settings += " --length 300k --depth 5 --heterozygosity 0.005 --divergence 0.003"
        run("simulate", name, *settings.split(), folder=scratch)
        lines = pysam.view(str(scratch / f"{name}.bam")).replace("sample1.rg1", name).splitlines()
        reads += [f"{name}.{line}\n" for line in lines]
    header = "".join(f"@RG\tID:{name}\tSM:sample\n" for name in LIBRARIES)
    return header, sorted(reads, key=lambda line: int(line.split("\t")[3]))


def record(folder, scratch):
    header, reads = simulate_reads(scratch)
    (scratch / "all.sam").write_text(header + "".join(reads))
    run("learn", "all.sam", "-f", "cut.fa", "-o", folder / "profile.json", folder=scratch)
    bases = pysam.FastaFile(str(scratch / "cut.fa")).fetch("chr1", 0, LENGTH)
    (folder / "reference.fa").write_text(f">chr1\n{bases}\n")
    kept = "".join(line for line in reads if int(line.split("\t")[3]) < LENGTH - 200)
    sam = f"@SQ\tSN:chr1\tLN:{LENGTH}\n{header}{kept}"
    (folder / "reads.sam.gz").write_bytes(gzip.compress(sam.encode(), mtime=0))

    job = ["reads.sam.gz", "-f", "reference.fa", "--profile", "profile.json"]
    vcf = run(*job, *LIKELIHOODS, folder=folder)
    (folder / "likelihoods.vcf.gz").write_bytes(gzip.compress(vcf, mtime=0))
    reports = ["--stats", "stats.json", "--multiqc", "row_mqc.json", "--theta-output", "theta.tsv"]
    run(*job, *reports, folder=folder)
    interface = {
        "flags": {command: " ".join(flags_of(command)) for command in COMMANDS},
        "names": " ".join(streamcall.__all__),
        "ThetaEstimate": " ".join(one.name for one in dataclasses.fields(streamcall.ThetaEstimate)),
    }
    (folder / "interface.json").write_text(json.dumps(interface, indent=1) + "\n")


if __name__ == "__main__":
    target = Path(__file__).parent.resolve() / streamcall.__version__
    target.mkdir()
    with tempfile.TemporaryDirectory() as temporary:
        record(target, Path(temporary))
