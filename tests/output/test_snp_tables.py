import gzip
import random
import subprocess

import numpy as np
import pytest

from tests.helpers.making import pile
from tests.helpers.running import TRUE_DAMAGE, call, cli, error_of, parse_vcf, system_tool


@pytest.fixture(scope="module", params=["random-base", "bayes"])
def written(request, simulated, tmp_path_factory):
    """All outputs of one pass, from a list with its own order of contigs and of alleles."""
    folder = tmp_path_factory.mktemp("tables")
    rng = random.Random(0)
    rows = []
    for record in sorted(parse_vcf(simulated.truth.read_text()), key=lambda r: r.contig == "chr1"):
        alleles = rng.sample(record.alleles, 2)
        rows.append(
            [
                f"rs{len(rows)}",
                record.contig[3:],
                f"{record.position / 1e8:.6f}",
                str(record.position),
                *alleles,
            ]
        )
    (folder / "panel.snp").write_text("".join("\t".join(row) + "\n" for row in rows))
    outputs = [
        "--eigenstrat",
        "e",
        "--plink",
        "p",
        "--beagle",
        "b.gz",
        "--theta-output",
        "theta.tsv",
    ]
    settings = ["--method", request.param, "--min-baseq", 38, "--sample", "La Braña", "--sex", "M"]
    result = cli(
        simulated.bam,
        "-f",
        simulated.fasta,
        "--alleles",
        "panel.snp",
        *outputs,
        *settings,
        cwd=folder,
    )
    by_place = {(r.contig[3:], str(r.position)): r for r in parse_vcf(result.stdout)}
    records = [by_place[row[1], row[3]] for row in rows]
    genotypes = [(record.bases * 2)[:2] for record in records]
    assert len(set(genotypes)) > 4 and ".." in genotypes
    return folder, rows, records, genotypes


def test_eigenstrat(written):
    folder, rows, _, genotypes = written
    assert (folder / "e.snp").read_text() == (folder / "panel.snp").read_text()
    assert (folder / "e.ind").read_text() == "La_Braña\tM\tLa_Braña\n"
    expected = [
        "9" if bases == ".." else str(bases.count(row[4]))
        for row, bases in zip(rows, genotypes, strict=True)
    ]
    assert (folder / "e.geno").read_text().split() == expected


def genotypes_in_ped(folder, prefix):
    letters = (
        (folder / f"{prefix}.ped")
        .read_text()
        .translate(str.maketrans("01234", ".ACGT"))
        .split()[6:]
    )
    names = [line.split()[1] for line in (folder / f"{prefix}.map").read_text().splitlines()]
    return {name: "".join(sorted(letters[2 * at : 2 * at + 2])) for at, name in enumerate(names)}


