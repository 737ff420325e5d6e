"""A command's files appear together or not at all, and never in the place of an input."""

import contextlib
import errno
import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import streamcall
from streamcall.cli.main import main
from streamcall.support import files
from streamcall.support.files import Drafts
from tests.helpers.making import genotyped_case
from tests.helpers.running import cli, error_of
from tests.helpers.shards import planned, run_job

JOB = ["reads.sam", "-f", "ref.fa", "--profile", "none", "-q", "--threads", "1"]
REPORTS = ["--stats", "s.json", "--multiqc-tables", "tables"]


@pytest.fixture(autouse=True)
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return genotyped_case(tmp_path, "chr1 chrM", {100: "GG", 200: "AC"})


def contents(folder="."):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


@contextlib.contextmanager
def full_disk_for(ending):
    write = files._NamingFile.write

    def refuse(file, data):
        if str(file.name).endswith(ending):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(file.name))
        return write(file, data)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(files._NamingFile, "write", refuse)
        yield


@pytest.mark.parametrize(
    ("command", "outputs", "failing"),
    [
        ("call", ["--plink", "p"], ["main", "p.bed", "p.fam", "p.janno", "mtnuc.json"]),
        ("theta", [], ["main", "s.json"]),
        ("qc", [], ["main", "s.json"]),
    ],
)
def test_whichever_file_fails_the_earlier_set_stays(command, outputs, failing):
    job = [command, *JOB, "-o", "main", *outputs, *REPORTS]
    empty = contents()
    with full_disk_for("main"):
        assert cli(*job).returncode == 1
    assert contents() == empty
    assert cli(*job, "--sample", "old").returncode == 0
    before = contents()
    for ending in failing:
        with full_disk_for(ending):
            result = cli(*job, "--sample", "new")
        assert result.returncode == 1 and f"{ending}: No space".encode() in result.stderr
        assert contents() == before


@pytest.mark.slow
def test_the_workflow_and_atlas_write_sets_too(case, tmp_path):
    given = {"reference": str(case.fasta), "profile": "none", "plink": "p"}
    for shard in range(len(planned(case.sam, given, 10**6, tmp_path).shards)):
        run_job(tmp_path, "call", shard)
    with full_disk_for("p.fam"), pytest.raises(OSError, match="No space"):
        run_job(tmp_path, "gather")
    assert contents("parts") == {}
    before = contents()
    for ending in ("Empiric.txt", "Exponential.txt"):
        with full_disk_for(ending):
            result = cli("atlas", "task=PMD", "bam=reads.sam", "fasta=ref.fa", "out=x")
        assert f"{ending}: No space".encode() in result.stderr and contents() == before


@pytest.mark.parametrize("error", [PermissionError, KeyboardInterrupt])
@pytest.mark.parametrize("step", range(6))
def test_a_failure_among_the_renames_puts_all_back(monkeypatch, error, step):
    for name in ("a.bam", "a.bam.bai", "b"):
        Path(name).write_text("old")
    before, replace, calls = contents(), Path.replace, iter(range(99))

    def failing(source, target):
        if next(calls) == step:
            raise error
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises(error), Drafts() as drafts:
        for name in ("a.bam", "b", "c"):
            drafts.add(Path(name)).write_text("new")
    assert contents() == before


@pytest.mark.parametrize(
    ("name", "stale", "unrelated"),
    [
        ("x.fa", "x.fa.fai", "x.fai"),
        ("x.fa.gz", "x.fa.gz.fai x.fa.gz.gzi", "x.fa.fai"),
        ("x.bam", "x.bam.bai x.bam.csi x.bai", "x.crai"),
        ("x.vcf", "x.vcf.idx", "x.vcf.gz.tbi"),
        ("x.saf", "", "x.saf.idx"),
    ],
)
def test_a_new_file_loses_the_old_ones_indexes_also_through_a_link(name, stale, unrelated):
    Path("store").mkdir()
    Path(name).symlink_to(Path("store", name))
    for one in [*stale.split(), unrelated]:
        Path(one).touch()
        Path("store", one).touch()
    with Drafts() as drafts:
        drafts.add(Path(name)).write_text("new")
    assert Path(name).is_symlink() and Path(name).read_text() == "new"
    for folder in (Path(), Path("store")):
        assert {path.name for path in folder.glob("*x.*")} == {name, unrelated}


def test_a_multiqc_file_that_is_no_longer_written_goes():
    cli("qc", *JOB, *REPORTS)
    Path("tables/reads.dmgprof.json").write_text('{"metadata": {"tool_name": "another"}}')
    shutil.copy("tables/reads.mtnuc.json", "tables/kept.mtnuc.json")
    cli("qc", *JOB, *REPORTS, "--min-mapq", "61")
    assert sorted(os.listdir("tables")) == ["kept.mtnuc.json", "reads.dmgprof.json"]  # noqa: PTH208


