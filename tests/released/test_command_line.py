"""Scripts that were written against a release keep working."""

import signal
import subprocess
from pathlib import Path

import pytest

from streamcall.cli.atlas.translation import Translation, read_words
from streamcall.cli.parser import parse
from tests.helpers.running import COMMAND, cli, error_of, need_package, record_lines
from tests.released import examples
from tests.released.examples import as_arguments
from tests.released.record import flags_of

READS = ["reads.sam.gz", "-f", "reference.fa"]
# Those that test_the_other_flags gives, or that no example can.
OTHER_FLAGS = {"-f", "-h", "-o", "-q", "-r", "--help", "--version"}
OTHER_FLAGS |= {"--input-list", "--output", "--quiet"}


def succeeds(*arguments):
    result = cli(*arguments)
    assert result.returncode == 0, result.stderr
    return result


@pytest.mark.slow
def test_every_command_keeps_its_flags(interface):
    for command, flags in interface["flags"].items():
        assert set(flags.split()) <= set(flags_of(command)), command


def test_the_examples_use_every_flag(interface):
    def flags(*options):
        return {word for one in options for word in as_arguments(one)} | OTHER_FLAGS

    several = (examples.OF_SEVERAL_SAMPLES, examples.OF_PAIRS)
    calling = flags(*examples.CALL, *several, examples.WITH_MATPLOTLIB)
    simulating = " ".join([examples.SIMULATE, *examples.SIMULATE_MORE])
    used = {
        "call": calling,
        "theta": flags(*examples.THETA, examples.WITH_MATPLOTLIB),
        "learn": flags(examples.LEARN, *examples.LEARN_MORE),
        "qc": flags(*examples.QC, examples.WITH_MATPLOTLIB),
        "pack": flags({"threads": 1}),
        "compile": flags() | set(examples.COMPILE.split()),
        "workflow": calling | set(examples.WORKFLOW.split()),
        "simulate": flags({"theta": 0, "heterozygosity": 0}) | set(simulating.split()),
    }
    for command, given in used.items():
        assert set(interface["flags"].get(command, "").split()) <= given, command


@pytest.mark.parametrize("options", examples.CALL, ids=lambda options: list(options)[-1])
def test_call(inputs, options):
    assert succeeds("call", *READS, *as_arguments(options)).stdout.startswith(b"##fileformat=VCFv4")


def test_theta_and_learn(inputs):
    for options in examples.THETA:
        assert succeeds("theta", *READS, *as_arguments(options)).stdout.startswith(b"contig\t")
    for options in (examples.LEARN, *examples.LEARN_MORE):
        assert b"streamcall-profile" in succeeds("learn", *READS, *as_arguments(options)).stdout


def test_qc(inputs):
    for options in examples.QC:
        assert succeeds("qc", *READS, *as_arguments(options)).stdout.startswith(b"sample\t")


def test_pack(inputs):
    succeeds("pack", "frequencies.vcf", "--threads", "1", "-q", "-o", "panel.pack")
    assert b"RAF=0.5" in succeeds(*READS, "--haplotypes", "panel.pack").stdout


def test_compile_takes_its_flags():
    command, settings = parse(["compile", *examples.COMPILE.split()])
    assert (command, settings["cpu"]) == ("compile", "generic")


@pytest.mark.slow
@pytest.mark.parametrize("command", ["call", "theta"])
def test_the_report(inputs, command):
    need_package("matplotlib")
    succeeds(command, *READS, *as_arguments(examples.WITH_MATPLOTLIB))
    assert Path("report.html").read_text().startswith("<!DOCTYPE html>")


@pytest.mark.parametrize("command", ["call", "theta", "learn"])
def test_the_other_flags(inputs, command):
    short = succeeds(command, *READS, "-q", "-r", "chr1", "-o", "short")
    listed = ["--input-list", "inputs.txt", "--reference", "reference.fa", "--region", "chr1"]
    long = succeeds(command, *listed, "--quiet", "--output", "long")
    assert short.stdout == long.stdout == b"" and b"reads used" not in short.stderr + long.stderr
    assert record_lines(Path("short").read_text()) == record_lines(Path("long").read_text()) != []


def test_simulate_and_several_samples(inputs):
    for name, rate in (("one", "--theta"), ("two", "--heterozygosity")):
        succeeds("simulate", name, *examples.SIMULATE.split(), rate, "0.01")
        assert {path.name.removeprefix(name) for path in Path().glob(f"{name}.*")} >= {
            *(".fa", ".fa.fai", ".bam", ".bam.bai", ".truth.vcf")
        }
    vcf = succeeds("two.bam", "-f", "two.fa", *as_arguments(examples.OF_SEVERAL_SAMPLES)).stdout
    assert b"FORMAT\tsample1\tsample2\n" in vcf
    for number, settings in enumerate(examples.SIMULATE_MORE):
        succeeds("simulate", f"more{number}", *settings.split())
        assert Path(f"more{number}.truth.vcf").exists()


def test_k_allele_and_mapq(inputs):
    table = succeeds("k-allele", "--depth", "8", "--error-rate", "0.01", "--polymorphism", "0.01")
    assert table.stdout.startswith(b"k\tfalse_positives\tfalse_negatives")
    for models in (examples.MODELS, {"profile": "profile.json", "threads": 1}):
        succeeds("mapq", *READS, *as_arguments(models), "-q", "-o", "out.sam")
        assert "\n@PG\tID:streamcall" in Path("out.sam").read_text()


def test_the_workflow_takes_its_flags(interface):
    released = interface["flags"]["workflow"].split()
    for options in [*examples.CALL, examples.OF_SEVERAL_SAMPLES, examples.OF_PAIRS]:
        taken = {
            key: one for key, one in options.items() if as_arguments({key: one})[0] in released
        }
        _, given = parse(["workflow", "x.bam", *as_arguments(taken), *examples.WORKFLOW.split()])
        assert given.keys() >= {*taken, "executor", "jobs", "shard_size", "work_folder"}


def test_atlas_keeps_its_tasks_and_keys():
    def warnings_of(*words):
        return Translation(read_words(["bam=x.bam", "fasta=x.fa", *words])).job().warnings

    assert any("unknown" in text for text in warnings_of("task=call", "neverAKey"))
    for task in examples.ATLAS_TASKS.split():
        assert not any("unknown" in text for text in warnings_of(f"task={task}"))
    for key in examples.ATLAS_KEYS.split():
        assert not any("unknown" in text for text in warnings_of("task=call", key)), key


def test_exit_statuses(inputs):
    assert succeeds("--version").stdout.startswith(b"streamcall ")
    error_of(cli("absent.bam"), status=1)
    error_of(cli("-f", "reference.fa", stdin="not\tSAM\n"), status=1)
    error_of(cli(*READS, "-o", "absent/calls.vcf"), status=1)
    error_of(cli(*READS, "--never-a-flag"), status=2)
    error_of(cli(*READS, "--method", "mle", "--prior", "flat"), status=2)
    closed = ["bash", "-o", "pipefail", "-c", '"$@" --all-sites | true', "-", COMMAND, *READS]
    assert subprocess.run(closed, capture_output=True).returncode == 0


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_exit_statuses_of_signals(tmp_path, number, status):
    subprocess.run(["mkfifo", pipe := tmp_path / "pipe"], check=True)

    def hear_it():
        signal.signal(number, signal.SIG_DFL)

    with subprocess.Popen([COMMAND, pipe], preexec_fn=hear_it) as process, pipe.open("wb"):
        process.send_signal(number)
        assert process.wait(60) == status
