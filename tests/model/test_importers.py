"""Each kind of model file, through to the likelihoods that it gives."""

import json
import math
from pathlib import Path

import pytest

from streamcall import InputError, Profile, StreamcallWarning, UsageError
from streamcall.config.presets import PRESETS
from tests.helpers.making import Read, write_case
from tests.helpers.running import call
from tests.helpers.stages import assert_likelihoods
from tests.naive import likelihoods as naive


def at(values, distance):
    return values[min(distance, len(values) - 1)]


def on_reference(seen, c_to_t, g_to_a):
    return (g_to_a, c_to_t) if seen.reverse else (c_to_t, g_to_a)


def nearer_end(tables):
    def damage(seen):
        end, distance = (
            ("3", seen.distance_to_fragment_end)
            if seen.distance_to_fragment_end < seen.cycle and not seen.paired
            else ("5", seen.cycle)
        )
        return on_reference(
            seen, *(at(tables.get(kind + end, [0]), distance) for kind in ("CT", "GA"))
        )

    return damage


def by_molecule(rates):
    """``rates`` gives the molecule's C>T and G>A, by distance from its 5' and 3' ends."""

    def damage(seen):
        if seen.second:
            return on_reference(seen, *rates(seen.distance_to_fragment_end, seen.cycle, seen)[::-1])
        return on_reference(seen, *rates(seen.cycle, seen.distance_to_fragment_end, seen))

    return damage


def test_atlas_2_strings(messy):
    tables = {"CT5": [0.2 * math.exp(-0.05 * p) + 0.07 for p in range(50)], "CT3": [0.1, 0.09]}

    def error(seen):
        stated = 10 ** (-seen.quality / 10)
        q = math.log(stated / (1 - stated))
        eta = 0.1 + 0.95 * q + 0.01 * q**2 + 0.02 * seen.cycle + (0.3 if seen.mapq <= 30 else -0.2)
        eta += 0.05 * math.ceil(math.log2(seen.cycle + seen.distance_to_fragment_end + 1))
        return 1 / (1 + math.exp(-eta))

    options = {
        "pmd": "CT5:0.2*exp(-0.05*p)+0.07;CT3:0.1,0.09",
        "recal": "intercept[.1];quality:polynomial[0.95,0.01];position:polynomial[0.02];"
        "mappingQuality:empiric[30:0.3,50:-0.2];fragmentLength:polynomial[0.05]",
    }
    assert_likelihoods(messy, options, nearer_end(tables), error)


def test_read_group_info(messy, tmp_path):
    first = {
        "intercept": -4,
        "quality": {"empiric": [[12, 2.0], [30, -1.0], [35, -3.0]]},
        "context": {"empiric": [[0, 0.1], [1, 0.2], [2, 0.3], [3, 0.4], [4, -0.5]]},
        "fragmentLength": {"empiric": [[32, 0.5], [64, 0.0]]},
    }
    unfitted = {"intercept": 0.0, "quality": {"empiric": [[0, 0.0]]}}
    by_length = {"CT5": [0.3, 0.1], "GA3": [[0.2, 0.05], [0.1, 0.0], [0.01]], "CT3": [], "CMax": 40}
    groups = {
        "one": {"recal": {"Mate1": first, "Mate2": unfitted}, "pmd": by_length, "seqCycles": 40},
        "two": {"recal": first, "pmd": "GA5:0.05"},
    }
    (tmp_path / "info").write_text(json.dumps(groups))

    def error(seen):
        if seen.second:
            return naive.stated_error(seen)
        previous = seen.previous.translate(naive.COMPLEMENT if seen.reverse else {})
        eta = -4 + (2 if seen.quality <= 12 else -1 if seen.quality <= 30 else -3)
        eta += [0.1, 0.2, 0.3, 0.4, -0.5]["ACGTN".index(previous)] + 0.5 * (
            seen.cycle + seen.distance_to_fragment_end < 32
        )
        return 1 / (1 + math.exp(-eta))

    def damage(seen):
        table = at(by_length["GA3"], max(seen.cycle + seen.distance_to_fragment_end + 1 - 38, 0))
        return nearer_end(
            {"CT5": [0.3, 0.1], "GA3": table} if seen.group == "one" else {"GA5": [0.05]}
        )(seen)

    assert_likelihoods(messy, {"pmd": tmp_path / "info"}, damage)
    assert_likelihoods(messy, {"recal": tmp_path / "info"}, error=error)
    assert_likelihoods(messy, {"profile": tmp_path / "info"}, damage, error)


