import numpy as np
import pytest

from streamcall.summaries.allele_balance import fit_share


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
