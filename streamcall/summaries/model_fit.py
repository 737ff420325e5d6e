"""Warn when given models plainly do not fit the reads."""

from collections.abc import Sequence

import numpy as np

from streamcall.errors import warn
from streamcall.reads.samples import ReadGroup
from streamcall.summaries.damage import Counts

ENOUGH_TO_JUDGE = 3_000_000  # bases

_CHECKS = ("5' C>T", "5' G>A", "3' C>T", "3' G>A", "transversions")
# What true variants can add to each rate, and how far apart the rest must be to be plain.
_ALLOWANCE = np.array([0.04] * 4 + [0.01])
_FACTOR, _DEVIATIONS, _LEAST_BASES = 1.5, 5, 100


def warn_of_misfit(counts: Counts, groups: Sequence[ReadGroup]) -> None:
    at_ends = counts.damage[:, :, :, 0].reshape(-1, 4, 3)
    checks = np.concatenate([at_ends, counts.transversions.sum(axis=1, keepdims=True)], axis=1)
    bases, seen, expected = checks.transpose(2, 0, 1)
    low, high = np.minimum(seen, expected), np.maximum(seen, expected)
    margin = np.maximum(_ALLOWANCE * bases, _DEVIATIONS * np.sqrt(high))
    misfits = np.argwhere((high - low > margin) & (high > _FACTOR * low) & (bases > _LEAST_BASES))
    if len(misfits):
        at = tuple(misfits[0])
        reads = f"read group {label}" if (label := groups[at[0]].label) else "the reads"
        expects, shows = expected[at] / bases[at], seen[at] / bases[at]
        warn(
            f"the given profile does not fit {reads}: it expects {_CHECKS[at[1]]} at "
            f"{expects:.1%} of bases, but they show {shows:.1%}; "
            "leave out --profile, --pmd and --recal to learn one"
        )
