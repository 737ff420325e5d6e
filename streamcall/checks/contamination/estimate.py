"""An estimate of the share of reads that are someone else's, and the likelihood behind it."""

import math
from typing import NamedTuple

import numpy as np

from streamcall.summaries.shares import FINE_SHARES, between_shares
from streamcall.support.arrays import Floats

DROP_95 = 1.92  # of the log likelihood, at the ends of an interval
_FEW_BLOCKS = (1.96 / 2.1) ** 2  # Student's correction, for about twenty
_HOPELESS = 20.0  # of log likelihood
_WIDEST, _PLAIN = 0.2, 0.01


class Estimate(NamedTuple):
    """A share of contamination with its 95% interval, or NaN with a reason."""

    value: float
    low: float  # its 95% interval
    high: float
    support: int  # the sites or reads behind it
    reason: str = ""  # why it is NaN
    # The log likelihood of each of FINE_SHARES, the best being 0. A NaN that is merely too unsure
    # to report has one too.
    logs: Floats | None = None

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

    @property
    def is_at_half(self) -> bool:
        """Whether the fit ends at a half, past which alleles cannot tell who is the sample."""
        return 0.49 <= self.value <= 0.5

    def widened(self, below: float, above: float) -> "Estimate":
        return self._replace(low=max(self.low - below, 0.0), high=min(self.high + above, 1.0))

    def if_narrow(self, remedy: str) -> "Estimate":
        """This estimate if its interval is narrow, or else an unknown one with the ``remedy``.

        One that is plainly above 0 is kept too, as that is worth saying however wide it is.
        """
        if not self.is_known or self.width <= _WIDEST or self.low > _PLAIN:
            return self
        reason = f"it may be anywhere from {self.low:.0%} to {self.high:.0%}; {remedy}"
        return unknown(reason, self.support)._replace(logs=self.logs)


def unknown(reason: str, support: int = 0) -> Estimate:
    """An estimate of NaN, with the reason."""
    return Estimate(math.nan, math.nan, math.nan, support, reason)


def likeliest(logs: Floats, support: int = 0) -> Estimate:
    """The likeliest share, and the span of those that are not much less likely.

    ``logs``: the log likelihoods of the first so many of FINE_SHARES. The rest are ruled out.
    """
    logs = np.append(logs - logs.max(), np.full(len(FINE_SHARES) - len(logs), -np.inf))
    inside = np.flatnonzero(logs >= -DROP_95)
    value, low, high = FINE_SHARES[[logs.argmax(), inside[0], inside[-1]]].tolist()
    return Estimate(value, low, high, support, logs=logs)


def by_likelihood(logs: Floats, support: int) -> Estimate:
    """The likeliest share of contamination, with its interval by profile likelihood.

    ``logs``: (hypotheses, SHARES). Each share is given the hypothesis that suits it best.
    """
    return likeliest(between_shares(logs).max(axis=0), support)


def profile_of_blocks(logs: Floats) -> Floats:
    """The log likelihood of each fine share up to a half, at the hypothesis that suits it best.

    ``logs``: (blocks of the genome, hypotheses, SHARES). Near sites share a history, so the
    likelihood alone is too sure of itself. With independent sites, the variance of a difference of
    log likelihoods is twice that difference. Where the blocks vary more, it is scaled down to fit.
    """
    curves = between_shares(logs[:, logs.sum(axis=0).argmax(axis=0), np.arange(logs.shape[2])])
    by_block = curves[:, [curves.sum(axis=0).argmax()]] - curves
    drops = by_block.sum(axis=0)
    if len(logs) < 2:
        return -drops
    variances = len(logs) * by_block.var(axis=0, ddof=1)
    return -np.minimum(drops, _FEW_BLOCKS * 2 * drops**2 / (variances + 1e-12))


def folded(logs: Floats, shares: Floats = FINE_SHARES) -> Floats:
    """The log likelihoods of any ``shares``, from those of FINE_SHARES up to a half.

    Past a half, the sample and the contaminant change places.
    """
    is_minority = FINE_SHARES <= 0.5
    return np.interp(np.minimum(shares, 1 - shares), FINE_SHARES[is_minority], logs[is_minority])


def with_misfit(logs: Floats, fixed: float, relative: float) -> Floats:
    """Log likelihoods of the first FINE_SHARES, if the method has an error that no reads remove.

    Nineteen times in twenty, that is under ``fixed`` plus ``relative`` times the share.
    """
    shares, is_possible = FINE_SHARES[: len(logs), None], logs > logs.max() - _HOPELESS
    errors = (shares - shares[is_possible, 0]) / (fixed + relative * shares)
    return (logs[is_possible] - DROP_95 * errors**2).max(axis=1)
