"""True base error rates: log odds of an error, as a sum of a term for each covariate."""

import functools
from dataclasses import dataclass, field

import numpy as np

from streamcall.model.damage import LENGTHS
from streamcall.pileup.observations import MAX_DISTANCE, QUALITIES
from streamcall.support.arrays import Floats

CYCLES = MAX_DISTANCE + 1
MAPQS = 256
MIN_ERROR = 1e-10


@functools.cache
def stated_log_odds() -> Floats:
    """ln(e / (1 - e)) for each stated quality, shape (QUALITIES,)."""
    error = np.clip(10 ** (-np.arange(QUALITIES) / 10), MIN_ERROR, 1 - MIN_ERROR)
    log_odds = np.log(error / (1 - error))
    log_odds.flags.writeable = False
    return log_odds


@dataclass(frozen=True, eq=False)
class Recalibration:
    """The terms of an error's log odds, by covariate. Bases are as they were sequenced.

    The default takes stated qualities at their word.
    """

    quality: Floats = field(default_factory=stated_log_odds)  # (QUALITIES,)
    cycle: Floats = field(default_factory=lambda: np.zeros(CYCLES))  # (CYCLES,)
    context: Floats = field(default_factory=lambda: np.zeros((5, 4)))  # (previous or N, base)
    mapq: Floats = field(default_factory=lambda: np.zeros(MAPQS))  # (MAPQS,)
    length: Floats = field(default_factory=lambda: np.zeros(LENGTHS))  # by the molecule's, less 1
    # Not log odds: what becomes of each base when it is misread, shape (true base, base seen).
    shares: Floats = field(default_factory=lambda: (1 - np.eye(4)) / 3)
    shared: float = 0.0  # the rate of errors that overlapping mates have in common, as from PCR


AS_STATED = Recalibration()
