import pytest

import streamcall
from streamcall import InputError, StreamcallWarning, UsageError
from tests.helpers.making import Read, pile, write_case
from tests.helpers.running import TRUE_DAMAGE, call

RULES = "X 3 4 M 1\nY 1 9 M 1\nY 1 9 F 0\nMT 1 9 M 1\nMT 1 9 F 1\n* * * M 2\n* * * F 2\n"


@pytest.fixture
def case(tmp_path):
    contigs = dict.fromkeys(["chr1", "chrX", "chrY", "chrM"], "AAAA")
    (tmp_path / "ploidy").write_text(RULES)
    return write_case(tmp_path, contigs, [Read(2, "CC", contig=name) for name in [*contigs] * 5])


@pytest.mark.parametrize("method", ["bayes", "mle"])
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"sex": "M"}, "1/1 1/1 1/1 1 1 1 1 1"),
        ({"sex": "F"}, "1/1 1/1 1/1 1/1 . . 1 1"),
        ({"haploid": "Y,chrM"}, "1/1 1/1 1/1 1/1 1 1 1 1"),
        ({"ploidy": 1}, "1 1 1 1 1 1 1 1"),
    ],
)
def test_genotypes_and_likelihoods_follow_the_ploidy(case, method, options, expected):
    options = options | ({"ploidy_file": case.folder / "ploidy"} if "sex" in options else {})
    records = call(case, method=method, **options)
    assert [record.GT for record in records] == expected.split()
    for record in records:
        assert record.PL == {"1/1": [174, 15, 0], "1": [174, 0], ".": [0]}[record.GT]


def test_a_haploid_is_never_heterozygous(tmp_path):
    (record,) = call(pile(tmp_path, "A", "ACCC"), ploidy=1, method="mle")
    assert (record.GT, record.GQ, record.PL) == ("1", 70, [70, 0])
    (doubled,) = call(pile(tmp_path, "A", "ACCC"), ploidy=1, double_haploid=True, method="mle")
    assert (doubled.GT, doubled.PL) == ("1/1", [70, 255, 0])


def test_a_file_for_one_sex_needs_no_choice(case):
    (case.folder / "ploidy").write_text("chrX\t1\t4\tM\t1\n*\t*\t*\tF\t2\n")
    assert [r.GT for r in call(case, ploidy_file=case.folder / "ploidy")][:4] == [
        "1/1",
        "1/1",
        "1",
        "1",
    ]


@pytest.mark.filterwarnings("error:.*ploidy")
def test_rules_under_both_names_are_taken_quietly(case):
    (case.folder / "ploidy").write_text("X 3 4 M 1\nY 1 4 M 1\nchrX 3 4 M 1\n")
    records = call(case, ploidy_file=case.folder / "ploidy", region="chrX,chrY", sex="M")
    assert [record.GT for record in records] == ["1/1", "1", "1", "1"]


def test_rules_under_the_exact_name_replace_those_under_another(case):
    (case.folder / "ploidy").write_text("chrX 3 4 M 1\nX 1 4 M 1\n")
    with pytest.warns(StreamcallWarning, match="ignoring the rules for X, which differ"):
        records = call(case, ploidy_file=case.folder / "ploidy", region="chrX")
    assert [record.GT for record in records] == ["1/1", "1"]


def test_a_rule_that_fits_no_contig_is_mentioned(case):
    (case.folder / "ploidy").write_text("X 1 4 M 1\nchrX 1 4 M 1\nW 1 4 M 1\n")
    with pytest.warns(StreamcallWarning, match="ignoring the rules for W, not among"):
        records = call(case, ploidy_file=case.folder / "ploidy", region="chrX")
    assert [record.GT for record in records] == ["1", "1"]


def test_haploid_sites_are_left_out_of_theta(simulated):
    options = {"pmd": TRUE_DAMAGE, "reference": simulated.fasta}
    rows = list(streamcall.estimate_theta(simulated.bam, haploid="chr2", **options))
    assert rows == list(streamcall.estimate_theta(simulated.bam, region="chr1", **options))


@pytest.mark.parametrize(
    ("text", "error", "message"),
    [
        (RULES, UsageError, "give --sex F or M"),
        ("X 1 4 M\n", InputError, "line 1: write contig"),
        ("X 1 4 M 3\n", InputError, "line 1: .* at most 2"),
        ("X 4 1 M 1\n", InputError, "line 1: ends before"),
        ("Z 1 4 M 1\n", InputError, "none of its contigs"),
    ],
)
def test_bad_ploidy_files(case, text, error, message):
    (case.folder / "ploidy").write_text(text)
    with pytest.raises(error, match=message):
        call(case, ploidy_file=case.folder / "ploidy")


@pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
def test_commands_without_a_method_take_polyploids(case, tmp_path):
    given = {"reference": case.fasta, "profile": "none"}
    (tmp_path / "pool").write_text("chrX 1 4 * 4\nchrY 1 4 * 4\n")
    *_, whole = streamcall.estimate_theta(case.sam, ploidy_file=tmp_path / "pool", **given)
    assert whole.sites == 2  # those of chr1
    assert streamcall.qc(case.sam, ploidy=4, **given)[0].reads == 20
    with pytest.raises(UsageError, match="leaves no diploid site"):
        next(streamcall.estimate_theta(case.sam, ploidy=4, **given))
