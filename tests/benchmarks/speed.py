"""Speed and memory beside samtools and bcftools, which must be on the PATH.

python -m tests.benchmarks.speed [PART ...]
"""

import os
import shlex
import subprocess
import sys
from pathlib import Path

from tests.benchmarks.measuring import DATA, STREAMCALL, arguments, compare, report, run, simulated

DAMAGE = "--pmd 'Exponential[0.3,0.3,0.01]'"
PAIRS = "--depth 30 --read-length 150 --paired --fragment-length 350 --length-sd 80 --damage 0"
# As real libraries are, these make about 0.8 bytes of BAM for each base.
LIBRARY = "--fragment-length 55 --length-sd 15 --min-length 30 --read-length 100 --binned-qualities"
NATIVE = "env -u NUMBA_CPU_NAME -u NUMBA_CPU_FEATURES"
INFO = Path("/proc/cpuinfo")
FEATURES = INFO.read_text().split() if INFO.exists() else []


def as_a_laptop():
    """Two cores, and no AVX-512."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    if "avx2" in FEATURES:
        os.environ.update(NUMBA_CPU_NAME="x86-64-v3", NUMBA_CPU_FEATURES="")


def library(length, depth, contigs=1):
    settings = f"--length {length} --depth {depth} --contigs {contigs} {LIBRARY}"
    return simulated(f"library_{length}_{depth}x", settings)


def streamcall(name, options=""):
    return f"{STREAMCALL} {name}.bam -f {name}.fa {options}"


def piped(name, options=""):
    return f"samtools view {name}.bam | {STREAMCALL} -f {name}.fa {options}"


def bcftools(name, options=""):
    return f"bcftools mpileup {options} -Ou -B -I -f {name}.fa {name}.bam | bcftools call -mv"


def floor(name):
    return f"samtools view -c {name}.bam"


def at_depth(name, repeats, floors, *, times_view=None, with_peer=False):
    """The default job and `qc` on one library, with their targets in floors."""
    commands = {
        "samtools view -c": floor(name),
        "streamcall": streamcall(name),
        "streamcall qc": f"{STREAMCALL} qc {name}.bam -f {name}.fa",
    }
    if "3G" not in name:
        commands["streamcall --threads 1"] = streamcall(name, "--threads 1")
    if times_view:
        commands["samtools view"] = f"samtools view {name}.bam"
        commands["samtools view | streamcall"] = piped(name)
    if with_peer:
        commands["bcftools, a hundredth of it"] = bcftools(name, "-r chr1:1-30000000")
    if "avx512f" in FEATURES:
        commands["streamcall with AVX-512"] = f"{NATIVE} {streamcall(name)}"
    run(f"cat {name}.bam {name}.fa")  # so that none is the first to read them from the disk
    small = library("10M", 10)
    for command in commands.values():
        if STREAMCALL in command:
            run(command.replace(name, small))  # fills the kernel cache
    costs = compare(name, commands, repeats, warm=False)
    seconds = {label: cost.seconds for label, cost in costs.items()}
    for label in ("streamcall", "streamcall qc", "streamcall with AVX-512"):
        if label in seconds:
            report(f"floors, {label}", seconds[label] / seconds["samtools view -c"], at_most=floors)
    if times_view:
        ratio = seconds["samtools view | streamcall"] / seconds["samtools view"]
        report("piped, time over samtools view's", ratio, at_most=times_view)
    if with_peer:
        whole = 100 * seconds["bcftools, a hundredth of it"]  # which would take about an hour
        report("times as fast as bcftools", whole / seconds["streamcall"], at_least=20)
    report("peak MB", costs["streamcall"].megabytes, at_most=230)


def main_job(repeats):
    at_depth(library("500M", 1), repeats, 2.5, times_view=2)
    at_depth(library("500M", 0.1), repeats, 8)
    at_depth(library("50M", 10), repeats, 1.6, times_view=1.5)


def whole_genome(repeats):
    at_depth(library("3G", 0.1, contigs=24), repeats, 5)
    at_depth(library("3G", 1, contigs=24), repeats, 2.5, times_view=2, with_peer=True)


def more_cores(repeats):
    script = Path(__file__).with_name("shared_work.py")
    for name in (library("500M", 1), library("50M", 10)):
        command = [sys.executable, script, f"{name}.bam", "-f", f"{name}.fa"]
        runs = [subprocess.run(command, capture_output=True, check=True) for _ in range(repeats)]
        serial = 1 - sorted(float(one.stdout) for one in runs)[repeats // 2]
        commands = {
            f"--threads {count}": streamcall(name, f"--threads {count}") for count in (2, 8)
        }
        two, eight = compare(name, commands, 1, warm=False).values()
        report("MB for each further thread", (eight.megabytes - two.megabytes) / 6, at_most=30)
        report(
            "share of one thread's time that is Python's or the main thread's", serial, at_most=0.1
        )
        for cores in (2, 4, 8):
            # At worst the workers wait for that part, and at best they work beside it.
            worst, best = 1 / (serial + (1 - serial) / cores), min(1 / serial, cores)
            print(f"  expect {worst:.1f} to {best:.1f} times the speed on {cores} cores")


def contaminated(repeats):
    for name in (library("500M", 1), library("50M", 10)):
        commands = {
            "streamcall": streamcall(name),
            "--contamination 0.1": streamcall(name, "--contamination 0.1"),
        }
        clean, mixed = compare(name, commands, repeats).values()
        report("time over the default job's", mixed.seconds / clean.seconds, at_most=1.5)


def learning(repeats):
    name = library("10M", 10)
    commands = {
        "streamcall": streamcall(name),
        "streamcall, damage given": streamcall(name, DAMAGE),
        "the same, piped": piped(name, DAMAGE),
        "bcftools": bcftools(name),
        "samtools view -c": floor(name),
    }
    learnt, given, from_pipe, peer, decoding = compare("10 Mb at 10x", commands, repeats).values()
    report("times as fast as bcftools, damage given", peer.seconds / given.seconds, at_least=12)
    report("the same, piped", peer.seconds / from_pipe.seconds, at_least=10)
    report("MB that learning adds", learnt.megabytes - given.megabytes, at_most=40)
    added = (learnt.seconds - given.seconds) / decoding.seconds
    report("time that learning adds, in units of samtools view -c", added, at_most=1)


def other_reads(repeats):
    name = simulated("10M_30x_pairs", f"--length 10M {PAIRS}")
    commands = {"streamcall": streamcall(name), "bcftools": bcftools(name)}
    ours, peer = compare("10 Mb at 30x, 150 bp pairs", commands, repeats).values()
    report("times as fast as bcftools", peer.seconds / ours.seconds, at_least=10)
    report("peak MB", ours.megabytes, at_most=256)


def memory(repeats):
    commands = {
        "5 Mb at 3x": streamcall(library("5M", 3)),
        "50 Mb at 3x": streamcall(library("50M", 3)),
        "500 Mb at 3x": streamcall(library("500M", 3, contigs=4)),
        "3 Gb at 1x, piped": piped(library("3G", 1, contigs=24)),
    }
    run(commands["5 Mb at 3x"] + " && " + piped(library("5M", 3)))  # fills the kernel cache
    peaks = [cost.megabytes for cost in compare("Memory", commands, 1, warm=False).values()]
    report("highest peak over the lowest", max(peaks) / min(peaks), at_most=1.1)
    report("peak MB", max(peaks), at_most=230)


def start_up(repeats):
    job = streamcall(simulated("tiny", "--length 2k"))
    importing = f"{shlex.quote(sys.executable)} -c 'import numba'"
    commands = {
        "import numba": importing,
        "streamcall --help": f"{STREAMCALL} --help",
        "2 kb at 10x": job,
    }
    unit, helping, warm = compare("Start-up", commands, 5 * repeats).values()
    # The unit is measured again between the long runs, since the machine's speed may have drifted.
    commands = {
        "import numba, 10 times": " && ".join([importing] * 10),
        "2 kb at 10x": f'STREAMCALL_CACHE_DIR="$(mktemp -d cache.XXXX)" {job} && rm -r cache.*',
    }
    units, cold = compare("The first run ever", commands, repeats, warm=False).values()
    report("--help, in units of importing Numba", helping.seconds / unit.seconds, at_most=1)
    report("a tiny input", warm.seconds / unit.seconds, at_most=2.5)
    report("the first run", cold.seconds / (units.seconds / 10), at_most=36)
    report("its peak MB", cold.megabytes, at_most=600)


def every_site(repeats):
    name = library("10M", 10)
    pileup = f"bcftools mpileup -Ou -B -I -a FORMAT/DP -f {name}.fa {name}.bam"
    commands = {
        "streamcall --all-sites": streamcall(name, "--all-sites"),
        "bcftools call -m": f"{pileup} | bcftools call -m",
        "streamcall --gvcf": streamcall(name, "--gvcf"),
        "bcftools call -m --gvcf": f"{pileup} | bcftools call -m --gvcf 0,5,10,20",
        "samtools view -c": floor(name),
    }
    sites, peer_sites, blocks, peer_blocks, decoding = compare(
        "Every site of 10 Mb at 10x", commands, repeats
    ).values()
    report("floors, all sites", sites.seconds / decoding.seconds, at_most=6)
    report("floors, gVCF", blocks.seconds / decoding.seconds, at_most=4.5)
    report("times as fast, all sites", peer_sites.seconds / sites.seconds, at_least=8)
    report("times as fast, gVCF", peer_blocks.seconds / blocks.seconds, at_least=8)
    report("peak MB", max(sites.megabytes, blocks.megabytes), at_most=256)


def site_list(name, step):
    """A transition at every ``step``-th base, as a .snp file."""
    if not Path(path := f"{name}_{step}.snp").exists():
        program = """/^>/ { contig = substr($1, 2); at = 0; next }
            { for (i = step - at % step; i <= length($0); i += step) { base = substr($0, i, 1)
                print "s" ++n, contig, 0, at + i, base, substr("GTAC", index("ACGT", base), 1) }
              at += length($0) }"""
        run(f"awk -v step={step} '{program}' {name}.fa > draft && mv draft {path}")
    return path


def listed_sites(repeats):
    options = "--method random-base --eigenstrat out --alleles"
    for name, floors in ((library("50M", 10), 1), (library("500M", 1), 1.3)):
        sites = site_list(name, 2500)
        run(f"cut -d' ' -f2,4 {sites} | tr ' ' '\\t' > positions")
        commands = {
            "streamcall": streamcall(name, f"{options} {sites}"),
            "samtools mpileup -B -l": f"samtools mpileup -B -l positions -f {name}.fa {name}.bam",
            "samtools view -c": floor(name),
        }
        ours, peer, decoding = compare(f"A site in 2,500 of {name}", commands, repeats).values()
        report("floors", ours.seconds / decoding.seconds, at_most=floors)
        report("time over that of samtools", ours.seconds / peer.seconds, at_most=1)
    name = simulated("50M_1x", "--length 50M --depth 1")
    commands = {
        "1.2 million sites": streamcall(name, f"{options} {site_list(name, 41)}"),
        "50 million sites": streamcall(name, f"{options} {site_list(name, 1)}"),
    }
    costs = compare("Long site lists, over 50 Mb at 1x", commands, 1, warm=False).values()
    report("peak MB", max(cost.megabytes for cost in costs), at_most=300)


def many_samples(repeats):
    if (folder := DATA / "mod_silverside_lowdepth_30").is_dir():
        inputs = f"-f {folder}/ref.fa {folder}/*.bam"
        ours = f"{STREAMCALL} {inputs} --method multiallelic"
        commands = {
            "streamcall --profile none": f"{ours} --profile none",
            "streamcall, learning": ours,
            "bcftools": f"bcftools mpileup -Ou -B -I {inputs} | bcftools call -mv",
        }
        given, learning, peer = compare("30 silversides", commands, repeats).values()
        report("times as fast as bcftools", peer.seconds / given.seconds, at_least=5)
        report("times as fast, learning", peer.seconds / learning.seconds, at_least=4)
        report("peak MB", max(given.megabytes, learning.megabytes), at_most=400)
    name = simulated("500_samples", "--length 100k --depth 4 --samples 500")
    if not Path(f"{name}.list").exists():
        run(f"mkdir -p {name} && samtools split -f '{name}/%!.bam' {name}.bam")
        run(f"ls {name}/*.bam > {name}.list")
    command = (
        f"ulimit -n 1024; {STREAMCALL} --input-list {name}.list -f {name}.fa --method multiallelic"
    )
    (cost,) = compare(
        "500 files of 100 kb at 4x, learning", {"streamcall": command}, 1, warm=False
    ).values()
    report("peak MB", cost.megabytes, at_most=1000)


def indels(repeats):
    name = simulated(
        "3M_30x_indels", "--length 3M --depth 30 --read-length 100 --indel-rate 0.00015"
    )
    commands = {"SNPs only": streamcall(name), "--indels": streamcall(name, "--indels")}
    snps, both = compare("3 Mb at 30x, 100 bp, with 150 indels a Mb", commands, repeats).values()
    report("time with indels", both.seconds / snps.seconds, at_most=1.5)
    report("peak MB", both.megabytes, at_most=256)


def sparse(repeats):
    if not DATA.is_dir():
        print(f"\nSparse reads: skipped, as there is no real data in {DATA}")
        return
    human, mammoth = DATA / "anc_human_halfudg_jk2067", DATA / "anc_mammoth_mt"
    commands = {
        "12,000 reads over 3 Gb": f"{STREAMCALL} {human}/JK2067.bam -f {human}/ref.fa.gz",
        "a 16 kb mitochondrion": f"{STREAMCALL} {mammoth}/JK2802.bam -f {mammoth}/ref.fa",
    }
    wide, small = compare("Sparse reads", commands, 3 * repeats).values()
    report("times as long over 3 Gb", wide.seconds / small.seconds, at_most=2)


if __name__ == "__main__":
    parts, repeats = arguments(
        __doc__,
        {
            "main": main_job,
            "genome": whole_genome,
            "cores": more_cores,
            "contamination": contaminated,
            "learning": learning,
            "other": other_reads,
            "memory": memory,
            "start": start_up,
            "sparse": sparse,
            "every": every_site,
            "listed": listed_sites,
            "samples": many_samples,
            "indels": indels,
        },
    )
    as_a_laptop()
    for part in parts:
        part(repeats)
