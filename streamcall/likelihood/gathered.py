"""The likelihoods of one sample's uncertain sites, where those are few and far between.

The sites of several blocks are gathered into one vector, so that no arithmetic is spent on their
neighbours. Only a base's code, odds and damage rates are taken along. So this suits a tile whose
error model is plain, in which no mates overlap.
"""

from typing import NamedTuple

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.jit.vector_memory import load, load_inside, store
from streamcall.jit.vector_rows import Rows, empty_rows
from streamcall.jit.vectors import WIDTH, bits_of, convert, count_bits, lowest_bit, repeat
from streamcall.likelihood.base_likelihood import allele_likelihoods
from streamcall.likelihood.genotype_likelihoods import (
    ALLELE_ROWS,
    AT_A_TIME,
    Products,
    evidence,
    fill_rough_likelihoods,
    finish_products,
    multiply_alleles,
    start_products,
    take_out_powers,
    undamaged,
)
from streamcall.likelihood.rates import base_odds, damage_rates
from streamcall.likelihood.sites import add_counts
from streamcall.likelihood.tables import Tables
from streamcall.likelihood.uncertain_sites import (
    CONFIDENT_DEPTH,
    Chosen,
    Found,
    Wanted,
    add_candidates,
    add_likelihoods,
    chosen_in,
    has_rival,
    site_block_at,
)
from streamcall.pileup.context import is_cpg
from streamcall.pileup.observations import UNUSABLE, BaseCall
from streamcall.pileup.pileup import BaseStatus, Pileup, base_calls_of, slices_over
from streamcall.support.arrays import Table, columns
from streamcall.support.dna import GENOTYPES, A, C, G, T

# Each gathered site's first read slice is in the first layer, its second in the next, and so on.
_LAYER = columns(
    codes=(np.int16, WIDTH),
    odds=(np.float32, WIDTH),
    c_damage=(np.float32, WIDTH),
    g_damage=(np.float32, WIDTH),
)
_SITE, _REFERENCE, _CONTEXT, _MAY_VARY, _FACTS = range(5)  # the first serves as Chosen.sites


class _Gathered(NamedTuple):
    layers: Table  # of _LAYER
    facts: Rows  # int32


def suits(pileup: Pileup, tables: Tables) -> bool:
    """Whether gathering would give this tile the right result, and sooner than going by block."""
    is_plain = tables.is_simple and not tables.favours_bases
    is_deep = pileup.filter_counts[BaseStatus.USED] >= CONFIDENT_DEPTH * pileup.read_depths.size
    return bool(is_plain and is_deep and not pileup.filter_counts[BaseStatus.MERGED_WITH_MATE])


def compute_gathered(pileup: Pileup, tables: Tables, wanted: Wanted, out: Found) -> tuple[int, int]:
    """Fill ``out`` with one sample's likelihoods and candidates, in a tile that ``suits``.

    Returns the number of rows of likelihoods, and of candidates.
    """
    layers = np.zeros(np.diff(pileup.first_slices).max(initial=0), _LAYER)
    layers["codes"] = UNUSABLE
    return _compute(pileup, tables, wanted, layers, out)


@kernel
def _compute(
    pileup: Pileup, tables: Tables, wanted: Wanted, layers: Table, out: Found
) -> tuple[int, int]:
    plain = Tables(tables.row_starts, tables.values, True, False, tables.tells_cpg)  # less code
    gathered = _Gathered(layers, empty_rows(_FACTS, np.int32))
    for fact in range(_FACTS):
        gathered.facts[fact] = 0
    site = rows = candidates = 0
    while site < len(pileup.loci):
        site, count, height = _gather(pileup, plain, wanted, site, gathered)
        if count:
            chosen = Chosen(gathered.facts, (1 << count) - 1)
            own = _Gathered(layers[:height], gathered.facts)
            candidates += _settle(pileup, plain, wanted, own, chosen, out, (rows, candidates))
            rows += count * wanted.at_all_sites
    return rows, candidates


