"""Contamination from damage alone. A read that is damaged at one end is the sample's own.

So its other end shows the sample's true damage, and all reads together show that times 1 - c. This
takes the two ends to be damaged independently, and the contaminant to have no damage.
"""

import math

import numpy as np

from streamcall.checks.contamination.estimate import DROP_95, Estimate, unknown
from streamcall.summaries.read_ends import DEAMINATED, OTHER, ReadEnds
from streamcall.summaries.shares import FINE_SHARES
from streamcall.support.arrays import Floats

_LEAST_DAMAGE = 0.03  # at each end's last base
_FEWEST_AT_BOTH = 10  # reads that are due to be damaged at both ends
_FEWEST_ENDS = 20  # among so many, some single read would have been counted
_MISFIT = 0.02  # real molecules keep the assumptions only roughly
_MOST_BELOW_ZERO = 0.1
_MOST_UNDAMAGED = 0.05


def from_damage(ends: ReadEnds, sample_index: int, repetition: float = 1.0) -> Estimate:
    """A sample's contamination, from how often both ends of a read are damaged.

    Where duplicates are left in, ``repetition`` reads are worth one.
    """
    if not ends.has_reads(sample_index):
        return unknown("there is no usable read")
    if ends.setup.options.filters_by_damage:
        return unknown("the reads were chosen by their damage")
    if ends.limits and ends.limits.blind_ends[sample_index]:
        return unknown("a local aligner has clipped the damaged ends")
    if ends.mixes_udg[sample_index]:
        problem = "by the damage at CpGs, one read group seems to hold reads with and without UDG"
        return unknown(f"{problem}; give each library a read group of its own")
    last, both, lengths = ends.counts(sample_index)
    number, bases, squares = lengths.sum(axis=0).tolist()
    length = squares / bases if bases else 1.0  # of the read that a base is in
    length *= repetition
    counts = both / length
    # Each read group's own kind of damage at the 3' end: C>T or G>A.
    kinds = counts[..., DEAMINATED].sum(axis=(2, 3, 4)).argmax(axis=1) if len(counts) else []
    counts = counts[np.arange(len(counts)), kinds]
    if not (reads := round(counts.sum() * length * number / max(bases, 1))):
        if number or last.sum() < _FEWEST_ENDS:
            return unknown("too few reads end at a known C or G whose quality is good enough")
        return unknown("it needs single or merged reads of the nuclear genome, to see both ends")
    # Errors and true variants give about as many transitions as transversions.
    noise = (counts[..., OTHER, :].sum() + counts[..., OTHER].sum()) / 2 / counts.sum()
    five, three = counts[:, 0].sum(axis=(0, 1, 3)), counts[:, :, 0].sum(axis=(0, 1, 2))
    if min(one[DEAMINATED] / max(one.sum(), 1) for one in (five, three)) < noise + _LEAST_DAMAGE:
        return unknown(f"the reads have under {_LEAST_DAMAGE:.0%} of damage at one end", reads)
    if (blind := _share_in_undamaged_groups(counts, noise)) > _MOST_UNDAMAGED:
        problem = f"{blind:.0%} of the reads are in read groups without damage"
        return unknown(f"{problem}; check each library on its own", reads)
    odds, margin = _odds(counts, noise)
    if math.isnan(odds):
        return unknown("too few reads are damaged at both ends; give more reads", reads)
    if odds + margin < -_MOST_BELOW_ZERO:
        return unknown("the two ends are not damaged independently, as if reads were chosen", reads)
    ends_of_interval = max(odds, 0), max(max(odds, 0) - margin, -0.9), max(odds, 0) + margin
    value, low, high = (float(one / (1 + one)) for one in ends_of_interval)
    low, high = low - _MISFIT, high + _MISFIT
    reaches = np.where(value > FINE_SHARES, value - low, high - value)
    logs = -DROP_95 * ((FINE_SHARES - value) / reaches) ** 2
    fit = Estimate(value, max(low, 0), min(high, 1), reads, logs=logs - logs.max())
    return fit.if_narrow("give more reads")


def _share_in_undamaged_groups(counts: Floats, noise: float) -> float:
    """The share of reads in read groups without damage, whose contamination would go unseen.

    ``counts``: (groups, two distances, two outcomes).
    """
    at_end = counts[:, 0].sum(axis=(1, 3))
    most = at_end[:, DEAMINATED] + 2 * np.sqrt(at_end[:, DEAMINATED]) + 2
    is_undamaged = most < (noise + _LEAST_DAMAGE) * at_end.sum(axis=1)
    return float(counts[is_undamaged].sum() / counts.sum())


def _odds(counts: Floats, noise: float) -> tuple[float, float]:
    """c / (1 - c), and half its interval. ``counts``: (groups, two distances, two outcomes).

    Each read group and pair of distances is a table of its own, as their damage differs.
    """
    sizes = np.maximum(counts.sum(axis=(3, 4)), 2)
    five, three = counts[..., DEAMINATED, :].sum(axis=3), counts[..., DEAMINATED].sum(axis=3)
    at_both = counts[..., DEAMINATED, DEAMINATED]
    by_chance = (five * three - at_both) / (sizes - 1)
    due = (by_chance - noise * (five + three) + noise**2 * sizes).sum()  # of true damage
    if due < _FEWEST_AT_BOTH:
        return math.nan, math.nan
    odds = (at_both - by_chance).sum() / due
    spread = (five * (sizes - five) * three * (sizes - three) / sizes**2 / (sizes - 1)).sum()
    return odds, 1.96 * math.sqrt(spread * max(1 + odds, 1)) / due
