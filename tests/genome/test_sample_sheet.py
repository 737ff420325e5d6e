"""Reading --samples, and how it goes together with the inputs and the other options."""

import os
import re
import warnings
from types import SimpleNamespace

import pytest

from streamcall import InputError, StreamcallWarning, UsageError
from streamcall.config.commands import make_options
from streamcall.genome.populations import given_populations
from streamcall.genome.sexes import given_sexes
from streamcall.genome.sheet_files import FileNames, inputs_or_listed, warn_of_unmatched
from streamcall.model.contamination import given_shares

SAMPLES = ["anna", "ben"]
EXPECTED = {"anna": ("Bell Beaker", "F", 0.029), "ben": ("Late", "M", 0.0)}
HEADING = "sample,population,sex,contamination\n"
PLAIN = f"{HEADING}anna,Bell Beaker,F,0.029\nben,Late,M,0\n"


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def options_with(text, path="sheet.csv", **given):
    with open(path, "wb") as file:  # noqa: PTH123
        file.write(text if isinstance(text, bytes) else text.encode())
    return make_options("call", {"samples": path, "plink": "out"} | given)


def facts_of(options):
    genome = SimpleNamespace(has_nucleus=True, has_organelles=False)
    shares = given_shares(options, SAMPLES, genome)
    populations, sexes = given_populations(options, SAMPLES), given_sexes(options, SAMPLES, ())
    return {
        one: (populations.get(one), sexes.get(one, sexes.get("")), share.main)
        for one, share in zip(SAMPLES, shares, strict=True)
    }


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).touch()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        "sep=;\nSample ID;Group;SEX;Contamination\nanna;Bell Beaker;female;0,029\nben;Late;xy;0\n",
        f'{HEADING}anna,Bell Beaker,F,"2,9 %"\n,,,\nben,Late,M,0%\n',
        "sample,population,sex,Contamination (%)\nanna,Bell Beaker,F,2.9\nben,Late,M,0\n",
        f"Sample sheet with sex\n# sample, sex, and more\n{PLAIN}# the end\n",
        'sample population sex contamination\nanna "Bell Beaker" F 2.9e-2\nben Late M 0\n',
        '"sample" "population" "sex" "contamination"\n"1" "anna" "Bell Beaker" "F" 0.029\n'
        '"2" "ben" "Late" "M" 0\n',
        f"{HEADING}anna,Bell Beaker\nanna,,F,2.9%\nanna,NA,XX,0.029\n{HEADING}ben,Late,M,0\n",
        'notes,sex,sample,library,population,contamination\n"a tooth,\nand a ""bone""",F,anna,L1,'
        "Bell Beaker,0.029\nsum,,,,,\n,M,ben,L2,Late,0\n,?,ben,L3,,\n",
        f"{PLAIN}carl,Late,maybe,much\n",
    ],
)
def test_any_saved_form_gives_the_same_facts(text):
    assert facts_of(options_with(text)) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("anna\nben\n", "sheet.csv: has no heading with the column sample and any of file"),
        (HEADING, "has no row under its heading"),
        ("sample,sex,Sex\nanna,F,M\n", "has two columns named sex"),
        (f"{PLAIN}anna,Early\n", "line 4: is a second row for anna, with another population"),
        (f"{PLAIN}anna,,M\n", "line 4: is a second row for anna, with another sex"),
        (f"{PLAIN}anna,,,0.29\n", "line 4: is a second row for anna, with another contamination"),
        (f"{HEADING}anna,Early,F,2\n", "line 2: '2' is no share of reads"),
        (f"{HEADING}anna,Early,F?,0\n", "line 2: 'F?' is no sex"),
        (f"{HEADING}anna,Early,F,0,02\n", "line 2: has more columns than the heading"),
        (f"{HEADING}7,Early,F,0,02\n", "line 2: has more columns than the heading"),
        ("sample population\nanna Bell Beaker\n", "line 2: has more columns than the heading"),
        ("sample population sex\nanna F\n", "line 2: has too few columns"),
        (f"{PLAIN},Late,M,0\n", "line 4: has no name of a sample"),
        (f'{HEADING}anna,"Early,F,0\nben,Late,M,0\n', "line 2: a quote is never closed"),
    ],
)
@pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
def test_a_bad_sheet_is_refused_with_its_line(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        facts_of(options_with(text))


@pytest.mark.parametrize(
    "given", [{"sex": "anna=M"}, {"population": "anna=Late"}, {"contamination": {"anna": 0.5}}]
)
def test_an_option_may_not_contradict_a_row(given):
    with pytest.raises(
        UsageError, match=f"--{next(iter(given))} gives anna .* but sheet.csv gives"
    ):
        facts_of(options_with(PLAIN, **given))


def test_options_fill_the_blanks():
    text = f"{HEADING}anna,Bell Beaker,F,0.029\nben,,,\n"
    by_name = {"sex": "anna=XX,ben=M", "population": "ben=Late", "contamination": {"ben": 0}}
    with warnings.catch_warnings(action="error"):
        assert facts_of(options_with(text, **by_name)) == EXPECTED
    with pytest.warns(StreamcallWarning, match="only fills the blanks .* not for anna;") as caught:
        assert facts_of(options_with(text, sex="M", population="Late", contamination=0)) == EXPECTED
    assert len(caught) == 3
    with pytest.warns(StreamcallWarning, match="contamination of ben is unknown"):
        assert facts_of(options_with(text))["ben"] == (None, "U", 0)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("anna=Early, ben=Late", {"anna": "Early", "ben": "Late"}),
        ("Late,anna=Early", {"anna": "Early", "ben": "Late"}),
        ({"anna": "Early, late", "carl": "Late"}, {"anna": "Early, late"}),
        ("Early, late", {"anna": "Early, late", "ben": "Early, late"}),
    ],
)
def test_population_by_sample(given, expected):
    options = make_options("call", {"population": given, "plink": "out"})
    assert given_populations(options, SAMPLES) == expected


