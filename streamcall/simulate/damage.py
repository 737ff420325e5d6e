"""Deamination, and what a treatment with UDG leaves of it."""

import math
from typing import NamedTuple

import numpy as np

from streamcall.jit import inline
from streamcall.simulate.genome import Stretch, reference_base
from streamcall.simulate.randomness import Stream, as_fraction, below, bits_at, failures, uniform
from streamcall.simulate.settings import SimulationSettings
from streamcall.support.arrays import Floats, Table
from streamcall.support.dna import COMPLEMENT, TRANSITION, C, G

# The share of uracils that stay at the outermost base, at the next, and further in.
_URACILS_LEFT = {"none": (1.0, 1.0, 1.0), "half": (0.4, 0.08, 0.02), "full": (0.02, 0.02, 0.02)}
_ENDS_WITH_OVERHANG = 0.5
_LONG_OVERHANGS, _TIMES_LONGER = 0.15, 4


class Damage(NamedTuple):
    single_stranded: bool
    has_overhangs: bool
    curve: Floats  # (longest molecule,): a*exp(-b*p) by distance p from an end
    decay: float  # b
    background: float  # c
    uracils_left: Floats  # (3,)
    methylation: float


def make_damage(settings: SimulationSettings, longest: int) -> Damage:
    return Damage(
        single_stranded=settings.library == "single-stranded",
        has_overhangs=settings.damage_model == "overhangs",
        curve=settings.damage * np.exp(-float(settings.damage_decay) * np.arange(longest)),
        decay=float(settings.damage_decay),
        background=settings.background_rate,
        uracils_left=np.array(_URACILS_LEFT[settings.udg]),
        methylation=float(settings.methylation),
    )


@inline
def damage_molecule(
    stream: Stream, damage: Damage, stretch: Stretch, molecule: Table, reverse: bool
) -> None:
    last = len(molecule) - 1
    is_treated = damage.uracils_left[-1] < 1
    if is_treated:
        _mark_methylation(stretch, damage.methylation, molecule)
    overhang_5 = overhang_3 = nick = 0
    if damage.has_overhangs:
        overhang_5, overhang_3 = _overhang(stream, damage), _overhang(stream, damage)
        nick = below(stream, last + 2)
    for from_5 in range(len(molecule)):
        cell, from_3 = molecule[last - from_5 if reverse else from_5], last - from_5
        at_5, at_3 = damage.curve[from_5], damage.curve[from_3]
        inner_c = inner_g = damage.background
        if damage.has_overhangs:
            in_overhang = damage.curve[0] / _ENDS_WITH_OVERHANG
            at_5, at_3 = in_overhang * (from_5 < overhang_5), in_overhang * (from_3 < overhang_3)
            if not damage.single_stranded:
                # Past a nick, repair copies the other strand, whose damage reads as G>A.
                inner_c, inner_g = 2 * inner_c * (from_5 < nick), 2 * inner_g * (from_5 >= nick)
        base = cell["base"] ^ (COMPLEMENT if reverse else 0)
        if damage.single_stranded:
            at_ends = max(at_5, at_3) if damage.has_overhangs else at_5 + at_3
            rate = (base == C) * (at_ends + inner_c)
        else:
            rate = (base == C) * (at_5 + inner_c) + (base == G) * (at_3 + inner_g)
        if is_treated and not cell["is_methylated"]:  # methyl-C turns into T, which UDG leaves
            rate *= damage.uracils_left[min(from_5, from_3, len(damage.uracils_left) - 1)]
        if uniform(stream) < rate:
            cell["base"] ^= TRANSITION


@inline
def _overhang(stream: Stream, damage: Damage) -> int:
    """The length of one end's single-stranded part. Real ones have a long tail."""
    if uniform(stream) >= _ENDS_WITH_OVERHANG:
        return 0
    decay = damage.decay / (_TIMES_LONGER if uniform(stream) < _LONG_OVERHANGS else 1)
    return 1 + failures(stream, -math.expm1(-min(decay, 30)), len(damage.curve))


@inline
def _mark_methylation(stretch: Stretch, share: float, molecule: Table) -> None:
    """A CpG is the haplotype's own, and has one state on both strands and in all molecules."""
    for index in range(len(molecule)):
        cell = molecule[index]
        step = 1 if cell["base"] == C else -1
        beside = reference_base(stretch, cell["position"] + step)
        if 0 <= index + step < len(molecule):
            beside = molecule[index + step]["base"] + 0
        is_cpg = cell["base"] in (C, G) and beside == cell["base"] ^ COMPLEMENT
        chance = as_fraction(
            bits_at(~stretch.key, stretch.origin + cell["position"] + min(step, 0))
        )
        cell["is_methylated"] = is_cpg and chance < share
