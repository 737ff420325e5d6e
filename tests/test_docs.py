import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from streamcall.config.commands import option_fields
from streamcall.config.fields import flag_of
from tests.helpers.running import COMMAND, ROOT, cli, parse_vcf, system_tool

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def test_every_option_is_documented():
    page = (ROOT / "docs/reference/options.md").read_text()
    listed = [field for field in option_fields("call") if field.metadata["help"]]
    assert [field.name for field in listed if f"`{flag_of(field.name)}" not in page] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]


def test_the_python_examples_run(tmp_path):
    cli("simulate", "example", "--length", "50k", cwd=tmp_path)
    examples = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/reference/python.md").read_text(), re.DOTALL
    )
    subprocess.run([sys.executable, "-c", "\n".join(examples)], cwd=tmp_path, check=True)
    assert "\t0/1:" in (tmp_path / "calls.vcf").read_text()


def blocks_of(page, kind):
    return re.findall(rf"```{kind}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def follow(page, folder):
    path = f"{Path(COMMAND).parent}{os.pathsep}{os.environ['PATH']}"
    script = ["sh", "-ec", "".join(blocks_of(page, "sh"))]
    result = subprocess.run(
        script, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True
    )
    assert result.returncode == 0, result.stderr
    return result


def unprinted(page, result):
    """The lines that the page shows, and those of them that its commands did not print."""
    printed = [line.split() for line in (result.stdout + result.stderr).decode().splitlines()]
    shown = [line.split() for line in "".join(blocks_of(page, "text")).splitlines()]
    return shown, [line for line in shown if line not in printed]


@pytest.mark.slow
def test_the_walk_through_a_study_ends_in_a_pca(tmp_path):
    system_tool("mergeit")
    shown, lacking = unprinted("guide/study.md", follow("guide/study.md", tmp_path))
    assert len(shown) > 15 and lacking == []
    _, *rows = map(str.split, (tmp_path / "study/pca.evec").read_text().splitlines())
    assert [row[0] for row in rows if row[-1] != "Published"] == ["ari", "ben", "cai", "dan", "eli"]
    assert len(rows) == 12


@pytest.mark.slow
def test_the_tutorial_shows_what_its_commands_print(tmp_path):
    result = follow("guide/tutorial.md", tmp_path)
    shown, lacking = unprinted("guide/tutorial.md", result)
    assert len(shown) > 20 and lacking == []
    assert result.stderr.count(b"warning: ") == 1  # of the contamination


@pytest.mark.slow
def test_the_guide_runs(tmp_path):
    result = follow("guide/guide.md", tmp_path)
    without_model, of_atlas = re.findall(rb"warning: .*", result.stderr)
    assert b"does not fit" in without_model and b"printAll" in of_atlas
    assert len((tmp_path / "demo/ancient.geno").read_text()) > 1000


@pytest.mark.slow
def test_the_examples_of_the_architecture_work_as_they_say(simulated, tmp_path):
    """Each is one new file and one line in a table, here in a copy of the package."""
    package, page = tmp_path / "streamcall", (ROOT / "docs/development/architecture.md").read_text()
    shutil.copytree(ROOT / "streamcall", package)
    for name, source in re.findall(r"```python\n# (\S+)\n(.*?)```", page, re.DOTALL):
        (package / name).write_text(source)
    for table, before, line in (
        ("summaries/table.py", '    "depth:Depth"', r'"base_quality:\w+",'),
        ("config/outputs.py", "    eigenstrat: ", r"called: FilePath.*"),
        ("config/methods.py", '    "bayes": ', r'"commonest": Method.*'),
    ):
        text = (package / table).read_text()
        added = f"    {re.search(line, page)[0]}\n{before}"
        (package / table).write_text(text.replace(before, added))
    job = [simulated.bam, "-f", simulated.fasta, "--method", "commonest", "--profile", "none"]
    outputs = ["--stats", "s.json", "--called", "called"]
    result = cli(*job, *outputs, cwd=tmp_path, environment={"PYTHONPATH": str(tmp_path)})
    assert result.returncode == 0, result.stderr
    stats = json.loads((tmp_path / "s.json").read_text())
    assert sum(stats["samples"][0]["bases_by_quality"][13:]) == stats["bases"]["used"]
    assert (tmp_path / "called").read_bytes() == b"\1" * stats["covered_sites"]
    records = parse_vcf(result.stdout)
    assert records and all(one.GT == "1" and one.AD[1] >= one.AD[0] for one in records)
