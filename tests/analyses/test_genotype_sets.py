"""Reading the sets of --genotypes."""

import gzip
import subprocess
from pathlib import Path

import numpy as np
import pytest

import streamcall
from streamcall.config.genotype_files import genotype_files
from streamcall.genome.genotype_sets import matrix
from streamcall.genome.genotype_sets.people import read_people
from streamcall.genome.genotype_sets.snps import read_snps
from tests.helpers import genotype_sets as sets
from tests.helpers.analyses import table_rows
from tests.helpers.running import cli, error_of, system_tool

RNG = np.random.default_rng(1)
SITES = sets.sites_of(600, RNG)
PEOPLE = {f"I{at}": RNG.choice(np.uint8([0, 1, 2, 9]), len(SITES.contigs)) for at in range(7)}
TRUE = np.array([*PEOPLE.values()]).T.clip(max=3)


def everything(prefix, rows=None):
    files = genotype_files(prefix)
    snps = read_snps(files)
    opened = matrix.GenotypeMatrix(files, read_people(files).names, len(snps.positions))
    return snps, opened.genotypes(np.arange(len(snps.positions)) if rows is None else rows)


def changed(path, change):
    Path(path).write_bytes(change(Path(path).read_bytes()))


@pytest.mark.parametrize("is_compressed", [False, True])
@pytest.mark.parametrize("kind", ["text", "GENO", "TGENO", "bed"])
def test_any_rows_of_each_format(tmp_path, monkeypatch, kind, is_compressed):
    monkeypatch.setattr(matrix, "_STRIPE", 100)
    monkeypatch.setattr(matrix, "_LARGEST_READ", 100)
    prefix = sets.write_set(tmp_path / "set", SITES, PEOPLE, kind=kind)
    for path in [*tmp_path.iterdir()] if is_compressed else []:
        changed(path.rename(f"{path}.gz"), gzip.compress)
    rows = np.random.default_rng(1).permutation(len(TRUE))[:400]
    assert (everything(prefix, rows)[1] == TRUE[rows]).all()


@pytest.mark.parametrize(
    "change",
    [bytes.rstrip, lambda text: text + b"\n\n", lambda text: text.replace(b"\n", b" \r\n")],
)
def test_text_as_editors_save_it(tmp_path, change):
    prefix = sets.write_set(tmp_path / "set", SITES, PEOPLE)
    for path in tmp_path.iterdir():
        changed(path, change)
    assert (everything(f"{prefix}.geno")[1] == TRUE).all()


