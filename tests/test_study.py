"""A small study through a sample sheet: its calls, its Poseidon package, and Python's forms."""

import csv
import dataclasses
import gc
import logging
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pysam
import pytest

import streamcall
from streamcall import InputError, StreamcallWarning, UsageError
from streamcall.checks.row import QcRow
from streamcall.output.table_text import format_rows, heading_of
from tests.helpers.running import cli, lines_of, need_package, qc_of, record_lines, simulate, vcf_of
from tests.helpers.shards import gathered_and_whole

pytestmark = pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
SHEET = """\
Sample;File;Grave;Population;Sex;Contamination
anna;0.bam;1;Early;female;20 %
ben;1.bam;2;Late;M;0,01
anna;2.bam;1;;;
"""
MODEL = {"profile": "double-stranded", "threads": 1}
BAMS = ["0.bam", "1.bam", "2.bam"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Three files with SM of their own. The sheet makes two of them one sample."""
    folder = tmp_path_factory.mktemp("study")
    reads = simulate(folder, length=6000, contigs=2, samples=3, depth=4, heterozygosity=0.01)
    pysam.split("-f", str(folder / "%#.bam"), str(reads.bam))
    (folder / "sheet.csv").write_text(SHEET)
    shutil.copy(reads.fasta, folder / "ref.fa")
    shutil.copy(reads.truth, folder / "sites.vcf")
    return folder


@pytest.fixture(autouse=True)
def in_a_copy(study, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(study, tmp_path / "study"))


def janno(prefix):
    with Path(f"{prefix}.janno").open() as file:
        return [*csv.DictReader(file, delimiter="\t")]


def columns(prefix, *names):
    return [tuple(row[name] for name in names) for row in janno(prefix)]


def call(reads=BAMS[:2], **given):
    return vcf_of(reads, "ref.fa", **MODEL | given)


def some_rows():
    first, second = qc_of(BAMS[:2], "ref.fa", alleles="sites.vcf", **MODEL)
    known = {"contamination": 0.123456, "contamination_low": 0.1, "contamination_high": 0.221456}
    known |= {"contamination_method": "x", "notes": "sex: odd | contamination: a doubt; more"}
    known |= {"sex": "XY", "damage_5p": 0.07, "udg": "half", "library": "single-stranded"}
    return [dataclasses.replace(first, **known), dataclasses.replace(second, sex="XXY")]


def test_the_sheet_gives_the_calls_of_its_options():
    job = ["-f", "ref.fa", "--profile", "double-stranded", "--alleles", "sites.vcf", "--threads", 1]
    result = cli("--samples", "sheet.csv", *job, "--eigenstrat", "out")
    assert b"FORMAT\tanna\tben\n" in result.stdout and b"sheet.csv:" not in result.stderr
    assert Path("out.ind").read_text() == "anna\tF\tEarly\nben\tM\tLate\n"
    assert columns("out", "Contamination", "Contamination_Err", "Contamination_Meas") == [
        ("0.2", "unknown", "given to streamcall"),
        ("0.01", "unknown", "given to streamcall"),
    ]
    given = {"alleles": "sites.vcf", "sample": "anna", **MODEL}
    hers = lines_of(BAMS[::2], "ref.fa", contamination=0.2, **given)
    assert hers == lines_of([], "ref.fa", samples="sheet.csv", **given)
    assert hers != lines_of(BAMS[::2], "ref.fa", **given)
    own = [line.split("\t")[9].split(":")[2] for line in record_lines(result.stdout)]
    assert own == [line.split("\t")[9].split(":")[2] for line in hers]


@pytest.mark.slow
def test_the_reads_may_contradict_the_sheets_sex(male):
    Path("wrong.csv").write_text(f"sample,file,sex\nanna,{male.bam},F\n")
    with pytest.warns(StreamcallWarning, match="--samples says F, but the reads are XY"):
        streamcall.qc(samples="wrong.csv", reference=male.fasta, **MODEL)


def test_each_function_takes_the_sheet_for_its_inputs():
    given = {"samples": "sheet.csv", "reference": "ref.fa", **MODEL}
    assert [row.sample for row in streamcall.qc(**given)] == ["anna", "ben"]
    assert [row.sample for row in streamcall.estimate_theta(**given)][-2:] == ["anna", "ben"]
    assert next(streamcall.call_arrays(**given)).samples == ("anna", "ben")
    with pytest.raises(UsageError, match="a profile is of one sample, not 2"):
        streamcall.learn_profile(samples="sheet.csv", reference="ref.fa")
    with pytest.raises(UsageError, match="no input"):
        streamcall.qc(reference="ref.fa")
    with pytest.raises(UsageError, match="is also an input"):
        streamcall.call(**given, beagle="1.bam")


@pytest.mark.slow
def test_the_workflow_takes_the_sheets_names(tmp_path):
    given = {"samples": "sheet.csv", "reference": "ref.fa"}
    given = {name: str(Path(path).resolve()) for name, path in given.items()}
    given |= {"eigenstrat": "out", "window": 1000, "threads": 1}
    inputs = [Path(one).resolve() for one in BAMS]
    found, expected = gathered_and_whole(inputs, given, 2000, tmp_path)
    assert found == expected and found["out.ind"] == b"anna\tF\tEarly\nben\tM\tLate\n"
    assert "POSEIDON.yml" in found
    assert {one.name for one in (tmp_path / "work/profiles").iterdir()} == {"anna.json", "ben.json"}


def test_the_janno_repeats_a_qc_table_in_any_form():
    rows = some_rows()
    Path("qc.tsv").write_bytes(heading_of(QcRow) + format_rows(rows))
    forms = {
        "sheet": {"samples": "qc.tsv"},
        "rows": {"samples": rows},
        "tables": {"sex": "qc.tsv", "contamination": "qc.tsv"},
        "both": {"sex": iter(rows), "contamination": tuple(rows)},
    }
    calls = [record_lines(call(plink=name, **given)) for name, given in forms.items()]
    assert all(one == calls[0] for one in calls) and calls[0] != record_lines(call())
    assert all(janno(name) == janno("sheet") for name in forms)
    first, second = janno("sheet")
    assert first.items() >= {
        ("Genetic_Sex", "M"),
        ("Damage", "0.07"),
        ("Contamination", "0.123456"),
        ("Contamination_Err", "0.05"),
        ("Contamination_Meas", "streamcall qc (x, a doubt)"),
        ("UDG", "half"),
        ("Library_Built", "ss"),
    }
    assert (second["Genetic_Sex"], second["Chromosomal_Anomalies"]) == ("U", "XXY")


def test_dicts_are_as_the_text_of_the_options():
    Path("ploidy").write_text("chr2 1 3000 M 1\nchr2 1 3000 F 2\n")
    Path("shares").write_text("sample contamination\nsample1 0.3\nsample2 0\n")
    as_text = call(ploidy_file="ploidy", sex="sample1=M,sample2=F", contamination="shares")
    sexes, shares = {"sample2": "XX", "sample1": "male", "x": "M"}, {"sample1": 0.3, "sample2": 0}
    as_dicts = call(ploidy_file="ploidy", sex=sexes, contamination=shares)
    assert record_lines(as_dicts) == record_lines(as_text) != record_lines(call())
    assert b"sex={'sample1': 'XY', 'sample2': 'XXY'}" in call(sex=some_rows())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"contamination": {"sample1": 5, "sample2": 0}}, "for sample1: '5' is no share"),
        ({"contamination": {"sample1": 0.1}}, "has no row for sample2"),
        ({"contamination": [0.1, 0.2]}, "give a dict by sample, or the rows of qc"),
        ({"sex": {"sample1": ["M"]}}, "give a dict by sample"),
        ({"sex": {"sample1": "Q"}}, "'Q' is no sex"),
        ({"sex": {"anna": "F"}}, "has none of the samples"),
        ({"sex": ["M", "F"]}, "gives all samples two sexes"),
        ({"samples": {"sample1": "M"}}, "give the rows of qc"),
    ],
)
def test_bad_dicts_are_refused(given, message):
    with pytest.raises(UsageError, match=message):
        call(**given)


def test_gvcfs_take_the_sheets_names_and_facts():
    for number in "01":
        Path(f"{number}.g.vcf").write_bytes(call([f"{number}.bam"], gvcf=True))
    Path("stored.csv").write_text(SHEET.replace("2.bam", "").replace(".bam", ".g.vcf"))
    with pytest.warns(StreamcallWarning, match="cannot change stored likelihoods"):
        named = vcf_of([], "ref.fa", samples="stored.csv", plink="out")
    assert b"FORMAT\tanna\tben\n" in named
    assert record_lines(named) == lines_of(["0.g.vcf", "1.g.vcf"], "ref.fa")
    assert columns("out", "Genetic_Sex", "Group_Name", "Contamination") == [
        ("F", "Early", "0.2"),
        ("M", "Late", "0.01"),
    ]
    rows = some_rows()
    for given, depth in (({}, f"{rows[0].listed_depth:.6g}"), ({"region": "chr1"}, "n/a")):
        vcf_of(["0.g.vcf"], "ref.fa", samples=rows, plink="out", alleles="sites.vcf", **given)
        assert columns("out", "Damage", "Coverage_on_Target_SNPs") == [("0.07", depth)]


def package(folder="."):
    need_package("yaml")
    import yaml

    return yaml.safe_load(Path(folder, "POSEIDON.yml").read_bytes())


@pytest.mark.parametrize("stem", ["out", "1e3", 'no: "Ötzi" #1\\\x85'])
def test_the_package_names_its_files(stem):
    Path("other").mkdir()
    for _ in range(2):
        with warnings.catch_warnings(record=True, action="always") as caught:
            call(eigenstrat=f"other/{stem}", plink=stem)
        assert not any("POSEIDON" in str(one.message) for one in caught)
    for folder, kind in ((".", "PLINK"), ("other", "EIGENSTRAT")):
        found = package(folder)
        assert (found["poseidonVersion"], found["packageVersion"]) == ("3.0.0", "0.1.0")
        assert isinstance(found["title"], str) and found["genotypeData"].pop("format") == kind
        assert [*found["genotypeData"]] == ["genoFile", "snpFile", "indFile"]
        for name in (*found["genotypeData"].values(), found["jannoFile"]):
            assert Path(folder, name).is_file()


def test_a_folder_keeps_its_first_package(caplog):
    call(eigenstrat="first", plink="./first")
    with caplog.at_level(logging.INFO, "streamcall"):
        call(eigenstrat="second")
    assert package()["genotypeData"]["genoFile"] == "first.bed"
    assert "POSEIDON.yml stays that of 'first'" in caplog.text
    Path("first.bed").unlink()
    call(eigenstrat="second")
    assert package()["genotypeData"]["genoFile"] == "second.geno"


@pytest.mark.parametrize("is_during_the_run", [False, True])
def test_a_users_own_package_is_kept(is_during_the_run):
    call(plink="out")
    own = Path("POSEIDON.yml").read_text() + "bibFile: ours.bib\n"
    pieces = streamcall.call(BAMS, reference="ref.fa", plink="out", **MODEL)
    if is_during_the_run:
        next(pieces)
    Path("POSEIDON.yml").write_text(own)
    with pytest.warns(StreamcallWarning, match="POSEIDON.yml: is your own"):
        list(pieces)
    assert Path("POSEIDON.yml").read_text() == own and not [*Path().glob(".*")]


@pytest.mark.parametrize("function", ["call", "call_arrays", "estimate_theta"])
def test_a_call_that_nobody_iterates_says_so(function):
    def start(reads=BAMS, **given):
        return getattr(streamcall, function)(reads, reference="ref.fa", **MODEL, **given)

    before = {*Path().iterdir()}
    with pytest.warns(
        StreamcallWarning, match=f"nothing was written to s.json.*{function}"
    ) as said:
        start(stats="s.json")
    assert [one.filename for one in said] == [__file__]
    with warnings.catch_warnings(record=True, action="always") as caught:
        start()
        start(stats="s.json").close()
        next(pieces := start(stats="s.json"))
        pieces.close()
        pieces = start("absent.bam", stats="s.json")
        with pytest.raises(InputError):
            next(pieces)
        del pieces
        gc.collect()
    assert not any("nothing was written" in str(one.message) for one in caught)
    assert {*Path().iterdir()} == before


@pytest.mark.slow
def test_a_call_that_is_kept_but_not_iterated_says_so_at_exit():
    program = "import streamcall\nkept = streamcall.call('0.bam', plink='out')"
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.stderr.count("<string>:2: StreamcallWarning: nothing was written to out") == 1


def test_arrays_have_the_ids_of_the_records():
    lines = Path("sites.vcf").read_text().splitlines()
    rows = [line.split("\t") for line in lines if line[0] != "#"]
    for number, row in enumerate(rows):
        row[2] = (".", f"rs{number}", f"é;{'x' * number}")[number % 3]
    rows[4][4] = f"{rows[4][3]}TT"
    Path("named.vcf").write_text(
        "\n".join([*(line for line in lines if line[0] == "#"), *map("\t".join, rows), ""])
    )
    for given in ({}, {"alleles": "named.vcf"}, {"alleles": "named.vcf", "indels": True}):
        batches = streamcall.call_arrays(BAMS, reference="ref.fa", **MODEL, **given)
        ids = [one for batch in batches for one in batch.ids]
        assert ids == [line.split("\t")[2] for line in lines_of(BAMS, "ref.fa", **MODEL, **given)]
        assert ("rs4" in ids) == bool(given) and "." in ids
