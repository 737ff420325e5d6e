"""The estimate that knows the reference, and when none is given."""

import math
import random

import numpy as np
import pytest

from streamcall import StreamcallWarning
from streamcall.diversity.heterozygosity import fit_heterozygosity
from streamcall.diversity.histogram import BIN_ROW
from streamcall.summaries.theta import GenomeTheta
from streamcall.support.dna import GENOTYPE_OF, A, C, G, T
from tests.helpers import libraries
from tests.helpers.libraries import ANCIENT, HALF_UDG, altered, genome_theta, true_heterozygosity
from tests.helpers.making import Read, write_case
from tests.helpers.running import finished_run, simulate
from tests.naive.theta import maximise


def known_genotypes(counts):
    """``counts`` maps (reference, first allele, second allele) to sites."""
    rows = np.zeros(len(counts), BIN_ROW)
    for row, ((reference, *alleles), sites) in zip(rows, counts.items(), strict=True):
        row["site_class"], row["sites"] = reference, sites
        row["sums"][GENOTYPE_OF[*alleles]] = sites
    return rows


@pytest.mark.parametrize("count", [0, 1, 30, 20_000])
def test_known_genotypes_give_the_binomial_estimate_and_interval(count):
    others = {(A, A, A): 50_000 - count, (C, C, C): 49_900, (C, G, G): 100}
    fit = fit_heterozygosity(known_genotypes(others | ({(A, A, T): count} if count else {})))

    def log_likelihood(rate):
        return count * math.log(rate + 1e-300) + (100_000 - count) * math.log1p(-rate)

    assert fit.value == pytest.approx(count / 1e5, rel=1e-3, abs=1e-6)
    if count < 100:  # among more, it matters that only As are heterozygous
        for bound in (fit.low, fit.high)[count == 0 :]:
            drop = log_likelihood(count / 1e5) - log_likelihood(bound)
            assert drop == pytest.approx(1.92, abs=0.1)
    assert fit.low <= fit.value < fit.high and (count or fit.low == 0)


def test_uncertain_genotypes_give_the_top_of_the_plain_likelihood():
    """Four reads at each site, of which the reference has A, and any other allele is C or T."""
    rng, rows = np.random.default_rng(0), np.zeros(20_000, BIN_ROW)
    second = rng.choice([A, C, T], len(rows), p=[0.98, 0.01, 0.01])
    reads = np.where(rng.random((4, len(rows))) < 0.5, A, second)
    reads = np.where(rng.random(reads.shape) < 0.02, reads ^ rng.integers(1, 4, reads.shape), reads)
    chances = np.where(reads == np.arange(4)[:, None, None], 0.98, 0.02 / 3)

    def of(one, other):
        return ((chances[one] + chances[other]) / 2).prod(axis=0)

    rows["sites"] = 1
    for base in (A, C, T):
        rows["sums"][:, GENOTYPE_OF[A, base]] = of(A, base)
    same, mixed = of(A, A), (of(A, C) + of(A, T)) / 2
    best = maximise(lambda rate: np.log(same + rate * (mixed - same)).sum(), 0, 0.1)
    assert fit_heterozygosity(rows).value == pytest.approx(best, rel=0.002)


@pytest.mark.parametrize("seed", range(20))
def test_any_likelihoods_give_an_ordered_interval(seed):
    rng = np.random.default_rng(seed)
    rows = np.zeros(rng.choice([1, 3, 50]), BIN_ROW)
    rows["sums"] = rng.random(rows["sums"].shape) ** rng.choice([1, 30]) + 1e-30
    rows["sites"], rows["site_class"] = (
        rng.integers(1, 99, len(rows)),
        rng.choice([0, 1, 5], len(rows)),
    )
    fit = fit_heterozygosity(rows)
    assert 0 <= fit.low <= fit.value <= fit.high <= 1 + 1e-9 and fit.sensitivity >= 0


@pytest.mark.slow
def test_depth_that_follows_gc_content_leaves_it_right(tmp_path):
    even = simulate(tmp_path, length=1_000_000, depth=2, heterozygosity=0.002, **ANCIENT)
    fit, true = genome_theta(altered(even, libraries.with_gc_bias)), true_heterozygosity(even)
    assert fit.heterozygosity == pytest.approx(true, rel=0.15)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:theta may be anywhere")
@pytest.mark.parametrize(("depth", "length"), [(0.5, 400_000), (4, 100_000)])
def test_the_interval_holds_the_truth_with_everything_learnt(tmp_path, depth, length):
    holding = 0
    for seed in range(20):
        settings = ANCIENT | (HALF_UDG if seed % 2 else {})
        fit = genome_theta(simulate(tmp_path, length=length, depth=depth, seed=seed, **settings))
        holding += fit.theta_low <= 0.001 <= fit.theta_high
        assert fit.theta_high < 0.006
    assert holding >= 17


def test_a_few_thousand_reads_give_no_theta_and_no_flood_of_calls(tmp_path):
    thin = simulate(tmp_path, length=2_000_000, depth=0.07, quality_scale=0.6, **ANCIENT)
    with pytest.warns(StreamcallWarning, match="theta is unknown, as only .* three reads"):
        assert math.isnan(genome_theta(thin).theta)
    called, true = libraries.records_of(thin), libraries.truth_of(thin)
    assert sum(r.quality >= 20 and (r.contig, r.position) not in true for r in called) <= 1


@pytest.mark.slow
@pytest.mark.bounds
def test_capture_gives_no_theta_unless_its_targets_are_named(tmp_path):
    def capture(read):
        return read.reference_start % 2000 < 100 or random.Random(read.query_name).random() < 0.002

    captured = altered(simulate(tmp_path, length=400_000), capture)
    with pytest.warns(StreamcallWarning, match="as after capture"):
        assert math.isnan(genome_theta(captured).theta)
    targets = tmp_path / "targets.bed"
    targets.write_text("".join(f"chr1\t{at}\t{at + 150}\n" for at in range(0, 400_000, 2000)))
    fit = genome_theta(captured, targets=targets)
    assert fit.theta_low < 0.001 < fit.theta_high


def test_sharing_a_bin_does_not_make_errors_seem_commoner(tmp_path):
    """Errors come at their stated rates, and far outnumber variants. So in each bin, the likelihood
    that counts is that of drawing one of its sites."""
    counts = {quality: round(4000 * 10 ** (-quality / 10)) for quality in range(13, 21)}
    qualities = [quality for quality, count in counts.items() for _ in range(count)]
    reads = [Read(3 * at + 1, "ACA", quality=quality) for at, quality in enumerate(qualities)]
    case = write_case(tmp_path, "AAA" * len(reads), reads)
    run = finished_run(case.sam, reference=case.fasta, profile="none")
    rows = run.summaries[GenomeTheta].histograms[0].rows()
    rows = rows[rows["sums"][:, GENOTYPE_OF[C, C]] > rows["sums"][:, GENOTYPE_OF[A, A]]]
    assert len(rows) < len(counts)
    binned = rows["sites"] @ (
        rows["sums"][:, GENOTYPE_OF[C, C]] / rows["sums"][:, GENOTYPE_OF[A, A]]
    )
    exact = sum(3 * (10 ** (quality / 10) - 1) for quality in qualities)
    assert binned == pytest.approx(exact, rel=0.002)
