import shutil
from pathlib import Path

import pytest

import streamcall
from tests.helpers.probe import PROBE


@pytest.fixture
def package(tmp_path):
    """A folder with a copy of the package, to which one small kernel is added."""
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(streamcall.__file__).parent, tmp_path / "streamcall", ignore=skipped)
    (tmp_path / "streamcall/probe.py").write_text(PROBE)
    (tmp_path / "streamcall/constant.py").write_text("OFFSET = 1\n")
    (tmp_path / "file").touch()
    return tmp_path
