"""What reading through an index costs, in processor time with that of any child process.

python -m tests.benchmarks.regions [PART ...]
"""

import shutil
from pathlib import Path

from tests.benchmarks.measuring import STREAMCALL, arguments, compare, report, simulated
from tests.benchmarks.speed import as_a_laptop, library, streamcall


def regions(repeats):
    job = streamcall(library("10M", 10), "--threads 1")
    Path("scattered.bed").write_text(
        "".join(f"chr1\t{at}\t{at + 100}\n" for at in range(0, 10_000_000, 100_000))
    )
    commands = {
        "the whole file": job,
        "-r chr1": f"{job} -r chr1",
        "100 scattered targets": f"{job} --targets scattered.bed",
    }
    whole, contig, _ = compare("10 Mb at 10x, on one contig", commands, repeats).values()
    ratio = contig.processor_seconds / whole.processor_seconds
    report("processor time with -r, over that without", ratio, at_most=1.1)


def many_files(repeats):
    name = simulated("200k_1x", "--length 200k --depth 1")
    (folder := Path(f"{name}_copies")).mkdir(exist_ok=True)
    for number in range(200):
        for ending in ("bam", "bam.bai"):
            shutil.copy(f"{name}.{ending}", folder / f"{number}.{ending}")
    job = f"{STREAMCALL} {folder}/*.bam -f {name}.fa --profile none --threads 1"
    commands = {"the whole files": job, "-r chr1": f"{job} -r chr1"}
    whole, contig = compare("200 files of 200 kb at 1x", commands, repeats).values()
    report("peak MB with -r, over that without", contig.megabytes / whole.megabytes, at_most=1.2)


if __name__ == "__main__":
    parts, repeats = arguments(__doc__, {"regions": regions, "files": many_files})
    as_a_laptop()
    for part in parts:
        part(repeats)
