"""Running streamcall and its peers, and reading what they write."""

import contextlib
import importlib.util
import io
import logging
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import pytest

import streamcall
from streamcall.cli.main import main
from streamcall.config.commands import make_options
from streamcall.pipeline.run import Run
from streamcall.simulate.run import simulate as run_simulation
from streamcall.simulate.settings import SimulationSettings
from streamcall.summaries.theta import GenomeTheta

ROOT = Path(__file__).parents[2]
COMMAND = str(Path(sys.executable).with_name("streamcall"))
TRUE_DAMAGE = "Exponential[0.3,0.3,0.01]"


class Record(NamedTuple):
    contig: str
    position: int
    alleles: list[str]
    quality: float | None
    info: str
    samples: list[dict[str, str]]
    filter: str = "."

    def __getattr__(self, field):
        """A FORMAT field of the first sample: a number, a list of them, or text."""
        text = self.samples[0][field]
        if field == "GT":
            return text
        values = [None if part == "." else float(part) for part in text.split(",")]
        return values if field in ("AD", "PL", "GL", "GP", "AP") else values[0]

    def sample(self, column):
        return self._replace(samples=[self.samples[column]])

    def note(self, key):
        return float(dict(entry.partition("=")[::2] for entry in self.info.split(";"))[key])

    @property
    def bases(self):
        """The genotype as sorted letters, such as ``AG``."""
        indexes = self.GT.replace("|", "/").split("/")
        return "".join(
            sorted("." if index == "." else self.alleles[int(index)] for index in indexes)
        )


def record_lines(vcf):
    text = vcf.decode() if isinstance(vcf, bytes) else vcf
    return [line for line in text.splitlines() if not line.startswith("#")]


def parse_vcf(vcf):
    records = []
    for line in record_lines(vcf):
        contig, position, _, reference, others, quality, mark, info, keys, *samples = line.split(
            "\t"
        )
        records.append(
            Record(
                contig,
                int(position),
                [reference, *(others.split(",") if others != "." else [])],
                None if quality == "." else float(quality),
                info,
                [dict(zip(keys.split(":"), sample.split(":"), strict=False)) for sample in samples],
                mark,
            )
        )
    return records


def vcf_of(reads, reference, **options):
    """``reads`` is a path, or the bytes or text of a stream."""
    if isinstance(reads, str | bytes):
        reads = io.BytesIO(reads.encode() if isinstance(reads, str) else reads)
    return b"".join(streamcall.call(reads, reference=reference, **options))


def lines_of(reads, reference, **options):
    return record_lines(vcf_of(reads, reference, **options))


def call(case, **options):
    """Every covered site of a Case, with stated qualities unless a model is given."""
    if not options.keys() & {"pmd", "recal"}:
        options.setdefault("profile", "none")
    return parse_vcf(vcf_of(case.sam, case.fasta, **{"all_sites": True} | options))


def qc_of(reads, reference, **options):
    """Without the warnings, which repeat the rows' notes."""
    with warnings.catch_warnings(action="ignore", category=streamcall.StreamcallWarning):
        return streamcall.qc(reads, reference=reference, **options)


