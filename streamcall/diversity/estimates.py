"""Theta as users get it: a row for each window, and one for the whole."""

import math
from dataclasses import dataclass

import numpy as np

from streamcall.config.options import Options
from streamcall.diversity.histogram import LikelihoodHistogram
from streamcall.diversity.theta import FREE, ThetaFit, ThetaModel, fit_theta


@dataclass(frozen=True, slots=True)  # no tuple, so that a field can be added without a break
class ThetaEstimate:
    """One window, or with the contig ``all`` the whole input. Estimates without data are NaN."""

    contig: str
    start: int  # 0-based
    end: int  # exclusive
    sites: int  # diploid, with at least one base
    depth: float  # the mean over those sites
    theta: float
    theta_low: float  # 95% confidence interval
    theta_high: float
    heterozygosity: float
    frequency_a: float
    frequency_c: float
    frequency_g: float
    frequency_t: float
    sample: str


def estimate_theta(
    place: tuple[str, int, int], histogram: LikelihoodHistogram, model: ThetaModel, sample: str
) -> ThetaEstimate:
    """``place`` is the contig, start and end that the histogram is of."""
    fit = ThetaFit(math.nan, math.nan, math.nan, np.full(4, math.nan))
    if histogram.informative:
        fit = fit_theta(histogram.rows(), model, with_interval=True)
    depth = histogram.bases / max(histogram.sites, 1)
    a, c, g, t = fit.frequencies.tolist()
    values = (fit.theta, fit.low, fit.high, fit.heterozygosity, a, c, g, t)
    return ThetaEstimate(*place, histogram.sites, depth, *values, sample)


def theta_model(options: Options) -> ThetaModel:
    return ThetaModel(FREE, options.equal_base_freq, options.equal_rates)
