"""The shares of contamination at which likelihoods are kept, and a site's likelihood at each."""

import functools

import numpy as np

from streamcall.jit import inline
from streamcall.likelihood.base_likelihood import ByBase
from streamcall.likelihood.molecules import as_read, with_damage
from streamcall.likelihood.tables import Tables
from streamcall.pileup.listing import Observations
from streamcall.pileup.observations import (
    CYCLE_SHIFT,
    FRAGMENT_END_SHIFT,
    KEY_SHIFT,
    MASKED,
    MAX_DISTANCE,
    REVERSE_STRAND,
    base_call_of,
)
from streamcall.support.arrays import Floats
from streamcall.support.dna import A, C, G, T

# Past a half, the sample and the contaminant change places. The square roots are evenly spaced.
SHARES = np.linspace(0, np.sqrt(0.5), 32) ** 2
_LOOK_BACK = 8
_PLACE = (
    MAX_DISTANCE << CYCLE_SHIFT | MAX_DISTANCE << FRAGMENT_END_SHIFT | REVERSE_STRAND << KEY_SHIFT
)
_LEAST_ERROR = 1e-4  # no read is surer of its place than this


@inline
def allele_shares(observations: Observations, entry: int, tables: Tables) -> ByBase:
    """One molecule's likelihood under each base, scaled to sum to 1."""
    call = base_call_of(observations.values[entry])
    values = with_damage(tables, call, as_read(observations, entry, tables))
    scale = 1 / np.float64(values[A] + values[C] + values[G] + values[T])
    return (
        values[A] * scale + _LEAST_ERROR,
        values[C] * scale + _LEAST_ERROR,
        values[G] * scale + _LEAST_ERROR,
        values[T] * scale + _LEAST_ERROR,
    )


@inline
def is_new_evidence(observations: Observations, first: int, entry: int) -> bool:
    """Whether the base at ``entry`` counts: it is not masked, nor a likely duplicate.

    A duplicate has the two ends of a molecule just before it, at or after ``first``. It was not
    marked, and would repeat the other's damage.
    """
    values = observations.values
    for other in range(max(first, entry - _LOOK_BACK), entry):
        if (values[other] ^ values[entry]) & _PLACE == 0:
            return False
    return bool(values[entry] & MASKED == 0)


def between_shares(logs: Floats) -> tuple[Floats, Floats]:
    """Finer shares, and cubics through the ``logs``, whose last axis goes by SHARES."""
    shares, weights = _interpolation()
    return shares, logs @ weights


@functools.cache
def _interpolation(points: int = 993) -> tuple[Floats, Floats]:
    places = np.linspace(0, len(SHARES) - 1, points)
    firsts = np.clip(places.astype(int) - 1, 0, len(SHARES) - 4)
    weights = np.zeros((len(SHARES), points))
    for own in range(4):
        factors = [(places - firsts - other) / (own - other) for other in range(4) if other != own]
        weights[firsts + own, np.arange(points)] = np.prod(factors, axis=0)
    return SHARES[-1] * (places / places[-1]) ** 2, weights
