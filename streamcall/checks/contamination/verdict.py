"""One verdict on nuclear contamination, from the likelihoods of all methods.

The methods rest on different evidence, so their log likelihoods add up. But each has a blind side:

- Alleles cannot tell which of two people is the sample, so their likelihood folds at a half.
- Damage does not see an ancient contaminant. If it finds next to none, it bounds nothing.
- Any method may be misled, as damage is by mixed libraries. So none can count for more than so much
  against the rest. Where it would, the methods disagree, and the interval takes in them all.
"""

from typing import NamedTuple

import numpy as np

from streamcall.checks.contamination.estimate import DROP_95, Estimate, likeliest, unknown
from streamcall.summaries.shares import FINE_SHARES
from streamcall.support.arrays import Floats

X, AUTOSOMES, DAMAGE, NO_METHOD = "x", "autosomes", "damage", "none"
SOURCES = {X: "X", AUTOSOMES: "the autosomes", DAMAGE: "damage"}
DISAGREE = "the methods disagree"

_MISLED = 3.3  # of log likelihood; methods that are right lose this much once in a hundred times
_TRACE = 0.03  # of modern DNA, which any bone may have beside an ancient contaminant
_SEES_MAJORITY = 0.25  # the low end of damage's interval, from which the fold is undone
_IS_MAJORITY = FINE_SHARES > 0.5


class Verdict(NamedTuple):
    """What all methods together say of the nuclear genome."""

    best: Estimate
    method: str  # the one that narrows it most
    doubt: str = ""  # why it cannot be taken as it stands
    remark: str = ""  # what else the methods show


def verdict_of(found: dict[str, Estimate], remedy: str) -> Verdict:
    """Combine the estimates of X, AUTOSOMES and DAMAGE, whose logs are of the whole genome.

    ``remedy`` is what would let the alleles tell more.
    """
    curves = {name: one.logs for name, one in found.items() if one.logs is not None}
    if not curves:
        return _no_verdict(found)
    damage = curves.pop(DAMAGE, None)
    own = {name: likeliest(one[~_IS_MAJORITY]) for name, one in curves.items()}
    widths = {name: one.width for name, one in own.items()}
    alleles = _of_alleles([*curves.values()])
    if damage is None:
        best = likeliest(alleles[~_IS_MAJORITY])
    else:
        own[DAMAGE], best = likeliest(damage), _with_damage(alleles, damage)
        if best.value <= own[DAMAGE].high:
            widths = {DAMAGE: likeliest(_of_damage(damage, 0)).width} | widths
    method = min(widths, key=lambda name: (not found[name].is_known, widths[name]))

    if doubt := _disagreement(own, [*curves.values()], damage):
        ends = [end for one in (best, *own.values()) for end in (one.low, one.high)]
        method = min(own, key=lambda name: abs(own[name].value - best.value))
        return Verdict(best._replace(low=min(ends), high=max(ends)), method, doubt)
    if not found[method].is_known and not best.if_narrow("").is_known:
        return _no_verdict(found)
    if method == DAMAGE:
        if best.low <= _TRACE and not any(found[name].is_known for name in curves):
            doubt = f"damage alone cannot see another ancient person's DNA; {remedy}"
    elif found[method].is_at_half:
        doubt = f"the fit to {SOURCES[method]} ends at a half, which is the most that it can tell"
    remark = ""
    if damage is not None and best.low > own[DAMAGE].high:
        seen = f"damage shows at most {own[DAMAGE].high:.0%} of modern DNA"
        remark = f"{seen}, so the contaminant seems ancient too"
    return Verdict(best, method, doubt, remark)


def _no_verdict(found: dict[str, Estimate]) -> Verdict:
    reasons = "; ".join(f"{name} ({one.reason})" for name, one in found.items())
    return Verdict(unknown(f"no method applies: {reasons}"), NO_METHOD)


def _of_alleles(curves: list[Floats]) -> Floats:
    """The log likelihoods of the methods that look at alleles, if at most one is misled."""
    total = sum(curves, np.zeros(len(FINE_SHARES)))
    if len(curves) > 1:  # where all else is equal, the first is believed
        total = np.max([total, curves[0] - _MISLED, curves[1] - _MISLED - 0.1], axis=0)
    return total


def _with_damage(alleles: Floats, damage: Floats) -> Estimate:
    """The estimate from both log likelihoods.

    Its interval allows for an ancient contaminant. Its value does so only if the alleles ask for
    one, by ruling out what damage finds.
    """
    best = likeliest(alleles + _of_damage(damage, 0))
    if alleles[damage.argmax()] < alleles.max() - DROP_95:
        return best
    return best._replace(value=likeliest(alleles + _of_damage(damage, DROP_95)).value)


def _of_damage(logs: Floats, cost_if_ancient: float) -> Floats:
    """The log likelihood of each share of all contaminants, from that of the undamaged ones."""
    if_ancient = np.maximum.accumulate(np.where(FINE_SHARES <= _TRACE, logs, -np.inf))
    minority = np.maximum(np.maximum(logs, if_ancient - cost_if_ancient), -_MISLED)
    return np.where(
        _IS_MAJORITY, logs if likeliest(logs).low > _SEES_MAJORITY else -np.inf, minority
    )


def _disagreement(own: dict[str, Estimate], by_alleles: list[Floats], damage: Floats | None) -> str:
    """How the methods disagree and what would explain it, or "" if one share suits them all."""
    alleles = _of_alleles(by_alleles)
    if len(by_alleles) > 1 and np.max(by_alleles[0] + by_alleles[1]) < -_MISLED:
        causes = (
            "Wrong frequencies would explain it, or a related contaminant, or reads misplaced on "
            "X; check --frequencies, and give a --mask of repeats"
        )
    elif (
        damage is not None
        and own[DAMAGE].value > likeliest(alleles[~_IS_MAJORITY]).value
        and (alleles + damage).max() < alleles.max() - _MISLED
    ):
        causes = (
            "Libraries of unlike damage in one read group would explain it, or a related "
            "contaminant; give each library a read group of its own"
        )
    else:
        return ""
    spans = (f"{one.low:.0%} to {one.high:.0%} by {SOURCES[name]}" for name, one in own.items())
    return f"{DISAGREE}: {', '.join(spans)}. {causes}"
