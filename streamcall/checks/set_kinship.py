"""Kinship with the people of --genotypes. The pairs are many, so they come as columns, in parts."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcall.checks.fair_baselines import Baselines, FairBaselines
from streamcall.checks.kinship import DEGREES, FEWEST_SITES, degrees_of
from streamcall.checks.relations import UNKNOWN, relations
from streamcall.errors import warn
from streamcall.summaries.set_mismatches import SetMismatches
from streamcall.support.arrays import Floats, Integers

Columns = dict[str, NDArray[Any]]  # KinshipRow's fields in order; the first two are numbers
_PAIRS_AT_ONCE, _RELATIONS_AT_ONCE = 1 << 15, 1000
_REMEDY = (
    "name the set's populations, with four or more people in each, or give --kinship-baseline X"
)


class SetKinship:
    """Each sample with each person of the set; or without samples, the people with each other."""

    def __init__(
        self,
        mismatches: SetMismatches,
        populations: Sequence[str],
        contamination: Sequence[float],
        baseline: float | None,
    ) -> None:
        """``contamination`` is by sample, and ``populations`` by person."""
        self._mismatches, self._found = mismatches, mismatches.compare()
        self._samples, self._given = len(contamination), baseline
        self._own_shares = 1 - np.append(contamination, np.zeros(len(populations)))
        self._unknown: Counter[str] = Counter()
        if baseline is None:
            labels = [*[None] * self._samples, *populations]
            with np.errstate(invalid="ignore", divide="ignore"):
                self._fair = FairBaselines(self._found, labels, self._own_shares)

    def parts(self, *, among_samples: bool) -> Iterator[Columns]:
        """The table. The samples' own pairs come first, if they are wanted."""
        # The set is read once more for all pairs of the first degree, so those are found first.
        close = [np.empty((3, 0))]
        for pairs in self._pairs(among_samples):
            part = self._columns(*pairs)
            close.append(np.array([*pairs, part["baseline"]])[:, part["degree"] == "first"])
        named = self._relations(np.concatenate(close, axis=1))
        self._unknown.clear()
        total = 0
        for pairs in self._pairs(among_samples):
            part = self._columns(*pairs)
            is_first = part["degree"] == "first"
            part["relation"] = np.full(len(is_first), UNKNOWN, object)
            part["relation"][is_first] = [next(named) for _ in range(is_first.sum())]
            total += len(is_first)
            yield part
        for cause, count in (+self._unknown).items():
            warn(f"--genotypes: the degree of {count:,} of {total:,} pairs is unknown, as {cause}")

    def _pairs(self, among_samples: bool) -> Iterator[tuple[Integers, Integers]]:
        rows, columns = self._found.rates.shape
        if among_samples and self._samples > 1:
            firsts, seconds = np.triu_indices(self._samples, 1)
            yield firsts, seconds
        for start in range(0, rows * columns, _PAIRS_AT_ONCE):
            cells = np.arange(start, min(start + _PAIRS_AT_ONCE, rows * columns))
            firsts, seconds = np.divmod(cells, columns)
            if (is_wanted := (seconds > firsts) & (seconds >= self._samples)).any():
                yield firsts[is_wanted], seconds[is_wanted]

    def _columns(self, firsts: Integers, seconds: Integers) -> Columns:
        sites, rates, errors = (one[firsts, seconds] for one in self._found[:3])
        own_shares = self._own_shares[firsts] * self._own_shares[seconds]
        known = np.where(sites >= FEWEST_SITES, rates, np.nan)
        with np.errstate(invalid="ignore", divide="ignore"):
            if self._given is None:
                baselines = self._fair.of(firsts, seconds)
            else:
                given = np.full(len(rates), self._given)
                baselines = Baselines(given, 0 * given, given, given)
            kinships, least, most = (
                (1 - known / one) / own_shares
                for one in (baselines.best, baselines.lowest, baselines.highest)
            )
            errors = np.hypot(errors, baselines.errors) / baselines.best / own_shares
        degrees = degrees_of(kinships, errors)
        is_firm = np.where(
            degrees == "unrelated",
            most + 2 * errors < 1 / 8,
            np.equal(*(np.digitize(one, [*DEGREES.values()]) for one in (least, most))),
        )
        has_none, is_unknown = np.isnan(baselines.best) & np.isfinite(known), degrees == UNKNOWN
        for cause, has_it in {
            "their sites are too few, or too close together, to tell": is_unknown & ~has_none,
            f"too few unrelated people give them a baseline; {_REMEDY}": has_none,
            f"a family or a population of their own would look alike; {_REMEDY}": ~(
                is_unknown | is_firm
            ),
        }.items():
            self._unknown[cause] += int(has_it.sum())
        return {
            "first": firsts,
            "second": seconds,
            "sites": sites,
            "mismatch_rate": rates,
            "kinship": kinships,
            "kinship_low": least - 2 * errors,
            "kinship_high": most + 2 * errors,
            "degree": np.where(is_firm, degrees, UNKNOWN),
            "baseline": baselines.best,
        }

    def _relations(self, close: Floats) -> Iterator[str]:
        """``close`` has the rows first, second and baseline."""
        for start in range(0, close.shape[1], _RELATIONS_AT_ONCE):
            part = close[:, start : start + _RELATIONS_AT_ONCE]
            pairs = part[:2].astype(np.int64)
            windows = self._mismatches.windows(pairs[0], pairs[1])
            yield from relations(windows, part[2], self._own_shares[pairs].prod(axis=0))
