import json
import shutil
from pathlib import Path

import pytest

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
INPUTS = ("reads.sam.gz", "reference.fa", "profile.json")


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path, monkeypatch):
    """The folder that record.py made. The test runs in a scratch folder with its inputs."""
    for name in INPUTS:
        shutil.copy(request.param / name, tmp_path)
    (tmp_path / "targets.bed").write_text("chr1\t0\t1400\n")
    (tmp_path / "mask.bed").write_text("chr1\t20\t30\n")
    (tmp_path / "ploidy.txt").write_text("chr1 1 100 M 1\n")
    (tmp_path / "inputs.txt").write_text("reads.sam.gz\n")
    first = (tmp_path / "reference.fa").read_text().split()[1][199]
    (tmp_path / "sites.tsv").write_text(f"chr1\t200\t{first}\t{'C' if first == 'A' else 'A'}\n")
    monkeypatch.chdir(tmp_path)
    return request.param


@pytest.fixture
def interface(release):
    return json.loads((release / "interface.json").read_text())
