"""The likelihoods of the ten genotypes at each site of a block: a product over its molecules.

Each is kept as a fraction and a power of two, so no depth makes it underflow. Moving powers of two
is exact, so a site's result does not depend on which block it fell in.

Few of a block's sites are wanted as a rule, and what costs most is done for those alone. The values
at the other sites mean nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from streamcall.jit import inline
from streamcall.jit.vector_memory import load, load_inside, looks_up_at_once
from streamcall.jit.vector_rows import Rows, empty_rows, in_quarters
from streamcall.jit.vectors import (
    WIDTH,
    Mask,
    Vector,
    convert,
    count_bits,
    lowest_bit,
    maximum,
    repeat,
    view,
    where,
)
from streamcall.likelihood.base_likelihood import ByBase, genotype_likelihood, sequenced
from streamcall.likelihood.contaminant.mixture import (
    AT_A_TIME,
    FRACTION_BITS,
    KEPT_ROWS,
    PAIRS,
    Contaminant,
    keep_slice,
    multiply_pairs,
    share_powers,
    sum_pairs,
    widened_quarter,
    with_own_damage,
)
from streamcall.likelihood.molecules import with_damage, with_mate
from streamcall.likelihood.rates import base_odds, error_odds_by_base
from streamcall.likelihood.tables import Tables
from streamcall.pileup.observations import MASKED, BaseCall, base_of
from streamcall.pileup.pileup import SILENT, Pileup, base_calls_of, slices_over
from streamcall.support.arrays import Floats, Table
from streamcall.support.dna import GENOTYPES, A, C, G, T

ODDS_ROWS = AT_A_TIME + 2  # the first and the last may have their mates outside
_MOST_ONE_BY_ONE = 10


ALLELE_ROWS, MIXED_ROWS = 4 * AT_A_TIME, KEPT_ROWS * AT_A_TIME
_QUARTER = WIDTH // 4
_BIAS = 1023
_FRACTION_BITS_32 = 23
_LEAST_POWER = -100  # keeps values clear of float32's subnormals, which are slow


class SomeSlices(NamedTuple):
    """At most AT_A_TIME read slices of one site block."""

    read_slices: Table  # all of the pileup's
    start: int
    end: int
    odds: Rows  # (ODDS_ROWS,) float32: the ``base_odds`` of each, from the one before ``start``


class Products(NamedTuple):
    """A site block's likelihoods, as fractions and powers of two with a row for each genotype."""

    fractions: Rows  # float32, from 1 to 2
    powers: Rows  # int32; the highest in each cell is 0


class Pairs(NamedTuple):
    """Like Products, with a row for each pair of the sample's genotype and a contaminant's."""

    fractions: Rows  # float64
    powers: Rows
    factors: int  # that each product will have


class Cells(NamedTuple):
    """Some sites of one sample's site block."""

    sample_index: int
    first_site: int  # of the block
    wanted: int  # a bit for each; what is found at the other sites means nothing


@inline
def genotype_likelihoods(
    pileup: Pileup, tables: Tables, cells: Cells, contaminant: Contaminant | None, out: Products
) -> None:
    """Fill ``out`` with the likelihoods of the ten genotypes in these cells.

    A kernel is compiled apart for a ``contaminant``, so the usual one holds none of its code.
    """
    fractions, odds = empty_rows(GENOTYPES, np.float64), empty_rows(ODDS_ROWS, np.float32)
    start_products(fractions, out)
    first, end = slices_over(pileup, cells.sample_index, cells.first_site)
    highest = repeat(np.int32(0))
    if contaminant is None:
        for start in range(first, end, AT_A_TIME):
            slices = SomeSlices(pileup.read_slices, start, min(start + AT_A_TIME, end), odds)
            _multiply(slices, tables, cells.wanted, fractions)
            highest = take_out_powers(fractions, out.powers, GENOTYPES)
    else:
        pairs = Pairs(empty_rows(PAIRS, np.float64), empty_rows(PAIRS, np.int32), end - first)
        start_pairs(pairs)
        for start in range(first, end, AT_A_TIME):
            slices = SomeSlices(pileup.read_slices, start, min(start + AT_A_TIME, end), odds)
            _multiply_pairs(slices, tables, cells.wanted, contaminant, pairs.fractions)
            rescale_pairs(pairs)
        kinds = load_inside(contaminant.kinds, cells.first_site)
        highest = finish_pairs(pairs, contaminant.priors, kinds, cells.wanted, fractions, out)
    finish_products(fractions, highest, out)


@inline
def start_products(fractions: Rows, out: Products) -> None:
    """Set each product to 1. ``fractions`` are float64 while they are multiplied."""
    for genotype in range(GENOTYPES):
        fractions[genotype], out.powers[genotype] = 1, 0


@inline
def finish_products(fractions: Rows, highest: Vector, out: Products) -> None:
    """Store the products in ``out``, scaled by ``highest``: what ``take_out_powers`` last gave."""
    for genotype in range(GENOTYPES):
        out.fractions[genotype] = convert(fractions[genotype], np.float32)
        out.powers[genotype] -= highest


@inline
def start_pairs(pairs: Pairs) -> None:
    for pair in range(PAIRS):
        pairs.fractions[pair], pairs.powers[pair] = 1, 0


@inline
def rescale_pairs(pairs: Pairs) -> None:
    """Call this after each AT_A_TIME factors."""
    if pairs.factors > AT_A_TIME:
        take_out_powers(pairs.fractions, pairs.powers, PAIRS)


