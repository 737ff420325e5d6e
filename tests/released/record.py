"""Record what a release promises, in a folder of its version's name. Run it on that release:

python -m tests.released.record

It uses the public interface alone. Add to it what a release adds to that.
"""

import dataclasses
import gzip
import json
import pickle
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pysam

import streamcall

COMMAND = str(Path(sys.executable).with_name("streamcall"))
COMMANDS = ("call", "theta", "learn", "k-allele", "mapq", "simulate", "workflow")
COMMANDS += ("qc", "compile", "pack")
# No prior and no filter that judges reads, so that the likelihoods depend on the profile alone.
LIKELIHOODS = ["--method", "mle", "--all-sites", "--keep-misaligned", "--format-fields", "GT,GL"]
# Between them, these give every term of a profile a value of its own.
LIBRARIES = {
    "cut": "--fragment-length 70 --length-sd 25 --quality-scale 0.8",
    "pairs": "--paired --fragment-length 75 --length-sd 20 --library single-stranded",
}
LENGTH = 1500
CLASSES = ("ThetaEstimate", "QcRow", "CallArrays")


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


def headings(scratch):
    """The columns of each table, from a run on two samples."""
    run("simulate", "two", "--length", "3k", "--samples", "2", "--theta", "0.01", folder=scratch)
    job = ["two.bam", "-f", "two.fa", "--alleles", "two.truth.vcf", "--profile", "none"]
    run(*job[:3], "--roh", "roh.tsv", folder=scratch)
    options = ["--qc-output", "qc.tsv", "--kinship", "kinship.tsv", "--kinship-baseline", "0.25"]
    options += ["--library-qc", "libraries.tsv"]
    run(*job, *options, "--eigenstrat", "table", folder=scratch)
    names = ["qc.tsv", "kinship.tsv", "roh.tsv", "table.janno", "libraries.tsv"]
    return {name: " ".join((scratch / name).read_text().split("\n")[0].split()) for name in names}


def fields_of(name):
    kind = getattr(streamcall, name)
    return " ".join(
        getattr(kind, "_fields", None) or (one.name for one in dataclasses.fields(kind))
    )


def pickled(folder):
    """A profile that has been used, and the rows of theta."""
    profile = streamcall.Profile.load(folder / "profile.json")
    job = {"reference": folder / "reference.fa", "profile": profile}
    rows = list(streamcall.estimate_theta(folder / "reads.sam.gz", **job))
    return gzip.compress(pickle.dumps((profile, rows), protocol=4), mtime=0)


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
    gvcf = run(*job, "--gvcf", "--indels", folder=folder)
    (folder / "stored.g.vcf.gz").write_bytes(gzip.compress(gvcf, mtime=0))
    reports = ["--stats", "stats.json", "--multiqc", "row_mqc.json", "--theta-output", "theta.tsv"]
    run(*job, *reports, folder=folder)
    (folder / "objects.pickle.gz").write_bytes(pickled(folder))
    interface = {
        "flags": {command: " ".join(flags_of(command)) for command in COMMANDS},
        "names": " ".join(streamcall.__all__),
        "headings": headings(scratch),
        **{name: fields_of(name) for name in CLASSES},
    }
    (folder / "interface.json").write_text(json.dumps(interface, indent=1) + "\n")


if __name__ == "__main__":
    target = Path(__file__).parent.resolve() / streamcall.__version__
    target.mkdir()
    with tempfile.TemporaryDirectory() as temporary:
        record(target, Path(temporary))
