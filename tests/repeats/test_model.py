import itertools

import numpy as np
import pytest

from streamcall.config.options import BIN_SIZE
from streamcall.repeats import model
from streamcall.repeats.evidence import BIN
from streamcall.support.arrays import run_starts
from tests.naive.repeats import verdicts


def test_posteriors_match_a_sum_over_all_paths():
    rng, shares = np.random.default_rng(0), model._SHARES
    likelihoods, stay, before = rng.random((5, 4)) ** 6, rng.random(5), rng.dirichlet([1] * 4)
    expected = np.zeros((5, 4))
    for first, *path in itertools.product(range(4), repeat=6):
        weight = before[first]
        for row, (last, state) in enumerate(itertools.pairwise([first, *path])):
            weight *= stay[row] * (last == state) + (1 - stay[row]) * shares[state]
            weight *= likelihoods[row, state]
        expected[range(5), path] += weight
    found = np.empty((5, 4))
    model.forward_backward(likelihoods, stay, before.copy(), found)
    np.testing.assert_allclose(found, expected / expected.sum(axis=1, keepdims=True))


@pytest.mark.parametrize(("samples", "depth"), [(1, 10), (1, 1.5), (3, 4)])
def test_verdicts_match_the_formulas(samples, depth):
    rng, bins = np.random.default_rng(samples), np.zeros(2000, BIN)
    copies = rng.choice([1, 2, 9], 200, p=[0.9, 0.07, 0.03]).repeat(10)
    bins["start"] = rng.choice([1, 40], 2000, p=[0.98, 0.02]).cumsum() * BIN_SIZE
    bins["bases"] = rng.poisson(depth * copies * samples * 4) * 50 + 50
    bins["covered"] = np.minimum(bins["bases"], BIN_SIZE * samples)
    bins["variants"] = rng.poisson(np.where(copies > 1, 2, 0.1) * samples)
    sizes = model.Stretches(10**6, 10**6, 80_000)
    stretches = np.split(bins, run_starts(bins["start"] // sizes.stretch)[1:])
    found = np.array(model.RepeatModel(sizes, 1, samples).judge(bins))
    np.testing.assert_array_equal(found, np.hstack(list(verdicts(stretches, samples))))
    assert found.any(axis=1).all() and found.mean() < 0.2
