"""Post-mortem damage: how often C has become T, and G has become A, along a molecule."""

from dataclasses import dataclass, field

import numpy as np

from streamcall.support.arrays import Floats

REACH = 256  # distances from an end that have a rate of their own; the last one extends
C_TO_T, G_TO_A = range(2)


@dataclass(frozen=True, eq=False)
class Damage:
    """Rates on the strand that a read was sequenced from, shape (REACH, 2).

    A base's rate is ``near`` at its distance from the read's start, plus ``far`` at its distance
    from the molecule's other end.
    """

    near: Floats = field(default_factory=lambda: np.zeros((REACH, 2)))
    far: Floats = field(default_factory=lambda: np.zeros((REACH, 2)))


def extended(values: Floats | list[float], size: int) -> Floats:
    """``values`` cut to ``size``, or with the last one repeated up to it."""
    return np.asarray(values, float)[np.minimum(np.arange(size), len(values) - 1)]
