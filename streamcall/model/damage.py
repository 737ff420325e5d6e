"""Post-mortem damage: how often C has become T, and G has become A, along a molecule."""

from dataclasses import dataclass, field

import numpy as np

from streamcall.pileup.observations import MAX_DISTANCE
from streamcall.support.arrays import Floats, Integers

REACH = 256  # distances from an end that have a rate of their own; the last one extends
LENGTHS = MAX_DISTANCE + 1  # molecule lengths, less 1, that can be told apart
C_TO_T, G_TO_A = range(2)
MAX_DAMAGE = 0.95  # of an estimate


@dataclass(frozen=True, eq=False)
class Damage:
    """Rates of (C>T, G>A) on the strand that a read was sequenced from.

    ``from_start`` goes by the cycle, and ``from_end`` by the distance to the fragment's other end.
    The two act independently, or with ``nearer_only`` just the closer end acts.
    """

    from_start: Floats = field(default_factory=lambda: np.zeros((REACH, 2)))
    from_end: Floats = field(default_factory=lambda: np.zeros((1, REACH, 2)))  # (tables, REACH, 2)
    # Which table of from_end applies, by length less 1: a read that used every cycle stops
    # short of the fragment's end.
    end_table: Integers = field(default_factory=lambda: np.zeros(LENGTHS, int))
    nearer_only: bool = False
    at_cpg: "Damage | None" = None  # whose curves apply there, if they differ


NO_DAMAGE = Damage()


def extended(values: Floats | list[float], size: int) -> Floats:
    """``values`` cut to ``size``, or with the last one repeated up to it."""
    return np.asarray(values, float)[np.minimum(np.arange(size), len(values) - 1)]


def one_curve_per_end(c_to_t: Floats, g_to_a: Floats) -> Damage:
    """A double-stranded library: C>T from the read's start, and G>A from the other end."""
    damage = Damage()
    damage.from_start[:, C_TO_T] = c_to_t
    damage.from_end[0, :, G_TO_A] = g_to_a
    return damage
