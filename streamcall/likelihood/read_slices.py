"""What the read slices of a site block say about each allele, a few slices at a time.

Few of a block's sites are wanted as a rule, and what costs most is done for those alone.
The values at the other sites mean nothing.
"""

from typing import NamedTuple

from streamcall.jit import inline
from streamcall.jit.vector_memory import looks_up_at_once
from streamcall.jit.vector_rows import Rows
from streamcall.jit.vectors import Mask, Vector, count_bits, lowest_bit, where
from streamcall.likelihood.base_likelihood import ByBase, sequenced
from streamcall.likelihood.molecules import with_mate
from streamcall.likelihood.rates import base_odds, error_odds_by_base
from streamcall.likelihood.tables import Tables
from streamcall.pileup.observations import MASKED, BaseCall, base_of
from streamcall.pileup.pileup import SILENT, base_calls_of
from streamcall.support.arrays import Table
from streamcall.support.dna import A, C, G, T

AT_A_TIME = 20  # no product of this many factors leaves the range of float64
ODDS_ROWS = AT_A_TIME + 2  # the first and the last may have their mates outside
_MOST_ONE_BY_ONE = 10


class SomeSlices(NamedTuple):
    """At most AT_A_TIME of one site block."""

    read_slices: Table  # all of the pileup's
    start: int
    end: int
    odds: Rows  # (ODDS_ROWS,) float32: the ``base_odds`` of each, from the one before ``start``


@inline
def fill_odds(slices: SomeSlices, tables: Tables, wanted: int) -> None:
    """``wanted`` has a bit for each of the block's sites."""
    read_slices, start, end, odds = slices
    for index in range(
        start - (read_slices[start].mate < 0), end + (read_slices[end - 1].mate > 0)
    ):
        read_slice, row = read_slices[index], index - start + 1
        call = base_calls_of(read_slice)
        if looks_up_at_once() or count_bits(wanted) > _MOST_ONE_BY_ONE:
            odds[row] = base_odds(tables, call, call.code, 0)
            continue
        odds[row], left = 1, wanted
        while left:
            step, left = lowest_bit(left), left & (left - 1)
            odds[row, step] = base_odds(tables, call, read_slice.codes[step], step)


@inline
def as_read(slices: SomeSlices, index: int, tables: Tables) -> tuple[BaseCall, ByBase]:
    """A read slice's bases, and E(b)."""
    to_mate, row = slices.read_slices[index].mate, index - slices.start + 1
    call = base_calls_of(slices.read_slices[index])
    own = undamaged(tables, call, slices.odds[row])
    if to_mate != 0:
        mate = base_calls_of(slices.read_slices[index + to_mate])
        mates = undamaged(tables, mate, slices.odds[row + to_mate])
        a, c, g, t = with_mate(tables, call, own, mates)
        met = mate.code & MASKED == 0
        a, c = where(met, a, own[A]), where(met, c, own[C])
        own = a, c, where(met, g, own[G]), where(met, t, own[T])
    return call, own


@inline
def undamaged(tables: Tables, call: BaseCall, odds: Vector) -> ByBase:
    """E(b) of a call alone, from its ``base_odds``."""
    return sequenced(base_of(call.code), error_odds_by_base(tables, call, odds))


@inline
def has_evidence(call: BaseCall) -> Mask:
    return call.code & (SILENT | MASKED) == 0


@inline
def evidence(call: BaseCall, values: ByBase) -> ByBase:
    """1 for all four at a site where the read slice has none."""
    has = has_evidence(call)
    a, c, g, t = values
    return where(has, a, 1), where(has, c, 1), where(has, g, 1), where(has, t, 1)
