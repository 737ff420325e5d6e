"""What one observation says about each of the four bases: damage first, then sequencing error.

With E(b) the chance of the base seen if the molecule holds b, and D(b) the chance that damage
has turned b into its transition b':

    L(b) = (1 - D(b)) E(b) + D(b) E(b')

Only ratios matter, so E is scaled to be 1 for the base seen. That leaves the odds of an error,
which are a product of table entries: no log, exp or division per base.
"""

from typing import Any

import numpy as np

from streamcall.jit import inline
from streamcall.model import tables as section
from streamcall.model.damage import REACH
from streamcall.model.recalibration import MIN_ERROR
from streamcall.model.tables import Tables
from streamcall.pileup import observations as packed
from streamcall.support.dna import TRANSITION
from streamcall.support.quads import Quad, load, repeat, transitions, unpack

# In the tables' own type, which spares converting. Higher odds could overflow a product.
MAX_ODDS: Any = np.float32(99)
_LEAST_ODDS: Any = np.float32(MIN_ERROR)


@inline
def _entry(tables: Tables, observation: int, column: int) -> float:
    return tables.values[np.uint64(tables.row_starts[packed.lane_of(observation)] + column)]


@inline
def _entries(tables: Tables, observation: int, column: int) -> Quad:
    return load(tables.values, tables.row_starts[packed.lane_of(observation)] + column)


@inline
def error_odds(tables: Tables, observation: int) -> float:
    odds = _entry(tables, observation, section.QUALITY_ODDS + packed.quality_of(observation))
    odds *= _entry(tables, observation, section.CYCLE_ODDS + packed.near_of(observation))
    odds *= _entry(tables, observation, section.CONTEXT_ODDS + packed.context_of(observation))
    if tables.is_simple:
        return min(odds, MAX_ODDS) if odds > _LEAST_ODDS else _LEAST_ODDS
    odds *= _entry(tables, observation, section.MAPQ_ODDS + packed.mapq_of(observation))
    odds *= _entry(tables, observation, section.LENGTH_ODDS + packed.length_of(observation))
    least = _entry(tables, observation, section.LEAST_ODDS + packed.mapq_of(observation))
    return min(odds, MAX_ODDS) if odds > least else least


@inline
def without_damage(tables: Tables, observation: int) -> Quad:
    """E(b) for each base b."""
    base = 4 * packed.base_of(observation)
    shares = _entries(tables, observation, section.ERROR_SHARE + base)
    seen = _entries(tables, observation, section.IS_SEEN + base)
    return seen + repeat(error_odds(tables, observation)) * shares


@inline
def with_mate(tables: Tables, observation: int, mate: int) -> Quad:
    """E(b) for two readings of one molecule."""
    both = without_damage(tables, observation) * without_damage(tables, mate)
    a, c, g, t = unpack(both)
    both = both * repeat(1 / (a + c + g + t))
    shared = _entry(tables, observation, section.SHARED_ERROR)
    # Mates are misplaced together.
    shared = max(
        shared,
        min(_entry(tables, observation, section.LEAST_ODDS + packed.mapq_of(observation)), 0.75),
    )
    return both * repeat(1 - 4 * shared / 3) + repeat(shared / 3)


@inline
def damage_rates(tables: Tables, observation: int) -> Quad:
    """D(b) for each base b."""
    near, far = packed.near_of(observation), packed.far_of(observation)
    far_table = int(_entry(tables, observation, section.FAR_TABLE + packed.length_of(observation)))
    from_near = _entries(tables, observation, section.NEAR_DAMAGE + 4 * min(near, REACH - 1))
    from_far = _entries(tables, observation, far_table + 4 * min(far, REACH - 1))
    if not tables.is_simple and _entry(tables, observation, section.NEARER_ONLY):
        return from_far if far < near else from_near
    return from_near + from_far - from_near * from_far


@inline
def with_damage(tables: Tables, observation: int, undamaged: Quad) -> Quad:
    """L(b) for each base b, from E(b)."""
    return undamaged + damage_rates(tables, observation) * (transitions(undamaged) - undamaged)


@inline
def chance_of_error(tables: Tables, observation: int, true_base: int) -> float:
    """For methods that know only an error rate: it, plus the damage that leads to the base seen."""
    odds = error_odds(tables, observation)
    damage = unpack(damage_rates(tables, observation))[true_base]
    damage *= true_base ^ TRANSITION == packed.base_of(observation)
    return min((odds + damage) / (1 + odds), MAX_ODDS / (1 + MAX_ODDS))