@pytest.mark.parametrize(("flag", "share"), [(0, 0.7), (16, 0.4)])
def test_rho_is_in_the_orientation_of_sequencing(tmp_path, flag, share):
    """A read as G on the reference strand is T read as C on the other."""
    recal = "quality:polynomial[1];rho[[-,0.2,0.7,0.1];[1,-,1,1];[1,1,-,1];[0.5,0.4,0.1,-]]"
    case = write_case(tmp_path, "A", [Read(1, "G", flag=flag)])
    (record,) = call(case, recal=recal, method="mle")
    assert record.PL[0] == round(-10 * math.log10(0.001 * share / 0.999))


def test_a_streamcall_profile_follows_the_molecule(messy, tmp_path):
    library = {
        "cut_length": 30,
        "shared_error": 0.001,
        "background": {"C>T": 0.02},
        "five_prime": {"C>T": [0.3, 0.2], "G>A": [0.01]},
        "three_prime": {"C>T": [0.4, 0.1, 0.05]},
        "cut_short": {"G>A": [0.07]},
    }
    document = {"format": "streamcall-profile", "version": 1, "pooled": library}
    (tmp_path / "profile").write_text(json.dumps(document))

    def rates(from5, from3, seen):
        end = "cut_short" if not seen.paired and from5 + from3 == 29 else "three_prime"
        return [
            1
            - (1 - library["background"].get(change, 0))
            * (1 - at([*library["five_prime"].get(change, []), 0], from5))
            * (1 - at([*library[end].get(change, []), 0], from3))
            for change in ("C>T", "G>A")
        ]

    assert_likelihoods(messy, {"profile": tmp_path / "profile"}, by_molecule(rates), shared=0.001)


FIVE, THREE = [0.3, 0.1, 0.02], [0.2, 0.05, 0.01]
ONE_PER_END = naive.legacy_damage(lambda p: at(FIVE, p), lambda p: at(THREE, p))


def test_terminal_frequency_files_are_read_as_a_pair(messy, tmp_path):
    for name, title, rates in (("5pCtoT", "5pC>T", FIVE), ("3pGtoA", "3pG>A", THREE)):
        rows = "".join(f"\n{position}\t{rate}" for position, rate in enumerate(rates, 1))
        (tmp_path / f"x_{name}_freq.txt").write_text(f"# a comment\npos\t{title}{rows}")
    for path in sorted(tmp_path.iterdir()):
        assert_likelihoods(messy, {"pmd": path}, ONE_PER_END)
    (tmp_path / "x_3pGtoA_freq.txt").unlink()
    with pytest.warns(StreamcallWarning, match="mirror"):
        assert_likelihoods(messy, {"pmd": path}, naive.legacy_damage(*[lambda p: at(FIVE, p)] * 2))


def test_damageprofiler_json(messy, tmp_path):
    (tmp_path / "x").write_text(json.dumps({"dmg_5p": FIVE, "dmg_3p": THREE, "lendist_fw": {}}))
    assert_likelihoods(messy, {"pmd": tmp_path / "x"}, ONE_PER_END)


def test_atlas_count_table(messy, tmp_path):
    rows = []
    for group in ("one", "two"):
        for end, change, rates in (("forward", "CT", FIVE), ("reverse", "GA", THREE)):
            # A tenth of each base shows its transition anyway.
            shares = {change: [0.1 + 0.9 * rate for rate in rates], change[::-1]: [0.1] * 3}
            shares |= {
                pair[0] * 2: [1 - share for share in values] for pair, values in shares.items()
            }
            for pair in (first + second for first in "ACGT" for second in "ACGT"):
                counts = "\t".join(f"{10000 * share:.0f}" for share in shares.get(pair, [0] * 3))
                rows.append(f"{group}\t{end}\t{pair[0]}->{pair[1]}\t{counts}\n")
    (tmp_path / "x").write_text("".join(rows))
    assert_likelihoods(messy, {"pmd": tmp_path / "x"}, ONE_PER_END)


