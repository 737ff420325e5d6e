"""An estimate of the share of reads that are someone else's."""

import math
from typing import NamedTuple

import numpy as np

from streamcall.summaries.shares import between_shares
from streamcall.support.arrays import Floats

_DROP_95 = 1.92
_DEVIATIONS = 2.1  # Student's, for about twenty blocks
_WIDEST, _PLAIN = 0.2, 0.01


class Estimate(NamedTuple):
    """A share of contamination with its 95% interval, or NaN with a reason."""

    value: float
    low: float  # its 95% interval
    high: float
    support: int  # the sites or reads behind it
    reason: str = ""  # why it is NaN

    @property
    def is_known(self) -> bool:
        return not math.isnan(self.value)

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def is_majority(self) -> bool:
        """Whether most of the reads seem to be someone else's."""
        return self.value > 0.5 and self.low > 1 / 3

    def widened(self, below: float, above: float) -> "Estimate":
        return self._replace(low=max(self.low - below, 0.0), high=min(self.high + above, 1.0))

    def if_narrow(self, remedy: str) -> "Estimate":
        """This estimate if its interval is narrow, or else an unknown one with the ``remedy``.

        One that is plainly above 0 is kept too, as that is worth saying however wide it is.
        """
        if not self.is_known or self.width <= _WIDEST or self.low > _PLAIN:
            return self
        return unknown(
            f"it may be anywhere from {self.low:.0%} to {self.high:.0%}; {remedy}", self.support
        )


def unknown(reason: str, support: int = 0) -> Estimate:
    """An estimate of NaN, with the reason."""
    return Estimate(math.nan, math.nan, math.nan, support, reason)


def by_likelihood(logs: Floats, support: int) -> Estimate:
    """The likeliest share of contamination, with its interval by profile likelihood.

    ``logs``: (hypotheses, SHARES). Each share is given the hypothesis that suits it best.
    """
    shares, curves = between_shares(logs)
    profile = curves.max(axis=0)
    inside = np.flatnonzero(profile >= profile.max() - _DROP_95)
    value, low, high = shares[[profile.argmax(), inside[0], inside[-1]]].tolist()
    return Estimate(value, low, high, support)


def by_blocks(logs: Floats, support: int) -> Estimate:
    """The likeliest share, with an interval no narrower than that of a jackknife over blocks.

    ``logs``: (blocks of the genome, hypotheses, SHARES). Near sites share a history, so the
    likelihood alone is too sure of itself.
    """
    logs = logs[logs.any(axis=(1, 2))]
    fit = by_likelihood(logs.sum(axis=0), support)
    if len(logs) < 2:
        return fit
    shares, curves = between_shares(logs.sum(axis=0) - logs)
    without_each = shares[curves.max(axis=1).argmax(axis=1)]
    margin = _DEVIATIONS * math.sqrt((len(logs) - 1) * np.var(without_each))
    return fit._replace(
        low=min(fit.low, fit.value - margin), high=max(fit.high, fit.value + margin)
    )
