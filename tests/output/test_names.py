"""Hard names in every format: each is text by that format's rules, and is read back."""

import csv
import json
import random
import re
import subprocess
import warnings
from pathlib import Path

import pysam
import pytest

import streamcall
from streamcall.config.commands import make_options
from streamcall.output.tables.rows import names_in_tables
from streamcall.support.sample_names import as_cell, file_names, find_files
from tests.helpers.analyses import sexes_from, shares_from
from tests.helpers.making import Read, random_sequence, write_case
from tests.helpers.running import bcftools, record_lines, system_tool, vcf_of

pytestmark = pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")

ORDINARY = ["I1234.SG", "a-b_c", "Ötzi", "007", "O'Neil", "a,b", "x+y@z"]
HARD = ['"Ava', 'a"b"', '"q"', "c,", ";d", "e;f", "La Braña", " g", "g ", "g", "G", "#1", "=1+1"]
HARD += ["'=1+1", "+2", "-3", "@SUM(A1)", "<b>", "]h[", "F", "0", "a/b", "$(id)", "日本", "n\\t"]
NAMES = ORDINARY + HARD
LETTERS = [*"aAF0 _\"',;#=+-@[]<%/\\.é\t\n\xa0"]


def random_names(seed):
    rng = random.Random(seed)
    names = ("".join(rng.choices(LETTERS, k=rng.randint(1, 3))) for _ in range(8))
    return [name for name in dict.fromkeys(names) if name.strip()]


def rows_of(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file, delimiter="\t", strict=True))


def is_formula(cell):
    return cell.lstrip()[:1] in ("=", "+", "-", "@")


def shares_in(path, samples):
    return [one.main for one in shares_from(path, samples)]


def test_any_names_come_back_from_a_table(tmp_path):
    for seed in range(300):
        names = random_names(seed)
        sexes = {name: "MF"[at % 2] for at, name in enumerate(names)}
        lines = [f"{as_cell(one)}\t{sexes[one]}\t{at / 10}\n" for at, one in enumerate(names)]
        (path := tmp_path / "table").write_text("sample\tsex\tcontamination\n" + "".join(lines))
        cells = [row["sample"] for row in rows_of(path)]
        assert len({*cells}) == len(names) and not any(map(is_formula, cells))
        assert not any(line.startswith("#") for line in lines)
        for some in (names, names[::2]):
            assert shares_in(path, some) == [names.index(name) / 10 for name in some]
            assert sexes_from(path, some) == {name: sexes[name] for name in some}


def test_any_names_come_back_from_an_ind_and_a_fam_or_are_refused(tmp_path):
    options, refused = make_options("call", {"plink": "x"}), 0
    for seed in range(300):
        names = random_names(seed)
        try:
            words, groups = names_in_tables(names, options)
        except streamcall.UsageError:
            refused += 1
            continue
        assert len({*words}) == len({*groups}) == len(names) and "0" not in words
        assert all(re.fullmatch(r"[^\s#\"'=+@-]\S*", word) for word in words + groups)
        assert ";" not in "".join(groups)
        for layout, sexes in (("{0}\t{2}\t{1}\n", "MF"), ("{1}\t{0}\t0\t0\t{2}\t-9\n", "12")):
            rows = zip(words, groups, sexes * 4, strict=False)
            (path := tmp_path / "rows").write_text("".join(layout.format(*row) for row in rows))
            assert sexes_from(path, names) == dict(zip(names, "MF" * 4, strict=False))
    assert 0 < refused < 30


def test_a_table_saved_by_another_program_is_understood(tmp_path):
    (path := tmp_path / "sexes").write_text('p\t"a""b"\t0\t0\t2\t-9\np\tO\u0308tzi\t0\t0\t1\t-9\n')
    assert sexes_from(path, ['a"b', "Ötzi"]) == {'a"b': "F", "Ötzi": "M"}


