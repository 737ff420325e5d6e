"""From the autosomes, with no frequencies: reads with the reference's base at homozygous variants.

They are the contaminant's, but only where it lacks the sample's allele. How often it does is not
known, so the interval is wide: its lower end is as if it always did.
"""

import math

import numpy as np

from streamcall.checks.contamination.estimate import Estimate, by_likelihood, unknown
from streamcall.summaries.shares import SHARES
from streamcall.summaries.transversion_sites import DEEPEST
from streamcall.support.arrays import Floats, Integers

_LEAST_READS, _FEWEST_SITES = 5, 50
# The chances that the contaminant has the reference's base on none, one and both of its copies.
_USUAL = (1 / 2, 1 / 3, 1 / 6)  # if both are of one population
_EXTREMES = ((0.7, 0.23, 0.07), (0.25, 0.35, 0.4), (0.0, 0.0, 1.0))
_ERRORS = (2e-4, 1e-3, 4e-3)  # that turn a read into the reference's base, misplaced reads included
_HETEROZYGOUS = np.linspace(0.02, 0.98, 25)[:, None]  # shares of the sites
_MOST_REFERENCE = 0.35  # of a site's reads; above it, a homozygote is rare
_OF_REFERENCE = 0.52  # of a heterozygote's reads
_WAYS = np.array(
    [[math.comb(n, k) for k in range(DEEPEST // 2 + 1)] for n in range(DEEPEST + 1)], float
)


def from_homozygotes(sites: Integers) -> Estimate:
    """``sites`` as from TransversionSites."""
    usual = _fit(sites, _USUAL, _ERRORS[0])
    if not usual.is_known:
        return usual
    fits = [_fit(sites, weights, error) for weights in (_USUAL, *_EXTREMES) for error in _ERRORS]
    fit = usual._replace(low=min(one.low for one in fits), high=max(one.high for one in fits))
    return fit.if_narrow("give --frequencies")


def least_from_homozygotes(sites: Integers) -> float:
    """About the interval's lower end, for a fraction of the work."""
    return _fit(sites, _EXTREMES[-1], _ERRORS[-1]).low


def _fit(sites: Integers, weights: tuple[float, float, float], error: float) -> Estimate:
    depths = np.flatnonzero(sites.any(axis=1) & (np.arange(len(sites)) >= _LEAST_READS))[:, None]
    references = np.arange(depths.max(initial=0) // 2 + 1)
    counts = sites[depths, references]
    support = int(counts[references <= _MOST_REFERENCE * depths].sum())
    if support < _FEWEST_SITES:
        problem = f"only {support} homozygous transversions have {_LEAST_READS} good reads or more"
        return unknown(f"{problem}; give --frequencies", support)
    # Only sites with at most half of their reads the reference's were counted.
    ways = _WAYS[depths, references] * (2 * references <= depths)
    theirs, shares = np.array([0, 0.5, 1])[:, None, None, None], SHARES[:, None, None]

    def chances(rates: Floats) -> Floats:
        """Shape (SHARES, 1, the cells that have sites)."""
        own = np.tensordot(
            weights, ways * (rates / (1 - rates)) ** references * (1 - rates) ** depths, 1
        )
        return (own / own.sum(axis=2, keepdims=True))[:, None, counts > 0]

    homozygous = chances(shares * theirs + error)
    heterozygous = chances((1 - shares) * _OF_REFERENCE + shares * theirs)
    logs = np.log(homozygous + (heterozygous - homozygous) * _HETEROZYGOUS) @ counts[counts > 0]
    return by_likelihood(logs.max(axis=1)[None], support)
