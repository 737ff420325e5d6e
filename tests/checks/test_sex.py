import random

import numpy as np
import pytest

from streamcall.checks.sex import SHOTGUN, Count, Rates, sex_of
from streamcall.config.builds import BUILDS, Build
from streamcall.simulate.settings import KARYOTYPES
from tests.helpers.making import Read, random_sequence, write_case
from tests.helpers.running import qc_of, warnings_in

SIZES = {"chr1": 600_000, "chrX": 300_000, "chrY": 200_000}
BASES = {name: random_sequence(size, size) for name, size in SIZES.items()}


@pytest.mark.slow
@pytest.mark.parametrize("karyotype", KARYOTYPES)
@pytest.mark.parametrize("share", [0, 0.1])
def test_a_karyotype_is_right_or_unknown_whatever_the_counts(karyotype, share):
    rng, sites = np.random.default_rng(1), np.array([20e6, 2e6, 5e5])
    own = np.array([2, karyotype.count("X"), karyotype.count("Y")])
    for depth in (0.0003, 0.001, 0.003, 0.01, 0.05):
        found = set()
        for theirs in [[2, 2, 0], [2, 1, 1]] * 100:
            reads = rng.poisson(
                sites * depth / 50 * (own * (1 - share) + np.multiply(theirs, share)) / 2
            )
            found.add(sex_of(Rates(SHOTGUN, "XY", *map(Count, reads, sites))).karyotype)
        assert found == {karyotype} if depth == 0.05 else found <= {karyotype, "unknown"}


def shotgun(folder, depths, *, live=None, piles=(), names=None, bases=BASES):
    """``live``: how much of a contig gets reads. ``piles``: (contig, position, reads)."""
    rng, names = random.Random(1), names or {}
    starts = [
        (contig, rng.randrange((live or {}).get(contig, SIZES[contig]) - 50))
        for contig, depth in zip(SIZES, depths, strict=True)
        for _ in range(round(depth * (live or {}).get(contig, SIZES[contig]) / 50))
    ]
    starts += [
        (contig, at - rng.randrange(50)) for contig, at, count in piles for _ in range(count)
    ]
    reads = [
        Read(at + 1, BASES[one][at : at + 50], contig=names.get(one, one)) for one, at in starts
    ]
    return write_case(folder, {names.get(name, name): one for name, one in bases.items()}, reads)


def row_of(case, **options):
    (row,) = qc_of(case.sam, case.fasta, profile="none", **options)
    return row


def test_rates_and_their_errors(tmp_path):
    row = row_of(shotgun(tmp_path, (0.2, 0.1, 0.1)))
    assert row.sex == "XY" and (row.x_rate, row.y_rate) == pytest.approx((0.5, 0.5), abs=1e-3)
    assert row.x_rate_error == pytest.approx(0.5 * (1 / 600 + 1 / 2400) ** 0.5, rel=1e-3)


@pytest.mark.parametrize(("depths", "karyotype"), [((1, 0.5, 0.5), "XY"), ((1, 0.5, 1), "XYY")])
def test_a_y_that_is_mostly_unmappable_keeps_its_copies(tmp_path, depths, karyotype):
    assert row_of(shotgun(tmp_path, depths, live={"chrY": 20_000})).sex == karyotype


def test_a_y_that_is_mostly_n_does_not_make_an_x0(tmp_path):
    bases = BASES | {"chrY": BASES["chrY"][:10_000] + "N" * 190_000}
    case = shotgun(tmp_path, (0.04, 0.02, 0.02), live={"chrY": 10_000}, bases=bases)
    assert row_of(case).sex in ("XY", "unknown")


def test_a_pile_on_y_does_not_make_a_male(tmp_path):
    assert row_of(shotgun(tmp_path, (0.3, 0.3, 0), piles=[("chrY", 5000, 600)])).sex == "XX"


