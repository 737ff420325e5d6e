"""The one base likelihood, and the shortcuts that are derived from it."""

import numpy as np
import pytest

import streamcall
from streamcall.diversity.reference_prior import reference_prior
from streamcall.learning import expectation, fit, training_data
from streamcall.likelihood.base_likelihood import after_damage, allele_likelihoods, of_matching_base
from streamcall.model.profile import contents_of
from streamcall.summaries.theta import GenomeTheta
from tests.helpers.making import pile
from tests.helpers.running import finished_run, simulate
from tests.helpers.stages import log_likelihoods_of, sites_of


def test_damage_forward_in_time_is_the_transpose_of_the_likelihood():
    draw = np.random.default_rng(0).uniform
    for _ in range(20):
        alleles, bases, damage = draw(size=4), draw(size=4), (0, draw(), draw(), 0)
        backward = alleles @ allele_likelihoods(bases, damage)
        assert backward == pytest.approx(bases @ after_damage(alleles, damage))


@pytest.mark.parametrize("base", "ACGT")
@pytest.mark.parametrize("rate", [0, 0.2])
def test_matching_bases_stand_for_their_likelihoods(tmp_path, base, rate):
    case = pile(tmp_path, base, base * 5, quality=93)
    (logs,) = log_likelihoods_of(case.sam, case.fasta, pmd=f"Empiric[{rate}]").values()
    np.testing.assert_allclose(
        np.exp(logs), of_matching_base(rate)["ACGT".index(base)] ** 5, atol=1e-6
    )


@pytest.mark.parametrize("base", "ACGT")
@pytest.mark.parametrize("depth", [7, 20])
def test_a_confident_homozygotes_bin_holds_its_likelihoods(tmp_path, base, depth):
    case = pile(tmp_path, base, base * depth, quality=40)
    histogram = (
        finished_run(case.sam, reference=case.fasta, profile="none")
        .summaries[GenomeTheta]
        .histograms[0]
    )
    assert histogram._count == 0  # only tallied
    (row,), (logs,) = histogram.rows(), log_likelihoods_of(case.sam, case.fasta).values()
    np.testing.assert_allclose(row["sums"], np.exp(logs), rtol=1e-3, atol=1e-20)


@pytest.fixture(scope="module")
def pairs(tmp_path_factory):
    settings = {"paired": True, "fragment_length": 70, "length_sd": 15, "theta": 0.01}
    return simulate(tmp_path_factory.mktemp("pairs"), length=40_000, depth=10, **settings)


def test_learning_and_calling_see_the_same_genotypes(pairs, monkeypatch):
    """Under the learnt model, with overlapping mates, and matching bases that are only counted."""
    last = []
    library = fit.library_of
    monkeypatch.setattr(fit, "library_of", lambda *given: last.append(given[0]) or library(*given))
    monkeypatch.setattr(
        fit, "expect", lambda *both: last.insert(0, both[0]) or expectation.expect(*both)
    )
    profile = streamcall.learn_profile(pairs.bam, reference=pairs.fasta, keep_misaligned=True)
    data, parameters = last[0], last[-1].parameters
    assert data.matching.sum() > 20_000 and data.covariate_counts.overlaps.sum() > 50_000
    assert (data.parts[0][0]["matches"] >= training_data._ENOUGH_MATCHES).any()

    sites = sites_of(pairs.bam, pairs.fasta, profile=profile)
    prior = reference_prior(contents_of(profile).variation)[sites["reference"]]
    posteriors = prior * np.exp(sites["log_likelihoods"].astype(float))
    posteriors /= posteriors.sum(axis=1, keepdims=True)
    in_calling = [posteriors[sites["reference"] == base].sum(axis=0) for base in range(4)]
    in_learning = expectation.expect(data, parameters).genotypes[:4]
    np.testing.assert_allclose(in_learning, in_calling, rtol=0.02, atol=0.02)
