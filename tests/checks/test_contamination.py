import io
import math
import random
import re

import numpy as np
import pysam
import pytest

from streamcall.checks.contamination.estimate import DROP_95, by_likelihood, likeliest
from streamcall.checks.contamination.from_known_snps import of_whole_genome
from streamcall.checks.sex import SHOTGUN, Count, Rates, sex_of
from streamcall.config.commands import make_options
from streamcall.pipeline.run import Run
from streamcall.summaries import known_snps
from streamcall.summaries.shares import FINE_SHARES, SHARES
from tests.helpers.libraries import altered, deaminations
from tests.helpers.making import Read, random_sequence, write_case
from tests.helpers.running import TRUE_DAMAGE, qc_of, simulate, warnings_in


def estimate(row, method):
    return [getattr(row, f"contamination_{method}{end}") for end in ("", "_low", "_high")]


def test_each_nuclear_method_holds_the_truth(male):
    (row,) = qc_of(male.bam, male.fasta, frequencies=male.panel)
    for method in ("x", "autosomes", "damage"):
        value, low, high = estimate(row, method)
        assert low <= 0.1 <= high and low <= value <= high < 0.3, method
    assert row.contamination_low <= 0.1 <= row.contamination_high
    _, low, high = estimate(row, "autosomes")
    assert row.contamination_high - row.contamination_low < high - low
    assert row.contamination_x_sites > 500 and row.contamination_damage_reads > 5000


@pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
def test_the_likelihood_on_x_follows_the_formula(tmp_path):
    reference, piles = "A" * 40, {11: ("AAC", 0.3), 21: ("CC", 0.6), 31: ("C", 0.5)}
    reads = [
        Read(at - index, "A" * index + base, contig="X", quality=20)
        for at, (bases, _) in piles.items()
        for index, base in enumerate(bases)
    ]
    case = write_case(tmp_path, {"X": reference}, reads)
    (tmp_path / "known").write_text(
        "".join(f"X {at} A C {share}\n" for at, (_, share) in piles.items())
    )
    given = {"reference": case.fasta, "frequencies": tmp_path / "known", "profile": "none"}
    with Run(case.sam, make_options("qc", given), use_md=True) as run:
        run.qc()
    kind = known_snps.SEX_CHROMOSOME
    found = run.summaries[known_snps.KnownSnps].logs[kind][0].sum(axis=0)

    def chance(bases, share):  # that each read has C
        right, wrong = 0.99 + 1e-4, 0.01 / 3 + 1e-4
        return math.prod(
            wrong + (right - wrong) * (share if base == "C" else 1 - share) for base in bases
        )

    for (_, drift, who), logs in zip(known_snps._HYPOTHESES[kind], found, strict=True):
        expected = np.zeros(len(SHARES))
        for bases, f in (piles[11], piles[21]):
            theirs = {
                "haploid": {0: 1 - f, 1: f},
                "diploid": {0: (1 - f) ** 2, 0.5: 2 * f * (1 - f), 1: f**2},
                "many": {f: 1},
            }[who]
            own = f + drift * (0.5 - f)
            expected += np.log(
                sum(
                    (own if g else 1 - own) * prior * chance(bases, (1 - SHARES) * g + SHARES * h)
                    for g in (0, 1)
                    for h, prior in theirs.items()
                )
            )
        np.testing.assert_allclose(logs - logs[0], expected - expected[0], atol=1e-4)


def test_an_interval_is_the_likelihoods():
    fit = by_likelihood((1000 * np.log(SHARES + 1e-9) + 9000 * np.log(1 - SHARES))[None], 0)
    assert fit[:3] == pytest.approx([0.1, 0.0942, 0.1060], abs=5e-4)


@pytest.mark.parametrize(
    ("x_rate", "on_x", "expected"),
    [
        (0.55, 0.18, (0.099, 0.087, 0.111)),
        (0.5, 0.18, (0.18, 0.16, 0.2)),
        (0.51, 0.04, (0.04, 0.01, 0.06)),
    ],
)
def test_a_womans_reads_count_twice_on_a_mans_x(x_rate, on_x, expected):
    sex = sex_of(Rates(SHOTGUN, "XY", Count(1e6, 1), Count(x_rate * 1e6, 1), Count(5e5, 1)))
    is_minority = FINE_SHARES <= 0.5
    fit = likeliest(-DROP_95 * ((FINE_SHARES[is_minority] - on_x) / 0.02) ** 2)
    found = likeliest(of_whole_genome(fit, sex).logs[is_minority])
    assert found[:3] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("given", "method", "reason"),
    [
        ({}, "x", "needs --frequencies"),
        ({"frequencies": True, "region": "chrX"}, "x", "give --sex M"),
        (
            {"frequencies": True, "chromosomes": "X=chr2,A=chrY", "region": "chr1,chr2"},
            "x",
            "more than one X",
        ),
        ({"frequencies": True, "region": "chr1:1-9000,chrX:1-9000,chrY"}, "x", "needs 100 SNPs"),
        ({"min_pmds": -1}, "damage", "chosen by their damage"),
        ({"region": "chr1:1-3000"}, "damage", "too few reads"),
        ({"region": "chr1:1-3000"}, "autosomes", "needs --frequencies, or"),
        ({"frequencies": True, "region": "chr1", "ploidy": 4}, "autosomes", "ploidy above 2"),
        ({}, "mt", "no site of a mitochondrion"),
    ],
)
def test_a_method_that_does_not_apply_says_why(male, given, method, reason):
    given = given | ({"frequencies": male.panel} if "frequencies" in given else {})
    (row,) = qc_of(male.bam, male.fasta, pmd=TRUE_DAMAGE, **given)
    assert np.isnan(estimate(row, method)).all()
    assert reason in re.search(rf"contamination_{method}: ([^|]*)", row.notes)[1]


