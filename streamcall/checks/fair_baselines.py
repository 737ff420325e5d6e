"""What a pair's mismatch rate would be if they were unrelated, among people of many populations.

People of one population differ less than the median pair does, and would pass for relatives. So
each is measured against the other's population. Whatever else speaks of the baseline, such as a
person's own heterozygosity, gives a range, over all of which a degree must hold.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcall.checks.kinship import DEGREES, FEWEST_SITES
from streamcall.summaries.mismatches import WINDOWS
from streamcall.summaries.set_mismatches import Comparison
from streamcall.support.arrays import Flags, Floats, Integers

_POOL = 0  # the group of all whose population has too few people
_FEWEST_IN_GROUP, _FEWEST_PEERS, _LARGEST_FAMILY = 3, 2, 8
_LARGEST_CLAN = 20  # more people who all share segments are a small population
_ANCHOR = 0.7  # the quantile of a person's rates that is surely of the unrelated
_CROWD, _CLOSE_CROWD = 5, 10  # seeming relatives, and such of the first degree, that raise doubt
_SEGMENTS = 0.003  # covariance of kinship in neighbouring blocks: a third of that of relatives
_FARTHEST = 0.2  # above a level, that one stranger's rate counts as
_SLACK = 0.03  # by which another estimate may differ through its sites and errors alone
_ISOLATED = 0.85  # an isolated population's rate, over that with its neighbours
_LEAST_DIPLOID = 0.6  # heterozygosity over the baseline; any less, and calls are partly haploid


class Baselines(NamedTuple):
    """By pair. NaN where there is none."""

    best: Floats
    errors: Floats
    lowest: Floats
    highest: Floats


class _Level(NamedTuple):
    """Someone's rate with the unrelated people of a group."""

    rates: Floats
    errors: Floats
    peers: Floats  # how many they are


