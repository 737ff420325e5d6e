"""A wheel and an install from git, run by a user who can write neither to them nor to a home."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from streamcall.jit.cache import cache_folder
from tests.helpers.running import ROOT, lines_of, need_package, record_lines, system_tool

pytestmark = pytest.mark.slow

PIP = [sys.executable, "-m", "pip", "-q", "--disable-pip-version-check"]
PROFILES, LACKING = ("auto", "single-stranded"), "streamcall.reads.formats.bam._scan-*"
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


def as_another_user():
    """Root becomes nobody, but may still read: the interpreter may be in root's home."""
    if os.geteuid() != 0:
        return []
    rights = ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
    return [system_tool("setpriv"), "--reuid=65534", "--regid=65534", "--clear-groups", *rights]


def set_writable(folder, is_writable):
    subprocess.run(["chmod", "-R", "u+w" if is_writable else "a-w", folder], check=True)


@pytest.fixture(scope="module")
def scratch():
    """The user's temporary folder, which is the only place for what they compile."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o777)
        yield folder


@pytest.fixture(scope="module")
def expected(simulated):
    return {name: lines_of(simulated.bam, simulated.fasta, profile=name) for name in PROFILES}


@pytest.fixture(scope="module")
def kernels(expected, tmp_path_factory):
    """A cache that the user cannot write to, and that lacks one kernel of the main job."""
    folder, skipped = (
        tmp_path_factory.mktemp("kernels"),
        shutil.ignore_patterns(LACKING, "*.draft", "*.lock"),
    )
    shutil.copytree(cache_folder(), folder / cache_folder().name, ignore=skipped)
    set_writable(folder, False)
    yield folder
    set_writable(folder, True)


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    need_package("hatchling")
    folder, git = tmp_path_factory.mktemp("repository"), system_tool("git")
    for name in ("streamcall", "profiles"):
        shutil.copytree(ROOT / name, folder / name)
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in (["init", "-q"], ["add", "."], [*author, "commit", "-qm", "Test"]):
        subprocess.run([git, *command], cwd=folder, check=True)
    return folder


def test_each_install_runs_the_main_job_and_a_preset(
    repository, simulated, expected, kernels, scratch, tmp_path
):
    subprocess.run([*PIP, "wheel", *OFFLINE, "-w", tmp_path, repository], check=True)
    sources = {"wheel": next(tmp_path.glob("*.whl")), "git": f"git+{repository.as_uri()}"}
    for name, source in sources.items():
        target = tmp_path / name
        subprocess.run([*PIP, "install", *OFFLINE, "--target", target, source], check=True)
        assert (target / "streamcall/workflow/Snakefile").exists()
        assert (target / "streamcall/py.typed").exists()
        environment = {"HOME": str(target), "PYTHONPATH": str(target), "TMPDIR": scratch}
        environment["STREAMCALL_CACHE_DIR"] = str(kernels)
        settings = {"cwd": target / "bin", "env": environment, "capture_output": True}
        set_writable(target, False)
        try:
            program = "import os, streamcall; print(os.getuid() > 0, streamcall.__file__)"
            found = subprocess.run([*as_another_user(), sys.executable, "-c", program], **settings)
            assert found.stdout.decode() == f"True {target}/streamcall/__init__.py\n"
            for profile in PROFILES:
                arguments = [simulated.bam, "-f", simulated.fasta, "--profile", profile]
                command = [*as_another_user(), target / "bin/streamcall", *arguments]
                result = subprocess.run(command, **settings)
                assert record_lines(result.stdout) == expected[profile], result.stderr
        finally:
            set_writable(target, True)
    assert any(Path(scratch).glob(f"streamcall-*/*/{LACKING}"))
