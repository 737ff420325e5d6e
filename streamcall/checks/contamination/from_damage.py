"""From damage alone. A read that is damaged at one end is the sample's own.

So its other end shows the sample's true damage, and all reads together show that times 1 - c. This
takes the two ends to be damaged independently, and the contaminant to have no damage.
"""

import math

import numpy as np

from streamcall.checks.contamination.estimate import Estimate, unknown
from streamcall.summaries.read_ends import DEAMINATED, OTHER, ReadEnds

_LEAST_DAMAGE = 0.03  # at each end's last base
_FEWEST_AT_BOTH = 10  # reads that are due to be damaged at both ends
_MISFIT = 0.02  # real molecules keep the assumptions only roughly
_MOST_BELOW_ZERO = 0.1


def from_damage(ends: ReadEnds, sample_index: int) -> Estimate:
    if ends.setup.options.filters_by_damage:
        return unknown("the reads were chosen by their damage")
    if ends.limits and ends.limits.blind_ends[sample_index]:
        return unknown("a local aligner has clipped the damaged ends")
    both = ends.counts(sample_index).both.astype(float)
    # Each read group's own kind of damage at the 3' end: C>T or G>A.
    kinds = both[..., DEAMINATED].sum(axis=(2, 3, 4)).argmax(axis=1) if len(both) else []
    both = both[np.arange(len(both)), kinds]  # (groups, distance at 5', at 3', read at 5', at 3')
    if not (reads := int(both.sum())):
        return unknown(
            "it needs single or merged reads of the nuclear genome, which show both ends"
        )

    # Each read group and pair of distances is a table of its own, as their damage differs.
    sizes = np.maximum(both.sum(axis=(3, 4)), 2)
    five, three = both[..., DEAMINATED, :].sum(axis=3), both[..., DEAMINATED].sum(axis=3)
    at_both = both[..., DEAMINATED, DEAMINATED]
    # Errors and true variants give about as many transitions as transversions.
    noise = (both[..., OTHER, :].sum() + both[..., OTHER].sum()) / 2 / reads
    last = (five[:, 0].sum() / sizes[:, 0].sum(), three[:, :, 0].sum() / sizes[:, :, 0].sum())
    if min(last) - noise < _LEAST_DAMAGE:
        return unknown(f"the reads have under {_LEAST_DAMAGE:.0%} of damage at one end", reads)
    by_chance = (five * three - at_both) / (sizes - 1)
    due = (by_chance - noise * (five + three) + noise**2 * sizes).sum()  # of true damage
    if due < _FEWEST_AT_BOTH:
        return unknown("too few reads are damaged at both ends; give more reads", reads)
    odds = (at_both - by_chance).sum() / due  # c / (1 - c)
    spread = (five * (sizes - five) * three * (sizes - three) / sizes**2 / (sizes - 1)).sum()
    margin = 1.96 * math.sqrt(spread * max(1 + odds, 1)) / due
    if odds + margin < -_MOST_BELOW_ZERO:
        return unknown("the two ends are not damaged independently, as if reads were chosen", reads)
    value, low, high = (
        max(one, 0) / (1 + max(one, 0)) for one in (odds, odds - margin, max(odds, 0) + margin)
    )
    return Estimate(value, low, high, reads).widened(_MISFIT, _MISFIT).if_narrow("give more reads")
