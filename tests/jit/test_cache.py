"""The kernel cache, tried on a copy of the package with one small kernel."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import streamcall
from streamcall.processors import portable_processors

PROGRAM = """
import logging, sys
logging.basicConfig(level="INFO", stream=sys.stdout, format="%(message).9s")
from streamcall.probe import answer
print(answer(int(sys.argv[1])), answer(0.5))
"""
PROBE = """
from streamcall.constant import OFFSET
from streamcall.jit import kernel

@kernel
def answer(value):
    return value + OFFSET
"""


@pytest.fixture
def package(tmp_path):
    shutil.copytree(Path(streamcall.__file__).parent, tmp_path / "streamcall")
    (tmp_path / "streamcall/probe.py").write_text(PROBE)
    (tmp_path / "streamcall/constant.py").write_text("OFFSET = 1\n")
    (tmp_path / "file").touch()
    return tmp_path


def start(package, program=PROGRAM, **variables):
    environment = {key: value for key, value in os.environ.items() if "CACHE_" not in key}
    environment |= {"STREAMCALL_CACHE_DIR": str(package / "cache")} | variables
    command = [sys.executable, "-B", "-c", program, "1"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen(command, cwd=package, env=environment, **pipes)


def output(package, **variables):
    return start(package, **variables).communicate()[0]


@pytest.mark.parametrize("module", ["streamcall.constant", ".constant"])
def test_the_cache_is_used_until_another_file_changes(package, module):
    (package / "streamcall/probe.py").write_text(PROBE.replace("streamcall.constant", module))
    assert output(package) == "compiling\n2 1.5\n"
    assert output(package) == "2 1.5\n"
    (package / "streamcall/constant.py").write_text("OFFSET = 20\n")
    assert output(package) == "compiling\n21 20.5\n"


def test_many_jobs_can_start_cold_at_once(package):
    jobs = [start(package) for _ in range(6)]
    assert all(job.communicate()[0].endswith("2 1.5\n") for job in jobs)
    assert output(package) == "2 1.5\n"
    assert [path.suffix for path in package.glob("cache/*/*")] == [".kernel"] * 2


def test_a_damaged_file_is_compiled_again(package):
    output(package)
    for path in package.glob("cache/*/*"):
        path.write_bytes(path.read_bytes()[:-50])
    assert output(package) == "compiling\n2 1.5\n"
    assert output(package) == "2 1.5\n"


def test_without_a_writable_home_it_falls_back_to_the_temporary_folder(package):
    # Nobody, root included, can make a folder inside a file.
    nowhere = dict.fromkeys(("STREAMCALL_CACHE_DIR", "HOME"), str(package / "file"))
    assert output(package, TMPDIR=str(package), **nowhere) == "compiling\n2 1.5\n"
    assert output(package, TMPDIR=str(package), **nowhere) == "2 1.5\n"

    # A folder that others can write to is as good as none.
    (package / f"streamcall-{os.getuid()}").chmod(0o777)
    printed = output(package, TMPDIR=str(package), **nowhere)
    assert printed.count("no folder is writable") == 1
    assert printed.endswith("compiling\n2 1.5\n")


def test_a_read_only_cache_is_used_and_what_it_lacks_is_kept_elsewhere(package):
    # Root may write anywhere, so the question of rights gets its answer here.
    read_only = "import os; may = os.access\n"
    read_only += "os.access = lambda path, mode: '/cache/' not in f'{path}/' and may(path, mode)\n"
    output(package)
    elsewhere = {"XDG_CACHE_HOME": str(package / "home")}
    assert output(package, program=read_only + PROGRAM, **elsewhere) == "2 1.5\n"
    next(package.glob("cache/*/*")).unlink()
    assert output(package, program=read_only + PROGRAM, **elsewhere) == "compiling\n2 1.5\n"
    assert output(package, program=read_only + PROGRAM, **elsewhere) == "2 1.5\n"
    assert len([*package.glob("cache/*/*")]) == len([*package.glob("home/*/*/*")]) == 1


def test_code_for_a_plain_processor_serves_any_other(package):
    assert output(package, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="") == "compiling\n2 1.5\n"
    assert output(package) == "2 1.5\n"


def test_code_is_not_offered_to_a_processor_that_lacks_its_instructions():
    features = "+cx16,+sahf,+popcnt,+sse3,+ssse3,+sse4.1,+sse4.2,+avx,-avx2"
    assert portable_processors(features) == ["x86-64-v2", "generic"]
    assert portable_processors("+neon") == ["generic"]


AHEAD = """
import os, pathlib, time
from streamcall.cli.rehearsal import compiling_ahead
from streamcall.probe import answer
with compiling_ahead():
    answer(1)
    for _ in range(1200):
        if later := [*pathlib.Path("cache").glob("*/streamcall.likelihood.*")]:
            break
        time.sleep(0.1)
try:
    os.wait()
except ChildProcessError:
    print(len(later), "and no process is left")
"""


def test_a_second_process_compiles_the_later_stages_and_ends_with_the_run(package):
    assert output(package, program=AHEAD) == "1 and no process is left\n"
