import os
import pty
import re
import subprocess

import pysam
import pytest

import streamcall
from streamcall.cli.commands import COMMANDS
from streamcall.cli.parser import parse
from tests.helpers.running import COMMAND, cli, error_of, installed, need_package, record_lines


@pytest.mark.parametrize(
    "arguments",
    [
        ["--help"],
        ["theta", "--help"],
        ["simulate", "-h"],
        ["--version"],
        ["--window", "0"],
        ["--x"],
    ],
)
def test_help_and_usage_errors_do_not_import_numba(arguments):
    result = cli(*arguments, environment={"PYTHONPROFILEIMPORTTIME": "1"})
    assert b"streamcall.cli.parser" in result.stderr
    assert b"numba" not in result.stderr and b"numpy" not in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--method", "guess"], "--method: 'guess' is unknown; choose from bayes"),
        (["--min-mapq", "x"], "--min-mapq: 'x' is not a valid value"),
        (["--theta", "nan"], "--theta: nan is out of range"),
        (["--threads", "0"], "--threads: 0 is out of range"),
        (["--exclude-flags", "DUPE"], "--exclude-flags"),
        (["--min-map", "3"], "--min-map is not an option of call (did you mean --min-mapq?)"),
        (["--sample", "a\tb"], "--sample"),
        (["theta", "--all-sites"], "streamcall theta --help"),
        (["simulate"], "PREFIX"),
        (["simulate", "x", "--depth", "-1"], "--depth"),
        (["-o", "."], "is a folder"),
    ],
)
def test_bad_usage(arguments, message):
    assert message in error_of(cli(*arguments), status=2)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (
            "learn --stats s.json x.bam",
            "--stats is not an option of learn; .*streamcall call",
        ),
        ("theta x.bam --method=mle", "--method is not an option of theta; .*streamcall call"),
        ("x.bam --shard-size 5", "--shard-size is not an option of call; .*streamcall workflow"),
        ("x.bam --colour", "--colour is not an option of call; see"),
        ("mapq x.bam y.bam", "y.bam is one argument too many"),
        ("thetta x.bam", "thetta is no command or file; did you mean `streamcall theta`"),
        ("simulat x --depth 3", "did you mean `streamcall simulate`"),
        ("-f x.fa theta x.bam", "the command must come first; write `streamcall theta"),
    ],
)
def test_a_misplaced_word_gets_its_remedy(words, message):
    with pytest.raises(streamcall.UsageError, match=message):
        parse(words.split())


def test_a_file_may_be_named_like_a_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "thetta").touch()
    for name in ("thetta", "theta.bam", "-"):
        command, given = parse([name])
        assert (command, given["inputs"]) == ("call", [name])


def test_missing_files(messy, tmp_path):
    assert "absent.bam: cannot be read" in error_of(cli(tmp_path / "absent.bam"))
    assert "absent.fa: cannot be read" in error_of(cli(messy.sam, "-f", tmp_path / "absent.fa"))
    output = tmp_path / "absent" / "x.vcf"
    assert f"{output}: No such file" in error_of(cli(messy.sam, "-f", messy.fasta, "-o", output))


def test_an_input_is_never_overwritten(messy):
    for path in (messy.sam, messy.fasta):
        assert "also an input" in error_of(cli(messy.sam, "-f", messy.fasta, "-o", path), status=2)


def test_the_summary(messy):
    result = cli("call", messy.sam, "-f", messy.fasta, "--exclude-flags", "dup,QCFAIL")
    rows = dict(re.findall(r"^ *(\S.*?)  +(.*)$", result.stderr.decode(), re.MULTILINE))
    kept = [read for read in messy.reads if not read.flag & 0x600]
    used = sum(read.mapq >= 20 for read in kept)
    assert rows["reads used"] == f"{used} of {len(messy.reads)}"
    assert int(rows["duplicate"]) == sum(read.flag == 0x400 for read in messy.reads)
    assert int(rows["low mapping quality"]) == len(kept) - used
    assert rows["calls"].startswith(f"{len(record_lines(result.stdout))} variants")
    assert rows.keys() >= {"low base quality", "depth", "theta", "time"}
    assert b"\x1b" not in result.stderr
    assert cli("-q", messy.sam, "-f", messy.fasta).stderr == b""


def test_progress_shows_on_a_terminal(simulated):
    screen, terminal = pty.openpty()
    command = [COMMAND, simulated.bam, "-f", simulated.fasta, "--sample", "[bold]x"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=terminal, env=environment):
        os.close(terminal)
        shown = b""
        while b"time" not in shown:
            shown += os.read(screen, 4096)
    os.close(screen)
    assert b"%" in shown and b"reads  chr2:" in shown and b"[bold]x" in shown


@pytest.mark.parametrize("command", ["call", "theta", "learn", "mapq", "simulate", "workflow"])
def test_help_has_examples(command):
    text = cli(command, "--help").stdout.decode()
    assert re.search(r"^examples?:\n  .*streamcall", text, re.MULTILINE)
    assert ("\nfilters:\n" in text) == (command not in ("mapq", "simulate"))


EACH_COMMAND = {
    "simulate": ("simulate x --length 20k --damage 0", ""),
    "call": ("x.bam -f x.fa", r"(?m)^chr1\t\d+\t.*\t0/1:"),
    "theta": ("theta x.bam -f x.fa", r"(?m)^all\t0\t20000\t"),
    "qc": ("qc x.bam -f x.fa", r"(?m)^sample1\t"),
    "learn": ("learn x.bam -f x.fa", r'"format": "streamcall-profile"'),
    "k-allele": ("k-allele", r"\d"),
    "mapq": ("mapq x.bam -f x.fa --profile none", r"(?m)^@PG\tID:streamcall"),
    "atlas": ("atlas task=call method=MLE bam=x.bam fasta=x.fa out=a", ""),
    "workflow": ("workflow x.bam -f x.fa -o x.vcf --profile none", ""),
}


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    assert installed(*EACH_COMMAND["simulate"][0].split(), cwd=folder).returncode == 0
    return folder


# `compile` takes a minute or two, and has a slow test of its own. `pack` is tested with its panels.
@pytest.mark.parametrize(
    "command", [name for name in COMMANDS if name not in ("simulate", "compile", "pack")]
)
def test_each_installed_command_runs(example, command):
    if command == "workflow":
        need_package("snakemake")
    line, expected = EACH_COMMAND[command]
    before, result = {*example.iterdir()}, installed(*line.split(), cwd=example)
    assert result.returncode == 0, result.stderr
    if expected:
        assert re.search(expected, result.stdout.decode())
    else:
        (calls,) = [one for one in {*example.iterdir()} - before if one.suffix in (".vcf", ".gz")]
        assert len([*pysam.VariantFile(calls)]) > 10
