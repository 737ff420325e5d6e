"""Uneven depth widens the errors of the rates, so that a karyotype is right or unknown."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from streamcall.checks.sex import rates_of, sex_of
from streamcall.simulate.settings import KARYOTYPES
from streamcall.summaries.coverage import Depths
from tests.checks.test_sex import BASES, SIZES, row_of, shotgun
from tests.helpers.running import cli

LENGTH, PLACES = 50, 4096  # of a read; and the parts of the longest chromosome
# The sites of the autosomes, X and Y, and the share of Y that reads map to.
GENOMES = {
    "human": ((2.9e9, 1.5e8, 2.5e7), 0.5),
    "small": ((3e6, 1e6, 1e6), 1.0),
    "all alike": ((2e6, 2e6, 2e6), 1.0),
}


def even(rng, size):
    return np.ones(size)


def targets(rng, size):
    return np.where(rng.random(size) < rng.choice([0.01, 0.05, 0.2]), rng.choice([4, 10, 50]), 1)


def regular_targets(rng, size):
    return np.where(np.arange(size) % rng.choice([5, 20, 64]) == 0, rng.choice([4, 10, 50]), 1)


def gc_bias(rng, size, width=None, deviation=None):
    """Neighbours are alike, as in isochores."""
    width, deviation = width or rng.choice([1, 8, 32]), deviation or rng.choice([0.2, 0.5, 1])
    logs = np.convolve(rng.normal(size=size + width - 1), np.ones(width) / width**0.5, "valid")
    return np.exp(deviation * logs)


def few_piles(rng, size):
    return 1 + (rng.random(size) < 0.003) * rng.lognormal(4, 1, size)


def sex_from(rng, genome, karyotype, depth, unevenness):
    """The verdict on reads that are counted by stretch, as a run would count them."""
    lengths, live = GENOMES[genome]
    places = [max(round(PLACES * one / max(lengths) / 128), 1) * 128 for one in lengths]
    factors = np.split(unevenness(rng, sum(places)), np.cumsum(places)[:-1])
    scale, parts = depth / np.concatenate(factors).mean(), []
    copies = (2, karyotype.count("X"), karyotype.count("Y"))
    for kind, length, own, count in zip("AXY", lengths, factors, copies, strict=True):
        stretches = 512 if kind == "A" else 128
        depths = (
            own
            * scale
            * count
            / 2
            * (np.arange(len(own)) < (live if kind == "Y" else 1) * len(own))
        )
        bases = rng.poisson(depths * length / len(own) / LENGTH) * LENGTH
        covered = -np.expm1(-bases / (length / len(own))) * length / len(own)
        sums = (one.reshape(stretches, -1).sum(axis=1) for one in (bases, covered))
        parts.append([np.full(stretches, kind), np.full(stretches, length / stretches), *sums])
    kinds, *counts = map(np.concatenate, zip(*parts, strict=True))
    coverage = SimpleNamespace(
        stretches=SimpleNamespace(kinds=kinds),
        setup=SimpleNamespace(options=SimpleNamespace(targets=None)),
        everywhere=lambda _: Depths(*counts),
        at_listed_sites=lambda _: Depths(*np.zeros((3, len(kinds)))),
        sees_only_listed=False,
        sequenced=np.ones(len(kinds)),
    )
    return sex_of(rates_of(coverage, 0, LENGTH, 0))


@pytest.mark.slow
@pytest.mark.parametrize("genome", GENOMES)
@pytest.mark.parametrize("unevenness", [targets, regular_targets, gc_bias, few_piles])
def test_a_karyotype_is_right_or_unknown(genome, unevenness):
    rng, misses = np.random.default_rng(1), []
    for karyotype in KARYOTYPES:
        for depth in (0.05, 0.5, 5) * 5:
            sex = sex_from(rng, genome, karyotype, depth, unevenness)
            is_excused = karyotype == "XYY" and "cannot tell one Y from two" in sex.note
            assert sex.karyotype in (karyotype, "unknown") or is_excused
            rate, error = sex.rates.of(sex.rates.shared)
            misses.append(abs(rate - karyotype.count("X") / 2) > 3 * error)
    assert np.mean(misses) < 0.1


@pytest.mark.parametrize("unevenness", [few_piles, partial(gc_bias, width=8, deviation=0.15)])
def test_the_unevenness_of_a_usual_human_library_leaves_the_sex_known(unevenness):
    rng = np.random.default_rng(1)
    for karyotype in ("XX", "XY"):
        for depth in (0.05, 0.5, 5) * 3:
            assert sex_from(rng, "human", karyotype, depth, unevenness).karyotype == karyotype


@pytest.mark.parametrize("genome", GENOMES)
def test_even_depth_gives_every_karyotype_from_a_twentieth(genome):
    rng = np.random.default_rng(1)
    for karyotype in KARYOTYPES:
        for depth in (0.05 if karyotype in ("XX", "XY") or genome == "human" else 0.2, 5):
            assert sex_from(rng, genome, karyotype, depth, even).karyotype == karyotype


def test_wide_targets_without_their_panel_do_not_make_a_man_a_woman(tmp_path):
    """A twentieth of each chromosome is ten times as deep, in pieces of 2 kb."""
    piles = [
        (name, start + step, 2 if name == "chr1" else 1)
        for name, size in SIZES.items()
        for start in range(100, size - 3000, 40_000)
        for step in range(0, 2000, 22)
    ]
    case = shotgun(tmp_path, (0.5, 0.25, 0.25), piles=piles)
    row = row_of(case)
    assert row.sex in ("XY", "unknown") and abs(row.x_rate - 0.5) < row.x_rate_error
    assert row.x_rate_error > 2 * 0.5 * (1 / 2200 + 1 / 8700) ** 0.5
    without_y = row_of(case, region="chr1,chrX")
    assert without_y.sex == "unknown" and "depth is too uneven" in without_y.notes


def piles_on(name, reads, step=2000):
    return [(name, at, reads) for at in range(100, SIZES[name] - 100, step)]


def test_the_panel_is_asked_for_only_as_the_command_can_take_it(tmp_path):
    case = shotgun(tmp_path, (0, 0, 0), piles=piles_on("chr1", 8) + piles_on("chrX", 8))
    job = [case.sam, "-f", case.fasta, "-r", "chr1,chrX", "--profile", "none", "-q"]
    base = BASES["chr1"][999]
    (sites := tmp_path / "sites.tsv").write_text(
        f"chr1\t1000\t{base}\t{'ACGT'.replace(base, '')[0]}\n"
    )
    assert b"capture; give the panel with --alleles" in cli("qc", *job).stderr
    assert b"capture; give their own panel" in cli("qc", *job, "--alleles", sites).stderr
    said = cli("theta", *job, "--qc-output", tmp_path / "qc.tsv").stderr
    assert b"capture; give the panel to `streamcall qc --alleles" in said


@pytest.mark.parametrize("name", ["chrX", "chrY"])
def test_a_panel_of_one_sex_chromosome_does_not_give_a_man_another(tmp_path, name):
    case = shotgun(tmp_path, (0.5, 0.25, 0.25), piles=piles_on(name, 5, step=1000))
    row = row_of(case)
    assert row.sex in ("XY", "unknown") and "sex: the reads lie in piles" in row.notes


def test_a_woman_by_an_unknown_panel_is_said_to_rest_on_its_y(tmp_path):
    row = row_of(shotgun(tmp_path, (0, 0, 0), piles=piles_on("chr1", 8) + piles_on("chrX", 8)))
    assert row.sex == "XX" and "only if their panel has targets on Y" in row.notes