@pytest.mark.parametrize("given", ["A=Early,B=Late", "anna=", "anna=A,anna=B", {"carl": "Late"}])
def test_a_population_for_nobody_is_refused(given):
    with pytest.raises(UsageError, match="population"):
        given_populations(make_options("call", {"population": given, "plink": "out"}), SAMPLES)


def test_one_label_may_hold_an_equals_sign():
    options = make_options("call", {"population": "K=3", "plink": "out"})
    with pytest.warns(StreamcallWarning, match="K=3 is the label of all"):
        assert given_populations(options, SAMPLES) == dict.fromkeys(SAMPLES, "K=3")


def test_a_sheet_may_be_a_pipe():
    reader, writer = os.pipe()
    os.write(writer, PLAIN.encode())
    os.close(writer)
    options = make_options("call", {"samples": f"/dev/fd/{reader}", "plink": "out"})
    assert facts_of(options) == EXPECTED
    os.close(reader)


def test_the_files_are_the_inputs_unless_there_are_others(tmp_path):
    touch(tmp_path, "a1.bam", "study/a2.bam", "study/a3.bam", "study/b.bam")
    text = "sample,file\nanna,a1.bam\nben,b.bam\nanna ,a2.bam\n#anna,a3.bam\nanna,./a1.bam\nben,\n"
    options = options_with(text, "study/s.csv")
    assert inputs_or_listed([], options) == ["a1.bam", "study/b.bam", "study/a2.bam"]
    assert inputs_or_listed(["-"], options) == ["-"]
    hers = options_with(text, "study/s.csv", sample="anna")
    assert inputs_or_listed([], hers) == ["a1.bam", "study/a2.bam"]
    with pytest.raises(UsageError, match="has no file of carl"):
        inputs_or_listed([], options_with(text, "study/s.csv", sample="carl"))
    with pytest.raises(InputError, match=r"line 3: there is no file b.bam"):
        inputs_or_listed([], options_with(text))


