"""Each text input, in each form that people save it in, gives the clean file's result."""

import csv
import gzip
import io
import random
import subprocess

import pytest

from streamcall import InputError
from streamcall.reads.formats.source import read_input_list
from tests.helpers.making import fasta_text
from tests.helpers.running import COMMAND, cli, lines_of, record_lines

pytestmark = pytest.mark.slow


def as_cells(text, **dialect):
    file = io.StringIO()
    csv.writer(file, lineterminator="\n", **dialect).writerows(
        line.split("\t") for line in text.splitlines()
    )
    return file.getvalue()


def shuffled(text):
    lines = text.splitlines(keepends=True)
    return "".join(random.Random(0).sample(lines, len(lines)))


ANY_TEXT = {
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "bom": lambda text: "\ufeff" + text,
    "utf-16": lambda text: text.encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n\n", 3) + " \n",
    "no final newline": lambda text: text[:-1],
    "title": lambda text: "Exported from my project\n" + text,
}
CELLS = {
    "spaces": lambda text: text.replace("\t", "  "),
    "commas": as_cells,
    "semicolons": lambda text: as_cells(text, delimiter=";"),
    "quoted, with commas": lambda text: as_cells(text, quoting=csv.QUOTE_ALL),
    "quoted, with semicolons": lambda text: as_cells(text, delimiter=";", quoting=csv.QUOTE_ALL),
    "quoted": lambda text: as_cells(text, delimiter="\t", quoting=csv.QUOTE_ALL),
}
TABLES = ANY_TEXT | CELLS | {"unsorted": shuffled}
FORMS = {
    "reads": ANY_TEXT | CELLS | {"heading": lambda text: "QNAME\tFLAG\tRNAME\n" + text},
    "reference": ANY_TEXT | {"lower case": lambda text: text.replace("G", "g").replace("T", "t")},
    "alleles": TABLES
    | {"heading": lambda text: "Chr\tPos\tRef\tAlt\n" + text, "lower case": str.lower},
    "targets": TABLES
    | {
        "heading": lambda text: "chrom\tstart\tend\n" + text,
        "track": lambda text: 'track name="my sites"\n' + text,
    },
    "ploidy_file": TABLES | {"lower case": str.lower},
    "pmd": TABLES | {"lower case": str.lower},
}


@pytest.fixture(scope="module")
def clean(messy):
    bases = messy.contigs["chr1"].upper()
    sites = [(at, bases[at - 1], "GTAC"["ACGT".index(bases[at - 1])]) for at in range(300, 900, 7)]
    return {
        "reads": messy.header + messy.body,
        "reference": fasta_text(messy.contigs),
        "alleles": "".join("chr1\t{}\t{}\t{}\n".format(*site) for site in sites),
        "targets": "chr1\t310\t500\nchr1\t600\t880\nlast\t0\t50\n",
        "ploidy_file": "chr1\t1\t400\tM\t1\nchr1\t700\t800\tM\t1\n",
        "pmd": "one\tExponential[0.3,0.3,0.01]\tExponential[0.2,0.3,0.01]\n"
        "two\tEmpiric[0.1,0.05,0.01]\tnone\n",
    }


def save(folder, texts):
    for kind, text in texts.items():
        (folder / kind).write_bytes(text if isinstance(text, bytes) else text.encode())
    return {kind: folder / kind for kind in texts}


@pytest.fixture(scope="module")
def expected(clean, tmp_path_factory):
    lines = lines_of(**save(tmp_path_factory.mktemp("clean"), clean))
    assert len(lines) > 60
    return lines


@pytest.mark.filterwarnings("ignore:.*(skipping|no line end)")
@pytest.mark.parametrize(("kind", "form"), [(kind, form) for kind in FORMS for form in FORMS[kind]])
def test_one_file_in_one_form(clean, expected, tmp_path, kind, form):
    assert lines_of(**save(tmp_path, clean | {kind: FORMS[kind][form](clean[kind])})) == expected


@pytest.mark.parametrize("form", [*ANY_TEXT, "quoted"])
def test_a_list_of_inputs(messy, tmp_path, form):
    paths = [str(messy.sam), str(messy.fasta)]
    listing = save(tmp_path, {"list": TABLES[form]("\n".join(paths) + "\n")})["list"]
    assert read_input_list(str(listing)) == paths


def test_all_at_once_with_spaces_and_accents(clean, expected, tmp_path):
    (folder := tmp_path / "mes données").mkdir()
    texts = {
        kind: gzip.compress(as_cells(text, delimiter=";").replace("\n", "\r\n").encode("utf-16"))
        for kind, text in clean.items()
    }
    paths = save(folder, texts | {"list": "reads\r\n".encode("utf-16")})
    arguments = [f"--{kind.replace('_', '-')}={paths[kind]}" for kind in clean if kind != "reads"]
    result = cli(
        *(*arguments, "--input-list", paths["list"], "--sample", "Ötzi 1"),
        *("-o", folder / "résultat 1.vcf.gz"),
        environment={"LC_ALL": "C"},
    )
    assert result.returncode == 0, result.stderr
    vcf = gzip.decompress((folder / "résultat 1.vcf.gz").read_bytes()).decode()
    assert record_lines(vcf) == expected
    assert "\tÖtzi 1\n" in vcf and "##contig=<ID=HLA:1-2," in vcf


def test_process_substitution_and_named_pipes(clean, expected, tmp_path):
    save(tmp_path, clean)
    flags = " ".join(
        f"--{kind.replace('_', '-')} <(cat {kind})" for kind in clean if kind != "reads"
    )
    script = f'mkfifo pipe; cat reads > pipe & "$0" pipe {flags}'
    result = subprocess.run(["bash", "-c", script, COMMAND], cwd=tmp_path, capture_output=True)
    assert record_lines(result.stdout) == expected, result.stderr


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("ploidy_file", "chr1\t1.0\t400.0\tM\t1.0\n"),
        ("ploidy_file", ""),
        ("alleles", "chr1\tNaN\tA\tG\nchr1\t5\tA\tG\n"),
    ],
)
def test_a_bad_first_row_is_not_taken_for_a_heading(clean, tmp_path, kind, text):
    with pytest.raises(InputError, match=r"line 1: |has no rules"):
        lines_of(**save(tmp_path, clean | {kind: text}))
