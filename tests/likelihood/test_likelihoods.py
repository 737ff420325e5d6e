import math
import random

import numpy as np
import pytest

from streamcall import InputError, StreamcallWarning, UsageError
from tests.helpers.making import Read, messy_case, pile, write_case
from tests.helpers.running import call
from tests.helpers.stages import assert_likelihoods, log_likelihoods_of, pileup_of
from tests.naive import likelihoods as naive


def test_without_a_model(messy):
    assert_likelihoods(messy, {})


@pytest.mark.parametrize(
    ("text", "curve"),
    [
        ("Exponential[0.3,0.2,0.01]", lambda p: 0.3 * math.exp(-0.2 * p) + 0.01),
        ("Skoglund[0.3, 0.02]", lambda p: 0.3 * 0.7**p + 0.02),
        ("Empiric[0.4,0.2,0.1{2},0.03]", lambda p: [0.4, 0.2, 0.1, 0.1, 0.03][min(p, 4)]),
        ("none", lambda p: 0),
    ],
)
def test_damage_strings(messy, text, curve):
    assert_likelihoods(messy, {"pmd": text}, naive.legacy_damage(curve, curve))


def test_models_by_read_group_and_mate(tmp_path):
    case = messy_case(tmp_path, seed=7)
    rng = random.Random(1)
    contexts = [round(rng.uniform(-1, 1), 2) for _ in range(20)]
    (tmp_path / "pmd").write_text(
        "one\tCT\tEmpiric[0.4,0.1]\none\tGA\tEmpiric[0.2,0.02] // a comment\none\tGT\tnone\n"
        "two\tEmpiric[0.05]\tnone\nabsent\tnone\tnone\n"
    )
    (tmp_path / "recal").write_text(
        "readGroup\tmate\tmodel\tquality\tposition\tcontext\n"
        f"one\tfirst\tqualFuncPosFuncContext\t0.9,1.5\t0.5,0.7\t{','.join(map(str, contexts))}\n"
        "one\tsecond\tqualFuncPosFunc\t0.7,-1\t1,0\t0.25\n"
        "two\tfirst\tqualFuncPosSpecific\t1,0\t0.5\t-\n"
    )
    damage = {
        "one": naive.legacy_damage(lambda p: 0.1 if p else 0.4, lambda p: 0.02 if p else 0.2),
        "two": naive.legacy_damage(lambda p: 0.05, lambda p: 0),
    }
    errors = {
        ("one", False): naive.legacy_error((0.9, 1.5), (0.5, 0.7), contexts),
        ("one", True): naive.legacy_error((0.7, -1), (1, 0), [0.25] * 20),
        ("two", False): naive.legacy_error((1, 0), (0, 0), [0.5] * 20),
        ("two", True): naive.stated_error,
    }
    assert_likelihoods(
        case,
        {"pmd": tmp_path / "pmd", "recal": tmp_path / "recal"},
        lambda seen: damage[seen.group](seen),
        lambda seen: errors[seen.group, seen.second](seen),
    )


def test_recalibration_string_and_the_unscaled_layout(messy, tmp_path):
    error = naive.legacy_error((0.8, 1), (2, 3), [0.1] * 20)
    assert_likelihoods(messy, {"recal": "qualFuncPosFuncContext[0.8,1;2,3;0.1{20}]"}, error=error)
    row = " 0.8 0.01 0.02 0.0003" + " 0.1" * 20 + " -1000\n"
    (tmp_path / "old").write_text(f"readGroup quality quality^2\none{row}two{row}")
    assert_likelihoods(messy, {"recal": tmp_path / "old"}, error=error)


@pytest.mark.parametrize("depth", [30, 90, 129, 30_000])
@pytest.mark.parametrize("quality", [30, 93])
def test_no_underflow_at_any_depth(tmp_path, depth, quality):
    case = pile(tmp_path, "A", "A" * (depth // 2) + "C" * (depth - depth // 2), quality=quality)
    (found,) = log_likelihoods_of(case.sam, case.fasta, max_depth=depth).values()
    (molecules,) = pileup_of(case.sam, case.fasta, max_depth=depth).values()
    np.testing.assert_allclose(found, naive.log_likelihoods(molecules), rtol=1e-6, atol=1e-4)
    (record,) = call(case, max_depth=depth)
    assert (record.GT, record.DP) == ("0/1", depth)
    assert record.PL[0] == pytest.approx(-found[0] * 10 / math.log(10), abs=1)


def test_terminal_damage_does_not_make_a_heterozygote(tmp_path):
    reads = [Read(1, "TTTTG" + "T" * 20) for _ in range(22)] + [Read(1, "TTTTA") for _ in range(2)]
    case = write_case(tmp_path, "TTTTG" + "T" * 20, reads)
    assert call(case, method="mle")[4].bases == "GG"
    for read in reads:
        read.quality = [40] * len(read.sequence)
    case = write_case(tmp_path, case.contigs, reads)
    assert call(case, method="mle")[4].bases == "AG"
    assert call(case, method="mle", pmd="Exponential[0.3,0.3,0.01]")[4].bases == "GG"


@pytest.mark.parametrize(
    ("option", "text", "message"),
    [
        ("pmd", "one CT Empiric[0.1]\n", "has no GA line"),
        ("pmd", "one none none\n", "no model for read group two"),
        ("pmd", "one none none\ntwo CT Empiric[x]\n", "line 2: 'x' is not a number"),
        ("pmd", "one CT Empiric[nan]\n", "line 1: 'nan' is not a number"),
        ("pmd", "one CT Empiric[1.2]\n", "line 1: .* outside 0 to 1"),
        ("pmd", "one none none\none none none\n", "line 2: .* given twice"),
        ("pmd", "one CT Exponential[1,2]\n", "line 1: .* not a damage function"),
        ("pmd", '{"one": {"pmd": "CT5:0.3*exp(-1e999*p)"}}', "'-1e999' is not a number"),
        ("pmd", "", "holds no damage"),
        ("recal", "heading\none first cubic 1.0,0 0,0 0\n", "line 2: .* not a recalibration"),
        ("recal", "one first qualFuncPosFunc 1.0 0,0 0\n", "line 1: .* takes 2 quality"),
        ("recal", "one third qualFuncPosFunc 1.0,0 0,0 0\n", "line 1: expected 6 columns"),
    ],
)
def test_bad_model_files_are_refused(messy, tmp_path, option, text, message):
    (tmp_path / "model").write_text(text)
    with pytest.raises(InputError, match=message):
        call(messy, **{option: tmp_path / "model"})


@pytest.mark.parametrize("options", [{"pmd": "Cubic[1]"}, {"recal": "qualFuncPosFunc[1,0]"}])
def test_bad_model_strings_are_refused(messy, options):
    with pytest.raises(UsageError, match=f"--{next(iter(options))}: "):
        call(messy, **options)


def test_a_group_without_recalibration_is_mentioned(messy, tmp_path):
    (tmp_path / "recal").write_text("one first qualFuncPosFunc 1.0,0 0,0 0\n")
    with pytest.warns(StreamcallWarning, match="no model for read group two"):
        call(messy, recal=tmp_path / "recal")
