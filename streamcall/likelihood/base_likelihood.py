"""What one observation says about each of the four bases: damage first, then sequencing error.

With E(b) the chance of the base seen if the molecule holds b, and D(b) the chance that damage
has turned b into its transition b':

    L(b) = (1 - D(b)) E(b) + D(b) E(b')

Only ratios matter, so E is scaled to be 1 for the base seen. That leaves the odds of an error,
which are a product of table entries: no log, exp or division per base.

Given one observation's BaseCall, these functions give numbers; given a read slice's, vectors.
"""

from typing import Any

import numpy as np

from streamcall.jit import inline
from streamcall.jit.vector_memory import load_like, looking_up
from streamcall.jit.vectors import WIDTH, maximum, minimum, steps_like, where
from streamcall.likelihood import tables as section
from streamcall.likelihood.tables import DAMAGE_CURVE, PADDING, Tables
from streamcall.model.damage import LENGTHS, REACH
from streamcall.model.recalibration import CYCLES, MIN_ERROR
from streamcall.pileup import observations as packed
from streamcall.pileup.observations import MAX_DISTANCE, REVERSE_STRAND, BaseCall, base_call_of
from streamcall.support.dna import TRANSITION, A, C, G, T

Four = tuple[Any, Any, Any, Any]  # a value for each base
MAX_ODDS = 99.0  # higher odds could overflow a product
_THIRD = np.float32(1 / 3)


_by_quality = looking_up(96)  # decoding caps qualities at MAX_QUALITY, 93
_by_context = looking_up(packed.CONTEXTS)


@inline
def _entry(tables: Tables, base_call: BaseCall, offset: int) -> float:
    return tables.values[tables.row_starts[base_call.covariate_key] + offset]


@inline
def _on_curve(distance: int, size: int, is_falling: bool) -> int:
    """Where a curve of ``size`` distances has the value for this one."""
    distance = min(distance, size - 1 + WIDTH)
    return PADDING + where(is_falling, size - 1 - distance, distance)


@inline
def _run(tables: Tables, base_call: BaseCall, offset: int) -> Any:
    """A value for each of the reading's bases, from this column on."""
    start = tables.row_starts[base_call.covariate_key] + offset
    return load_like(tables.values, start, base_call.code)


@inline
def error_odds(tables: Tables, base_call: BaseCall) -> Any:
    row, code = tables.row_starts[base_call.covariate_key], base_call.code
    cycle = _on_curve(base_call.cycle, CYCLES, base_call.covariate_key & REVERSE_STRAND != 0)
    odds = _by_quality(tables.values, row + section.QUALITY_ODDS, packed.quality_of(code))
    odds *= _run(tables, base_call, section.CYCLE_ODDS + cycle)
    odds *= _by_context(tables.values, row + section.CONTEXT_ODDS, packed.context_of(code))
    least: Any = np.float32(MIN_ERROR)
    if not tables.is_simple:
        odds *= _entry(tables, base_call, section.MAPQ_ODDS + base_call.mapq)
        odds *= _length_odds(tables, base_call)
        least = _entry(tables, base_call, section.LEAST_ODDS + base_call.mapq)
    return minimum(maximum(odds, least), MAX_ODDS)


@inline
def _length_odds(tables: Tables, base_call: BaseCall) -> Any:
    """A base that lies past the end that TLEN gives shows that the molecule reaches up to it."""
    reverse = base_call.covariate_key & REVERSE_STRAND != 0
    stated = section.LENGTH_ODDS + _on_curve(base_call.length, LENGTHS, reverse)
    reached = section.LENGTH_ODDS + _on_curve(base_call.cycle, LENGTHS, reverse)
    is_past = base_call.cycle + _inward(base_call) > base_call.length
    return where(is_past, _run(tables, base_call, reached), _entry(tables, base_call, stated))


@inline
def _inward(base_call: BaseCall) -> Any:
    """How much further each base is from the read's start than the first."""
    return steps_like(base_call.code) * (-1 if base_call.covariate_key & REVERSE_STRAND else 1)


@inline
def without_damage(tables: Tables, base_call: BaseCall) -> Four:
    """E(b) for each base b."""
    seen, odds = packed.base_of(base_call.code), error_odds(tables, base_call)
    a = c = g = t = odds * _THIRD
    if tables.favours_bases:
        shares = tables.row_starts[base_call.covariate_key] + section.ERROR_SHARE
        a = odds * _by_context(tables.values, shares + 4 * A, seen)
        c = odds * _by_context(tables.values, shares + 4 * C, seen)
        g = odds * _by_context(tables.values, shares + 4 * G, seen)
        t = odds * _by_context(tables.values, shares + 4 * T, seen)
    return (
        where(seen == A, 1, a),
        where(seen == C, 1, c),
        where(seen == G, 1, g),
        where(seen == T, 1, t),
    )


@inline
def with_mate(tables: Tables, base_call: BaseCall, own: Four, mate: Four) -> Four:
    """E(b) for two readings of one molecule, from that of each."""
    a, c, g, t = own[A] * mate[A], own[C] * mate[C], own[G] * mate[G], own[T] * mate[T]
    # Mates are misplaced together.
    misplaced = min(_entry(tables, base_call, section.LEAST_ODDS + base_call.mapq), 0.75)
    each = max(_entry(tables, base_call, section.SHARED_ERROR), misplaced) / 3
    kept = (1 - 4 * each) / (a + c + g + t)
    return a * kept + each, c * kept + each, g * kept + each, t * kept + each


@inline
def damage_rates(tables: Tables, base_call: BaseCall) -> Four:
    """D(b) for each base b."""
    reverse = base_call.covariate_key & REVERSE_STRAND != 0
    near = section.START_DAMAGE + _on_curve(base_call.cycle, REACH, reverse)
    far = int(_entry(tables, base_call, section.END_TABLE + base_call.length))
    far += _on_curve(base_call.distance_to_fragment_end, REACH, not reverse)
    near_c, near_g = _run(tables, base_call, near), _run(tables, base_call, near + DAMAGE_CURVE)
    far_c, far_g = _run(tables, base_call, far), _run(tables, base_call, far + DAMAGE_CURVE)
    c, g = near_c + far_c - near_c * far_c, near_g + far_g - near_g * far_g
    if not tables.is_simple and _entry(tables, base_call, section.NEARER_ONLY):
        inward = _inward(base_call)
        is_far = _in_range(base_call.distance_to_fragment_end - inward) < _in_range(
            base_call.cycle + inward
        )
        c, g = where(is_far, far_c, near_c), where(is_far, far_g, near_g)
    return c - c, c, g, g - g


@inline
def _in_range(distance: Any) -> Any:
    return minimum(maximum(distance, 0), MAX_DISTANCE)


@inline
def with_damage(tables: Tables, base_call: BaseCall, undamaged: Four) -> Four:
    """L(b) for each base b, from E(b)."""
    a, c, g, t = undamaged
    _, c_to_t, g_to_a, _ = damage_rates(tables, base_call)
    return a, (1 - c_to_t) * c + c_to_t * t, (1 - g_to_a) * g + g_to_a * a, t


@inline
def chance_of_error(tables: Tables, observation: int, true_base: int) -> float:
    """For methods that know only an error rate: it, plus the damage that leads to the base seen."""
    base_call = base_call_of(observation)
    odds, damage = error_odds(tables, base_call), 0.0
    if true_base ^ TRANSITION == packed.base_of(observation):
        damage = damage_rates(tables, base_call)[true_base]
    return min((odds + damage) / (1 + odds), MAX_ODDS / (1 + MAX_ODDS))
