"""Warn when given models plainly do not fit the reads."""

import numpy as np

from streamcall.errors import warn
from streamcall.summaries.damage import CountedTile, ObservedDamage
from streamcall.summaries.summary import Needs

_ENOUGH_TO_JUDGE = 3_000_000  # bases
_CHECKS = ("5' C>T", "5' G>A", "3' C>T", "3' G>A", "transversions")
# What true variants can add to each rate, and how far apart the rest must be to leave no doubt.
_ALLOWANCE = np.array([0.04] * 4 + [0.01])
_FACTOR, _DEVIATIONS, _LEAST_BASES = 1.5, 5, 100


class ModelFit(ObservedDamage):
    """It judges early, so that the user can stop a long run, and then costs nothing more."""

    def add(self, part: CountedTile) -> None:
        super().add(part)
        if self.bases > _ENOUGH_TO_JUDGE:
            self.warn()

    def warn(self) -> None:
        if not self.needs:
            return
        self.needs = Needs.NOTHING
        at_ends = self.counts.damage[:, :, :, 0].reshape(-1, 4, 3)
        errors = self.counts.transversions.sum(axis=1, keepdims=True)
        bases, seen, expected = np.concatenate([at_ends, errors], axis=1).transpose(2, 0, 1)
        low, high = np.minimum(seen, expected), np.maximum(seen, expected)
        margin = np.maximum(_ALLOWANCE * bases, _DEVIATIONS * np.sqrt(high))
        is_off = (high - low > margin) & (high > _FACTOR * low) & (bases > _LEAST_BASES)
        if is_off.any():
            at = tuple(np.argwhere(is_off)[0])
            reads = f"read group {label}" if (label := self.groups[at[0]].label) else "the reads"
            expects, shows = expected[at] / bases[at], seen[at] / bases[at]
            warn(
                f"the given profile does not fit {reads}: it expects {_CHECKS[at[1]]} at "
                f"{expects:.1%} of bases, but they show {shows:.1%}; "
                "leave out --profile, --pmd and --recal to learn one"
            )