def test_plink_reports_the_genotypes_of_the_vcf(written):
    folder, rows, _, genotypes = written
    command = [system_tool("plink1.9"), "--bfile", "p", "--recode", "--out", "by_plink"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    assert genotypes_in_ped(folder, "by_plink") == dict(
        zip((row[0] for row in rows), genotypes, strict=True)
    )


def test_convertf_reports_the_genotypes_of_the_vcf(written):
    folder, rows, _, genotypes = written
    (folder / "parameters").write_text(
        "genotypename: e.geno\nsnpname: e.snp\nindivname: e.ind\noutputformat: PED\n"
        "genotypeoutname: by_convertf.ped\nsnpoutname: by_convertf.map\n"
        "indivoutname: by_convertf.pedind\n"
    )
    subprocess.run(
        [system_tool("convertf"), "-p", "parameters"], cwd=folder, check=True, capture_output=True
    )
    assert genotypes_in_ped(folder, "by_convertf") == dict(
        zip((row[0] for row in rows), genotypes, strict=True)
    )


def test_beagle(written):
    folder, rows, records, _ = written
    heading, *lines = (
        line.split("\t")
        for line in gzip.decompress((folder / "b.gz").read_bytes()).decode().splitlines()
    )
    assert heading == ["marker", "allele1", "allele2", *["La_Braña"] * 3]
    for line, row, record in zip(lines, rows, records, strict=True):
        assert line[:3] == [f"chr{row[1]}_{row[3]}", *(str("ACGT".index(base)) for base in row[4:])]
        values = np.array(line[3:], float)
        assert abs(values.sum() - 1) < 2e-6
        assert (line[3:] == ["0.333333"] * 3) == (sum(record.AD) == 0)
        if "PL" in record.samples[0]:
            expected = 10 ** (
                np.array(record.PL[:: 1 if row[4] == record.alleles[0] else -1]) / -10
            )
            np.testing.assert_allclose(values / values.max(), expected, rtol=0.13, atol=2e-6)


@pytest.mark.parametrize("doubled", [False, True])
@pytest.mark.parametrize(
    ("bases", "expected"),
    [("AACCCCC", [0, 0, 1]), ("A" * 200 + "C" * 200, [0.5, 0, 0.5])],
    ids=["shallow", "deep"],
)
def test_a_haploid_is_no_heterozygote_in_beagle(tmp_path, doubled, bases, expected):
    (sites := tmp_path / "sites").write_text("chr1 3 A C\n")
    options = {"ploidy": 1, "double_haploid": doubled, "beagle": tmp_path / "b"}
    call(pile(tmp_path, "A", bases), method="mle", alleles=sites, **options)
    row = (tmp_path / "b").read_text().splitlines()[1].split()
    assert [*map(float, row[3:])] == expected


@pytest.mark.parametrize("method", ["random-base", "bayes"])
def test_theta_is_that_of_all_sites_not_the_listed_ones(simulated, tmp_path, method):
    """With a given model, since learning leaves the listed sites out."""
    common = [simulated.bam, "-f", simulated.fasta, "--pmd", TRUE_DAMAGE]
    listed = ["--alleles", simulated.truth, "--method", method]
    cli(*common, *listed, "--theta-output", tmp_path / "theta.tsv")
    assert (tmp_path / "theta.tsv").read_bytes() == cli("theta", *common).stdout != b""


def test_without_a_list_the_variants_are_the_rows(simulated, tmp_path):
    result = cli(
        simulated.bam,
        "-f",
        simulated.fasta,
        "--eigenstrat",
        "e",
        "--haploid",
        "chr2",
        "--population",
        "X",
        cwd=tmp_path,
    )
    records = [record for record in parse_vcf(result.stdout) if len(record.alleles) == 2]
    assert (tmp_path / "e.ind").read_text() == "sample1\tU\tX\n"
    assert (tmp_path / "e.geno").read_text().split() == [
        "1" if r.GT == "0/1" else "0" for r in records
    ]
    rows = [
        f"{r.contig}_{r.position} {r.contig[3:]} 0.0 {r.position} {r.alleles[0]} {r.alleles[1]}"
        for r in records
    ]
    assert (tmp_path / "e.snp").read_text().replace("\t", " ").splitlines() == rows


def test_a_failed_run_leaves_none_of_them(messy, tmp_path):
    outputs = ["--eigenstrat", "e", "--plink", "p", "--beagle", "b", "--theta-output", "t"]
    error_of(cli("-f", messy.fasta, *outputs, stdin=messy.body + "broken\n", cwd=tmp_path))
    assert list(tmp_path.iterdir()) == []


def test_the_list_is_not_overwritten(messy, tmp_path):
    (tmp_path / "x.snp").write_text("rs1 chr1 0 1 A C\n")
    result = cli(messy.sam, "--alleles", "x.snp", "--eigenstrat", "x", cwd=tmp_path)
    assert "x.snp: is also an input" in error_of(result, status=2)
    assert "two outputs" in error_of(
        cli(messy.sam, "--beagle", "b", "-o", "b", cwd=tmp_path), status=2
    )