def test_the_name_that_a_file_takes(tmp_path):
    touch(tmp_path, "x/a.bam", "y/a.bam", "x/b.bam", "all.bam")
    text = "sample,file\nanna,x/a.bam\nben,b.bam\ncarl,all.bam\ndora,all.bam\n"
    inputs = [str(tmp_path / "x/a.bam"), "y/a.bam", "x/b.bam", "all.bam"]
    names = FileNames(options_with(text).sheet, inputs)
    assert [names.sample_of(one, ["SM"], None) for one in inputs[:3]] == ["anna", None, "ben"]
    assert names.sample_of("all.bam", ["carl", "dora", "emil"], None) is None
    assert names.sample_of("x/b.bam", ["Ben", "emil"], None) is None
    with pytest.warns(StreamcallWarning, match="pools L1, L2 of x/b.bam as one sample, ben"):
        assert names.sample_of("x/b.bam", ["L1", "L2"], None) == "ben"
    with pytest.warns(StreamcallWarning, match="its header says anna, who has a row too"):
        assert names.sample_of("x/b.bam", ["anna"], None) == "ben"
    with pytest.raises(InputError, match=r"line 5: gives all.bam to dora, but an earlier row"):
        names.sample_of("all.bam", ["carl"], None)
    with pytest.raises(UsageError, match=r"--sample names all reads pool, but .*line 3"):
        names.sample_of("x/b.bam", [], "pool")
    with pytest.raises(InputError, match=r"line 2: a.bam may be any of"):
        FileNames(options_with("sample,file\nanna,a.bam\n").sheet, inputs)


def test_one_line_says_what_does_not_match(tmp_path):
    touch(tmp_path, "a1.bam", "a2.bam", "a3.bam", "c.bam")
    options = options_with(
        "sample,file,populaton\nanna,a1.bam,\nanna,a2.bam,\nben,b.bam,\n#anna,a3.bam,\n#7,7.bam,\n"
    )
    with pytest.warns(StreamcallWarning) as caught:
        warn_of_unmatched(options, ["a1.bam", "a3.bam", "c.bam"], ["anna", "carl"])
    assert [str(one.message).split("; ") for one in caught] == [
        [
            "sheet.csv: no row has the file a3.bam, c.bam, so the names in the header are used",
            "there is no row for carl, so nothing is given for them",
            "no input matches ben, a2.bam, so those rows are left out",
            "the rows of #7 are taken for comments, since they have no quotes",
            "the column populaton is not known, so is ignored",
        ]
    ]
    with pytest.raises(InputError, match=r"has none of the samples \(carl\)"):
        warn_of_unmatched(options, ["c.bam"], ["carl"])


def test_a_slip_in_a_name_does_not_part_a_sample_silently(tmp_path):
    touch(tmp_path, *(files := ["1", "2", "3", "4"]))
    text = "sample,file,population\nÖtzi,1,Early\nO\u0308tzi,2,\nben,3,early\nBen.,4,\n"
    options = options_with(text)
    names = [FileNames(options.sheet, files).sample_of(one, [], None) for one in files]
    assert names == ["Ötzi", "Ötzi", "ben", "Ben."]
    with pytest.warns(
        StreamcallWarning, match=r": ben, Ben\., Early, early are spelt nearly alike"
    ):
        warn_of_unmatched(options, files, names[1:])


def test_shares_of_all_reads_are_not_silently_taken_for_the_damaged_ones():
    with pytest.warns(StreamcallWarning, match="unless it was measured with that filter"):
        facts_of(options_with(PLAIN, min_pmds=3))


@pytest.mark.parametrize("rows", ["anna,0,02,0\nben,0,01,0\n", "anna,0,02,0,1\nben,0,01,0,1\n"])
def test_a_decimal_comma_between_commas_is_never_read_as_no_contamination(tmp_path, rows):
    (tmp_path / "shares").write_text(f"sample,contamination,contamination_mt\n{rows}")
    with pytest.raises(InputError, match=r"has no row for anna|has more columns"):
        facts_of(make_options("call", {"contamination": "shares"}))
