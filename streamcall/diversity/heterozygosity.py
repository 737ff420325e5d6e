"""Heterozygosity by maximum likelihood, given each site's reference base.

A fit that is blind to the reference takes all sites for draws from one set of base frequencies.
In a damaged library at low depth, it goes far astray if the deeper sites are a little richer in
G and C, or if CpGs vary more. Knowing the reference removes both faults.

Each kind of variant has a number of sites to be fitted. A site's likelihood is linear in those
numbers, so the log likelihood is concave, and Newton's method finds its top.
"""

import math
from typing import NamedTuple

import numpy as np

from streamcall.errors import warn
from streamcall.jit import inline, kernel, subroutine
from streamcall.support.arrays import Floats, Table
from streamcall.support.dna import BASE_OF_CLASS, CLASSES, GENOTYPE_OF, GENOTYPES, C, G, N

# The kinds of variant. A transition is at an A or T, at a C or G, or in a CpG.
_AT, _CG, _CPG, _TRANSVERSION = range(4)
_HOMOZYGOUS = 4  # added to those four
_NO_REFERENCE_ALLELE, _KINDS = 8, 9
_IS_HETEROZYGOUS = np.array([1.0, 1, 1, 1, 0, 0, 0, 0, 1])

# Damage hides the transitions at C and G. But the reference is as likely to hold either allele,
# so they are about as many as those at A and T: this is the standard error, as a share of them.
_IMBALANCE = 0.3
_BALANCES = np.array([[-1.0, 1, 1, 0, 0, 0, 0, 0, 0], [0, 0, 0, 0, -1, 1, 1, 0, 0]])

_PSEUDO_SITES = 1e-3  # of each kind, to keep its number above 0
_PLAIN_SITES = 0.05
_USUAL_RATE = 1e-4  # of each kind, for a start
_MAX_STEPS, _TOLERANCE = 200, 1e-5
_SLOPE, _TOTAL, _COLUMNS = range(_KINDS, _KINDS + 3)  # of the equations of a step
DROP_95 = 1.9207294  # half the 95% point of chi-squared with one degree of freedom


def _moves() -> Floats:
    """What one variant of each kind adds to the genotypes. Shape (CLASSES, GENOTYPES, _KINDS)."""
    moves = np.zeros((CLASSES, GENOTYPES, _KINDS))
    for site_class, base in enumerate(BASE_OF_CLASS.tolist()):
        if site_class == N:
            continue
        own, transition = moves[site_class], _CG if base in (C, G) else _AT
        if site_class > N:
            transition = _CPG
        kinds = (_TRANSVERSION, transition, _TRANSVERSION)
        for step, kind, share in zip((1, 2, 3), kinds, (0.5, 1, 0.5), strict=True):
            other = base ^ step
            own[GENOTYPE_OF[base, other], kind] = share
            own[GENOTYPE_OF[other, other], kind + _HOMOZYGOUS] = share
            own[GENOTYPE_OF[other, base ^ (step % 3 + 1)], _NO_REFERENCE_ALLELE] = 1 / 3
        own[GENOTYPE_OF[base, base]] = -own.sum(axis=0)
    return moves


_MOVES = _moves()


class Heterozygosity(NamedTuple):
    """A fit of the share of sites that are heterozygous."""

    value: float
    low: float  # 95% by profile likelihood, if the rates of errors and damage are exact
    high: float
    sensitivity: float  # how far it moves for each share by which those rates are too low


class _Likelihood(NamedTuple):
    sites: Floats  # (rows,)
    plain: Floats  # (rows,) the likelihood without a variant
    slopes: Floats  # (rows, _KINDS) what each variant in the whole adds to it
    penalty: Floats  # (_KINDS, _KINDS) for imbalance

    def at(self, numbers: Floats) -> float:
        values = self.plain + self.slopes @ numbers
        if values.min() <= 0:
            return -math.inf
        return float(self.sites @ np.log(values) - numbers @ self.penalty @ numbers / 2)


