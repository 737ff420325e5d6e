"""Contamination without frequencies, from the reference's base at homozygous autosomal variants.

Reads with that base are the contaminant's, but only where it lacks the sample's allele. How often
it does is not known, so the interval is wide: it takes in every share that fits with some such
rate.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from streamcall.checks.contamination.estimate import Estimate, by_likelihood, folded, unknown
from streamcall.summaries.collection import Summaries
from streamcall.summaries.haploid_contigs import HaploidContigs
from streamcall.summaries.shares import SHARES
from streamcall.summaries.transversion_sites import DEEPEST, TransversionSites
from streamcall.support.arrays import Floats, Integers

_LEAST_READS, _FEWEST_SITES = 5, 50
# The chances that the contaminant has the reference's base on none, one and both of its copies.
_USUAL = (1 / 2, 1 / 3, 1 / 6)  # if both are of one population; at heterozygotes, the reverse
_EXTREMES = ((0.7, 0.23, 0.07), (0.25, 0.35, 0.4), (0.0, 0.0, 1.0))
# The rate of errors that give the reference's base, misplaced reads included; and the share of
# heterozygotes whose reads are uneven.
_NOISES = ((2e-4, 0.0), (4e-3, 0.1))
_MOST_VARIANTS = 0.005  # of the sites; humans have a fifth of this
_HETEROZYGOUS = np.linspace(0.02, 0.98, 25)[:, None]  # shares of the sites
_MOST_REFERENCE = 0.35  # of a site's reads; above it, a homozygote is rare
_OF_REFERENCE, _IF_UNEVEN = 0.52, 0.3  # of a heterozygote's reads
_TRUST = 0.6  # the power of the likelihood, as near sites share a history
_LEANING = 0.3  # of log likelihood
_Hypothesis = tuple[tuple[float, ...], tuple[float, float]]  # those weights, and that noise
_WAYS = np.array(
    [[math.comb(n, k) for k in range(DEEPEST // 2 + 1)] for n in range(DEEPEST + 1)], float
)


def from_homozygotes(summaries: Summaries, sample_index: int) -> Estimate:
    """A sample's contamination, with an interval that allows for any contaminant."""
    hypotheses = [*itertools.product((_USUAL, *_EXTREMES), _NOISES)]
    return _fit(summaries, sample_index, hypotheses).if_narrow("give --frequencies")


def usual_least(summaries: Summaries, sample_index: int) -> float:
    """The least share that a contaminant of the sample's population may have. It is quick."""
    return _fit(summaries, sample_index, [(_USUAL, _NOISES[-1])]).low


def _fit(summaries: Summaries, sample_index: int, hypotheses: Sequence[_Hypothesis]) -> Estimate:
    """Fit the share under each hypothesis.

    The value is that of the first hypothesis, if it lies in the interval of them all.
    """
    if summaries[HaploidContigs].variant_share(sample_index) > _MOST_VARIANTS:
        return unknown("in a genome so diverse, misaligned reads mimic it; give --frequencies")
    sites = summaries[TransversionSites].sites(sample_index)[_LEAST_READS:]
    depths, references = np.indices(sites.shape) + np.array([_LEAST_READS, 0])[:, None, None]
    if (support := int(sites[references <= _MOST_REFERENCE * depths].sum())) < _FEWEST_SITES:
        need = f"{_FEWEST_SITES} homozygous transversions with {_LEAST_READS} good reads or more"
        return unknown(f"it needs --frequencies, or {need}", support)
    logs = np.array([_log_likelihoods(sites, *one) for one in hypotheses])
    fit = by_likelihood(logs * _TRUST, support)
    usual = by_likelihood(logs[: len(_NOISES)] * _TRUST, support)
    assert fit.logs is not None and usual.logs is not None
    # Among the shares that fit about as well, the usual contaminant's is the likeliest.
    curve = fit.logs + _LEANING * np.exp(usual.logs)
    return fit._replace(
        value=min(max(by_likelihood(logs[:1], support).value, fit.low), fit.high),
        logs=folded(curve - curve.max()),
    )


def _log_likelihoods(
    sites: Integers, weights: tuple[float, ...], noise: tuple[float, float]
) -> Floats:
    """The log likelihood of each of the SHARES. The first row of ``sites`` is for _LEAST_READS."""
    (error, uneven), depths = noise, np.flatnonzero(sites.any(axis=1))[:, None] + _LEAST_READS
    references = np.arange(depths.max() // 2 + 1)
    counts = sites[depths - _LEAST_READS, references]
    # Only sites with at most half of their reads the reference's were counted.
    ways = _WAYS[depths, references] * (2 * references <= depths)
    theirs, shares = np.array([0, 0.5, 1])[:, None, None, None], SHARES[:, None, None]

    def chances(weights: tuple[float, ...], rates: Floats) -> Floats:
        """Shape (SHARES, 1, the cells that have sites)."""
        own = np.tensordot(
            weights, ways * (rates / (1 - rates)) ** references * (1 - rates) ** depths, 1
        )
        return (own / own.sum(axis=2, keepdims=True))[:, None, counts > 0]

    homozygous = chances(weights, shares * theirs + error)
    usual, skewed = (
        chances(_USUAL[::-1], (1 - shares) * own + shares * theirs)
        for own in (_OF_REFERENCE, _IF_UNEVEN)
    )
    heterozygous = usual + uneven * (skewed - usual)
    logs = np.log(homozygous + (heterozygous - homozygous) * _HETEROZYGOUS) @ counts[counts > 0]
    return logs.max(axis=1)