def warnings_in(reads, reference, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        vcf_of(reads, reference, **options)
    return [str(one.message) for one in caught if one.category is streamcall.StreamcallWarning]


def finished_run(reads, **options):
    with Run(reads, make_options("call", options), use_md=True) as run:
        run.summaries.include(GenomeTheta)
        for _ in run.vcf(""):
            pass
    return run


def cli(*arguments, cwd=".", **of_the_process):
    """Run a command line, and return what `subprocess.run` would.

    It runs in this process, which takes a tenth of the time, unless it needs one of its own.
    """
    if of_the_process:
        return installed(*arguments, cwd=cwd, **of_the_process)
    arguments, logger = [*map(str, arguments)], logging.getLogger("streamcall")
    with (
        contextlib.chdir(cwd),
        _redirected("stdin", 0),
        _redirected("stdout", 1) as out,
        _redirected("stderr", 2) as errors,
    ):
        try:
            status = main(arguments)
        except SystemExit as leaving:  # as after --help
            status = leaving.code
        finally:
            logger.setLevel(logging.NOTSET)
    return subprocess.CompletedProcess(arguments, status, bytes(out), bytes(errors))


@contextlib.contextmanager
def _redirected(name, descriptor):
    """Put a file in the place of a standard stream, for C too. Yields what it holds at the end."""
    written, saved, stream = bytearray(), os.dup(descriptor), getattr(sys, name)
    with tempfile.TemporaryFile() as file:
        os.dup2(file.fileno(), descriptor)
        try:
            with open(descriptor, "w" if descriptor else "r", closefd=False) as stand_in:
                setattr(sys, name, stand_in)
                yield written
        finally:
            setattr(sys, name, stream)
            os.dup2(saved, descriptor)
            os.close(saved)
        file.seek(0)
        written += file.read()


def installed(*arguments, stdin=b"", environment=None, **more):
    """Run the installed command in a process of its own."""
    return subprocess.run(
        [COMMAND, *map(str, arguments)],
        input=stdin.encode() if isinstance(stdin, str) else stdin,
        capture_output=True,
        env=os.environ | (environment or {}),
        timeout=600,
        **more,
    )


def error_of(result, status=1):
    """The one line that a failed command printed."""
    lines = [line for line in result.stderr.decode().splitlines() if "compiling" not in line]
    assert result.returncode == status, lines
    assert len(lines) == 1 and lines[0].startswith("streamcall: error: "), lines
    return lines[0]


def bcftools(*arguments):
    """pysam's bcftools, in a process of its own so that htslib's warnings can be seen."""
    program = (
        "import sys, pysam, pysam.bcftools as tools; pysam.set_verbosity(3); "
        "tool = getattr(tools, sys.argv[1]); sys.stdout.write(tool(*sys.argv[2:])); "
        "sys.stderr.write(tool.get_messages())"
    )
    command = [sys.executable, "-c", program, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True)


def thorough(*values):
    """Parameters that take too long for the quick tests. They are tried with bounds checks too."""
    return pytest.param(*values, marks=[pytest.mark.slow, pytest.mark.bounds])


def absent(reason):
    """CI has everything. Elsewhere, a test that lacks something is skipped."""
    (pytest.fail if os.environ.get("STREAMCALL_TEST_EVERYTHING") else pytest.skip)(reason)


def system_tool(name):
    return shutil.which(name) or absent(f"{name} is not installed")


def need_package(name):
    return importlib.util.find_spec(name) or absent(f"{name} is not installed")


def peak_of(*arguments, **more):
    """The installed command's result and its peak memory in MB, with its kernels compiled."""
    # A small process in between, since a child's peak includes what its parent held.
    program = (
        "import resource, subprocess, sys; status = subprocess.call(sys.argv[1:]); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr); "
        "sys.exit(status)"
    )
    command = [sys.executable, "-c", program, COMMAND, *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, timeout=600, **more)
    if b"compiling" in result.stderr:
        result = subprocess.run(command, capture_output=True, timeout=600, **more)
    result.stderr, _, peak = result.stderr.rstrip().rpartition(b"\n")
    return result, int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e6


class Simulation(NamedTuple):
    fasta: Path
    bam: Path
    truth: Path

    @property
    def panel(self):
        """Written with a karyotype or contamination."""
        return self.fasta.with_suffix(".panel.vcf")

    @property
    def for_imputation(self):
        """The options that name what ``panel_people`` writes."""
        named = {"haplotypes": ".haplotypes.vcf.gz", "genetic_map": ".map"}
        return {option: str(self.fasta.with_suffix(ending)) for option, ending in named.items()}


def simulate(folder, **settings):
    folder.mkdir(exist_ok=True)
    run_simulation(folder / "sim", SimulationSettings(**settings))
    return Simulation(folder / "sim.fa", folder / "sim.bam", folder / "sim.truth.vcf")


def snp_genotypes(records):
    """{site: bases} of the calls that are SNPs."""
    return {
        (record.contig, record.position): record.bases
        for record in records
        if all(len(allele) == 1 for allele in record.alleles)
        and set(record.bases) - {record.alleles[0], "."}
    }


def f1_score(called, true):
    right = len(called.items() & true.items())
    return 2 * right / (len(called) + len(true))