class FairBaselines:
    """Rows and columns are those of the comparison. Each row is also the column of its number."""

    def __init__(
        self, found: Comparison, populations: Sequence[object], own_shares: Floats
    ) -> None:
        """``own_shares`` is by column, as ``populations`` is: 1 less the contamination."""
        self._found = found
        rows, columns = (np.arange(size) for size in found.rates.shape)
        by_label: dict[object, list[int]] = {}
        for column, label in enumerate(populations):
            by_label.setdefault(label, []).append(column)
        named = [np.array(own) for own in by_label.values() if len(own) >= _FEWEST_IN_GROUP]
        self._groups = np.full(len(columns), _POOL)
        for group, own_columns in enumerate(named, _POOL + 1):
            self._groups[own_columns] = group
        members = [columns[self._groups == _POOL], *named]
        # Shape (3, rows, groups), and (3, columns, groups).
        self._of_rows = np.stack([self._level(rows, own) for own in members], axis=-1)
        self._of_columns = self._of_rows
        if len(rows) < len(columns):  # the rows are samples, and all of one group
            of_samples = np.array(self._level(columns, rows, is_mirrored=True))
            self._of_columns = np.broadcast_to(
                of_samples[..., None], (3, len(columns), len(members))
            )
        else:
            for group, people in enumerate(members):
                levels = self._of_rows[0, people, group]
                if len(people) <= _LARGEST_CLAN and self._is_family(people, levels):
                    self._of_rows[2, people, group] = 0
        self._has_populations = self._are_groups_unlike()
        by_row = np.array([self._of_row(row) for row in rows.tolist()], np.float32)
        unknown = ((0, len(columns) - len(rows)), (0, 0))
        self._nearest, self._crowd, self._others = np.pad(by_row, unknown, constant_values=np.nan).T

        self._heterozygosity = found.own / (1 - own_shares**2 / 2)

    def of(self, firsts: Integers, seconds: Integers) -> Baselines:
        """For pairs of a row and a column."""
        groups = self._groups[np.array([seconds, firsts])]
        pair = np.array([firsts, seconds])
        rates = self._found.rates[firsts, seconds]
        levels, errors, peers = np.stack(
            [self._of_rows[:, firsts, groups[0]], self._of_columns[:, seconds, groups[1]]], axis=1
        )
        own, own_errors = self._own(pair, np.fmin(*levels))
        scatter = np.nan_to_num(np.fmin(*errors))
        # Unrelated people differ at least as much as their own two copies, unlike a family.
        floor = (own - 2 * own_errors) * (1 - 2 * _SLACK)
        floor -= 2 * scatter
        peers = peers - (rates > levels * (1 - DEGREES["third"]))  # not the pair itself
        is_fit = (peers >= _LARGEST_FAMILY) | ((peers >= _FEWEST_PEERS) & ~(levels < floor))
        is_named = is_fit & (groups != _POOL)
        has_population = is_named.any(axis=0)
        shares = np.where(has_population, is_named, is_fit) * np.nan_to_num(peers)
        best, error = (_mean(one, shares) for one in (levels, errors))
        margins = 2 * errors + _SLACK * levels
        lowest = np.fmin.reduce(np.where(is_named, levels + margins, np.nan))
        highest = np.fmax.reduce(np.where(is_named, levels - margins, np.nan))

        nearest, crowd = (
            np.where(one[pair] < floor, np.nan, one[pair]) for one in (self._nearest, self._crowd)
        )
        nearest, crowd = np.fmin(*nearest), np.fmin(*crowd)
        best = np.where(has_population, best, np.fmin(best, nearest))
        # Without peers, as in a lone family, there is still their heterozygosity.
        is_own = np.isnan(best)
        best = np.where(is_own, own, best)
        of_own = np.sqrt(own_errors**2 + scatter**2 + (_SLACK * own / 2) ** 2)
        error = np.where(is_own, of_own, np.nan_to_num(error))

        is_vouched = (own_errors < _SLACK * own) & (abs(own - best) < 2 * own_errors + _SLACK * own)
        may_be_family = (
            ~is_vouched & (shares > 0).any(axis=0) & (shares < _LARGEST_FAMILY).all(axis=0)
        )
        others = np.fmin(*self._others[pair]) * (1 - _SLACK)
        highest = np.fmax.reduce([highest, floor, np.where(may_be_family, others, np.nan)])
        may_be_isolated = self._has_populations & ~has_population & ~(own_errors < _SLACK * own)
        lowest = np.fmin.reduce(
            [
                lowest,
                np.where(is_vouched, np.nan, np.fmin(nearest * (1 + _SLACK), crowd)),
                own * (1 + _SLACK) + 2 * own_errors,
                np.where(may_be_isolated, best * _ISOLATED, np.nan),
            ]
        )
        is_of_crowd = ~is_vouched & (crowd < best) & (rates < (crowd + best) / 2)
        highest, best = np.fmax(highest, best), np.where(is_of_crowd, crowd, best)
        return Baselines(best, error, np.fmin(lowest, best), highest)

    def _is_family(self, people: Integers, levels: Floats) -> bool:
        """Whether even the pairs that give a group's levels share segments."""
        rates, errors, _ = self._usable(people, people)
        segments = self._found.covariances[np.ix_(people, people)] / rates**2
        is_peer = rates > levels[:, None] * (1 - DEGREES["third"])
        # The covariance's own error grows with the rate's squared. Each pair is here twice.
        shares = np.where(
            is_peer & np.isfinite(segments), (rates / errors.clip(1e-4)) ** 4 / WINDOWS, 0
        )
        least = max(_SEGMENTS, 3 * np.sqrt(2 / shares.sum()))
        return bool(_mean(segments.ravel(), shares.ravel()) > least)

    def _are_groups_unlike(self) -> bool:
        """Whether the set has several populations, so that a lone person may be of yet another."""
        levels, errors, peers = self._of_rows
        if len(levels) < len(self._groups):  # its people are not compared, so only labels can tell
            return bool(self._groups[len(levels) :].any())
        own = np.arange(len(levels)), self._groups
        others = np.where(peers >= _FEWEST_PEERS, levels - 2 * errors, np.nan)
        others[own] = np.nan
        is_closer = levels[own] + 2 * errors[own] < np.fmax.reduce(others, axis=1) * (1 - _SLACK)
        return bool((is_closer & (peers[own] >= _FEWEST_IN_GROUP)).sum() >= _FEWEST_IN_GROUP)

    def _own(self, pair: Integers, levels: Floats) -> tuple[Floats, Floats]:
        """The mean heterozygosity of those in each pair who show theirs, and its error."""
        rates, errors = self._heterozygosity[:, pair]
        is_shown = rates > _LEAST_DIPLOID * np.fmax(levels, self._found.rates[*pair])
        # A thin sample's would only blur that of a diploid partner.
        is_shown &= (errors < _SLACK * rates) | ~(is_shown & (errors < _SLACK * rates)).any(axis=0)
        return _mean(rates, is_shown), _mean(errors, is_shown)

    def _usable(self, rows: Integers, columns: Integers) -> tuple[Floats, Floats, Floats]:
        """Rates, errors and sites, shape (rows, columns). A rate that says too little is NaN."""
        cells, found = np.ix_(rows, columns), self._found
        is_usable = (found.sites[cells] >= FEWEST_SITES) & (rows[:, None] != columns)
        is_usable &= found.errors[cells] < found.rates[cells] / 8
        return (
            np.where(is_usable, found.rates[cells], np.nan),
            found.errors[cells],
            found.sites[cells],
        )

    def _level(self, people: Integers, group: Integers, *, is_mirrored: bool = False) -> _Level:
        """Each person's level with a group. It is found from above, as relatives may be many."""
        if not len(group):
            return _Level(*np.full((3, len(people)), np.nan, np.float32))
        rates, errors, sites = (
            (one.T for one in self._usable(group, people))
            if is_mirrored
            else self._usable(people, group)
        )
        places = np.rint(_ANCHOR * (np.isfinite(rates).sum(axis=1, keepdims=True) - 1)).astype(int)
        levels = np.take_along_axis(np.sort(rates, axis=1), places.clip(0), axis=1)[:, 0]
        rates, errors, sites = rates.T, errors.T, sites.T
        for _ in range(2):
            is_peer = abs(rates - levels) < DEGREES["third"] * levels + 2 * errors
            # Weights grow slowly, so that no one person's errors decide.
            shares = np.sqrt(sites * is_peer, dtype=np.float32)
            levels = _mean(rates, shares)
        variances = np.nansum((shares * errors) ** 2, axis=0) / shares.sum(axis=0) ** 2
        # Strangers may scatter more than their errors say, by ancestry or by long haplotypes.
        # That shows above the level, where no relative lies.
        above = np.minimum(rates - levels, _FARTHEST * levels)
        excess = _mean(above**2 - errors**2, np.where(above > 0, errors.clip(1e-4) ** -2, 0))
        errors = np.sqrt(variances + np.fmax(excess, 0))
        return _Level(levels, errors, is_peer.sum(axis=0, dtype=np.float32))

    def _of_row(self, row: int) -> tuple[float, float, float]:
        """Someone's rate with the nearest population, with any crowd, and with the next people.

        A crowd is many seeming relatives who share no segments: a population without its own name.
        """
        levels, errors, peers = self._of_rows[:, row]
        usable = self._usable(np.array([row]), np.arange(len(self._groups)))
        rates, own_errors = usable[0][0], usable[1][0]
        bounds = np.where(peers >= _FEWEST_IN_GROUP, levels + 2 * errors, np.inf)
        if not np.isfinite(bounds).any():
            return np.nan, np.nan, np.nan
        nearest = int(np.nanargmin(bounds))
        outside = rates[(self._groups != nearest) & np.isfinite(rates)]
        others = np.quantile(outside, 0.25) if len(outside) else np.nan

        kinships = 1 - rates / levels[self._groups]
        is_seeming = kinships > np.maximum(DEGREES["third"] * 2 / 3, 3 * own_errors / rates)
        is_distant = is_seeming & (kinships < DEGREES["first"])
        is_close = is_seeming & ~is_distant & (kinships < DEGREES["same"])
        segments = self._found.covariances[row] / levels[self._groups] ** 2
        crowd = np.nan
        for is_in, fewest in ((is_distant, _CROWD), (is_close, _CLOSE_CROWD)):
            shares = self._found.sites[row] * (is_in & np.isfinite(segments))
            if is_in.sum() >= fewest and not _mean(segments, shares) > _SEGMENTS:
                crowd = np.quantile(rates[is_in], 0.25)
        return levels[nearest], crowd, others


def _mean(values: Floats, shares: Floats | Flags | Integers) -> Floats:
    """Along the first axis. What has no share may be NaN."""
    return np.where(shares > 0, values * shares, 0).sum(axis=0) / shares.sum(axis=0)
