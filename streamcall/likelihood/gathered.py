"""The likelihoods of one sample's uncertain sites, where those are few and far between.

The sites of several blocks are gathered into one vector, so that no arithmetic is spent on their
neighbours. Only a base's code, odds, rates and origin are taken along. So this suits a tile whose
error model is plain, in which no mates overlap.
"""

from typing import NamedTuple

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.jit.vector_memory import load, load_inside, store
from streamcall.jit.vector_rows import Rows, empty_rows
from streamcall.jit.vectors import WIDTH, bits_of, convert, count_bits, lowest_bit, repeat
from streamcall.likelihood.base_likelihood import ByBase, allele_likelihoods
from streamcall.likelihood.contaminant.mixture import (
    AT_A_TIME,
    PAIRS,
    Contaminant,
    multiply_pairs,
    own_damage_rates,
)
from streamcall.likelihood.genotype_likelihoods import (
    ALLELE_ROWS,
    MIXED_ROWS,
    Pairs,
    Products,
    evidence,
    fill_rough_likelihoods,
    finish_pairs,
    finish_products,
    keep_evidence,
    multiply_alleles,
    rescale_pairs,
    start_pairs,
    start_products,
    take_out_powers,
    undamaged,
)
from streamcall.likelihood.rates import base_odds, damage_rates
from streamcall.likelihood.sites import add_counts
from streamcall.likelihood.tables import Tables
from streamcall.likelihood.uncertain_sites import (
    CONTEXT,
    FACTS,
    REFERENCE,
    SEEN,
    SITE,
    Chosen,
    Found,
    Wanted,
    add_candidates,
    add_likelihoods,
    with_rivals,
)
from streamcall.pileup.observations import UNUSABLE, BaseCall
from streamcall.pileup.pileup import BaseStatus, Pileup, base_calls_of, slices_over
from streamcall.support.arrays import Integers, Row, Table, columns
from streamcall.support.dna import GENOTYPES, A, C, G, T

# Each gathered site's first read slice is in the first layer, its second in the next, and so on.
_LAYER = columns(
    codes=(np.int16, WIDTH),
    odds=(np.float32, WIDTH),
    c_damage=(np.float32, WIDTH),
    g_damage=(np.float32, WIDTH),
    chances=(np.float32, WIDTH),  # that the read is a contaminant's
)
_KIND, _FACTS = FACTS, FACTS + 1  # one more, of Contaminant.kinds


class _Gathered(NamedTuple):
    layers: Table  # of _LAYER
    chosen: Chosen


def suits(pileup: Pileup, tables: Tables) -> bool:
    """Whether gathering would give this tile the right result."""
    is_plain = tables.is_simple and not tables.favours_bases
    return bool(is_plain and not pileup.filter_counts[BaseStatus.MERGED_WITH_MATE])


def compute_gathered(
    pileup: Pileup, tables: Tables, wanted: Wanted, contaminant: Contaminant | None, out: Found
) -> tuple[int, int]:
    """Fill ``out`` with one sample's likelihoods and candidates, in a tile that ``suits``.

    Returns the number of rows of likelihoods, and of candidates.
    """
    heights = pileup.first_slices[1:] - pileup.first_slices[:-1]
    layers = np.zeros(heights.max(initial=0), _LAYER)
    return _compute(pileup, tables, wanted, contaminant, layers, out)


@kernel
def _compute(
    pileup: Pileup,
    tables: Tables,
    wanted: Wanted,
    contaminant: Contaminant | None,
    layers: Table,
    out: Found,
) -> tuple[int, int]:
    plain = Tables(tables.row_starts, tables.values, True, False, tables.tells_cpg)  # less code
    products = Products(empty_rows(GENOTYPES, np.float32), empty_rows(GENOTYPES, np.int32))
    values, counts = empty_rows(GENOTYPES, np.float32), empty_rows(4, np.int32)
    facts = empty_rows(_FACTS, np.int32)
    for fact in range(_FACTS):
        facts[fact] = 0
    site_block = rows = candidates = 0
    height = len(layers)
    while site_block < len(wanted.chosen):
        for layer in layers[:height]:
            store(layer.codes, 0, repeat(np.int16(UNUSABLE)))
        site_block, count, height = _gather(
            pileup, plain, contaminant, wanted.chosen, site_block, layers, facts
        )
        gathered = _Gathered(layers[:height], Chosen(facts, (1 << count) - 1))
        _multiply(gathered, plain, contaminant, products)
        fill_rough_likelihoods(products, values)
        rivalled = with_rivals(gathered.chosen, values, wanted.margin)
        if rivalled:
            counts[A] = counts[C] = counts[G] = counts[T] = 0
            for layer in gathered.layers:
                add_counts(load(layer.codes, 0), counts)
            add_candidates(pileup, Chosen(facts, rivalled), products, counts, out, candidates)
            candidates += count_bits(rivalled)
        if wanted.keeps_rows:
            add_likelihoods(gathered.chosen, values, out.likelihoods, rows)
            rows += count
    return rows, candidates


