import random

import numpy as np
import pytest

from streamcall.indels.scoring import Haplotype, forward, set_gap_rates
from streamcall.jit import kernel
from tests.naive import pair_hmm as naive


@kernel
def compiled(emissions, haplotype, diagonal, band, rows):
    set_gap_rates(haplotype)
    return forward(emissions, haplotype, diagonal, band, rows)


@pytest.mark.parametrize("seed", range(25))
def test_matches_the_full_matrix(seed):
    rng = random.Random(seed)
    units = ["".join(rng.choices("ACGT", k=rng.randint(1, 4))) for _ in range(9)]
    text = "".join(unit * rng.choice([1, 1, 2, 5, 20]) for unit in units)[:70] + "NACGTTGCA"
    start, cut = rng.randrange(5), rng.randrange(8, 16)
    read = text[start:cut] + rng.choice(["", "", "GA"]) + text[cut + rng.choice([0, 1, 3]) :][:20]
    emissions = np.array(
        [[rng.uniform(0.8, 1) if a == b else rng.uniform(0, 0.02) for b in "ACGTN"] for a in read]
    )
    haplotype = Haplotype(
        np.array(["ACGTN".index(base) for base in text], np.uint8), np.empty(len(text))
    )
    rates = naive.gap_rates(text)

    whole = compiled(emissions, haplotype, start, 100, np.empty((2, 3, 203)))
    assert haplotype.gap_open == pytest.approx(rates)
    assert whole == pytest.approx(naive.forward(emissions, text, rates), rel=1e-9)
    banded = compiled(emissions, haplotype, start, 4, np.empty((2, 3, 11)))
    expected = naive.forward(emissions, text, rates, lambda i, j: abs(j - i - start) <= 4)
    assert banded == pytest.approx(expected, rel=1e-9)