@pytest.mark.parametrize(
    ("depths", "karyotype"), [((0.3, 0.3, 0), "ZZ"), ((0.3, 0.15, 0.15), "ZW")]
)
def test_birds_under_other_names(tmp_path, depths, karyotype):
    case = shotgun(tmp_path, depths, names={"chrX": "one", "chrY": "two"})
    assert "give --chromosomes" in row_of(case).notes
    assert row_of(case, chromosomes="Z=one,W=two").sex == karyotype


def test_without_a_y_x_decides(tmp_path):
    row = row_of(shotgun(tmp_path, (0.3, 0.15, 0.15)), region="chr1,chrX")
    assert row.sex == "XY" and "by X alone" in row.notes and np.isnan(row.y_rate)


def test_an_even_mixture_is_unknown(tmp_path):
    row = row_of(shotgun(tmp_path, (1, 0.75, 0.25)))
    assert row.sex == "unknown" and "fits no karyotype" in row.notes


def test_capture_goes_by_its_targets(tmp_path):
    """This panel is twice as dense on X as on the autosome, and four times on Y."""
    steps = {"chr1": (4000, 8), "chrX": (2000, 4), "chrY": (1000, 4)}
    piles = [
        (name, at, count)
        for name, (step, count) in steps.items()
        for at in range(500, SIZES[name], step)
    ]
    case = shotgun(tmp_path, (0.001, 0, 0), piles=piles)
    (tmp_path / "sites").write_text(
        "".join(f"{c} {at + 1} {BASES[c][at]} .\n" for c, at, _ in piles)
    )
    (tmp_path / "bed").write_text("".join(f"{c}\t{at}\t{at + 1}\n" for c, at, _ in piles))
    for given in ({"alleles": tmp_path / "sites"}, {"targets": tmp_path / "bed"}):
        row = row_of(case, **given)
        assert row.sex == "XY" and (row.x_rate, row.y_rate) == pytest.approx((0.5, 0.5), abs=0.01)
    assert row.depth == pytest.approx(sum(count for *_, count in piles) / len(piles), rel=0.01)
    assert row_of(case).sex == "unknown" and "as after capture" in row_of(case).notes


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, "X is taken for diploid"),
        ({"haploid": "chrX,chrY"}, None),
        ({"method": "random-base"}, None),
        ({"sex": "F"}, "--sex says F, but the reads are XY"),
    ],
)
def test_calling_warns_of_a_wrong_sex_or_ploidy(tmp_path, given, expected):
    case = shotgun(tmp_path, (0.5, 0.25, 0.25))
    found = [
        one for one in warnings_in(case.sam, case.fasta, profile="none", **given) if "XY" in one
    ]
    assert [expected in one for one in found] == [True] * bool(expected)


@pytest.mark.slow
def test_the_remedy_for_a_diploid_x_names_its_build_and_ends_the_warning(tmp_path, monkeypatch):
    case = shotgun(tmp_path, (0.5, 0.25, 0.25))

    def remedies(**given):
        found = warnings_in(case.sam, case.fasta, profile="none", **given)
        return [one.rpartition("; ")[2] for one in found if "XY" in one]

    assert remedies() == ["give --haploid chrX"] and remedies(haploid="chrX") == []
    small = Build("Small", SIZES["chrX"], SIZES["chrY"], ())
    monkeypatch.setitem(BUILDS, small, "small")
    assert remedies() == ["give --ploidy Small --sex M"]
    assert remedies(ploidy="Small", sex="M") == []


def test_a_small_part_of_y_does_not_make_an_xxy(tmp_path):
    row = row_of(shotgun(tmp_path, (1, 1, 0.5), live={"chrY": 14_000}))
    assert row.sex == "unknown" and "copies elsewhere" in row.notes


def test_a_y_that_is_all_n_is_no_y(tmp_path):
    case = shotgun(tmp_path, (0.3, 0.15, 0), bases=BASES | {"chrY": "N" * SIZES["chrY"]})
    assert row_of(case).sex == "XY" and "by X alone" in row_of(case).notes
