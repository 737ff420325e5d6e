"""The base likelihood under a run's error models: what each molecule says about each allele."""

from typing import NamedTuple

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.likelihood.base_likelihood import (
    ByBase,
    allele_likelihoods,
    both_mates,
    sequenced,
    with_shared_error,
)
from streamcall.likelihood.rates import (
    base_odds,
    damage_rates,
    error_odds_by_base,
    shared_error_rate,
)
from streamcall.likelihood.tables import Tables
from streamcall.pileup.listing import Observations
from streamcall.pileup.observations import MASKED, OVERLAP, BaseCall, base_call_of, base_of
from streamcall.support.arrays import Floats, Integers


@inline
def without_damage(tables: Tables, call: BaseCall) -> ByBase:
    """E(b): the chance of what was read, if the molecule held each base after any damage."""
    odds = error_odds_by_base(tables, call, base_odds(tables, call, call.code, 0))
    return sequenced(base_of(call.code), odds)


@inline
def with_mate(tables: Tables, call: BaseCall, own: ByBase, mates: ByBase) -> ByBase:
    """E(b) where mates overlap, from that of ``call`` alone and that of its mate."""
    return with_shared_error(both_mates(own, mates), shared_error_rate(tables, call))


@inline
def with_damage(tables: Tables, call: BaseCall, undamaged: ByBase) -> ByBase:
    """The likelihood L(b) of each allele, from E(b), which leaves damage out."""
    return allele_likelihoods(undamaged, damage_rates(tables, call))


@inline
def as_read(observations: Observations, entry: int, tables: Tables) -> ByBase:
    """E(b) of one listed molecule: the chance of what it and any mate read, before damage."""
    call = base_call_of(observations.values[entry])
    values = without_damage(tables, call)
    if observations.values[entry] & OVERLAP:
        mates = without_damage(tables, base_call_of(observations.mates[entry]))
        values = with_mate(tables, call, values, mates)
    return values


class Molecules(NamedTuple):
    """P(molecule | allele) for the molecules of each site and sample."""

    likelihoods: Floats  # (molecules, 4)
    starts: Integers  # (sites * samples + 1,)


NO_MOLECULES = Molecules(np.empty((0, 4)), np.empty(0, np.int64))  # as in a gVCF


def molecules_of(observations: Observations, tables: Tables) -> Molecules:
    """The likelihood of each allele for each observation. A masked one has 1 for all four."""
    likelihoods = np.ones((len(observations.values), 4))
    _fill_likelihoods(observations, tables, likelihoods)
    return Molecules(likelihoods, observations.starts)


@kernel
def _fill_likelihoods(observations: Observations, tables: Tables, likelihoods: Floats) -> None:
    for entry in range(len(likelihoods)):
        if observations.values[entry] & MASKED:
            continue
        call = base_call_of(observations.values[entry])
        values = with_damage(tables, call, as_read(observations, entry, tables))
        for base in range(4):
            likelihoods[entry, base] = values[base]
