"""Look up the error and damage rates of a base call, in the tables of tables.py.

The odds of an error are a product of table entries, so no base needs a log or a division.
For one observation these functions give numbers, and for a read slice vectors.
"""

from typing import Any

import numpy as np

from streamcall.jit import inline
from streamcall.jit.vector_memory import load_like, look_up, looks_up_at_once
from streamcall.jit.vectors import WIDTH, Vector, maximum, minimum, steps_like, where
from streamcall.likelihood import tables as section
from streamcall.likelihood.base_likelihood import ByBase
from streamcall.likelihood.tables import DAMAGE_CURVE, PADDING, Tables
from streamcall.model.damage import LENGTHS, REACH
from streamcall.model.recalibration import CYCLES, MIN_ERROR
from streamcall.pileup import observations as packed
from streamcall.pileup.observations import (
    CONTEXTS,
    MAX_DISTANCE,
    REVERSE_STRAND,
    BaseCall,
    base_call_of,
)
from streamcall.support.dna import TRANSITION, A, C, G, T

MAX_ODDS = 99.0  # higher odds could overflow a product
_THIRD = np.float32(1 / 3)
_CALLS = packed.QUALITIES * CONTEXTS
_STATED_QUALITIES = 96  # decoding caps them at MAX_QUALITY, 93


@inline
def _entry(tables: Tables, call: BaseCall, offset: int) -> float:
    return tables.values[tables.row_starts[call.covariate_key] + offset]


@inline
def _entries(tables: Tables, call: BaseCall, offset: int) -> Any:
    """A value for each of the call's bases, from this offset on."""
    return load_like(tables.values, tables.row_starts[call.covariate_key] + offset, call.code)


@inline
def _on_curve(distance: int, size: int, is_falling: bool) -> int:
    """Where a curve of ``size`` distances has the value for this one."""
    distance = min(distance, size - 1 + WIDTH)
    return PADDING + where(is_falling, size - 1 - distance, distance)


@inline
def error_odds(tables: Tables, call: BaseCall) -> Any:
    """The odds that a base call is a sequencing error."""
    return _with_read_odds(tables, call, base_odds(tables, call, call.code, 0))


@inline
def base_odds(tables: Tables, call: BaseCall, code: Any, step: int) -> Any:
    """The factors of an error's odds that differ from base to base: quality, cycle and context.

    They are those of one step's ``code``, or of all steps from 0.
    """
    row = tables.row_starts[call.covariate_key]
    cycle = _on_curve(call.cycle, CYCLES, call.covariate_key & REVERSE_STRAND != 0)
    odds = look_up(
        tables.values, row + section.QUALITY_ODDS, packed.quality_of(code), _STATED_QUALITIES
    )
    odds *= load_like(tables.values, row + section.CYCLE_ODDS + cycle + step, code)
    return odds * look_up(
        tables.values, row + section.CONTEXT_ODDS, packed.context_of(code), CONTEXTS
    )


@inline
def quick_error_odds(tables: Tables, call: BaseCall) -> Vector:
    """A read slice's ``error_odds`` but for rounding, with half the look-ups."""
    row = tables.row_starts[call.covariate_key]
    if looks_up_at_once():
        quality, context = packed.quality_of(call.code), packed.context_of(call.code)
        odds = look_up(tables.values, row + section.QUALITY_ODDS, quality, _STATED_QUALITIES)
        odds *= look_up(tables.values, row + section.CONTEXT_ODDS, context, CONTEXTS)
    else:
        odds = look_up(tables.values, row + section.CALL_ODDS, call.code & _CALLS - 1, _CALLS)
    cycle = _on_curve(call.cycle, CYCLES, call.covariate_key & REVERSE_STRAND != 0)
    return _with_read_odds(tables, call, odds * _entries(tables, call, section.CYCLE_ODDS + cycle))


@inline
def _with_read_odds(tables: Tables, call: BaseCall, odds: Any) -> Any:
    least: Any = np.float32(MIN_ERROR)
    if not tables.is_simple:
        odds *= _entry(tables, call, section.MAPQ_ODDS + call.mapq)
        odds *= _length_odds(tables, call)
        least = _entry(tables, call, section.LEAST_ODDS + call.mapq)
    return minimum(maximum(odds, least), MAX_ODDS)


