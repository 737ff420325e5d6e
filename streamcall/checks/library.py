"""What the damage says of how a library was made."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcall.model.error_models import ErrorModels
from streamcall.model.library import FIVE_PRIME, THREE_PRIME
from streamcall.model.profile import contents_of
from streamcall.reads.samples import ReadGroup
from streamcall.summaries.read_ends import DEAMINATED, OTHER, EndCounts
from streamcall.support.arrays import Integers

UNKNOWN, MIXED = "unknown", "mixed"
SINGLE, DOUBLE = "single-stranded", "double-stranded"
_ON_C, _ON_G = range(2)
_FEWEST_BASES = 30
_DEVIATIONS, _LEAST_RATIO, _OVER_OTHERS = 3.5, 2, 3


class LibraryFacts(NamedTuple):
    """A sample's damage at the ends, and the kind of library and of UDG that it points to."""

    five_prime: float  # C>T at the last base
    three_prime: float  # G>A there, or C>T if the library is single-stranded
    kind: str
    udg: str


def library_facts(
    counts: EndCounts, models: ErrorModels, groups: Sequence[ReadGroup] | None = None
) -> LibraryFacts:
    """Judge a sample's library by its reads' ends, and by its profile if that was learnt.

    With ``groups``, the counts are of only these read groups of the sample.
    """
    whole = counts.last.sum(axis=0)
    kinds = [_kind_of(own[THREE_PRIME]) for own in counts.last]
    kind = _one_of([_kind_of(whole[THREE_PRIME]), *kinds])
    udg = UNKNOWN
    if models.profile and models.is_learnt:
        pooled, libraries, *_ = contents_of(models.profile)
        names = [*libraries] if groups is None else [group.label for group in groups]
        own_models = [libraries[name] for name in names if name in libraries]
        udg = _one_of([one.udg for one in own_models])
        if groups is None:
            udg = pooled.udg if udg == UNKNOWN else udg
        kinds_learnt = [pooled.kind] if groups is None else [one.kind for one in own_models]
        kind = _one_of(kinds_learnt) if kind == UNKNOWN else kind
    # Each read group's own kind of change counts.
    three = np.zeros_like(whole[THREE_PRIME, _ON_G])
    for own, own_kind in zip(counts.last, kinds, strict=True):
        is_single = (kind if own_kind == UNKNOWN else own_kind) == SINGLE
        three += own[THREE_PRIME, _ON_C if is_single else _ON_G]
    return LibraryFacts(_rate(whole[FIVE_PRIME, _ON_C]), _rate(three), kind, udg)


def _rate(outcomes: Integers) -> float:
    return (
        float(outcomes[DEAMINATED] / outcomes.sum())
        if outcomes.sum() >= _FEWEST_BASES
        else math.nan
    )


def _kind_of(three_prime: Integers) -> str:
    """SINGLE, DOUBLE or UNKNOWN, by which change is plainly the commoner at the 3' end."""
    (on_c, on_g), (cs, gs) = three_prime[:, DEAMINATED].tolist(), three_prime.sum(axis=1).tolist()
    if not (cs and gs and on_c + on_g):
        return UNKNOWN
    difference = on_c / cs - on_g / gs
    is_sure = abs(difference) > _DEVIATIONS * math.sqrt((on_c + on_g) / (cs * gs))
    # True variants and misplaced reads bring transversions with them, and damage does not.
    is_sure &= max(on_c / cs, on_g / gs) > _OVER_OTHERS * three_prime[:, OTHER].sum() / (cs + gs)
    if not is_sure or abs(difference) < (_LEAST_RATIO - 1) * min(on_c / cs, on_g / gs):
        return UNKNOWN
    return SINGLE if difference > 0 else DOUBLE


def _one_of(verdicts: list[str]) -> str:
    known = set(verdicts) - {UNKNOWN}
    return MIXED if len(known) > 1 else min(known, default=UNKNOWN)
