"""From fitted parameters to a profile's parts. CpGs get terms of their own on clear evidence."""

import math
from typing import NamedTuple

import numpy as np

from streamcall.learning.covariates import IN_CPG
from streamcall.learning.expectation import Expected, Parameters
from streamcall.model.library import END_REACH, FIVE_PRIME, Curves, Library
from streamcall.model.variation import Variation
from streamcall.support.arrays import Floats
from streamcall.support.dna import CLASSES, N

_DEVIATIONS, _LEAST_RATIO = 4, 1.25  # for a difference to be both sure and worth its while
_LEAST_DAMAGE = 1e-3  # a smaller excess at CpG may be variants that were seen once
_LONGEST_MASK, _SEEN_SHARE = 20, 0.02


class Fitted(NamedTuple):
    parameters: Parameters
    counts: Expected
    share: float  # of the sites that the counts are of
    cpg_differs: bool
    blind_ends: int  # as in Mapper


def cpg_differs(fit: Parameters, counts: Expected) -> bool:
    """Whether CpGs have clearly more damage than the rates of other sites would give them."""
    bases = counts.covariate_counts.by_end[:, :, IN_CPG:]
    inside = bases[:, FIVE_PRIME].sum(axis=2)
    expected, found = (
        float((bases * fit.ends[:, :, kinds]).sum() + (inside * fit.background[:, kinds]).sum())
        for kinds in (slice(IN_CPG), slice(IN_CPG, None))
    )
    return _is_more(found, expected) and found - expected > _LEAST_DAMAGE * inside.sum()


def _is_more(found: float, expected: float) -> bool:
    # The square root of a count has a standard error of a half.
    is_sure = 2 * (math.sqrt(found) - math.sqrt(expected)) > _DEVIATIONS
    return is_sure and found > _LEAST_RATIO * expected


def variation_of(fit: Parameters, counts: Expected) -> Variation:
    variation = Variation(*fit.variation.tolist())
    sites = counts.genotypes.reshape(2, CLASSES, -1).sum(axis=(0, 2))
    rate = (variation.heterozygosity + variation.divergence) * variation.transition_share
    expected = rate * sites[N + 1 :].sum()
    if _is_more(expected * variation.cpg_factor, expected):
        return variation
    scale = (
        1
        + (variation.cpg_factor - 1)
        * variation.transition_share
        * sites[N + 1 :].sum()
        / sites.sum()
    )
    return Variation(
        variation.heterozygosity * scale, variation.divergence * scale, variation.transition_share
    )


def library_of(fitted: Fitted, index: int, max_cycles: int) -> Library:
    """Of the read group with this index."""
    fit, counts = fitted.parameters, fitted.counts
    at_risk = counts.covariate_counts.by_end[index]
    usual, at_cpg = (
        Curves(fit.ends[index, :, kinds, :END_REACH], fit.background[index, kinds])
        for kinds in (slice(IN_CPG), slice(IN_CPG, None))
    )
    cpg_share = float(at_risk[FIVE_PRIME, IN_CPG:].sum() / (at_risk[FIVE_PRIME].sum() + 1))
    by_quality = counts.covariate_counts.by_cycle[index] + counts.errors_by_cycle[index]
    five, three = at_risk[FIVE_PRIME].sum(axis=0), at_risk[FIVE_PRIME + 1 :].sum(axis=(0, 1))
    return Library(
        *(usual if fitted.cpg_differs else usual.mixed(at_cpg, cpg_share)),
        max_cycles=max_cycles,
        quality=fit.quality[index],
        cycle=fit.cycle[index],
        context=fit.context[index],
        shared_error=float(fit.shared[index]),
        bases=round(by_quality.sum() / fitted.share),
        usual_quality=int(by_quality.sum(axis=(0, 2)).cumsum().searchsorted(by_quality.sum() / 2)),
        cpg=at_cpg if fitted.cpg_differs else None,
        cpg_share=cpg_share,
        unseen=(_masked(five) + fitted.blind_ends, _masked(three) + fitted.blind_ends),
    )


def _masked(bases: Floats) -> int:
    """How many of the first distances from an end have next to no ``bases``."""
    near = bases[: _LONGEST_MASK + 1]
    return int(np.argmax(near >= _SEEN_SHARE * near.max())) if near.max() > 2 / _SEEN_SHARE else 0
