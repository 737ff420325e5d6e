import json
import subprocess
import sys
import typing
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import streamcall
from streamcall.config.commands import option_fields
from streamcall.config.conflicts import files_named_by
from streamcall.config.options import Options
from streamcall.errors import WarningLog, warn
from streamcall.support.threads import Workers
from tests.helpers.running import ROOT, lines_of, need_package

FUNCTIONS = {
    "call": streamcall.call,
    "theta": streamcall.estimate_theta,
    "learn": streamcall.learn_profile,
}


def test_the_python_api_lists_its_public_names():
    assert dir(streamcall) == sorted([*streamcall.__all__, "__version__"])
    assert [getattr(streamcall, name).__name__ for name in streamcall.__all__] == streamcall.__all__


def test_the_python_api_refuses_bad_options_at_once():
    with pytest.raises(streamcall.UsageError, match="colour is not an option"):
        streamcall.call("x.bam", colour="red")
    with pytest.raises(streamcall.UsageError, match="method is not an option"):
        streamcall.estimate_theta("x.bam", method="mle")
    with pytest.raises(streamcall.UsageError, match="whole number"):
        streamcall.call("x.bam", window=1.5)


@pytest.mark.parametrize(
    "given",
    [{"all_sites": "false"}, {"region": 2}, {"haploid": [1]}, {"sample": 5}, {"reference": 3}],
)
def test_the_python_api_refuses_values_of_the_wrong_type(given):
    with pytest.raises(streamcall.UsageError, match=f"--{next(iter(given))[:3]}.*; give"):
        streamcall.call("x.bam", **given)


def test_the_python_api_refuses_text_files_and_unknown_read_groups(messy):
    with messy.sam.open() as text, pytest.raises(streamcall.UsageError, match="open for bytes"):
        list(streamcall.call(text))
    with pytest.raises(streamcall.UsageError, match="'nope' has no model"):
        streamcall.Profile.load("half-udg").describe("nope")


def test_the_profile_none_can_be_loaded(messy):
    loaded = lines_of(messy.sam, messy.fasta, profile=streamcall.Profile.load("none"))
    assert loaded and loaded == lines_of(messy.sam, messy.fasta, profile="none")


def test_theta_from_a_preset_comes_with_a_warning(messy):
    with pytest.warns(streamcall.StreamcallWarning, match="theta may be far off"):
        list(streamcall.estimate_theta(messy.sam, reference=messy.fasta, profile="half-udg"))


def test_the_python_api_takes_values_as_the_command_line_writes_them(messy):
    as_text = lines_of(messy.sam, messy.fasta, exclude_flags="DUP", window="1k")
    assert as_text == lines_of(messy.sam, messy.fasta, exclude_flags=0x400, window=1000)


@pytest.mark.parametrize("command", FUNCTIONS)
def test_each_option_is_a_typed_keyword(command):
    (keywords,) = typing.get_args(typing.get_type_hints(FUNCTIONS[command])["options"])
    hints = typing.get_type_hints(keywords)
    assert set(hints) == {one.name for one in option_fields(command) if one.metadata["help"]}
    assert typing.Any not in hints.values() and not keywords.__required_keys__


PROGRAM = """
from pathlib import Path
import streamcall

profile = streamcall.learn_profile("x.bam", reference=Path("x.fa"), exclude_flags="DUP")
text: bytes = next(streamcall.call(["x.bam"], profile=profile, window="1M", plink="x", stats=None))
theta: float = next(streamcall.estimate_theta("x.bam", haploid=["X", "Y"])).theta
streamcall.qc("x.bam", ploidy="GRCh37", sex=Path("x.ind"), require_flags=2, window=None)
rows = streamcall.qc(samples="x.csv", sex={"a": "M"}, contamination={"a": 0.1})
ids = next(streamcall.call_arrays("x.bam", sex=rows, contamination=rows, samples=rows)).ids
streamcall.call("x.bam", contamination=[0.1])  # wrong
streamcall.call("x.bam", window=1.5)  # wrong
streamcall.call("x.bam", min_map=30)  # wrong
streamcall.call("x.bam", min_mapq=[30])  # wrong
streamcall.call("x.bam", all_sites="yes")  # wrong
streamcall.estimate_theta("x.bam", method="mle")  # wrong
streamcall.learn_profile("x.bam", stats="x.json")  # wrong
streamcall.cal("x.bam")  # wrong
"""


@pytest.mark.slow
def test_mypy_catches_a_wrong_keyword(tmp_path):
    need_package("mypy")
    (program := tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, "-m", "mypy", "--cache-dir", tmp_path, program]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    found = {int(line.split(":")[1]) for line in printed.splitlines() if ": error:" in line}
    assert found == {at for at, line in enumerate(PROGRAM.split("\n"), 1) if "# wrong" in line}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
@pytest.mark.parametrize("in_threads", [False, True])
def test_runs_side_by_side_keep_their_own_warnings(messy, tmp_path, in_threads):
    def start(name):
        (tmp_path / f"{name}.bed").touch()
        options = {"mask": tmp_path / f"{name}.bed", "stats": tmp_path / name}
        return streamcall.call(messy.sam, reference=messy.fasta, buffer_size=2000, **options)

    runs = [start("first"), start("second")]
    if in_threads:
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(list, runs))
    else:
        next(runs[0]), next(runs[1])
        warn("of no run")
        list(runs[0]), list(runs[1])
    for name in ("first", "second"):
        (warning,) = json.loads((tmp_path / name).read_text())["warnings"]
        assert f"{name}.bed: has no rows" in warning


@pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
def test_a_workers_warning_belongs_to_the_run_that_gave_it_the_job():
    workers, log, messages = Workers(3), WarningLog(), [*map(str, range(400))]
    with log.recording():
        list(workers.map(warn, messages))
    list(workers.map(warn, "xyz"))
    workers.close()
    assert sorted(log.messages) == sorted(messages)


def test_a_second_run_shows_the_same_warning_again(messy):
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("default")
        for _ in range(2):
            lines_of(messy.sam, messy.fasta, profile="none", min_mapq=255)
    assert [str(one.message)[:14] for one in shown] == ["no base passed"] * 2


def test_every_option_that_takes_a_path_is_known_to_name_a_file():
    names = "reference targets mask alleles ploidy_file frequencies ancestral pmd recal profile sex"
    options = Options(**{name: name for name in names.split()}, sample="x", contamination=ROOT)
    assert sorted(files_named_by(options)) == sorted([*names.split(), str(ROOT)])