@pytest.mark.parametrize("layout", ["counts", "rates"])
def test_full_mismatch_tables_hold_single_stranded_damage(messy, tmp_path, layout):
    counts = "Chr\tEnd\tStd\tPos\tA\tC\tG\tT\tG>A\tC>T\tA>G\tT>C\n"
    for end, rates in (("5p", FIVE), ("3p", THREE)):
        rows = [f"{p}\t{0.1 + 0.9 * rate}\t0.1\t0.1\t0.1\n" for p, rate in enumerate(rates)]
        ordered = "".join(rows if end == "5p" else rows[::-1])
        (tmp_path / f"{end}_freq.txt").write_text(f"Pos\tC>T\tG>A\tA>G\tT>C\n{ordered}")
        for position, rate in enumerate(rates, 1):
            for strand, more in (("+", 5), ("-", -5)):
                changes = f"100\t{100 + 900 * rate + more:.1f}\t100\t100"
                counts += f"1\t{end}\t{strand}\t{position}" + "\t1000" * 4 + f"\t{changes}\n"
    (tmp_path / "misincorporation.txt").write_text(counts)

    def rates(from5, from3, seen):
        nearer_five = from5 < from3 if seen.second else from5 <= from3
        return (at(FIVE, from5) if nearer_five else at(THREE, from3)), 0

    path = tmp_path if layout == "counts" else tmp_path / "3p_freq.txt"
    assert_likelihoods(messy, {"pmd": path}, by_molecule(rates))


def test_presets():
    described = {
        name: Profile.load(name).describe().split(", 5'")[0].split(";")[0] for name in PRESETS
    }
    assert described == {
        "double-stranded": "double-stranded",
        "single-stranded": "single-stranded",
        "half-udg": "double-stranded, half-UDG",
        "full-udg": "double-stranded, full UDG",
    }
    assert all(json.loads(Profile.load(name).to_json())["about"] for name in PRESETS)


def test_a_stored_profile_of_format_2_opens_whole():
    path = Path(__file__).with_name("profile_format_2.json")
    stored = json.loads(path.read_text())
    assert stored["version"] == 2 and "cpg" in stored["pooled"]
    assert json.loads(Profile.load(path).to_json()) == stored


PROFILE = '{"format": "streamcall-profile", "version": 1,\n"pooled": {\n%s}}'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\nsome words\n", "line 2: not a model"),
        ('{"a": 1,\n"b": }', "line 2: not valid JSON"),
        ('{"a": {"b": 1}}', "no profile, RGInfo.json or dmgprof.json"),
        ('{"format": "streamcall-profile", "version": 3}', "version is 3.*upgrade"),
        (
            PROFILE % '"five_prime": {"C>T": [1.5]}',
            "line 3: pooled.five_prime.C>T should hold numbers from 0 to 1",
        ),
        (PROFILE % '"five_prime": {"C>T": [NaN]}', "line 3: .* from 0 to 1"),
        (PROFILE % '"five_prime": {"C>T": ["a"]}', "line 3: .* should hold numbers"),
        (PROFILE % '"five_prime": [0.1]', "line 3: .* should be an object"),
        (PROFILE % '"fiveprime": {}', "line 3: pooled.fiveprime is unknown"),
        ('{"one": {\n"pmd": {"CT7": [0.1]}}}', "line 2: one.pmd.CT7 is unknown"),
        ('{"one": {\n"recal": {"quality": {"cubic": [1]}}}}', "line 2: .* needs polynomial"),
        ('{"one": {\n"pmd": "CT5:x"}}', "line 2: .* not a number"),
        ("pos\t5pC>T\n1\t0.2\n2\tx\n", "line 3: 'x' is not a number"),
        ("pos\t5pC>T\n1\t20\n", "line 2: '20' is not a number from 0 to 1"),
        ("pos\t5pC>T\n1\t0.2\n3\t0.1\n", "without a gap"),
        (
            "Chr\tEnd\tStd\tPos\tA\tC\tG\tT\tG>A\tC>T\tA>G\tT>C\n1\t5p\t+\t1\t5\n",
            "line 2: has 5 columns",
        ),
    ],
)
def test_bad_files_are_refused_by_line(messy, tmp_path, text, message):
    (tmp_path / "model").write_text(text)
    with pytest.raises(InputError, match=message):
        call(messy, profile=tmp_path / "model")


@pytest.mark.parametrize(
    "options",
    [
        {"profile": "udg"},
        {"pmd": "CT5:2"},
        {"pmd": "CT5:0.1;XY:0"},
        {"recal": "colour:polynomial[1]"},
    ],
)
def test_bad_names_and_strings(messy, options):
    with pytest.raises(UsageError, match=f"--{next(iter(options))}"):
        call(messy, **options)
