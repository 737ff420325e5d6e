"""The likelihoods of the ten genotypes at each site of a block: a product over its molecules.

Each is kept as a fraction and a power of two, so no depth makes it underflow. Moving powers of two
is exact, so a site's result does not depend on which block it fell in.
"""

import math
from typing import NamedTuple

import numpy as np

from streamcall.jit import inline
from streamcall.jit.vector_memory import load
from streamcall.jit.vector_rows import Rows, empty_rows
from streamcall.jit.vectors import WIDTH, Mask, Vector, convert, maximum, repeat, view, where
from streamcall.likelihood.base_likelihood import ByBase, genotype_likelihood
from streamcall.likelihood.contaminant.mixture import (
    FRACTION_BITS,
    PAIRS,
    Contaminant,
    multiply_pairs,
    share_powers,
    sum_pairs,
    with_own_damage,
)
from streamcall.likelihood.molecules import with_damage, with_mate, without_damage
from streamcall.likelihood.tables import Tables
from streamcall.pileup.observations import MASKED, BaseCall
from streamcall.pileup.pileup import SILENT, Pileup, base_calls_of, slices_over
from streamcall.support.arrays import Table
from streamcall.support.dna import GENOTYPES, A, C, G, T

_SAFE_DEPTH = 20  # no product of this many factors leaves the range of float64
_BIAS = 1023
_FRACTION_BITS_32 = 23
_LEAST_POWER = -100  # keeps values clear of float32's subnormals, which are slow


class Products(NamedTuple):
    """Each has a row for each genotype."""

    fractions: Rows  # float32, from 1 to 2
    powers: Rows  # int32; the highest in each cell is 0


@inline
def genotype_likelihoods(
    pileup: Pileup,
    tables: Tables,
    cell: tuple[int, int],
    contaminant: Contaminant | None,
    out: Products,
) -> None:
    """In the block that holds a ``cell``: a sample and a site.

    A kernel is compiled apart for a ``contaminant``, so the usual one holds none of its code.
    """
    fractions = empty_rows(GENOTYPES, np.float64)
    for genotype in range(GENOTYPES):
        fractions[genotype], out.powers[genotype] = 1, 0
    first, end = slices_over(pileup, *cell)
    highest = repeat(np.int32(0))
    if contaminant is None:
        for start in range(first, end, _SAFE_DEPTH):
            for index in range(start, min(start + _SAFE_DEPTH, end)):
                call, undamaged = _as_read(pileup.read_slices, index, tables)
                alleles = _evidence(call, with_damage(tables, call, undamaged))
                for genotype in range(GENOTYPES):
                    fractions[genotype] *= genotype_likelihood(alleles, genotype)
            highest = _take_out_powers(fractions, out.powers, GENOTYPES)
    else:
        pairs = empty_rows(PAIRS, np.float64)
        _over_molecules(pileup.read_slices, (first, end), tables, contaminant, pairs, out.powers)
        sum_pairs(pairs, contaminant, cell[1] - cell[1] % WIDTH, fractions)
        highest = _take_out_powers(fractions, out.powers, GENOTYPES)
    for genotype in range(GENOTYPES):
        out.fractions[genotype] = convert(fractions[genotype], np.float32)
        out.powers[genotype] -= highest


@inline
def _over_molecules(
    read_slices: Table,
    rows: tuple[int, int],
    tables: Tables,
    contaminant: Contaminant,
    pairs: Rows,
    powers: Rows,
) -> None:
    """Fill in the ``pairs``, and for each of the sample's genotypes the power of two of its own."""
    own_powers = empty_rows(PAIRS, np.int32)
    for pair in range(PAIRS):
        pairs[pair], own_powers[pair] = 1, 0
    is_deep = rows[1] - rows[0] > _SAFE_DEPTH
    for start in range(rows[0], rows[1], _SAFE_DEPTH):
        for index in range(start, min(start + _SAFE_DEPTH, rows[1])):
            call, undamaged = _as_read(read_slices, index, tables)
            own = with_own_damage(tables, call, undamaged, contaminant.share)
            chances = where(_has_evidence(call), load(contaminant.chances, index * WIDTH), 0)
            multiply_pairs(
                pairs,
                _evidence(call, own),
                _evidence(call, undamaged),
                convert(chances, np.float64),
            )
        if is_deep:
            _take_out_powers(pairs, own_powers, PAIRS)
    if is_deep:
        share_powers(pairs, own_powers, powers)


@inline
def _as_read(read_slices: Table, index: int, tables: Tables) -> tuple[BaseCall, ByBase]:
    """A read slice's bases, and E(b)."""
    read_slice = read_slices[index]
    base_call = base_calls_of(read_slice)
    own = without_damage(tables, base_call)
    if read_slice.mate != 0:
        mate = base_calls_of(read_slices[index + read_slice.mate])
        a, c, g, t = with_mate(tables, base_call, own, mate)
        met = mate.code & MASKED == 0
        a, c = where(met, a, own[A]), where(met, c, own[C])
        own = a, c, where(met, g, own[G]), where(met, t, own[T])
    return base_call, own


@inline
def _has_evidence(call: BaseCall) -> Mask:
    return call.code & (SILENT | MASKED) == 0


@inline
def _evidence(call: BaseCall, values: ByBase) -> ByBase:
    """As float64, and 1 for all four at a site where the read slice has no evidence."""
    has_evidence = _has_evidence(call)
    return (
        convert(where(has_evidence, values[A], 1), np.float64),
        convert(where(has_evidence, values[C], 1), np.float64),
        convert(where(has_evidence, values[G], 1), np.float64),
        convert(where(has_evidence, values[T], 1), np.float64),
    )


@inline
def _take_out_powers(fractions: Rows, powers: Rows, count: int) -> Vector:
    """Of so many rows. Returns the highest in each cell."""
    highest = repeat(np.int32(-(1 << 31)))
    for genotype in range(count):
        bits = view(fractions[genotype], np.int64)
        powers[genotype] += convert(bits >> FRACTION_BITS, np.int32) - _BIAS
        bits = bits & ((1 << FRACTION_BITS) - 1) | _BIAS << FRACTION_BITS
        fractions[genotype] = view(bits, np.float64)
        highest = maximum(highest, powers[genotype])
    return highest


@inline
def fill_rough_likelihoods(products: Products, values: Rows) -> None:
    """The best is from 1 to 2. Those far below it are raised to a floor, and lose their order."""
    for genotype in range(GENOTYPES):
        powers = maximum(products.powers[genotype], _LEAST_POWER) << _FRACTION_BITS_32
        values[genotype] = view(view(products.fractions[genotype], np.int32) + powers, np.float32)


@inline
def fill_log_likelihoods(products: Products, logs: Rows) -> None:
    """Natural logs, the largest 0."""
    best = repeat(np.float32(0))
    for genotype in range(GENOTYPES):
        powers = convert(products.powers[genotype], np.float32)
        logs[genotype] = _log(products.fractions[genotype]) + powers * math.log(2)
        best = maximum(best, logs[genotype])
    for genotype in range(GENOTYPES):
        logs[genotype] -= best


@inline
def _log(fractions: Vector) -> Vector:
    """Twice the series of atanh((x - 1) / (x + 1)). From 1 to 2, it is as exact as float32."""
    ratio = (fractions - 1) / (fractions + 1)
    total = repeat(np.float32(0))
    for power in range(13, 0, -2):
        total = total * (ratio * ratio) + 2 / power
    return total * ratio
