"""Whether the libraries of a sample are of one person, by their mismatches and their sex.

The mismatch rate between two libraries, over that within them, is 1 for one person, 1.5 for a
parent and a child, and 2 for unrelated people. A contaminant raises both rates about alike.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from streamcall.checks.sex import UNKNOWN, Sex
from streamcall.errors import list_names
from streamcall.reads.samples import MOST_LIBRARIES, Library
from streamcall.summaries.library_mismatches import (
    BETWEEN,
    BLOCKS,
    MISMATCHES,
    SITES,
    WEIGHT,
    WITHIN,
)
from streamcall.support.arrays import Floats

YES, NO = "yes", "no"
_FEWEST_SITES = 100
# For NO, the ratio must lie surely above the first; for YES under the second, and not surely above
# the third. Contamination of a quarter in one library alone can give the first.
_DIFFERENT, _NO_RELATIVE, _ALIKE = 1.25, 1.45, 1.12
_MISFIT = 0.01  # of a mismatch rate, where a library's damage or errors are not as modelled
_DEVIATIONS = 3.5


class Verdict(NamedTuple):
    """YES, NO or UNKNOWN, and the reason for the last two."""

    answer: str
    reason: str = ""


class _Rate(NamedTuple):
    value: float
    error: float
    sites: int


def same_person(
    sums: dict[tuple[Library, Library], Floats], sexes: dict[Library, Sex], *, has_snps: bool
) -> dict[Library, Verdict]:
    """Whether each of a sample's libraries matches the others. ``sums`` are its mismatches.

    Of two that differ, the one that fits the rest worse is NO; and both if they fit alike.
    """
    libraries = sorted({*sexes, *itertools.chain(*sums)})
    if len(libraries) < 2:
        return dict.fromkeys(libraries, Verdict(UNKNOWN, "the sample has no other library"))
    if len(libraries) > MOST_LIBRARIES:
        reason = f"the sample has over {MOST_LIBRARIES} libraries; give its read groups their LB"
        return dict.fromkeys(libraries, Verdict(UNKNOWN, reason))
    pairs = {}
    for one, other in itertools.combinations(libraries, 2):
        verdict = Verdict(UNKNOWN, "no SNPs are known; give --frequencies or --alleles")
        if has_snps:
            keys = (one, other), (one, one), (other, other)
            verdict = by_mismatches(*(sums.get(key, np.zeros((BLOCKS, 2, 3))) for key in keys))
        # Capture and contamination can mislead about sex, so the SNPs go first.
        both = [sexes[own] for own in (one, other) if own in sexes]
        if verdict.answer == UNKNOWN and {sex.letter for sex in both} == {"M", "F"}:
            verdict = Verdict(NO, f"they are {both[0].karyotype} and {both[1].karyotype}")
        if verdict.answer == NO:
            names = " and ".join(own.name or "(no read group)" for own in (one, other))
            verdict = Verdict(
                NO, f"the libraries {names} look like two people, as {verdict.reason}"
            )
        pairs[one, other] = verdict
    misfits = dict.fromkeys(libraries, 0)
    for pair, verdict in pairs.items():
        for one in pair:
            misfits[one] += (verdict.answer == NO) - (verdict.answer == YES)
    found: dict[Library, list[Verdict]] = {one: [] for one in libraries}
    for pair, verdict in pairs.items():
        for one, other in (pair, pair[::-1]):
            is_excused = verdict.answer == NO and misfits[one] < misfits[other]
            found[one].append(Verdict(UNKNOWN, verdict.reason) if is_excused else verdict)
    order = NO, YES, UNKNOWN
    return {one: min(own, key=lambda it: order.index(it.answer)) for one, own in found.items()}


def by_mismatches(shared: Floats, first: Floats, second: Floats) -> Verdict:
    """Judge a pair by its sums, and each one's own, as ``LibraryMismatches.by_pair`` gives them."""
    between = _rate(shared[:, BETWEEN])
    # Within each at all its sites, the rate is more exact. But those may be other kinds of SNP, as
    # after capture, so the higher one counts.
    alone = max(_rate(one[:, WITHIN]) for one in (first, second))
    if min(one[:, WITHIN, SITES].sum() for one in (first, second)) < _FEWEST_SITES:
        alone = alone._replace(error=math.inf)
    within = min(_rate(shared[:, WITHIN]), alone, key=lambda rate: rate.error)

    def deviations(ratio: float, misfit: float = 0.0) -> float:
        excess = between.value - ratio * within.value - misfit
        return excess / math.hypot(between.error, ratio * within.error)

    if deviations(_DIFFERENT, _MISFIT) > _DEVIATIONS:
        return Verdict(
            NO,
            f"their reads differ at {between.value:.0%} of {between.sites:,} shared SNPs, and "
            f"those of one library at {within.value:.0%}",
        )
    if deviations(_ALIKE, _MISFIT) > _DEVIATIONS:
        return Verdict(UNKNOWN, "it differs from another a little, as by kinship or contamination")
    if deviations(_NO_RELATIVE) < -_DEVIATIONS:
        return Verdict(YES)
    return Verdict(
        UNKNOWN,
        f"{between.sites:,} SNPs that it shares with another library do not tell; give more reads, "
        "or more common SNPs",
    )


def _rate(sums: Floats) -> _Rate:
    """A mismatch rate from its sums by block, with an infinite error if its sites are few."""
    mismatches, weight, sites = (sums[:, one].sum() for one in (MISMATCHES, WEIGHT, SITES))
    if sites < _FEWEST_SITES or not weight > 0:
        return _Rate(0.0, math.inf, int(sites))
    rate = float(mismatches / weight)
    residues = sums[:, MISMATCHES] - rate * sums[:, WEIGHT]
    by_blocks = float(residues @ residues) * BLOCKS / (BLOCKS - 1) / weight**2
    # A few blocks may agree by chance.
    by_sites = (abs(rate * (1 - rate)) + 1 / sites) / sites
    return _Rate(rate, math.sqrt(max(by_blocks, by_sites)), int(sites))


def mix_up(verdicts: dict[Library, Verdict]) -> str:
    """The warning of a sample whose libraries differ, or ""."""
    odd = {one.name: verdict.reason for one, verdict in verdicts.items() if verdict.answer == NO}
    if not odd:
        return ""
    return (
        f"{next(iter(odd.values()))}, so this sample's results may mix them; look for a mix-up or "
        f"heavy contamination in {list_names([name or '(no read group)' for name in odd])}"
    )
