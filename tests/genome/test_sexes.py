import warnings

import numpy as np
import pytest

from streamcall import InputError, StreamcallWarning, UsageError
from streamcall.config.commands import make_options
from streamcall.genome.contigs import Contigs, locus_of
from streamcall.genome.ploidy import Ploidy
from tests.helpers.making import genotyped_case
from tests.helpers.running import cli, parse_vcf

SAMPLES = ["La Braña", "two"]
GRCH37 = {"1": 1000, "X": 155_270_560, "Y": 59_373_566, "MT": 16_569}
GRCH38 = {"NC_1": 1000, "NC_23": 156_040_895, "NC_24": 57_227_415, "NC_012920": 16_569}


def ploidy_of(contigs=GRCH37, samples=SAMPLES, **options):
    return Ploidy(make_options("call", options), Contigs(contigs.items()), samples)


@pytest.mark.parametrize(
    ("build", "contigs", "edges"),
    [
        ("GRCh37", GRCH37, [60_001, 2_699_520, 154_931_044, 155_260_560]),
        ("grch38", GRCH38, [10_001, 2_781_479, 155_701_383, 156_030_895]),
    ],
)
def test_a_build_has_its_pseudoautosomal_regions(build, contigs, edges):
    ploidy = ploidy_of(contigs, ploidy=build, sex="La Braña=male,two=2")
    inside = locus_of(1) + np.array(edges) - 1
    assert ploidy.at(inside).tolist() == [[2, 2]] * 4
    assert ploidy.at(inside + np.array([-1, 1, -1, 1])).tolist() == [[1, 2]] * 4
    assert ploidy.at(np.array([5, locus_of(2, 5), locus_of(3, 5)])).tolist() == [
        [2, 2],
        [1, 0],
        [1, 1],
    ]


def test_a_build_needs_its_own_x_and_a_sex():
    with pytest.raises(UsageError, match="give --ploidy GRCh37"):
        ploidy_of(ploidy="GRCh38", sex="M")
    with pytest.raises(UsageError, match="give --sex F or M for two"):
        ploidy_of(ploidy="GRCh37", sex="La Braña=M")


TABLES = {
    "a.fam": "f La_Braña 0 0 1 -9\nf two 0 0 2 -9\nf other 0 0 0 -9\n",
    "a.ind": "   La_Braña M Spain\n two F Spain\n",
    "update.txt": "1 1 2\n2 La_Braña 1\n3 two 2\n",
    "a.psam": "#FID\tIID\tSEX\n0\tLa_Braña\t1\n0\ttwo\t2\n",
    "a.tsv": "Sexes of 2024\nLa Braña\tMale\ntwo\tfemale\n",
    "qc.tsv": "sample\tnote\tsex\nLa Braña\t\tXY\ntwo\ta b\tXX\n",
    "write.csv": '"","sex","id"\n"1","m","La Braña"\n"2","f","two"\n',
    "write.table": '"id" "sex"\n"1" "La Braña" "M"\n"2" "two" "F"\n',
}


@pytest.mark.parametrize("name", TABLES)
def test_sexes_come_from_a_table(tmp_path, name):
    (tmp_path / name).write_text(TABLES[name])
    assert ploidy_of(ploidy="GRCh37", sex=tmp_path / name).sexes == ["M", "F"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x M\n", "none of the samples"),
        ("two M\ntwo F\n", "second sex"),
        ("x M\ntwo Q\n", "no sex"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, text, cause):
    (tmp_path / "sexes").write_text(text)
    with pytest.raises(InputError, match=cause):
        ploidy_of(sex=tmp_path / "sexes")


@pytest.mark.parametrize("words", ["male female", "1 2", "m f", "XY XX"])
def test_a_ploidy_file_may_spell_the_sexes_in_any_usual_way(tmp_path, words):
    (path := tmp_path / "rules").write_text("X 1 40 {} 1\nX 1 40 {} 2\n".format(*words.split()))
    with warnings.catch_warnings(action="error"):
        ploidy = ploidy_of(ploidy_file=path, sex="La Braña=M,two=F")
    assert ploidy.at(np.array([locus_of(1)])).tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("rules", "sex", "words"),
    [
        ("X 1 40 boy 1\n", "M", "ignoring the rules for boy"),
        ("X 1 40 three 1\n", "", "ignoring the rules for three"),
        ("1 2000 3000 M 1\n", "M", "past the end of 1"),
        ("MT 1 40 * 1\n", "M", "changes no ploidy"),
    ],
)
def test_what_matches_nothing_is_pointed_out(tmp_path, rules, sex, words):
    (tmp_path / "rules").write_text(rules)
    with pytest.warns(StreamcallWarning, match=words):
        ploidy = ploidy_of(ploidy_file=tmp_path / "rules", sex=sex)
    assert ploidy.at(np.array([0, locus_of(1)])).tolist() == [[2, 2]] * 2


def test_from_the_command_line(tmp_path):
    case = genotyped_case(tmp_path, "1 Y MT", {100: "GG"})
    (tmp_path / "s.ind").write_text("reads M here\n")
    result = cli(case.sam, "-f", case.fasta, "--ploidy", "GRCh38", "--sex", tmp_path / "s.ind")
    assert [one.GT for one in parse_vcf(result.stdout)] == ["1/1", "1", "1"]
    assert b"ignoring the rules for X," in result.stderr
