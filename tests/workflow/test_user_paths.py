import shlex

import pytest

from streamcall.workflow.user_paths import environment, with_absolute_paths
from tests.helpers.running import cli, need_package

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    need_package("snakemake")
    monkeypatch.chdir(tmp_path)
    for name in ("site/config.yaml", "profiles/one.json", "status.py", "call"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("latency-wait: 7\n")


@pytest.mark.parametrize(
    "expected",  # @ stands for the user's folder
    [
        "--profile @/site -n --workflow-profile=@/site",
        "--profile installed --workflow-profile none --cores 2",
        "--configfiles @/a.yaml @/b.yaml /c.yaml --js @/job.sh --shadow-pre @/new",
        "--report @/new.html shards/0.vcf.gz --conda-prefix ~/conda",
        "--forcerun call profiles/one.json --set-resources call:runtime=60",
        "--precommand 'python @/status.py --log=@/site/{rule}.out call other/x'",
        "--default-resources tmpdir=@/site/scratch mem_mb=input.size_mb/2",
    ],
)
def test_paths_are_the_users_and_the_rest_is_kept(tmp_path, expected):
    found = with_absolute_paths(shlex.split(expected.replace("@/", "")))
    assert [*found] == shlex.split(expected.replace("@", str(tmp_path)))


def test_paths_that_no_argument_spells(tmp_path, monkeypatch):
    assert [*with_absolute_paths(["--report"])] == ["--report", str(tmp_path / "report.html")]
    monkeypatch.setenv("SNAKEMAKE_PROFILE", "site")
    assert environment()["SNAKEMAKE_PROFILE"] == str(tmp_path / "site")


def test_snakemake_finds_them(simulated):
    more = ["--", "--profile", "site", "--configfile", "site/config.yaml", "--dry-run"]
    result = cli("workflow", simulated.bam, "-o", "x.vcf", *more)
    assert result.returncode == 0 and b"Using profile" in result.stderr
