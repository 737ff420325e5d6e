"""What each part of our own gains over the library's: python -m tests.benchmarks.own_parts"""

import shlex
import statistics
import sys
import tempfile
from pathlib import Path

from tests.benchmarks.measuring import STREAMCALL, arguments, compare, report, run, simulated

PYTHON = shlex.quote(sys.executable)
STOCK_PARTS = shlex.quote(str(Path(__file__).with_name("stock_parts.py")))


def swapped(part, cache, job):
    return f"STREAMCALL_CACHE_DIR={cache} {PYTHON} {STOCK_PARTS} {part} {job}"


def default_job(repeats):
    """The gains are smaller than the machine's drift, so each run is set against its neighbour."""
    name = simulated("20M_10x", "--length 20M")
    parts = ("signed_indexes", "thread_pool", "deflate_wrapper", "pysam_fasta", "with_numba")
    job = f"-q {name}.bam -f {name}.fa"
    with tempfile.TemporaryDirectory() as caches:
        # On one thread, no second process compiles some kernels in the usual way.
        run(swapped("signed_indexes", f"{caches}/signed_indexes", f"{job} --threads 1"))
        commands = [
            swapped(part, f"{caches}/{part if part == 'signed_indexes' else 'usual'}", job)
            for part in ("nothing", *parts)
        ]
        # The first round compiles.
        _, *rounds = ([run(one).seconds for one in commands] for _ in range(5 * repeats))
    print("\nThe default job's time with a stock part, over that with ours")
    for column, part in enumerate(parts, 1):
        low, median, high = statistics.quantiles(times[column] / times[0] for times in rounds)
        report(f"{part} (quartiles {low:.2f} and {high:.2f})", median, at_least=1)


def first_run(repeats):
    name = simulated("tiny", "--length 200k")
    with tempfile.TemporaryDirectory() as caches:
        commands = {
            part: swapped(
                part, f"$(mktemp -d -p {caches})", f"-q {name}.bam -f {name}.fa --threads 1"
            )
            for part in ("nothing", "stock_compiler")
        }
        ours, stock = compare("The first run, which compiles", commands, repeats).values()
    report("Numba's own compiler over ours", stock.seconds / ours.seconds, at_least=1)


def parsers(repeats):
    name = simulated("50M_10x", "--length 50M")
    bam, fasta = f"{name}.bam", f"{name}.fa"
    fields = "read.query_sequence, read.query_qualities, read.cigartuples"
    loop = f"import pysam\nfor read in pysam.AlignmentFile('{bam}', threads=2): {fields}"
    commands = {
        "the whole default job": f"{STREAMCALL} -q {bam} -f {fasta}",
        "pysam, only reading": f"{PYTHON} -c {shlex.quote(loop)}",
    }
    ours, stock = compare("Reading alignments", commands, repeats).values()
    report("pysam's reading over the whole job", stock.seconds / ours.seconds, at_least=1)


if __name__ == "__main__":
    parts, repeats = arguments(
        __doc__, {"job": default_job, "first": first_run, "parsers": parsers}
    )
    for part in parts:
        part(repeats)