def test_no_output_replaces_an_index_or_a_stored_model(case):
    bam = case.converted("bam", indexed=True)
    Path("link.bam").symlink_to(bam)
    Path("profiles").mkdir()
    streamcall.Profile.load("none").save("profiles/link.json")
    indexes = ["link.bam.csi", "link.bai", "link.bam.crai", "ref.fa.fai", "ref.fa.gzi", "sites.tbi"]
    for name in indexes:
        Path(name).touch()
    Path("sites").write_text("chr1 100 A G\n")
    os.link(f"{bam}.bai", "hard")
    job = ["link.bam", "-f", "ref.fa", "--alleles", "sites", "-q", "--profile", "profiles"]
    before = contents()
    for name in [*indexes, "indexed.bam.bai", "hard", "profiles/link.json"]:
        for flag in ("-o", "--stats"):
            assert f"{name}: is also " in error_of(cli(*job, flag, name), status=2)
    with bam.open("rb") as file, pytest.raises(streamcall.UsageError, match="also an input"):
        streamcall.qc(file, stats=bam)
    assert contents() == before
    for _ in range(2):  # other files may lie among the profiles
        assert cli(*job, "--stats", "profiles/stats.json").returncode == 0


def test_files_that_no_option_names_are_guarded_too():
    cli(*JOB, "--plink", "p", *REPORTS)
    Path("tables/sexdeterrmine.json").write_text("reads M\n")
    before = contents()
    for more, words in (
        (["--plink", "p", "--sex", "p.janno"], "p.janno: is also an input"),
        (["--plink", "q", "-o", "q.janno"], "q.janno: is given for two"),
        (["-o", "x.vcf.gz", "--stats", "x.vcf.gz.tbi"], "tbi: is given for two"),
        (["-o", "new", "--multiqc-tables", "new"], "new: is given for two"),
        ([*REPORTS, "--sex", "tables/sexdeterrmine.json"], "json: is also an input"),
        ([*REPORTS, "-o", "tables/reads.mtnuc.json"], "json: is given for two"),
    ):
        result = cli(*JOB, *more)
        assert result.returncode == 2 and words.encode() in result.stderr
        assert contents() == before


@pytest.mark.parametrize("name", ["s.json", "reads.sam"])
def test_stdout_goes_to_no_input_and_no_other_output(name, capsys):
    with Path(name).open("a") as file, contextlib.redirect_stdout(file):
        assert main([*JOB, *REPORTS]) == 2
    assert "stdout goes" in capsys.readouterr().err


def into_a_closed_pipe(buffer_size, *arguments):
    reading, writing = os.pipe()
    os.close(reading)
    stream = io.TextIOWrapper(io.BufferedWriter(io.FileIO(writing, "w"), buffer_size))
    with contextlib.suppress(BrokenPipeError), stream, contextlib.redirect_stdout(stream):
        status = main([*arguments])
    return status


def test_a_closed_pipe_names_what_was_not_written(capsys):
    before = contents()
    assert into_a_closed_pipe(16, *JOB, "--plink", "p", *REPORTS) == 0
    words = "p.bed, p.bim, p.fam, s.json, p.janno, POSEIDON.yml, tables were not written"
    assert words in capsys.readouterr().err and contents() == before


@pytest.mark.parametrize("command", ["call", "qc"])
def test_a_pipe_that_closes_after_the_pass_loses_nothing(command, capsys):
    assert into_a_closed_pipe(1 << 20, command, *JOB, *REPORTS) == 0
    assert json.loads(Path("s.json").read_text())["samples"] and any(Path("tables").iterdir())
    assert "not written" not in capsys.readouterr().err


LEFT_OPEN = """
import numba, streamcall
numba.njit(lambda: 0)()
given = {"reference": "ref.fa", "profile": "none", "window": 100}
runs = [
    streamcall.call("reads.sam", consensus="c.fa", threads=2, **given),
    streamcall.call_arrays("reads.sam", plink="p", **given),
    streamcall.estimate_theta("reads.sam", stats="s.json", multiqc_tables="tables", **given),
]
for run in runs:
    next(run)
"""


@pytest.mark.slow
def test_generators_left_open_at_exit_leave_nothing():
    before = contents()
    result = subprocess.run([sys.executable, "-W", "ignore", "-c", LEFT_OPEN], capture_output=True)
    assert (result.returncode, result.stderr, contents()) == (0, b"", before)


@pytest.mark.slow
def test_a_simulation_keeps_its_reference_and_drops_old_indexes():
    os.link("ref.fa", "s.truth.vcf")
    assert "also an input" in error_of(cli("simulate", "s", "--reference", "ref.fa"), status=2)
    Path("t.bai").touch()
    assert cli("simulate", "t", "--reference", "ref.fa").returncode == 0
    assert {path.name for path in Path().glob("t.*")} == {"t.bam", "t.bam.bai", "t.truth.vcf"}
