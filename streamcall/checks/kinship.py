"""Kinship: 1 less a pair's mismatch rate over that of unrelated people."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamcall.checks.relations import UNKNOWN as UNKNOWN
from streamcall.checks.relations import relations
from streamcall.errors import warn
from streamcall.summaries.mismatches import OwnSums, PairSums
from streamcall.support.arrays import Floats

# The kinship from which each degree starts: halfway to the next one's 1/2, 1/4, 1/8, 1/16 or 0.
DEGREES = {"same": 0.375, "first": 0.1875, "second": 0.09375, "third": 0.046875}
_WIDEST, _WIDEST_FOR_THIRD = 0.06, 0.018  # standard errors
FEWEST_SITES, _FEWEST_BLOCKS, SAFE_SAMPLES = 100, 10, 4
_REMEDY = "give more samples of this population, or --kinship-baseline X"
_FOR_UNFIT = (
    "add unrelated people of this population until most pairs are unrelated, or give "
    "--kinship-baseline X"
)
_LEAST_OWN_KINSHIP = 0.25  # halfway to 0 from the 1/2 that a sample has with itself
_NO_ERROR = 1e-9  # a standard error that only rounding makes


@dataclass(frozen=True, slots=True)
class KinshipRow:
    """One pair of samples in the table of --kinship."""

    first: str
    second: str
    sites: int
    mismatch_rate: float
    kinship: float
    kinship_low: float
    kinship_high: float
    degree: str
    baseline: float
    relation: str = UNKNOWN


def kinship_rows(
    sums: PairSums,
    own: OwnSums,
    samples: Sequence[str],
    baseline: float | None,
    contamination: Sequence[float],
) -> list[KinshipRow]:
    """The kinship of each pair of samples. Without a ``baseline``, the median pair is unrelated.

    ``contamination`` is by sample. A stranger's reads make a pair look less related.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        rates = sums.mismatches.sum(axis=0) / sums.weights.sum(axis=0)
        is_enough = sums.sites >= FEWEST_SITES
        known = np.where(is_enough, rates, math.nan)
        without_each = (sums.mismatches.sum(axis=0) - sums.mismatches) / (
            sums.weights.sum(axis=0) - sums.weights
        )
        doubt, samples_behind, is_given = 0.0, 0, baseline is not None
        if baseline is None:
            baseline, shifts, samples_behind = _median_pair(known, without_each, sums)
            without_each /= shifts[:, None]
            # Relatives pull the median down, by about as much as it rises without them.
            unrelated = known[known > baseline * (1 - DEGREES["third"])]
            doubt = float(np.median(unrelated)) - baseline if len(unrelated) else 0.0
        own_shares = np.prod(1 - np.asarray(contamination)[np.array(sums.pairs)], axis=0)
        kinships = (1 - known / baseline) / own_shares
        errors = np.hypot(_errors(known, without_each, sums), doubt) / baseline / own_shares
    cause = _why_too_low(baseline, own, contamination)
    if not (cause or is_given) and (errors < _NO_ERROR).sum() > np.isfinite(errors).sum() / 2:
        cause = "most pairs differ exactly alike all along the genome, as copies of one file do"
    if cause:
        remedy = "check --kinship-baseline" if is_given else _FOR_UNFIT
        warn(f"kinship is unknown, as {cause}; {remedy}")
        baseline = math.nan
        kinships = errors = np.full(len(rates), math.nan)
    elif samples_behind in range(3, SAFE_SAMPLES):
        warn(
            f"kinship is unsafe: among {samples_behind} samples, the median pair may be related; "
            + _REMEDY
        )
    degrees, named = degrees_of(kinships, errors), np.full(len(rates), UNKNOWN, object)
    if len(close := np.flatnonzero(degrees == "first")):
        baselines = np.full(len(close), baseline)
        named[close] = relations(sums.windows(close), baselines, own_shares[close])
    columns = *sums.pairs, sums.sites, rates, kinships, errors, degrees, named
    rows = [
        KinshipRow(
            samples[first],
            samples[second],
            sites,
            rate,
            kinship,
            kinship - 2 * error,
            kinship + 2 * error,
            degree,
            baseline,
            relation,
        )
        for first, second, sites, rate, kinship, error, degree, relation in zip(
            *(one.tolist() for one in columns),
            strict=True,
        )
    ]
    _warn(rows, baseline, is_given=is_given)
    return rows


