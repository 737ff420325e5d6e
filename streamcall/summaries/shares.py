"""The shares of contamination at which likelihoods are kept, and a site's likelihood at each."""

import functools

import numpy as np

from streamcall.config.option_sets import MOST_CONTAMINATION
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
_POINTS = 993
# Those that estimates are chosen from. They go on past a half, which damage can tell.
FINE_SHARES = np.append(
    np.linspace(0, 1, _POINTS) ** 2 / 2, np.linspace(0.5, MOST_CONTAMINATION, 451)[1:]
)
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


def between_shares(logs: Floats) -> Floats:
    """The ``logs`` at FINE_SHARES up to a half. Their last axis goes by SHARES."""
    return logs @ interpolation(len(SHARES), _POINTS)


@functools.cache
def interpolation(known: int, points: int) -> Floats:
    """Weights that turn evenly spaced values into more, by cubics. Shape (known, points)."""
    places, terms = np.linspace(0, known - 1, points), min(known, 4)
    firsts = np.clip(places.astype(int) - 1, 0, known - terms)
    weights = np.zeros((known, points))
    for own in range(terms):
        others = (other for other in range(terms) if other != own)
        factors = [(places - firsts - other) / (own - other) for other in others]
        weights[firsts + own, np.arange(points)] = np.prod(factors, axis=0)
    return weights