@pytest.mark.slow
@pytest.mark.parametrize("tool", ["PACKEDANCESTRYMAP", "PACKEDPED", "plink"])
def test_what_convertf_and_plink_write(tmp_path, tool):
    # With over 192 people, a packed record is longer than the header.
    people = {
        f"{name}_{copy}": np.roll(own, copy) for name, own in PEOPLE.items() for copy in range(29)
    }
    sets.write_set(tmp_path / "in", SITES, people, kind="bed" if tool == "plink" else "text")
    if tool == "plink":  # which puts the rarer allele first
        command = [system_tool("plink1.9"), "--bfile", "in", "--make-bed", "--out", "out"]
    else:
        endings = ("bed", "bim", "fam") if tool == "PACKEDPED" else ("geno", "snp", "ind")
        lines = zip(("genotype", "snp", "indiv"), ("geno", "snp", "ind"), endings, strict=True)
        (tmp_path / "job").write_text(
            "".join(f"{role}name: in.{old}\n{role}outname: out.{new}\n" for role, old, new in lines)
            + f"outputformat: {tool}\noutputgroup: YES\n"
        )
        command = [system_tool("convertf"), "-p", "job"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    snps, found = everything(tmp_path / "out")
    is_swapped = np.array([*"ACGT"])[snps.alleles[:, :1]] != SITES.alleles[:, :1]
    found = np.where(is_swapped & (found < 3), 2 - found, found)
    assert (found == np.array([*people.values()]).T.clip(max=3)).all()
    assert read_people(genotype_files(tmp_path / "out")) == ([*people], ["Early"] * len(people))
    if tool == "PACKEDANCESTRYMAP":
        assert (
            b"packed with" not in cli("--genotypes", "out", "--kinship", "k", cwd=tmp_path).stderr
        )
        changed(tmp_path / "out.ind", lambda text: b"".join(text.splitlines(True)[::-1]))
        with pytest.warns(streamcall.StreamcallWarning, match="their order"):
            everything(tmp_path / "out")


def without_last_line(text):
    return b"".join(text.splitlines(True)[:-1])


@pytest.mark.parametrize(
    ("kind", "ending", "change", "problem"),
    [
        ("text", "geno", lambda data: data[:-4], "line 601: has 4 genotypes"),
        ("text", "geno", without_last_line, "has 600 lines"),
        ("text", "geno", lambda data: b"", "has 0 lines"),
        ("text", "geno", lambda data: data[:9] + b"3" + data[10:], "line 2: has no genotype"),
        ("text", "ind", without_last_line, "set.ind has 6 people"),
        ("text", "ind", lambda data: data.replace(b"I1 U", b"I1"), "line 2: is not a person"),
        ("text", "ind", lambda data: data.replace(b"I1", b"I0"), "line 2: has I0 a second time"),
        ("text", "ind", lambda data: data.replace(b"Early", b"Ignore"), "no pair to compare"),
        ("text", "snp", lambda data: data[:-5], "line 601: has too few columns"),
        ("GENO", "geno", lambda data: data[:-1], "get complete copies"),
        ("GENO", "snp", without_last_line, "has 601 SNPs, but set.snp has 600"),
        ("TGENO", "geno", lambda data: data[:-1], "get complete copies"),
        ("TGENO", "ind", without_last_line, "has 7 people, but set.ind has 6"),
        ("bed", "bed", lambda data: data[:-2], "get complete copies"),
        ("bed", "bed", lambda data: b"chr1\t0\t9\n", "plink --make-bed"),
        ("bed", "fam", without_last_line, "more people than the 6"),
        ("bed", "fam", None, "set.fam: is missing"),
    ],
)
def test_a_bad_set_gets_one_line(tmp_path, kind, ending, change, problem):
    path = Path(f"{sets.write_set(tmp_path / 'set', SITES, PEOPLE, kind=kind)}.{ending}")
    changed(path, change) if change else path.unlink()
    assert problem in error_of(cli("--genotypes", "set", "--kinship", "out", cwd=tmp_path))
    assert not [*tmp_path.glob("*out")]


@pytest.mark.parametrize(
    ("more", "problem"),
    [
        ([], "no effect without --kinship"),
        (["--kinship", "set.geno"], "input"),
        (["--kinship", "out", "-o", "calls.vcf"], "-o needs reads"),
        (["--kinship", "out", "--min-mapq", "5"], "--min-mapq needs reads"),
    ],
)
def test_options_that_do_not_go_with_a_set_alone(tmp_path, more, problem):
    sets.write_set(tmp_path / "set", SITES, PEOPLE)
    assert problem in error_of(cli("--genotypes", "set", *more, cwd=tmp_path), 2)


def test_only_autosomes_count_and_within_the_regions(tmp_path):
    codes = np.array([*range(20), 23, 24, 90])[SITES.contigs]
    sets.write_set(tmp_path / "set", SITES._replace(contigs=codes), PEOPLE)
    is_shared = (TRUE[:, :2] < 3).all(axis=1)
    for more, is_used in (
        ([], codes < 20),
        (["-r", "chr2"], codes == 2),
        (["--chromosomes", "Z=19"], codes < 19),
        (["--no-transitions"], (codes < 20) & (SITES.alleles[:, 0] == "G")),
    ):
        assert cli("--genotypes", "set", "--kinship", "out", *more, cwd=tmp_path).returncode == 0
        row = table_rows(tmp_path / "out")[0]
        one, other = TRUE[is_shared & is_used, :2].T / 2
        assert int(row["sites"]) == len(one)
        assert float(row["mismatch_rate"]) == pytest.approx(
            np.mean(one + other - 2 * one * other), 1e-5
        )
