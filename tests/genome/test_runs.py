import numpy as np
import pytest

from streamcall.genome.contigs import LAST_LOCUS, locus_of
from streamcall.genome.regions import Intervals
from streamcall.genome.runs import first_from, loci_of, runs_of


def some_loci(seed, share):
    every = np.append(np.arange(300), locus_of(2) + np.arange(300))
    return every[np.random.default_rng(seed).random(len(every)) < share]


@pytest.mark.parametrize("share", [0, 0.02, 0.5, 0.97, 1])
def test_runs_hold_their_loci(share):
    for seed in range(5):
        loci = some_loci(seed, share)
        runs = runs_of(loci)
        assert loci_of(runs).tolist() == loci.tolist()
        assert (runs["start"][1:] > runs["end"][:-1]).all()
        for locus in some_loci(seed + 1, 0.3).tolist():
            site = int(loci.searchsorted(locus))
            assert first_from(runs, locus) == (site, np.append(loci, LAST_LOCUS)[site])


@pytest.mark.parametrize("share", [0, 0.1, 0.9])
def test_ranges_hold_the_same_of_ascending_loci(share):
    for seed in range(5):
        ranges, loci = runs_of(some_loci(seed, 0.7)), some_loci(seed + 9, share)
        intervals = Intervals(
            np.append(ranges["start"], LAST_LOCUS), np.append(ranges["end"], LAST_LOCUS + 1)
        )
        assert intervals.holds_ascending(loci).tolist() == intervals.holds(loci).tolist()