@inline
def finish_pairs(
    pairs: Pairs, priors: Floats, kinds: Vector, wanted: int, fractions: Rows, out: Products
) -> Vector:
    """Sum the pairs into ``fractions``, ready for ``finish_products``. Returns its ``highest``."""
    if pairs.factors > AT_A_TIME:
        share_powers(pairs.fractions, pairs.powers, out.powers)
    sum_pairs(pairs.fractions, priors, kinds, wanted, fractions)
    return take_out_powers(fractions, out.powers, GENOTYPES)


@inline
def _multiply(slices: SomeSlices, tables: Tables, wanted: int, fractions: Rows) -> None:
    fill_odds(slices, tables, wanted)
    alleles = empty_rows(ALLELE_ROWS, np.float32)
    for index in range(slices.start, slices.end):
        call, undamaged = as_read(slices, index, tables)
        row = 4 * (index - slices.start)
        values = evidence(call, with_damage(tables, call, undamaged))
        alleles[row + A], alleles[row + C], alleles[row + G], alleles[row + T] = values
    multiply_alleles(alleles, slices.end - slices.start, wanted, fractions)


@inline
def fill_odds(slices: SomeSlices, tables: Tables, wanted: int) -> None:
    """Fill in the slices' ``odds``, at the sites whose bits are set in ``wanted``."""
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
    """A read slice's bases, and E(b): the chance of what it and any mate read, before damage."""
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
    """Where a read slice has a base that is neither silent nor masked."""
    return call.code & (SILENT | MASKED) == 0


@inline
def evidence(call: BaseCall, values: ByBase) -> ByBase:
    """The ``values``, but 1 for all four at each site where the read slice has no evidence."""
    has = has_evidence(call)
    a, c, g, t = values
    return where(has, a, 1), where(has, c, 1), where(has, g, 1), where(has, t, 1)


@inline
def multiply_alleles(alleles: Rows, count: int, wanted: int, fractions: Rows) -> None:
    """Multiply each genotype's ``fractions`` by the likelihoods of ``count`` read slices.

    ``alleles`` has L(b) in four rows for each of them.
    """
    for quarter in range(4):
        if wanted >> quarter * _QUARTER & (1 << _QUARTER) - 1:
            _multiply_quarter(alleles, count, quarter, fractions)


@inline
def _multiply_quarter(alleles: Rows, count: int, quarter: int, fractions: Rows) -> None:
    parts, totals = in_quarters(alleles), in_quarters(fractions)
    products = in_quarters(empty_rows(GENOTYPES, np.float64))
    for genotype in range(GENOTYPES):
        products[genotype] = totals[4 * genotype + quarter]
    for index in range(count):
        values = widened_quarter(parts, 4 * 4 * index + quarter)
        for genotype in range(GENOTYPES):
            products[genotype] *= genotype_likelihood(values, genotype)
    for genotype in range(GENOTYPES):
        totals[4 * genotype + quarter] = products[genotype]


@inline
def _multiply_pairs(
    slices: SomeSlices, tables: Tables, wanted: int, contaminant: Contaminant, pairs: Rows
) -> None:
    fill_odds(slices, tables, wanted)
    kept = empty_rows(MIXED_ROWS, np.float32)
    for index in range(slices.start, slices.end):
        call, undamaged = as_read(slices, index, tables)
        own = with_own_damage(tables, call, undamaged, contaminant.share)
        chances = load(contaminant.chances, index * WIDTH)
        keep_evidence(kept, index - slices.start, call, own, undamaged, chances)
    multiply_pairs(pairs, kept, slices.end - slices.start, wanted)


@inline
def keep_evidence(
    kept: Rows, index: int, call: BaseCall, own: ByBase, undamaged: ByBase, chances: Vector
) -> None:
    """Like ``keep_slice``, with factors of 1 where the read slice has no evidence."""
    chances = where(has_evidence(call), chances, 0)
    keep_slice(kept, index, evidence(call, own), evidence(call, undamaged), chances)


@inline
def take_out_powers(fractions: Rows, powers: Rows, count: int) -> Vector:
    """Move the powers of two of ``count`` rows of ``fractions`` to ``powers``.

    Returns the highest power in each cell.
    """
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
    """Fill ``values`` with the likelihoods as float32, the best from 1 to 2.

    Those far below it are raised to a least value, and lose their order.
    """
    for genotype in range(GENOTYPES):
        powers = maximum(products.powers[genotype], _LEAST_POWER) << _FRACTION_BITS_32
        values[genotype] = view(view(products.fractions[genotype], np.int32) + powers, np.float32)


@inline
def fill_log_likelihoods(products: Products, logs: Rows) -> None:
    """Fill ``logs`` with the natural logs of the likelihoods, the largest 0."""
    best = repeat(np.float32(0))
    for genotype in range(GENOTYPES):
        powers = convert(products.powers[genotype], np.float32)
        logs[genotype] = _log(products.fractions[genotype]) + powers * math.log(2)
        best = maximum(best, logs[genotype])
    for genotype in range(GENOTYPES):
        logs[genotype] -= best


@inline
def _log(fractions: Vector) -> Vector:
    """The natural log, by the series of 2 atanh((x - 1) / (x + 1)).

    From 1 to 2, it is as exact as float32.
    """
    ratio = (fractions - 1) / (fractions + 1)
    total = repeat(np.float32(0))
    for power in range(13, 0, -2):
        total = total * (ratio * ratio) + 2 / power
    return total * ratio
