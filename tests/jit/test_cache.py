"""The kernel cache, tried on a copy of the package with one small kernel."""

import os

import pytest

from streamcall.processors import portable_processors
from tests.helpers.probe import COLD, PROGRAM, TUNED_ONLY, WARM, output, start

pytestmark = [pytest.mark.slow, TUNED_ONLY]
BOTH_MODES = pytest.mark.parametrize("mode", [{}, {"STREAMCALL_STOCK_NUMBA": "1"}], ids=str)


@BOTH_MODES
def test_the_cache_is_used_until_a_constant_in_another_file_changes(package, mode):
    assert output(package, **mode) == COLD
    (package / "streamcall/constant.py").write_text('OFFSET = 1\nHELP = "a new help text"\n')
    assert output(package, **mode, NUMBA_THREADING_LAYER="workqueue", NUMBA_WARNINGS="1") == WARM
    (package / "streamcall/constant.py").write_text("OFFSET = 20\n")
    assert output(package, **mode) == "compiling\n21 20.5\n"


def test_settings_that_change_the_code_have_their_own(package):
    assert output(package) == COLD
    assert output(package, NUMBA_BOUNDSCHECK="1") == COLD


def with_an_edit_after_the_import(file, old, new):
    edit = f"file = pathlib.Path({file!r}); file.write_text(file.read_text().replace{old, new})"
    return f"import pathlib, streamcall.probe\n{edit}\n{PROGRAM}"


@BOTH_MODES
def test_an_upgrade_under_an_open_process_leaves_no_stale_code(package, mode):
    program = with_an_edit_after_the_import("streamcall/probe.py", "value + ", "value + 99 + ")
    assert output(package, program, **mode) == COLD
    assert output(package, **mode) == "compiling\n101 100.5\n"


def test_nothing_is_kept_from_a_compiler_that_was_upgraded_meanwhile(package):
    program = with_an_edit_after_the_import("streamcall/jit/compiler/tuned.py", "# No", "# no")
    printed = output(package, program.replace(".9s", "s"))
    assert printed == "compiling what this job needs\n2 1.5\n"
    assert [*package.glob("cache/*/*")] == []


@BOTH_MODES
def test_many_jobs_can_start_cold_at_once(package, mode):
    jobs = [start(package, **mode) for _ in range(4)]
    assert all(job.communicate()[0] in (COLD, WARM) for job in jobs)
    assert output(package, **mode) == WARM
    kept = sorted(path.suffix for path in package.glob("cache/**/*.*"))
    assert kept == sorted([".nbc", ".nbi", ".py"] * 2 if mode else [".kernel"] * 2)


@BOTH_MODES
def test_a_damaged_file_is_compiled_again(package, mode):
    output(package, **mode)
    for path in (*package.glob("cache/*/*.kernel"), *package.glob("cache/**/*.nbc")):
        path.write_bytes(path.read_bytes()[:-50])
    assert output(package, **mode) == COLD
    assert output(package, **mode) == WARM


def test_a_full_disk_is_not_called_a_cache(package):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n"
    homes = dict.fromkeys(("HOME", "TMPDIR"), str(package))
    printed = output(package, full + PROGRAM.replace(".9s", "s"), **homes)
    assert printed.count("no folder is writable") == 1 and "once" not in printed
    assert printed.endswith("compiling what this job needs\n2 1.5\n")


@BOTH_MODES
def test_a_disk_that_fills_later_is_named_once(package, mode):
    full = "import resource, streamcall.jit.cache as cache; cache.cache_folder()\n"
    full += "resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n"
    printed = output(package, full + PROGRAM, **mode)
    assert printed.count("compiled code cannot be kept") == 1 and printed.endswith(WARM)


def test_without_a_writable_home_it_falls_back_to_the_temporary_folder(package):
    # Nobody, root included, can make a folder inside a file.
    nowhere = dict.fromkeys(("STREAMCALL_CACHE_DIR", "HOME"), str(package / "file"))
    assert output(package, TMPDIR=str(package), **nowhere) == COLD
    assert output(package, TMPDIR=str(package), **nowhere) == WARM

    # A folder that others can write to is as good as none.
    (package / f"streamcall-{os.getuid()}").chmod(0o777)
    printed = output(package, TMPDIR=str(package), **nowhere)
    assert printed.count("no folder is writable") == 1
    assert printed.endswith(COLD)


def test_a_read_only_cache_is_used_and_what_it_lacks_is_kept_elsewhere(package):
    # Root may write anywhere, so the question of rights gets its answer here.
    read_only = "import os; may = os.access\n"
    read_only += "os.access = lambda path, mode: '/cache/' not in f'{path}/' and may(path, mode)\n"
    output(package)
    elsewhere = {"XDG_CACHE_HOME": str(package / "home")}
    assert output(package, read_only + PROGRAM, **elsewhere) == WARM
    next(package.glob("cache/*/*")).unlink()
    assert output(package, read_only + PROGRAM, **elsewhere) == COLD
    assert output(package, read_only + PROGRAM, **elsewhere) == WARM
    assert len([*package.glob("cache/*/*")]) == len([*package.glob("home/*/*/*")]) == 1


def test_code_for_a_plain_processor_serves_any_other(package):
    assert output(package, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="") == COLD
    assert output(package) == WARM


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
