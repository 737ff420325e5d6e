import math
from dataclasses import astuple

import numpy as np
import pytest

import streamcall
from streamcall.diversity.reference_prior import Freedom, fit_variation, reference_prior
from streamcall.model.variation import Variation
from streamcall.summaries.theta import GenomeTheta
from streamcall.support.dna import FIRST_ALLELE, SECOND_ALLELE
from tests.helpers.making import Read, pile, random_sequence, write_case
from tests.helpers.running import TRUE_DAMAGE, finished_run, simulate
from tests.helpers.stages import sites_of
from tests.naive import theta as naive


def estimates(reads, **options):
    return list(streamcall.estimate_theta(reads, **{"pmd": TRUE_DAMAGE} | options))


def frequencies_of(estimate):
    return np.array([getattr(estimate, f"frequency_{base}") for base in "acgt"])


@pytest.fixture(scope="module", params=[2, 12])
def skewed(request, tmp_path_factory):
    """Uneven base frequencies are the hard case for the summary."""
    settings = {"length": 60_000, "depth": request.param, "gc": 0.25, "theta": 0.01}
    simulation = simulate(tmp_path_factory.mktemp("skewed"), divergence=0.005, **settings)
    sites = sites_of(simulation.bam, simulation.fasta, pmd=TRUE_DAMAGE)
    return simulation, sites, np.exp(sites["log_likelihoods"].astype(float))


@pytest.mark.slow
def test_equal_rates_matches_plain_em_on_every_site(skewed):
    simulation, _, likelihoods = skewed
    found = estimates(simulation.bam, reference=simulation.fasta, equal_rates=True)[-1]
    theta, frequencies = naive.fit_felsenstein(likelihoods)
    assert found.theta == pytest.approx(theta, rel=0.005)
    np.testing.assert_allclose(frequencies_of(found), frequencies, atol=2e-4)
    expected = (1 - math.exp(-theta)) * (1 - frequencies @ frequencies)
    assert found.heterozygosity == pytest.approx(expected, rel=0.005)


@pytest.mark.slow
def test_estimate_and_interval_match_the_profile_likelihood(skewed):
    simulation, _, likelihoods = skewed
    found = estimates(simulation.bam)[-1]

    def profile(theta):
        def at(share):
            prior = naive.with_transition_share(theta, share, frequencies_of(found))
            return naive.log_likelihood(likelihoods, prior)

        return at(naive.maximise(at, 0, 1, steps=15))

    assert found.theta == pytest.approx(naive.maximise(profile, 0.001, 0.03, 18), rel=0.005)
    for bound in (found.theta_low, found.theta_high):
        assert profile(found.theta) - profile(bound) == pytest.approx(1.92, abs=0.1)


def test_different_heterozygotes_share_no_row_of_the_summary_however_deep(tmp_path):
    simulation = simulate(tmp_path, length=8000, depth=150, theta=0.05, damage=0)
    run = finished_run(simulation.bam, reference=simulation.fasta, profile="none")
    sums = run.summaries[GenomeTheta].histograms[0].rows()["sums"]
    heterozygotes = np.sort(sums[:, FIRST_ALLELE != SECOND_ALLELE], axis=1)
    sure = heterozygotes[heterozygotes[:, -1] > 1e6 * sums[:, FIRST_ALLELE == SECOND_ALLELE].max(1)]
    assert len(sure) >= 12
    assert (sure[:, -2] < 1e-3 * sure[:, -1]).all()


