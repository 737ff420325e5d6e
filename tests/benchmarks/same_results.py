"""Check that a change leaves every result as it was, byte for byte, beside another install.

python -m tests.benchmarks.same_results /path/to/other/bin/streamcall [WORD ...]

Only the jobs whose names hold every WORD are run. The other install's results are kept.
"""

import argparse
import gzip
import hashlib
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.benchmarks.measuring import DATA, STREAMCALL, run, simulated

METHODS = "mle allele-presence random-base majority-base multiallelic maq maq-independent k-allele"
TABLES = "--eigenstrat e --plink p --beagle b.gz"
REPORTS = "--stats s.json --multiqc m_mqc.json --theta-output t.tsv"
# What differs from run to run, or from version to version.
UNSTABLE = re.compile(rb"(?m)^(time  .*|streamcall: compiling.*|##source=.*|.*_version\": \".*)\n")


def simulated_sets(folder):
    """Name: (reads and reference, a list of sites, the number of samples)."""
    for name, samples, settings in (
        ("single", 1, "--length 600k --contigs 3 --depth 8 --indel-rate 0.0005 --length-sd 15"),
        ("pairs", 1, "--length 300k --paired --fragment-length 80 --length-sd 20 --read-groups 2"),
        ("shallow", 1, "--length 12M --depth 1 --library single-stranded"),
        ("three", 3, "--length 200k --contigs 2 --depth 5 --indel-rate 0.0005"),
        ("twelve", 12, "--length 60k --depth 4 --theta 0.005"),
    ):
        prefix = simulated(str(folder / name), f"{settings} --samples {samples}")
        yield name, (f"{prefix}.bam -f {prefix}.fa", f"{prefix}.truth.vcf", samples)


def real_sets(folder, other):
    if not DATA.is_dir():
        return
    renamed = folder / "MT.fa"
    renamed.write_text((DATA / "mod_mtdna_1000g/rCRS.fasta").read_text().replace(">rCRS", ">MT"))
    golden = DATA / "error_models/atlas099_run/golden"
    sets = {"golden": (f"{golden}/s2.bam -f {golden}/s2.fasta", 1)}
    for place in sorted({bam.parent for bam in DATA.glob("[am]*/*.bam")}):
        bams = sorted(place.glob("*.bam"))
        reference = next((one for one in place.glob("ref.fa*") if one.suffix != ".fai"), renamed)
        reference = reference.with_suffix("") if reference.suffix == ".gzi" else reference
        if place.name.startswith("mod") and len(bams) > 1:
            sets[place.name] = (f"{place}/*.bam -f {reference}", len(bams))
            bams = bams[:1]
        sets |= {f"{place.name}.{bam.stem[:30]}": (f"{bam} -f {reference}", 1) for bam in bams}
    for name, (reads, samples) in sets.items():
        if not (sites := folder / f"{name}.vcf").exists():
            run(f"{other} {reads} --method mle --profile none --indels -o {sites}")
        yield name, (reads, sites, samples)


def jobs_of(reads, sites, samples, *, is_simulated):
    calls = {
        "default": f"{REPORTS} {TABLES}",
        "bare": "",
        **{method: f"--method {method}" for method in METHODS.split()},
        "gatk": "--method gatk",
        "indels": "--indels",
        "all-sites": "--all-sites --format-fields GT,DP,AD,GQ,PL,GP,AP,AB,AI",
        "listed": f"--alleles {sites} --indels {TABLES} --stats s.json",
        "drawn": f"--alleles {sites} --method random-base {TABLES} {REPORTS}",
        "preset": f"--profile double-stranded --prior theta {REPORTS}",
    }
    calls |= {"gvcf": "--gvcf --indels"} if samples == 1 else {"seqem": "--method seqem"}
    if is_simulated:
        calls |= {
            "flat": f"--prior flat --no-triallelic --all-sites {TABLES}",
            "haploid": f"--haploid chr1 --double-haploid {REPORTS} --window 20k",
            "tetraploid": "--method gatk --ploidy 4",
            "scored": "--min-pmds 1 --trim5 2 --max-depth 5 --stats s.json",
            "region": f"-r chr1:5001-40000 --profile none {REPORTS} --report r.html",
            "fixed": f"--theta 0.002 --alleles {sites} --theta-output t.tsv",
        }
    jobs = {name: f"streamcall {reads} {options}" for name, options in calls.items()}
    jobs["theta"] = f"streamcall theta {reads} --window 100k --stats s.json"
    bam, _, reference = reads.partition(" -f ")
    if samples == 1:
        jobs["learn"] = f"streamcall learn {reads}"
        jobs["piped"] = f"samtools view {bam} | streamcall -f {reference} --gvcf --method mle"
        jobs["mapq"] = f"streamcall mapq {reads}"
    if samples == 1 and is_simulated:
        atlas = f"streamcall atlas bam={bam} fasta={reference} out=a"
        tasks = "PMD", "recal", "estimateErrors", "theta window=100000", "call method=Bayesian"
        jobs["atlas"] = "; ".join(f"{atlas} task={task}" for task in tasks)
        jobs["headless"] = f"samtools view {bam} | streamcall --alleles {sites} {TABLES}"
    return jobs


def digests(program, job, folder):
    """Of the exit status, the messages and each file that the job writes."""
    if not (folder / "status").exists():
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        script = f'streamcall() {{ {program} "$@"; }}; {{ {job}; }} > stdout 2> stderr'
        status = subprocess.run(["bash", "-c", script], cwd=folder).returncode
        (folder / "status").write_text(str(status))
    found = {}
    for path in folder.iterdir():
        data = path.read_bytes()
        data = gzip.decompress(data) if path.suffix == ".gz" else data
        # In a long file only the header can be unstable, and the search is slow.
        cut = data.find(b"\n", 1 << 16) + 1 or len(data)
        head, rest = data[:cut], data[cut:]
        found[path.name] = hashlib.sha256(UNSTABLE.sub(b"", head) + rest).digest()
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other")
    parser.add_argument("words", nargs="*")
    default = Path(tempfile.gettempdir(), "streamcall-same-results")
    parser.add_argument("--folder", type=Path, default=default)
    given = parser.parse_args()
    folder = given.folder.resolve()
    folder.mkdir(exist_ok=True)
    shutil.rmtree(folder / "this", ignore_errors=True)
    jobs = {
        f"{name}.{kind}": job
        for sets, is_simulated in (
            (simulated_sets(folder), True),
            (real_sets(folder, given.other), False),
        )
        for name, about in sets
        for kind, job in jobs_of(*about, is_simulated=is_simulated).items()
        if all(word in f"{name}.{kind}" for word in given.words)
    }
    theirs = folder / hashlib.sha256(given.other.encode()).hexdigest()[:8]

    def differs(name):
        other = digests(given.other, jobs[name], theirs / name)
        this = digests(STREAMCALL, jobs[name], folder / "this" / name)
        if files := sorted({file for file, _ in other.items() ^ this.items()}):
            print(f"{name}: {', '.join(files)} differ", flush=True)
        else:
            shutil.rmtree(folder / "this" / name)
        return bool(files)

    with ThreadPoolExecutor(2) as pool:
        different = sum(pool.map(differs, jobs))
    refused = sum((theirs / name / "status").read_text() != "0" for name in jobs)
    print(f"{different} of {len(jobs)} jobs differ; the other install refused {refused}")
    print(f"its results are in {theirs}, and those that differ in {folder / 'this'}")
    return different > 0


if __name__ == "__main__":
    sys.exit(main())