@inline
def _gather(
    pileup: Pileup,
    tables: Tables,
    contaminant: Contaminant | None,
    chosen: Integers,
    site_block: int,
    layers: Table,
    facts: Rows,
) -> tuple[int, int, int]:
    """Take the chosen sites of the blocks from this one on, while they fit.

    Returns the block that it came to, and how many sites and layers it has filled.
    """
    count = height = 0
    while True:
        skipped = lowest_bit(bits_of(load_inside(chosen, site_block) != 0) | 1 << WIDTH)
        site_block += skipped
        if site_block >= len(chosen):
            break
        bits = int(np.int64(chosen[site_block]))
        if count + count_bits(bits) > WIDTH:
            break
        first, end = slices_over(pileup, 0, site_block * WIDTH)
        for index in range(first, end):
            layer = layers[index - first]
            _take_bases(pileup.read_slices, index, tables, contaminant, bits, layer, count)
        height = max(height, end - first)
        while bits:
            place, bits = site_block * WIDTH + lowest_bit(bits), bits & (bits - 1)
            facts[SITE, count], facts[SEEN, count] = place, pileup.seen[0, place]
            facts[REFERENCE, count] = pileup.reference[place]
            facts[CONTEXT, count] = pileup.contexts[place]
            if contaminant is not None:
                facts[_KIND, count] = contaminant.kinds[place]
            count += 1
        site_block += 1
    return site_block, count, height


@inline
def _take_bases(
    read_slices: Table,
    index: int,
    tables: Tables,
    contaminant: Contaminant | None,
    chosen: int,
    layer: Row,
    cell: int,
) -> None:
    """Copy one read slice's bases at the ``chosen`` sites to a layer, from this cell on."""
    read_slice, damage = read_slices[index], empty_rows(2, np.float32)
    call = base_calls_of(read_slice)
    if contaminant is None:
        _, damage[0], damage[1], _ = damage_rates(tables, call)
    else:
        _, damage[0], damage[1], _ = own_damage_rates(tables, call, contaminant.share)
    while chosen:
        step, chosen = lowest_bit(chosen), chosen & (chosen - 1)
        code = layer.codes[cell] = read_slice.codes[step]
        layer.odds[cell] = base_odds(tables, call, code, step)
        layer.c_damage[cell], layer.g_damage[cell] = damage[0, step], damage[1, step]
        if contaminant is not None:
            layer.chances[cell] = contaminant.chances[index, step]
        cell += 1


@inline
def _multiply(
    gathered: _Gathered, tables: Tables, contaminant: Contaminant | None, out: Products
) -> None:
    layers, (facts, wanted) = gathered
    fractions, highest = empty_rows(GENOTYPES, np.float64), repeat(np.int32(0))
    start_products(fractions, out)
    if contaminant is None:
        alleles = empty_rows(ALLELE_ROWS, np.float32)
        for start in range(0, len(layers), AT_A_TIME):
            count = min(AT_A_TIME, len(layers) - start)
            for index in range(count):
                (call, own, _), row = _likelihoods_of(layers[start + index], tables), 4 * index
                own = evidence(call, own)
                alleles[row + A], alleles[row + C], alleles[row + G], alleles[row + T] = own
            multiply_alleles(alleles, count, wanted, fractions)
            highest = take_out_powers(fractions, out.powers, GENOTYPES)
    else:
        pairs = Pairs(empty_rows(PAIRS, np.float64), empty_rows(PAIRS, np.int32), len(layers))
        kept = empty_rows(MIXED_ROWS, np.float32)
        start_pairs(pairs)
        for start in range(0, len(layers), AT_A_TIME):
            count = min(AT_A_TIME, len(layers) - start)
            for index in range(count):
                layer = layers[start + index]
                call, own, as_read = _likelihoods_of(layer, tables)
                keep_evidence(kept, index, call, own, as_read, load(layer.chances, 0))
            multiply_pairs(pairs.fractions, kept, count, wanted)
            rescale_pairs(pairs)
        highest = finish_pairs(pairs, contaminant.priors, facts[_KIND], wanted, fractions, out)
    finish_products(fractions, highest, out)


@inline
def _likelihoods_of(layer: Row, tables: Tables) -> tuple[BaseCall, ByBase, ByBase]:
    """A layer's bases, with their L(b) and E(b)."""
    call = BaseCall(convert(load(layer.codes, 0), np.int32), 0, 0, 0, 0, 0)
    damage = 0, load(layer.c_damage, 0), load(layer.g_damage, 0), 0
    as_read = undamaged(tables, call, load(layer.odds, 0))
    return call, allele_likelihoods(as_read, damage), as_read
