import json

import numpy as np
import pytest

from streamcall.summaries.allele_balance import fit_share
from tests.helpers.running import simulate, vcf_of


@pytest.mark.parametrize("share", [0.42, 0.5])
def test_the_interval_holds_the_share_although_unbalanced_sites_are_missed(share):
    rng, holding = np.random.default_rng(0), 0
    for _ in range(100):
        depths = rng.poisson(10, 400)
        others = rng.binomial(depths, share)
        is_seen = np.minimum(others, depths - others) >= np.maximum(3, np.ceil(0.25 * depths))
        _, low, high = fit_share(np.bincount(depths[is_seen]), others[is_seen].sum())
        holding += low <= share <= high
        assert high - low < 0.07
    assert holding >= 90


@pytest.mark.slow
@pytest.mark.bounds
def test_errors_do_not_pass_for_reference_bias(tmp_path):
    """With few heterozygotes, pairs of like errors outnumber them."""
    sample = simulate(tmp_path, length=3_000_000, theta=0.001, quality_scale=0.85)
    vcf_of(sample.bam, sample.fasta, stats=tmp_path / "stats.json")
    found = json.loads((tmp_path / "stats.json").read_text())["samples"][0]["reference_bias"]
    assert found["alt_share_low"] < 0.5 < found["alt_share_high"] < found["alt_share_low"] + 0.07
