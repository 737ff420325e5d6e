import itertools

import numpy as np

from streamcall.repeats import model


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