def test_any_names_get_files_of_their_own_whatever_the_file_system(tmp_path):
    names = [*NAMES, "é" * 200 + "1", "é" * 200 + "2", *random_names(0), "."]
    names = [*dict.fromkeys(names)]
    files = file_names(names, ".json")
    assert len({one.lower() for one in files}) == len(names) and files[0] == "I1234.SG.json"
    for name, file in zip(names, files, strict=True):
        (tmp_path / file).write_text(name)
    for some in (names, ["G"], ["g"]):
        assert [path.read_text() for path in find_files(tmp_path, some, ".json")] == some
    (tmp_path / "%47.json").rename(tmp_path / "G.json")  # as a user would name it
    assert [path.read_text() for path in find_files(tmp_path, ["g", "G"], ".json")] == ["g", "G"]


def cohort(folder, names, contigs=("1",)):
    bases = random_sequence(60)
    other = "".join(
        "CATG"["ACGT".index(one)] if at % 10 == 9 else one for at, one in enumerate(bases)
    )
    reads = [
        Read(1, (bases, other)[copy < at % 3], group=f"r{at}", contig=contig)
        for contig in contigs
        for at in range(len(names))
        for copy in (0, 1) * 3
    ]
    case = write_case(folder, dict.fromkeys(contigs, bases), reads)
    header = "".join(f"@SQ\tSN:{contig}\tLN:60\n" for contig in contigs)
    header += "".join(f"@RG\tID:r{at}\tSM:{name}\n" for at, name in enumerate(names))
    case.sam.write_text(header + case.body)
    ids = ["rs1", "two words", "#3", "a;b", "rs5", "rs6"]
    rows = (
        f"1\t{at}\t{one}\t{bases[at - 1]}\t{other[at - 1]}\n"
        for at, one in zip(range(10, 61, 10), ids, strict=True)
    )
    (folder / "sites.tsv").write_text("chrom\tpos\tid\tref\talt\n" + "".join(rows))
    return case


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """The folder with all outputs of a run over the hard names."""
    case = cohort(folder := tmp_path_factory.mktemp("names"), NAMES)
    (folder / "profiles").mkdir()
    for name in file_names(NAMES, ".json"):
        streamcall.Profile.load("none").save(folder / "profiles" / name)
    rows = (f"{as_cell(name)}\t{'MF'[at % 2]}\n" for at, name in enumerate(NAMES))
    (folder / "sexes").write_text("sample\tsex\n" + "".join(rows))
    names = "eigenstrat plink beagle theta_output consensus kinship qc_output stats multiqc_tables"
    given = {name: folder / name for name in names.split()} | {"sex": folder / "sexes"}
    given |= {"alleles": folder / "sites.tsv", "multiqc": folder / "a_mqc.json"}
    with warnings.catch_warnings(action="ignore"):
        vcf = vcf_of(case.sam, case.fasta, profile=folder / "profiles", **given)
    (folder / "calls.vcf").write_bytes(vcf)
    return folder


@pytest.mark.slow
def test_tables_and_documents_hold_each_name(written):
    cells = [row["sample"] for row in rows_of(written / "qc_output")]
    assert cells == [f"'{name}" if is_formula(name.lstrip("'")) else name for name in NAMES]
    lines = (written / "qc_output").read_text().splitlines()[1:]
    assert [line.split("\t")[0] for line in lines[: len(ORDINARY)]] == ORDINARY
    assert {row["sample"] for row in rows_of(written / "theta_output")} == {*cells}
    assert {row[key] for row in rows_of(written / "kinship") for key in ("first", "second")} == {
        *cells
    }
    assert shares_in(written / "qc_output", NAMES) == [0] * len(NAMES)
    assert [*sexes_from(written / "qc_output", NAMES)] == NAMES
    stats = json.loads((written / "stats").read_text())
    assert [sample["name"] for sample in stats["samples"]] == NAMES
    assert [*json.loads((written / "a_mqc.json").read_text())["data"]] == NAMES
    assert any("Poseidon takes only" in one and "Ötzi" in one for one in stats["warnings"])
    assert len(pysam.FastaFile(str(written / "consensus")).references) == len(NAMES)
    viewed = bcftools("view", "-h", written / "calls.vcf")
    assert viewed.stderr == "" and viewed.stdout.splitlines()[-1].split("\t")[9:] == NAMES
    assert viewed.stdout.count("##streamcall_profile=") == len(NAMES)


