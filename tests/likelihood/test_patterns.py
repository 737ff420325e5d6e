"""Plain sites are only counted. That must give what their own likelihoods would."""

import functools

import numpy as np
import pytest

import streamcall
from streamcall.likelihood import engine, patterns
from streamcall.pipeline import analysis
from streamcall.summaries.theta import GenomeTheta
from streamcall.support.dna import GENOTYPE_OF, TRANSITION
from tests.helpers.making import messy_case, pile
from tests.helpers.running import finished_run, simulate
from tests.helpers.stages import log_likelihoods_of, tiles_of

PAIRS = {"paired": True, "fragment_length": 70, "length_sd": 15}


@pytest.mark.parametrize(
    "options",
    [
        {"profile": "double-stranded"},
        {"profile": "half-udg", "min_baseq": 0},
        {"pmd": "Exponential[0.6,0.2,0.05]", "keep_overlaps": True},
    ],
)
@pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
def test_shares_are_the_likelihoods_of_the_heterozygotes(tmp_path, monkeypatch, options):
    found, find = {}, patterns.find_patterns

    def noting(pileup, *more):
        result = find(pileup, *more)
        is_shallow = pileup.depths[0] < patterns.CONFIDENT_DEPTH
        places = np.flatnonzero((result[0].numbers != patterns.NOT_PLAIN) & is_shallow)
        found.update(zip(pileup.loci[places].tolist(), result[0].shares.T[places], strict=True))
        return result

    monkeypatch.setattr(engine, "find_patterns", noting)
    # Each library's own pass would be noted too.
    monkeypatch.setattr("streamcall.pipeline.run.LibraryPasses", lambda *given: None)
    case, checked = messy_case(tmp_path, seed=3, molecules=120), 0
    for _, sites in tiles_of(case.sam, case.fasta, sample="one", **options)[1]:
        for site, (sample,) in zip(sites.table, sites.samples, strict=True):
            if site["locus"] in found:
                base, values = sample["counts"].argmax(), np.exp(sample["log_likelihoods"])
                of_base = values[GENOTYPE_OF[base]] / values[GENOTYPE_OF[base, base]]
                shares = found[site["locus"]] / 65535
                np.testing.assert_allclose(
                    shares, of_base[[base ^ TRANSITION, base ^ 1]], atol=2e-5
                )
                checked += 1
    assert checked > 300


@pytest.mark.parametrize("base", "ACGT")
@pytest.mark.parametrize("depth", [1, 2, 6])
@pytest.mark.parametrize("contamination", [None, 0.3])
@pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
def test_a_patterns_bin_holds_the_likelihoods_of_its_site(tmp_path, base, depth, contamination):
    case = pile(tmp_path, base, base * depth, quality=20)
    options = {"pmd": "Empiric[0.2]", "contamination": contamination}
    run = finished_run(case.sam, reference=case.fasta, **options)
    histogram = run.summaries[GenomeTheta].histograms[0]
    assert histogram._count == 0
    (row,), (logs,) = histogram.rows(), log_likelihoods_of(case.sam, case.fasta, **options).values()
    # A stranger's errors are taken to be as those of a damaged read, so a little too common.
    np.testing.assert_allclose(row["sums"] / row["sums"].max(), np.exp(logs), atol=3e-4)


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ({"depth": 0.7}, {}),
        ({"depth": 1}, {"profile": "half-udg", "equal_rates": True}),
        ({"depth": 3, **PAIRS}, {}),
        ({"depth": 2, "contamination": 0.2}, {"contamination": 0.2}),
        ({"depth": 2, "heterozygosity": 0.03, "min_quality": 2}, {"min_baseq": 0}),
    ],
)
@pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
def test_theta_is_that_of_every_site_on_its_own(tmp_path, monkeypatch, settings, options):
    settings = {"heterozygosity": 0.005} | settings
    reads = simulate(tmp_path, length=int(300_000 / settings["depth"]), **settings)

    def theta():
        return [*streamcall.estimate_theta(reads.bam, reference=reads.fasta, **options)][-1]

    counted = theta()
    by_site = functools.partial(engine.LikelihoodEngine, least_plain=patterns.CONFIDENT_DEPTH)
    monkeypatch.setattr(analysis, "LikelihoodEngine", by_site)
    exact = theta()
    assert counted.theta != exact.theta > 0.001
    for name in ("theta", "theta_low", "theta_high"):
        assert getattr(counted, name) == pytest.approx(getattr(exact, name), rel=0.002)
    assert (counted.sites, counted.depth) == (exact.sites, exact.depth)


@pytest.mark.filterwarnings("ignore::streamcall.StreamcallWarning")
def test_a_strangers_reads_make_a_deep_site_less_sure(tmp_path):
    case = pile(tmp_path, "G", "G" * 10, quality=40)
    options = {"profile": "none", "contamination": 0.4}
    run = finished_run(case.sam, reference=case.fasta, **options)
    (row,) = run.summaries[GenomeTheta].histograms[0].rows()
    (logs,) = log_likelihoods_of(case.sam, case.fasta, **options).values()
    np.testing.assert_allclose(row["sums"] / row["sums"].max(), np.exp(logs), atol=1e-4)
    assert row["sums"][GENOTYPE_OF[0, 2]] > 10 * 0.5**10
