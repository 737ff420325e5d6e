import json
import shutil
from pathlib import Path

import pytest

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
INPUTS = ("reads.sam.gz", "reference.fa", "profile.json")


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, inputs):
    """The folder that record.py made. The test runs in a scratch folder with its inputs."""
    for name in INPUTS:
        shutil.copy(request.param / name, name)
    return request.param


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    """Runs the test in a scratch folder with the files that the examples name."""
    for name in INPUTS:
        shutil.copy(RELEASES[0] / name, tmp_path)
    (tmp_path / "targets.bed").write_text("chr1\t0\t1400\n")
    (tmp_path / "mask.bed").write_text("chr1\t20\t30\n")
    (tmp_path / "ploidy.txt").write_text("chr1 1 100 M 1\n")
    (tmp_path / "inputs.txt").write_text("reads.sam.gz\n")
    bases = (tmp_path / "reference.fa").read_text().split()[1]
    (tmp_path / "circle.fa").write_text(f">chr1\n{bases[:1400]}{bases[:100]}\n")
    first = bases[199]
    alleles = f"{first}\t{'C' if first == 'A' else 'A'}"
    (tmp_path / "sites.tsv").write_text(f"chr1\t200\t{alleles}\n")
    (tmp_path / "sheet.csv").write_text("sample,file\nbone,reads.sam.gz\n")
    (tmp_path / "chr1.map").write_text("pos chr cM\n1 chr1 0\n1400 chr1 0.002\n")
    for ending, text in {"snp": f"a 1 0 200 {alleles}", "ind": "one U Set", "geno": "1"}.items():
        (tmp_path / f"set.{ending}").write_text(f"{text}\n")
    (tmp_path / "frequencies.vcf").write_text(
        "##fileformat=VCFv4.2\n##contig=<ID=chr1>\n"
        '##INFO=<ID=AF,Number=A,Type=Float,Description="">\n'
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="">\n'
        "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\tone\n"
        f"chr1\t200\t.\t{alleles}\t.\t.\tAF=0.3\tGT\t0|1\n"
    )
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def interface(release):
    return json.loads((release / "interface.json").read_text())