@inline
def _length_odds(tables: Tables, call: BaseCall) -> Any:
    """The factor for the fragment's length.

    A base that lies past the end that TLEN gives shows that the fragment reaches up to it.
    """
    reverse = call.covariate_key & REVERSE_STRAND != 0
    stated = section.LENGTH_ODDS + _on_curve(call.length, LENGTHS, reverse)
    reached = section.LENGTH_ODDS + _on_curve(call.cycle, LENGTHS, reverse)
    is_past = call.cycle + _inward(call) > call.length
    return where(is_past, _entries(tables, call, reached), _entry(tables, call, stated))


@inline
def _inward(call: BaseCall) -> Any:
    """How much further each base is from the read's start than the first."""
    return steps_like(call.code) * (-1 if call.covariate_key & REVERSE_STRAND else 1)


@inline
def error_odds_by_base(tables: Tables, call: BaseCall, of_base: Any) -> ByBase:
    """The odds that each base is misread as the one seen, given the call's ``base_odds``."""
    return of_each_base(tables, call, _with_read_odds(tables, call, of_base))


@inline
def of_each_base(tables: Tables, call: BaseCall, odds: Any) -> ByBase:
    """Share out the ``odds`` of an error among the bases that may have been misread."""
    seen = packed.base_of(call.code)
    a = c = g = t = odds * _THIRD
    if tables.favours_bases:
        shares = tables.row_starts[call.covariate_key] + section.ERROR_SHARE
        a = odds * look_up(tables.values, shares + 4 * A, seen, CONTEXTS)
        c = odds * look_up(tables.values, shares + 4 * C, seen, CONTEXTS)
        g = odds * look_up(tables.values, shares + 4 * G, seen, CONTEXTS)
        t = odds * look_up(tables.values, shares + 4 * T, seen, CONTEXTS)
    return a, c, g, t


@inline
def shared_error_rate(tables: Tables, call: BaseCall) -> float:
    """The rate of the errors that both mates show. A pair that is mapped wrongly is one such."""
    misplaced = min(_entry(tables, call, section.LEAST_ODDS + call.mapq), 0.75)
    return max(_entry(tables, call, section.SHARED_ERROR), misplaced)


@inline
def damage_rates(tables: Tables, call: BaseCall) -> ByBase:
    """The chance that each base was deaminated, on the reference strand."""
    reverse = call.covariate_key & REVERSE_STRAND != 0
    start = section.START_DAMAGE + _on_curve(call.cycle, REACH, reverse)
    end = int(_entry(tables, call, section.END_TABLE + call.length))
    end += _on_curve(call.distance_to_fragment_end, REACH, not reverse)
    start_c, start_g = _from_one_end(tables, call, start)
    end_c, end_g = _from_one_end(tables, call, end)
    c, g = start_c + end_c - start_c * end_c, start_g + end_g - start_g * end_g
    if not tables.is_simple and _entry(tables, call, section.NEARER_ONLY):
        inward = _inward(call)
        by_end = _in_range(call.distance_to_fragment_end - inward) < _in_range(call.cycle + inward)
        c, g = where(by_end, end_c, start_c), where(by_end, end_g, start_g)
    return c - c, c, g, g - g


@inline
def _from_one_end(tables: Tables, call: BaseCall, offset: int) -> tuple[Any, Any]:
    """The damage rates of C and of G that one end causes."""
    c, g = _entries(tables, call, offset), _entries(tables, call, offset + DAMAGE_CURVE)
    if tables.tells_cpg:
        offset += section.AT_CPG
        c = where(call.code & packed.CPG_IF_C != 0, _entries(tables, call, offset), c)
        g = where(
            call.code & packed.CPG_IF_G != 0, _entries(tables, call, offset + DAMAGE_CURVE), g
        )
    return c, g


@inline
def _in_range(distance: Any) -> Any:
    return minimum(maximum(distance, 0), MAX_DISTANCE)


@inline
def chance_of_error(tables: Tables, observation: int, true_base: int) -> float:
    """The error rate, plus the damage that leads from ``true_base`` to the base seen.

    This is for methods that know only an error rate.
    """
    call = base_call_of(observation)
    odds, damage = error_odds(tables, call), 0.0
    if true_base ^ TRANSITION == packed.base_of(observation):
        damage = damage_rates(tables, call)[true_base]
    return min((odds + damage) / (1 + odds), MAX_ODDS / (1 + MAX_ODDS))