def _median_pair(rates: Floats, without_each: Floats, sums: PairSums) -> tuple[float, Floats, int]:
    """The median pair's rate, the factor by which it moves without each block, and its samples."""
    # A pair with little overlap would only add noise.
    usable = np.flatnonzero(~np.isnan(rates) & (sums.sites >= np.median(sums.sites) / 10))
    samples = len(np.unique(np.array(sums.pairs)[:, usable]))
    if samples < 3 or not (median := float(np.median(rates[usable]))) > 0:
        cause = "the median pair does not differ at all"
        if samples < 3:
            cause = (
                f"it takes three samples with {FEWEST_SITES} shared sites to tell who is unrelated"
            )
        warn(f"kinship is unknown, as {cause}; {_REMEDY}")
        return math.nan, np.ones(len(without_each)), 0
    ranked = usable[rates[usable].argsort()]
    middle = ranked[len(ranked) // 4 : len(ranked) - len(ranked) // 4]
    shifts = np.nan_to_num(without_each[:, middle] / rates[middle], nan=1).mean(axis=1)
    return median, shifts, samples


def _why_too_low(baseline: float, own: OwnSums, contamination: Sequence[float]) -> str:
    """What shows that the baseline is too low for unrelated people, or "".

    A sample's reads differ from each other half as often as from a stranger's, or less if inbred.
    """
    if math.isnan(baseline):
        return ""
    is_usable = own.weights >= FEWEST_SITES / 2
    if is_usable.any():
        weights = own.weights[is_usable]
        rates = own.mismatches[is_usable] / weights
        own_shares = (1 - np.asarray(contamination)[is_usable]) ** 2
        kinship = np.median((1 - rates / baseline) / own_shares)
        # The errors are those of counts. That is a little too much, as suits their median.
        by_sample = np.sqrt(rates.clip(0.01) / weights) / baseline / own_shares
        error = np.median(by_sample) / math.sqrt(len(rates))
        if kinship < min(_LEAST_OWN_KINSHIP, 1 / 2 - 3 * error):
            return (
                f"a sample's own reads differ at a rate of {np.median(rates):.2g}, so the baseline "
                f"of {baseline:.2g} is too low for unrelated people, who differ twice as often"
            )
    return ""


def _errors(rates: Floats, without_each: Floats, sums: PairSums) -> Floats:
    """Standard errors of the rates, by a jackknife for blocks of unequal weight.

    With few blocks that is unsure itself, so it is kept above that of one read at each site.
    """
    shares = sums.weights / sums.weights.sum(axis=0)
    blocks = np.count_nonzero(shares > 0, axis=0)
    squares = np.where(shares > 0, (without_each - rates) ** 2 * (1 - shares) / shares, 0)
    by_sites = np.sqrt(rates.clip(0.01, 0.5) * (1 - rates.clip(0.01, 0.5)) / sums.sites)
    return np.fmax(np.sqrt(squares.sum(axis=0) / blocks), by_sites * (blocks < _FEWEST_BLOCKS))


def degrees_of(kinships: Floats, errors: Floats) -> NDArray[np.str_]:
    """The degree of each kinship, or UNKNOWN.

    Relatives must plainly be so, and the unrelated plainly less than second degree.
    """
    degrees = np.select([kinships >= least for least in DEGREES.values()], [*DEGREES], "unrelated")
    is_plain = np.select(
        [degrees == "unrelated", degrees == "third"],
        [kinships + 2 * errors < 1 / 8, (errors <= _WIDEST_FOR_THIRD) & (kinships >= 3 * errors)],
        kinships >= 3.5 * errors,
    )
    return np.where(is_plain & (errors <= _WIDEST), degrees, UNKNOWN)


def _warn(rows: list[KinshipRow], baseline: float, *, is_given: bool) -> None:
    if not math.isnan(baseline) and (unknown := sum(row.degree == UNKNOWN for row in rows)):
        warn(
            f"the degree of {unknown:,} of {len(rows):,} pairs is unknown, as their sites are too "
            "few, or too close together, to tell; see their intervals"
        )
    if apart := [row for row in rows if row.kinship_high < -DEGREES["third"]]:
        warn(
            f"{apart[0].first} and {apart[0].second} differ more than unrelated people should, as "
            "if the baseline were too low, populations were mixed, or one had many errors; "
            + ("check --kinship-baseline" if is_given else _REMEDY)
        )