def test_the_reference_prior_is_at_the_maximum_likelihood(skewed):
    simulation, sites, likelihoods = skewed
    rows = (
        finished_run(simulation.bam, reference=simulation.fasta, pmd=TRUE_DAMAGE)
        .summaries[GenomeTheta]
        .histograms[0]
        .rows()
    )
    # With the truth as the fallback, its few pseudo-sites move nothing much.
    variation = fit_variation(rows, Variation(0.007, 0.005, 2 / 3), Freedom())
    fit = variation[:3]

    def score(values):
        prior = np.array([naive.reference_prior(base, *values) for base in "ACGT"])
        return np.log((likelihoods * prior[sites["reference"]]).sum(axis=1)).sum()

    for index, value in enumerate(fit):
        best = naive.maximise(lambda x: score([*fit[:index], x, *fit[index + 1 :]]), 0, 1, 25)  # noqa: B023
        assert value == pytest.approx(best, rel=0.03)
    expected = [naive.reference_prior(base, *fit) for base in "ACGT"]
    np.testing.assert_allclose(reference_prior(variation)[:4], expected)
    at_cpg = [naive.reference_prior(base, *fit, 8) for base in "CG"]
    np.testing.assert_allclose(reference_prior(Variation(*fit, 8))[5:], at_cpg)


@pytest.mark.parametrize("depth", [2, 10])
@pytest.mark.slow
def test_the_interval_covers_the_truth(tmp_path, depth):
    """100 replicates, each a contig with variants and reads of its own."""
    simulation = simulate(
        tmp_path, length=8_000_000 // depth, contigs=100, depth=depth, theta=0.004
    )
    *replicates, _ = estimates(simulation.bam, reference=simulation.fasta)
    assert len(replicates) == 100
    assert sum(row.theta_low <= 0.004 <= row.theta_high for row in replicates) >= 90


def test_damaged_haploid_reads_have_no_heterozygosity(tmp_path):
    simulation = simulate(tmp_path, length=200_000, depth=25, ploidy=1)
    assert estimates(simulation.bam)[-1].theta < 2e-5
    assert estimates(simulation.bam, pmd="none")[-1].theta > 1e-3


def test_high_theta_meets_no_bound(tmp_path):
    row = estimates(simulate(tmp_path, length=50_000, theta=0.08).bam)[-1]
    assert row.theta == pytest.approx(0.08, rel=0.06)


@pytest.mark.slow
@pytest.mark.bounds
def test_windows_are_fixed_and_do_not_change_the_whole(simulated):
    *windows, whole = estimates(simulated.bam, window=30_000)
    spans = [(0, 30_000), (30_000, 60_000), (60_000, 90_000), (90_000, 100_000)]
    assert [(row.contig, row.start, row.end) for row in windows] == [
        (name, *span) for name in ("chr1", "chr2") for span in spans
    ]
    assert whole.contig == "all"
    assert whole.sites == sum(row.sites for row in windows)
    # Windows too small for an estimate of their own still count.
    for options in ({}, {"window": 50}, {"buffer_size": 3000, "threads": 3}):
        other = estimates(simulated.bam, **options)[-1]
        assert astuple(other)[1:-1] == pytest.approx(astuple(whole)[1:-1], rel=1e-5)
    (shard, _) = estimates(simulated.bam, window=30_000, region="chr2:30001-60000")
    assert shard == windows[5]


def test_equal_base_frequencies(simulated):
    row = estimates(simulated.bam, equal_base_freq=True)[-1]
    assert frequencies_of(row).tolist() == [0.25] * 4
    assert row.heterozygosity == pytest.approx(0.75 * (1 - math.exp(-row.theta)))


def test_single_bases_give_no_estimate(tmp_path):
    reference = random_sequence(50)
    for row in estimates(write_case(tmp_path, reference, [Read(1, reference)]).sam):
        assert (row.sites, row.depth) == (50, 1)
        assert math.isnan(row.theta) and math.isnan(row.theta_high)


@pytest.mark.parametrize("bases", ["AA", "AC", "A" * 200, "AC" * 200, "ACGT" * 50])
def test_one_site_gives_an_ordered_interval(tmp_path, bases):
    row = estimates(pile(tmp_path, "A", bases).sam)[-1]
    assert 0 <= row.theta_low <= row.theta <= row.theta_high < math.inf
    assert 0 <= row.heterozygosity <= 0.75