@pytest.mark.slow
def test_the_files_of_genotypes_agree_and_are_read_back(written):
    ind, fam = (
        [line.split() for line in (written / name).read_text().splitlines()]
        for name in ("eigenstrat.ind", "plink.fam")
    )
    words = [(row[0], row[2]) for row in ind]
    assert [row[0] for row in ind[: len(ORDINARY)]] == ORDINARY
    assert [(row[1], row[0]) for row in fam] == words
    assert [
        (one["Poseidon_ID"], one["Group_Name"]) for one in rows_of(written / "plink.janno")
    ] == words
    assert (written / "beagle").read_text().split("\n")[0].split()[3::3] == [row[0] for row in ind]
    sexes = dict(zip(NAMES, "MF" * len(NAMES), strict=False))
    for name in ("eigenstrat.ind", "plink.fam", "plink.janno"):
        assert sexes_from(written / name, NAMES) == sexes
    assert shares_in(written / "plink.janno", NAMES) == [0] * len(NAMES)
    for name in ("eigenstrat.snp", "plink.bim"):
        vcf = vcf_of(
            written / "reads.sam", written / "ref.fa", profile="none", alleles=written / name
        )
        ids = [line.split("\t")[2] for line in record_lines(vcf)]
        assert ids[:3] == ["rs1", "two_words", "_#3"] and len(ids) == 6


@pytest.mark.slow
def test_plink_and_eigensoft_lose_no_sample_and_no_snp(written):
    def run(tool, *arguments):
        subprocess.run(
            [system_tool(tool), *arguments], cwd=written, check=True, capture_output=True
        )

    for tool in ("plink1.9", "plink2"):
        run(
            tool,
            "--bfile",
            "plink",
            "--make-bed",
            "--out",
            tool,
            "--threads",
            "1",
            "--memory",
            "700",
        )
    lines = [
        f"{key}name: eigenstrat.{end}"
        for key, end in (("genotype", "geno"), ("snp", "snp"), ("indiv", "ind"))
    ]
    lines += [line.replace("name: eigenstrat", "outname: again") for line in lines]
    (written / "par").write_text("\n".join([*lines, "outputformat: EIGENSTRAT\n"]))
    run("convertf", "-p", "par")
    for ours, theirs, column in (
        ("plink.fam", "plink1.9.fam", 1),
        ("plink.fam", "plink2.fam", 1),
        ("plink.bim", "plink2.bim", 1),
        ("eigenstrat.ind", "again.ind", 0),
        ("eigenstrat.snp", "again.snp", 0),
    ):
        one, other = ((written / name).read_text().splitlines() for name in (ours, theirs))
        assert [line.split()[column] for line in one] == [line.split()[column] for line in other]


@pytest.mark.parametrize(
    ("names", "output"),
    [
        (["a b", "a_b"], "beagle"),
        (["#a", "_#a"], "eigenstrat"),
        (["a;b", "a_b"], "plink"),
        (["a b", "a_b"], "consensus"),
        (["a", "a_b"], "consensus"),
    ],
)
def test_names_that_would_become_one_are_refused_at_once(tmp_path, names, output):
    case = cohort(tmp_path, names, ["1", "b_1"])
    with pytest.raises(streamcall.UsageError, match=f"{names[0]!r} and {names[1]!r} would both"):
        next(streamcall.call(case.sam, reference=case.fasta, **{output: tmp_path / "x"}))


def test_a_contig_that_looks_like_a_formula_comes_back_as_a_mask(tmp_path):
    case = cohort(tmp_path, ["a", "b"], ["1", "-A1"])
    (mask := tmp_path / "roh").write_text(
        f"contig\tstart\tend\tsample\n{as_cell('-A1')}\t0\t60\ta\n"
    )
    lines = record_lines(vcf_of(case.sam, case.fasta, profile="none", mask=mask))
    assert {line.split("\t")[0] for line in lines} == {"1"}