def test_x_alone_will_do_for_a_known_male(male):
    (row,) = qc_of(
        male.bam, male.fasta, pmd=TRUE_DAMAGE, frequencies=male.panel, region="chrX", sex="M"
    )
    assert row.contamination_x_low < 0.1 < row.contamination_x_high


@pytest.mark.slow
@pytest.mark.bounds
@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda at, share: (at + 1, share), "for this genome build"),
        (lambda at, share: (at, 1 - share), "of the other allele"),
    ],
)
def test_frequencies_that_do_not_fit_give_no_number(male, tmp_path, change, reason):
    rows = [line.split() for line in male.panel.read_text().splitlines() if line[0] != "#"]
    changed = [(row, *change(int(row[1]), float(row[7][3:]))) for row in rows[:-1]]
    (path := tmp_path / "known").write_text(
        "".join(f"{r[0]} {at} {r[3]} {r[4]} {f:.2f}\n" for r, at, f in changed)
    )
    (row,) = qc_of(male.bam, male.fasta, pmd=TRUE_DAMAGE, frequencies=path)
    assert math.isnan(row.contamination_x) and reason in row.notes
    found = warnings_in(male.bam, male.fasta, pmd=TRUE_DAMAGE, frequencies=path, contamination=0.1)
    assert any("--frequencies" in one or reason in one for one in found)


@pytest.mark.slow
def test_reads_that_were_chosen_for_damage_give_no_number(male):
    chosen = altered(
        male, lambda read: any(min(at, read.query_length - 1 - at) < 3 for at in deaminations(read))
    )
    (row,) = qc_of(chosen.bam, chosen.fasta)
    assert np.isnan(estimate(row, "damage")).all() and row.contamination_damage_reads > 1000
    assert "contamination_damage: the two ends are not damaged independently" in row.notes


@pytest.mark.slow
@pytest.mark.parametrize("share", [1e-9, 0.15])
def test_an_undamaged_woman_needs_no_frequencies(tmp_path, share):
    reads = simulate(
        tmp_path,
        length=600_000,
        depth=15,
        damage=0,
        heterozygosity=0.003,
        divergence=0.0015,
        contamination=share,
        binned_qualities=True,
    )
    (row,) = qc_of(reads.bam, reads.fasta)
    assert row.contamination_method == "autosomes" and "under 3% of damage" in row.notes
    assert (
        row.contamination_low < 0.15 < row.contamination_high
        if share > 0.1
        else row.contamination_high < 0.03
    )


def mitochondrion(folder, share, differences, copies=1):
    rng, reference = random.Random(2), random_sequence(6000)
    own, other = [*reference], [*reference]
    for at in range(100, 6000, 6000 // differences):
        (own if at % 200 < 100 else other)[at] = "G" if reference[at] == "A" else "A"
    starts = [(rng.randrange(5940), rng.randint(40, 60), rng.random() < share) for _ in range(5000)]
    reads = [
        Read(at + 1, "".join((other if is_other else own)[at : at + size]), contig="chrM")
        for at, size, is_other in starts
        for _ in range(copies if is_other else 1)
    ]
    case = write_case(folder, {"chrM": reference}, reads)
    (row,) = qc_of(case.sam, case.fasta, pmd="Empiric[0.001]")
    assert math.isnan(row.contamination) and row.mt_depth == row.depth
    return estimate(row, "mt")


def test_the_mitochondrion(tmp_path):
    value, low, high = mitochondrion(tmp_path, 0.15, 20)
    assert 0.1 < low < 0.15 < high < 0.2 and value == pytest.approx(0.15, abs=0.03)
    assert mitochondrion(tmp_path, 0.15, 20, copies=3)[0] == pytest.approx(value, abs=0.01)
    assert mitochondrion(tmp_path, 0, 20)[2] < 0.06
    assert not mitochondrion(tmp_path, 0.3, 1)[1] > 0  # one heteroplasmic site is no evidence


@pytest.mark.slow
def test_a_contaminant_with_most_of_the_reads_does_not_pass_for_the_sample(tmp_path):
    settings = {"length": 2_000_000, "contigs": 4, "depth": 6, "length_sd": 15}
    reads = simulate(tmp_path, karyotype="XX", contamination=0.75, **settings)
    (row,) = qc_of(reads.bam, reads.fasta, frequencies=reads.panel)
    assert row.sex == "unknown" and "someone else's" in row.notes
    assert row.contamination_low < 0.75 < row.contamination_high


def test_damage_says_nothing_of_a_library_without_it(tmp_path):
    lines = []
    for name, damage in (("old", 0.3), ("treated", 0)):
        reads = simulate(tmp_path / name, length=200_000, depth=4, damage=damage)
        rows = pysam.view(str(reads.bam)).splitlines()
        lines += [re.sub(r"RG:Z:\S+", f"RG:Z:{name}", row) + "\n" for row in rows]
    text = "".join(sorted(lines, key=lambda line: int(line.split("\t")[3])))
    (row,) = qc_of(io.BytesIO(text.encode()), reads.fasta, profile="none")
    assert math.isnan(row.contamination_damage) and "read groups without damage" in row.notes