@inline
def _gather(
    pileup: Pileup, tables: Tables, wanted: Wanted, site: int, out: _Gathered
) -> tuple[int, int, int]:
    """Take the blocks from ``site`` on, while they fit.

    Returns the site that it came to, and how many sites and layers it has filled.
    """
    count = height = 0
    while site < len(pileup.loci):
        may_vary = load_inside(wanted.may_vary, site) != 0
        chosen = chosen_in(site_block_at(pileup, site), may_vary, wanted)
        if count + count_bits(chosen) > WIDTH:
            break
        if chosen:
            first, end = slices_over(pileup, 0, site)
            _take_bases(pileup.read_slices[first:end], tables, chosen, out.layers, count)
            height = max(height, end - first)
        while chosen:
            place, chosen = site + lowest_bit(chosen), chosen & (chosen - 1)
            out.facts[_SITE, count] = place
            out.facts[_REFERENCE, count] = pileup.reference[place]
            out.facts[_CONTEXT, count] = pileup.contexts[place]
            out.facts[_MAY_VARY, count] = wanted.may_vary[place]
            count += 1
        site += WIDTH
    return site, count, height


@inline
def _take_bases(read_slices: Table, tables: Tables, chosen: int, layers: Table, first: int) -> None:
    """Copy the bases at one block's ``chosen`` sites to the layers' cells from ``first`` on."""
    damage = empty_rows(2, np.float32)
    for index in range(len(read_slices)):
        read_slice, layer = read_slices[index], layers[index]
        call = base_calls_of(read_slice)
        _, damage[0], damage[1], _ = damage_rates(tables, call)
        cell, left = first, chosen
        while left:
            step, left = lowest_bit(left), left & (left - 1)
            code = layer.codes[cell] = read_slice.codes[step]
            layer.odds[cell] = base_odds(tables, call, code, step)
            layer.c_damage[cell], layer.g_damage[cell] = damage[0, step], damage[1, step]
            cell += 1


@inline
def _settle(
    pileup: Pileup,
    tables: Tables,
    wanted: Wanted,
    gathered: _Gathered,
    chosen: Chosen,
    out: Found,
    rows: tuple[int, int],
) -> int:
    """Work out the gathered sites, and empty the layers. Returns how many are candidates.

    ``rows`` are where the likelihoods and the candidates go in ``out``.
    """
    layers, facts = gathered
    products = Products(empty_rows(GENOTYPES, np.float32), empty_rows(GENOTYPES, np.int32))
    values, counts = empty_rows(GENOTYPES, np.float32), empty_rows(4, np.int32)
    _multiply(layers, tables, chosen.bits, products)
    fill_rough_likelihoods(products, values)
    is_rivalled = (facts[_MAY_VARY] != 0) & has_rival(values, facts[_REFERENCE], wanted.margin)
    rivalled = chosen.bits & bits_of(is_rivalled)
    if rivalled:
        counts[A] = counts[C] = counts[G] = counts[T] = 0
        for layer in layers:
            add_counts(load(layer.codes, 0), counts)
        add_candidates(pileup, Chosen(facts, rivalled), products, counts, out, rows[1])
    if wanted.at_all_sites:
        at_cpg = is_cpg(facts[_REFERENCE], facts[_CONTEXT])
        add_likelihoods(chosen, values, facts[_REFERENCE], at_cpg, out.likelihoods, rows[0])
    for layer in layers:
        store(layer.codes, 0, repeat(np.int16(UNUSABLE)))
    return count_bits(rivalled)


@inline
def _multiply(layers: Table, tables: Tables, wanted: int, out: Products) -> None:
    fractions, alleles = empty_rows(GENOTYPES, np.float64), empty_rows(ALLELE_ROWS, np.float32)
    start_products(fractions, out)
    highest = repeat(np.int32(0))
    for start in range(0, len(layers), AT_A_TIME):
        count = min(AT_A_TIME, len(layers) - start)
        for index in range(count):
            layer, row = layers[start + index], 4 * index
            call = BaseCall(convert(load(layer.codes, 0), np.int32), 0, 0, 0, 0, 0)
            damage = 0, load(layer.c_damage, 0), load(layer.g_damage, 0), 0
            as_read = undamaged(tables, call, load(layer.odds, 0))
            values = evidence(call, allele_likelihoods(as_read, damage))
            alleles[row + A], alleles[row + C], alleles[row + G], alleles[row + T] = values
        multiply_alleles(alleles, count, wanted, fractions)
        highest = take_out_powers(fractions, out.powers, GENOTYPES)
    finish_products(fractions, highest, out)
