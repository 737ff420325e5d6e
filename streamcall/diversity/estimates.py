"""Estimating theta for a window or for the whole, and saying where the data cannot tell."""

import math
from typing import NamedTuple

import numpy as np

from streamcall.config.options import Options
from streamcall.diversity.histogram import LikelihoodHistogram
from streamcall.diversity.theta import FREE, ThetaFit, ThetaModel, fit_theta, theta_given_reference
from streamcall.model.error_models import ErrorModels
from streamcall.model.estimates import ThetaEstimate
from streamcall.support.dna import N

_FEWEST_DEEP = 1000  # sites with three reads; in a human, these hold one heterozygote
_LOST_SHARE = 0.15  # by a mapper that limits mismatches: ALT then has 46% of a heterozygote's reads
_MISFIT = 0.01  # no model of errors is closer than this to a real library, however much it has seen


class Assumptions(NamedTuple):
    """What one sample's estimates of theta rest on."""

    model: ThetaModel
    has_targets: bool  # so the user vouches for the sites
    lost_share: float  # of the reads with another allele, that the mapper may have dropped
    uses_reference: bool  # where it is known; or else the estimator is ATLAS's, blind to it


def assumptions_of(options: Options, models: ErrorModels) -> Assumptions:
    """What the options and a sample's error models mean for its estimates of theta."""
    uncertainty = models.uncertainty and math.hypot(models.uncertainty, _MISFIT)
    model = ThetaModel(FREE, options.equal_base_freq, options.equal_rates, uncertainty)
    is_profile = bool(uncertainty) or models.variation.cpg_factor != 1
    lost_share = _LOST_SHARE if models.mapper.shortest or models.mapper.blind_ends else 0.0
    has_targets = options.targets is not None
    return Assumptions(model, has_targets, lost_share, is_profile and not options.equal_rates)


def estimate_theta(
    place: tuple[str, int, int], histogram: LikelihoodHistogram, assumed: Assumptions, sample: str
) -> ThetaEstimate:
    """Theta of a histogram's sites, with its interval; NaN if they cannot give it.

    ``place`` is the contig, start and end that the histogram is of.
    """
    fit = ThetaFit(math.nan, math.nan, math.nan, np.full(4, math.nan))
    if not why_unknown(histogram, assumed):
        rows = histogram.rows()
        without_reference = rows["sites"][rows["site_class"] == N].sum()
        if assumed.uses_reference and without_reference < histogram.sites / 2:
            fit = theta_given_reference(rows, assumed.model)
        else:
            fit = fit_theta(rows, assumed.model, with_interval=True)
    depth = histogram.bases / max(histogram.sites, 1)
    a, c, g, t = fit.frequencies.tolist()
    high = fit.high / (1 - assumed.lost_share * dependence_on_each_read(depth))
    values = (fit.theta, fit.low, high, fit.heterozygosity, a, c, g, t)
    return ThetaEstimate(*place, histogram.sites, depth, *values, sample)


def dependence_on_each_read(depth: float) -> float:
    """The share of heterozygotes that go unseen, for each share of their ALT reads that is lost.

    With m such reads on average, one is seen with the chance 1 - exp(-m). This is the slope of its
    log against that of m. ``depth`` is the mean over the covered sites.
    """
    overall = depth = min(max(depth, 1.001), 100)
    for _ in range(50):
        overall = depth * -math.expm1(-overall)
    return overall / 2 / math.expm1(overall / 2)


def why_unknown(histogram: LikelihoodHistogram, assumed: Assumptions) -> str | None:
    """The cause and the remedy, if these sites cannot give theta."""
    if not histogram.sites:
        return "no usable base lies on a diploid autosome, outside collapsed repeats"
    if not histogram.informative:
        return "no site has two bases; give more reads"
    if assumed.model.uncertainty and histogram.deep < min(_FEWEST_DEEP, histogram.sites / 4):
        return (
            f"only {histogram.deep:,} sites have the three reads that tell a heterozygote from an "
            "error; give more reads"
        )
    if not assumed.has_targets and histogram.looks_captured:
        return (
            "the reads lie in piles, as after capture, and captured "
            "SNPs are chosen for varying; if these targets were not, name them with --targets"
        )
    return None