def fit_heterozygosity(rows: Table) -> Heterozygosity:
    """Fit heterozygosity to a histogram's ``rows``, without the sites whose reference base is N."""
    rows = _with_plain_sites(rows[rows["site_class"] != N])
    likelihood, room = _likelihood_of(rows)
    numbers = _maximum(likelihood, room, room * _USUAL_RATE)
    for _ in range(2):
        spreads = _IMBALANCE * np.abs(_BALANCES) @ numbers / 2 + 1 / math.sqrt(_PSEUDO_SITES)
        likelihood = likelihood._replace(penalty=_BALANCES.T / spreads**2 @ _BALANCES)
        numbers = _maximum(likelihood, room, numbers)
    low, high = (_bound(likelihood, room, numbers, side) for side in (-1, 1))
    sensitivity = _sensitivity(likelihood, np.maximum(numbers, (high - low) / _KINDS / 2))
    figures = (float(_IS_HETEROZYGOUS @ numbers), low, high, sensitivity)
    return Heterozygosity(*(figure / float(likelihood.sites.sum()) for figure in figures))


def _with_plain_sites(rows: Table) -> Table:
    """The rows, with a small part of a sure site without a variant added to each class.

    That keeps the share of such sites above 0.
    """
    classes = np.unique(rows["site_class"])
    plain, bases = np.zeros(len(classes), rows.dtype), BASE_OF_CLASS[classes]
    plain["site_class"], plain["sites"] = classes, _PLAIN_SITES
    plain["sums"] = np.eye(GENOTYPES)[GENOTYPE_OF[bases, bases]]
    return np.concatenate([rows, plain])


def _likelihood_of(rows: Table) -> tuple[_Likelihood, Floats]:
    """The likelihood of a histogram's rows, and the number of sites at which each kind can be."""
    classes, sites = rows["site_class"], rows["sites"].copy()
    values = rows["sums"] / rows["sums"].max(axis=1, keepdims=True)
    room = np.bincount(classes, sites, CLASSES) @ _MOVES.clip(0).sum(axis=1)
    room = np.maximum(room, _PSEUDO_SITES)
    slopes = np.empty((len(rows), _KINDS))
    for site_class, moves in enumerate(_MOVES):
        slopes[classes == site_class] = values[classes == site_class] @ (moves / room)
    bases = BASE_OF_CLASS[classes]
    plain = values[np.arange(len(rows)), GENOTYPE_OF[bases, bases]]
    return _Likelihood(sites, plain, slopes, np.zeros((_KINDS, _KINDS))), room


def _maximum(
    likelihood: _Likelihood, room: Floats, numbers: Floats, *, keep_total: bool = False
) -> Floats:
    """The likeliest numbers of each kind, by Newton's method from ``numbers``.

    ``keep_total`` holds the heterozygotes' sum as it is.
    """
    numbers, system = numbers.copy(), np.empty((_COLUMNS, _KINDS))
    if not _climb(likelihood, room, numbers, keep_total, system, np.empty((2, _KINDS))):
        warn("a fit of theta did not converge, so it may be off; try --equal-rates")
    return numbers


@kernel
def _climb(
    likelihood: _Likelihood,
    room: Floats,
    numbers: Floats,
    keep_total: bool,
    system: Floats,
    scratch: Floats,
) -> bool:
    """Move ``numbers`` to the top. Returns whether it converged."""
    slope, trial, step, along = scratch[0], scratch[1], system[_SLOPE], system[_TOTAL]
    here = _height(likelihood, room, numbers)
    for _ in range(_MAX_STEPS):
        _fill_system(likelihood, room, numbers, system, trial)
        for kind in range(_KINDS):
            slope[kind] = step[kind]
        _solve(system)
        excess = _dot(_IS_HETEROZYGOUS, step) / _dot(_IS_HETEROZYGOUS, along) if keep_total else 0.0
        length = 1.0
        for kind in range(_KINDS):
            step[kind] -= along[kind] * excess
            length = min(length, 1 / max(1.0, -1.01 * step[kind] / numbers[kind]))
        while True:
            if not length * _dot(step, slope) > _TOLERANCE:
                return True
            for kind in range(_KINDS):
                trial[kind] = numbers[kind] + length * step[kind]
            there = _height(likelihood, room, trial)
            if there > here:
                break
            length /= 2
        here = there
        for kind in range(_KINDS):
            numbers[kind] = trial[kind]
    return False


@subroutine
def _height(likelihood: _Likelihood, room: Floats, numbers: Floats) -> float:
    """The log likelihood, with the pseudo-sites that keep each number inside its room."""
    total = 0.0
    for kind in range(_KINDS):
        number = numbers[kind]
        if not 0 < number < room[kind]:
            return -math.inf
        total += _PSEUDO_SITES * math.log(number * (room[kind] - number))
        total -= number * _dot(likelihood.penalty[kind], numbers) / 2
    for row in range(len(likelihood.sites)):
        value = likelihood.plain[row] + _dot(likelihood.slopes[row], numbers)
        if value <= 0:
            return -math.inf
        total += likelihood.sites[row] * math.log(value)
    return total


