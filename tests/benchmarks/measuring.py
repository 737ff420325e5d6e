"""Timing commands side by side. This process stays small, as a child's peak memory includes it."""

import argparse
import os
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

STREAMCALL = shlex.quote(str(Path(sys.executable).with_name("streamcall")))
DATA = Path(os.environ.get("STREAMCALL_TEST_DATA", Path(__file__).parents[3] / "shared/data"))


class Cost(NamedTuple):
    seconds: float
    megabytes: float  # of the largest process
    processor_seconds: float


def arguments(description, parts):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)} (default: all)")
    default = Path(tempfile.gettempdir(), "streamcall-benchmarks")
    parser.add_argument("--folder", type=Path, default=default, help="keeps the simulated input")
    parser.add_argument("--repeats", type=int, default=3)
    parsed = parser.parse_args()
    parsed.folder.mkdir(exist_ok=True)
    os.chdir(parsed.folder)
    return [parts[name] for name in parsed.parts or parts], parsed.repeats


def simulated(name, settings):
    if not Path(f"{name}.truth.vcf").exists():
        run(f"{STREAMCALL} simulate -q {name} {settings}")
    return name


def run(command, environment=None):
    with tempfile.TemporaryFile() as messages:
        started = time.perf_counter()
        process = subprocess.Popen(
            ["bash", "-o", "pipefail", "-c", command],
            stdout=subprocess.DEVNULL,
            stderr=messages,
            env=os.environ | (environment or {}),
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        if status:
            messages.seek(0)
            sys.exit(f"{command} failed:\n{messages.read().decode()}")
    return Cost(
        seconds,
        usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024),
        usage.ru_utime + usage.ru_stime,
    )


def compare(title, commands, repeats, *, warm=True):
    """Run the commands in turn, so that a busy spell slows them alike, and keep the medians.

    A peer that takes over half a minute runs once: spells even out over that.
    """
    for command in commands.values():
        if STREAMCALL in command and warm:
            run(command)  # fills the kernel cache
    runs = {name: [] for name in commands}
    for _ in range(repeats):
        for name, command in commands.items():
            if not (runs[name] and runs[name][0].seconds > 30 and STREAMCALL not in command):
                runs[name].append(run(command))
    print(f"\n{title}")
    costs = {}
    for name in commands:
        seconds, megabytes, busy = zip(*runs[name], strict=True)
        costs[name] = Cost(statistics.median(seconds), max(megabytes), statistics.median(busy))
        spread = f"({min(seconds):.2f} to {max(seconds):.2f})"
        print(f"  {name:<34}{costs[name].seconds:8.2f} s {spread:<20}", end="")
        print(f"{statistics.median(busy):8.2f} CPU s {max(megabytes):6.0f} MB")
    return costs


def report(label, value, *, at_least=None, at_most=None):
    met = value >= at_least if at_most is None else value <= at_most
    target = f"at least {at_least}" if at_most is None else f"at most {at_most}"
    print(f"  -> {label}: {value:.3g} (target {target}: {'met' if met else 'MISSED'})", flush=True)
