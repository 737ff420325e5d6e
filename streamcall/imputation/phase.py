"""One phase from many draws, and from window to window."""

import numpy as np

from streamcall.jit import kernel
from streamcall.support.arrays import Floats, Integers

_FORGETTING = 0.7  # how much of a draw's direction one sure heterozygote replaces
_NEAREST = 4  # heterozygotes, over which the say of those further from a window's edge fades


def agreed_phase(leanings: Floats, heterozygotes: Integers) -> Floats:
    """By site, from -1 to 1: how surely a heterozygote's ALT lies on the first copy. Else 0.

    ``leanings`` say the same for each draw, shape (sites, draws). But which copy a draw calls the
    first is arbitrary, and changes at each of its switch errors.
    """
    phase = np.zeros(len(leanings), np.float32)
    _agree(leanings, heterozygotes, np.zeros(leanings.shape[1]), phase)
    return phase


@kernel
def _agree(leanings: Floats, heterozygotes: Integers, directions: Floats, phase: Floats) -> None:
    for site in heterozygotes:
        vote = weight = 0.0
        for draw in range(len(directions)):
            vote += directions[draw] * leanings[site, draw]
            weight += abs(leanings[site, draw])
        sign = 1 if vote >= 0 else -1
        phase[site] = sign * max(weight / len(directions), 1e-6)
        for draw in range(len(directions)):
            directions[draw] *= 1 - _FORGETTING * abs(leanings[site, draw])
            directions[draw] += _FORGETTING * sign * leanings[site, draw]


class PhaseLink:
    """Keeps one sample's first copy the same from each window to the next."""

    def __init__(self) -> None:
        self.is_swapped = False  # the last window, against what its own draws call the first copy
        self._loci: Integers = np.empty(0, np.int64)
        self._phase: Floats = np.empty(0, np.float32)

    def joined(self, loci: Integers, phase: Floats, edge: int) -> Floats:
        """The next window's ``phase``, swapped if need be. Its core starts at the ``edge``."""
        rows = np.flatnonzero(phase)
        shared, before, now = np.intersect1d(self._loci, loci[rows], return_indices=True)
        distances = np.abs(np.arange(len(shared)) + 0.5 - shared.searchsorted(edge))
        weights = np.exp(-distances / _NEAREST)
        self.is_swapped ^= bool((self._phase[before] * phase[rows[now]]) @ weights < 0)
        self._loci, self._phase = loci[rows], phase[rows]
        return -phase if self.is_swapped else phase