@inline
def _fill_system(
    likelihood: _Likelihood, room: Floats, numbers: Floats, system: Floats, scores: Floats
) -> None:
    """The equations of a step: the columns of the information, then _SLOPE and _TOTAL."""
    for kind in range(_KINDS):
        for other in range(_KINDS):
            system[kind, other] = likelihood.penalty[kind, other]
        system[_SLOPE, kind] = -_dot(likelihood.penalty[kind], numbers)
        system[_TOTAL, kind] = _IS_HETEROZYGOUS[kind]
    for row in range(len(likelihood.sites)):
        inverse = 1 / (likelihood.plain[row] + _dot(likelihood.slopes[row], numbers))
        for kind in range(_KINDS):
            scores[kind] = likelihood.slopes[row, kind] * inverse
        for kind in range(_KINDS):
            weighted = likelihood.sites[row] * scores[kind]
            system[_SLOPE, kind] += weighted
            for other in range(_KINDS):
                system[kind, other] += weighted * scores[other]
    for kind in range(_KINDS):
        slope, number, spare = system[_SLOPE, kind], numbers[kind], room[kind] - numbers[kind]
        # A number that is being pushed to 0 gets the curvature that lands it just short of it.
        system[kind, kind] += max(-slope, _PSEUDO_SITES / number) / number
        system[kind, kind] += max(slope * (spare < number), _PSEUDO_SITES / spare) / spare
        system[_SLOPE, kind] += _PSEUDO_SITES * (1 / number - 1 / spare)


@inline
def _solve(system: Floats) -> None:
    """Divide _SLOPE and _TOTAL by the information. That is positive definite, so needs no pivot."""
    for kind in range(_KINDS):
        for column in range(kind + 1, _COLUMNS):
            factor = system[column, kind] / system[kind, kind]
            for other in range(_KINDS):
                system[column, other] -= factor * system[kind, other]
            system[column, kind] = factor


@inline
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for kind in range(_KINDS):
        total += first[kind] * second[kind]
    return total


def _bound(likelihood: _Likelihood, room: Floats, best: Floats, side: int) -> float:
    """The number of heterozygotes, below or above the best, at which the interval ends."""
    top, total = likelihood.at(best), float(_IS_HETEROZYGOUS @ best)
    limit = total if side < 0 else float(likelihood.sites.sum()) - total
    inside, outside = 0.0, limit
    distance = min(2 * math.sqrt(total) + 2, limit / 2)
    while outside - inside > 1e-3 * outside:
        start = best * (1 + _IS_HETEROZYGOUS * side * distance / total)
        if side > 0:  # spread evenly, or a kind that is nearly absent could not take its part
            start = best + _IS_HETEROZYGOUS * room * distance / (_IS_HETEROZYGOUS @ room)
        drop = math.inf
        if likelihood.at(start) > -math.inf and (start < room).all():
            drop = top - likelihood.at(_maximum(likelihood, room, start, keep_total=True))
        if abs(drop - DROP_95) < 0.02:
            return total + side * distance
        inside, outside = (distance, outside) if drop < DROP_95 else (inside, distance)
        distance *= math.sqrt(DROP_95 / max(drop, 0.01))  # right if the drop is a parabola
        if not inside < distance < outside:
            distance = (inside + outside) / 2
    return total + side * outside


def _sensitivity(likelihood: _Likelihood, numbers: Floats) -> float:
    """How far the heterozygotes move for each share more of errors and damage.

    More errors and damage give more of the sites that the fit puts down to them. Each of those
    pulls the numbers by its score.
    """
    values = likelihood.plain + likelihood.slopes @ numbers
    scores, as_noise = likelihood.slopes / values[:, None], likelihood.plain / values
    pull = (likelihood.sites * as_noise) @ scores.clip(0)
    information = (scores.T * likelihood.sites) @ scores + likelihood.penalty
    information += np.diag(_PSEUDO_SITES / numbers**2)
    return abs(float(_IS_HETEROZYGOUS @ np.linalg.solve(information, pull)))
