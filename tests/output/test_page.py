"""What the report's first table and its section on kinship show, for few and for many."""

import itertools
import json
import re
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from streamcall.checks.kinship import KinshipRow
from streamcall.output.reports import page, relatives
from streamcall.output.reports.check_table import check_table
from streamcall.output.reports.multiqc import _custom_content
from tests.helpers.analyses import table_rows
from tests.helpers.making import Read, write_case
from tests.helpers.running import TRUE_DAMAGE, need_package, simulate, vcf_of
from tests.helpers.shards import gathered_and_whole

pytestmark = pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
NAME = '<b>"$x$" & é'


@pytest.fixture(scope="module")
def document(tmp_path_factory):
    """Of one sample, whose read covers two of the three listed SNPs."""
    case = write_case(tmp_path_factory.mktemp("page"), "ACGT" * 50, [Read(1, "ACGT" * 10)])
    (sites := case.folder / "sites").write_text("chr1 1 A C\nchr1 5 A C\nchr1 101 A C\n")
    vcf_of(case.sam, case.fasta, alleles=sites, profile="none", stats=case.folder / "s")
    return json.loads((case.folder / "s").read_text())


def cohort(document, count, libraries, mixed_up=()):
    sample, samples = document["samples"][0], []
    for number in range(count):
        row = sample["qc"] | {"sample": f"s{number}"}
        own = {"same_person": "no" if number in mixed_up else "yes", "endogenous": 0.25}
        rows = [row | own | {"library_id": f"{NAME}{at}"} for at in range(libraries)]
        samples.append(sample | {"name": row["sample"], "qc": row, "libraries": rows})
    return samples


def parsed(samples):
    """The first table as a tree, and its rows as dicts."""
    tree = ElementTree.fromstring(next(check_table(samples)).replace(" open>", ' open="">'))
    heading, *rows = (["".join(cell.itertext()) for cell in row] for row in tree.iter("tr"))
    return tree, [dict(zip(heading, row, strict=True)) for row in rows]


def test_the_first_number_is_the_listed_snps_covered(document):
    _, (row,) = parsed(document["samples"])
    assert [*row.items()][:2] == [("sample", "reads"), ("listed SNPs covered", "2")]
    assert page.opening(document["samples"])[0] == "Reads cover 2 of the 3 listed SNPs."


def test_libraries_stand_under_their_sample(document):
    tree, rows = parsed(cohort(document, 2, 2))
    assert [row["sample"] for row in rows[:4]] == ["s0 (2)", f"{NAME}0", f"{NAME}1", "s1 (2)"]
    assert (rows[1]["endogenous"], rows[1]["same person"]) == ("25%", "yes")
    assert len(tree.findall(".//details[@open]")) == 2


def test_a_lone_library_shares_its_samples_row(document):
    _, (row,) = parsed(cohort(document, 1, 1))
    assert row["endogenous"] == "25%" and "same person" not in row


def test_of_200_libraries_only_a_mix_up_is_unfolded_and_its_plots_come_first(document, monkeypatch):
    samples = cohort(document, 50, 4, mixed_up=[47])
    tree, rows = parsed(samples)
    assert [one.text for one in tree.findall(".//details[@open]/summary")] == ["s47 (4)"]
    assert len(rows) == 250 and "not all of one person in s47." in "".join(page.opening(samples))
    monkeypatch.setattr(page, "plot", lambda name, data, description: f"[{description}]")
    text = page.page_of(document | {"samples": samples}).decode()
    assert re.findall(r"\[Depth and theta of (\w+)", text)[:2] == ["s47", "s0"]
    assert "20 more samples are not plotted" in text and "<b>&quot;" not in text


def test_multiqc_has_each_library_after_its_sample(document):
    given = document | {"samples": cohort(document, 11, 1, mixed_up=[1])}
    rows = _custom_content(given)["data"]
    assert sorted(rows)[2:5] == ["s1", f"s1 - {NAME}0", "s10"]
    own = rows[f"s1 - {NAME}0"]
    assert (own["same_person"], own["endogenous"], own["listed_sites_covered"]) == ("no", 25, 2)


def pairs_of(names, others, degrees):
    """Each of the ``names`` with each other, and with the ``others``."""
    rows = []
    for pair in (*itertools.combinations(names, 2), *itertools.product(names, others)):
        degree = degrees.get(pair, "unrelated")
        kinship = {"same": 0.5, "first": 0.25}.get(degree, 0.0)
        rows.append(
            KinshipRow(*pair, 900, 0.2, kinship, kinship - 0.01, kinship + 0.01, degree, 0.2)
        )
    return rows


def test_the_square_keeps_families_together_and_leaves_strangers_out(monkeypatch):
    drawn = []
    monkeypatch.setattr(relatives, "plot", lambda name, data, description: drawn.append(data) or "")
    degrees = {("a", "d"): "first", ("b", "c"): "first", ("d", "p7"): "same"}
    for others in (8, 3000):
        pairs = pairs_of("abcde", [f"p{at}" for at in range(others)], degrees)
        text = "".join(relatives.kinship_section(pairs, {pair.second for pair in pairs}))
    few, many = drawn
    assert few.people[:6] == [*many.people, "e"] == ["d", "p7", "a", "b", "c", "e"]
    assert "1 same, 2 first, 15,007 unrelated" in text and text.count("<tr>") == 4


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("degrees", [{}, {(NAME, "p1"): "same"}])
def test_the_picture_stays_small_with_many_pairs(degrees):
    need_package("matplotlib")
    pairs = pairs_of([NAME, *"abcdefgh"], [f"p{at}" for at in range(3000)], degrees)
    text = "".join(relatives.kinship_section(pairs, {pair.second for pair in pairs}))
    assert "<img" in text and len(text) < 500_000 and NAME not in text


@pytest.mark.slow
def test_the_libraries_of_a_run_reach_every_report_through_the_workflow(tmp_path):
    need_package("multiqc")
    reads = simulate(tmp_path, length=90_000, contigs=3, karyotype="XY", depth=4, read_groups=2)
    given = {"reference": str(reads.fasta), "pmd": TRUE_DAMAGE, "window": 30_000, "threads": 1}
    given |= {"library_qc": "rows", "stats": "s", "multiqc": "a_mqc.json", "multiqc_tables": "t"}
    found, expected = gathered_and_whole(reads.bam, given, 30_000, tmp_path)
    assert found == expected
    rows = table_rows(tmp_path / "parts/rows")
    (sample,) = json.loads(found["s"])["samples"]
    assert [(one["library_id"], one["reads"]) for one in sample["libraries"]] == [
        (row["library_id"], int(row["reads"])) for row in rows
    ]
    names = ["sample1", *(f"sample1 - {row['library_id']}" for row in rows)]
    assert [*json.loads(found["sexdeterrmine.json"])] == [*names, "Metadata"] and len(rows) == 2

    command = [sys.executable, "-m", "multiqc", "--no-version-check", "--no-ai", "--strict", "."]
    subprocess.run(command, cwd=tmp_path / "parts", check=True, capture_output=True)
    shown = table_rows(tmp_path / "parts/multiqc_data/multiqc_general_stats.txt")
    assert [row["Sample"] for row in shown] == names
