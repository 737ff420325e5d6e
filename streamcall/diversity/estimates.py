"""Theta as users get it: a row for each window, and one for the whole."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamcall.diversity.histogram import LikelihoodHistogram
from streamcall.diversity.theta import ThetaFit, ThetaModel, fit_theta
from streamcall.diversity.windows import Window
from streamcall.genome.contigs import MAX_POSITION, Contigs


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


class Estimator(NamedTuple):
    contigs: Contigs
    samples: list[str]
    window: int
    model: ThetaModel

    def of_window(self, window: Window) -> list[ThetaEstimate]:
        end = min(window.start + self.window, self.contigs.lengths[window.contig])
        return [
            self._estimate(
                (self.contigs.names[window.contig], window.start, end), histogram, sample
            )
            for histogram, sample in zip(window.histograms, self.samples, strict=True)
            if histogram.sites
        ]

    def of_genome(self, genomes: list[LikelihoodHistogram]) -> list[ThetaEstimate]:
        place = ("all", 0, sum(size for size in self.contigs.lengths if size != MAX_POSITION))
        return [self._estimate(place, *both) for both in zip(genomes, self.samples, strict=True)]

    def _estimate(
        self, place: tuple[str, int, int], histogram: LikelihoodHistogram, sample: str
    ) -> ThetaEstimate:
        fit = ThetaFit(math.nan, math.nan, math.nan, np.full(4, math.nan))
        if histogram.informative:
            fit = fit_theta(histogram.rows(), self.model, with_interval=True)
        depth = histogram.bases / max(histogram.sites, 1)
        a, c, g, t = fit.frequencies.tolist()
        values = (fit.theta, fit.low, fit.high, fit.heterozygosity, a, c, g, t)
        return ThetaEstimate(*place, histogram.sites, depth, *values, sample)
