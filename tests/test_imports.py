"""The contracts in pyproject.toml hold, and would catch a wrong import."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers.running import ROOT, need_package

pytestmark = pytest.mark.slow


def lint(folder, additions):
    need_package("importlinter")
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "streamcall", folder / "streamcall", ignore=skipped)
    shutil.copy(ROOT / "pyproject.toml", folder)
    for name, text in additions.items():
        with (folder / "streamcall" / name).open("a") as file:
            file.write(text + "\n")
    command = [Path(sys.executable).with_name("lint-imports"), "--no-cache"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_the_package_keeps_its_contracts(tmp_path):
    result = lint(tmp_path, {})
    assert result.returncode == 0, result.stdout


@pytest.mark.parametrize(
    ("additions", "broken"),
    [
        ({"model/damage.py": "def f():\n    import streamcall.learning.fit"}, "below it BROKEN"),
        ({"learning/fit.py": "from ..callers import calls"}, "below it BROKEN"),
        ({"unplaced.py": ""}, "below it BROKEN"),
        ({"support/arrays.py": "if TYPE_CHECKING:\n    from . import tables"}, "detour BROKEN"),
        ({"genome/panel/sites.py": "from streamcall.genome.panel import store"}, "detour BROKEN"),
        ({"api.py": "import streamcall"}, "face BROKEN"),
    ],
    ids=["upward", "sideways", "in no layer", "detour", "circle", "root"],
)
def test_a_wrong_import_fails(tmp_path, additions, broken):
    result = lint(tmp_path, additions)
    assert result.returncode == 1 and broken in result.stdout, result.stdout
