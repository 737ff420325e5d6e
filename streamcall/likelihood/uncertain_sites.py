"""The likelihoods of one sample's uncertain sites, which are not plain, and what is kept of them.

``compute_by_block`` suits any tile. gathered.py has a shortcut with the same results.
"""

from typing import NamedTuple

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.jit.vector_memory import load_inside
from streamcall.jit.vector_rows import Rows, empty_rows
from streamcall.jit.vectors import (
    WIDTH,
    Mask,
    Vector,
    bits_of,
    convert,
    count_bits,
    lowest_bit,
    maximum,
    repeat,
    steps,
    view,
    where,
)
from streamcall.likelihood.contaminant.mixture import Contaminant
from streamcall.likelihood.genotype_likelihoods import (
    Cells,
    Products,
    fill_log_likelihoods,
    fill_rough_likelihoods,
    genotype_likelihoods,
)
from streamcall.likelihood.sites import count_bases, fill_sample
from streamcall.likelihood.tables import Tables
from streamcall.pileup.context import class_of, is_cpg
from streamcall.pileup.pileup import Pileup, differs
from streamcall.support.arrays import Integers, Table, columns
from streamcall.support.dna import GENOTYPE_OF, GENOTYPES, N

SITE_LIKELIHOODS = columns(
    values=(np.float32, GENOTYPES),  # up to a factor
    site=np.int32,
    bin=np.int32,
    site_class=np.int32,
)


# Support: heterozygotes over homozygotes, in eighths of an octave. Outside this range a site acts
# as a sure homozygote or a sure heterozygote for any theta.
_LEAST_SUPPORT, _MOST_SUPPORT = 2.0**-4, 2.0**28
_SUPPORT_SHIFT, _SUPPORT_BINS = 20, 8 * 32 + 1
# Doubt: the other homozygotes' share, in half octaves. Far down, it only matters to the prior,
# and only where the reference is among those others.
_LEAST_DOUBT, _LEAST_DOUBT_IF_REFERENCE = 2.0**-24, 2.0**-6
_DOUBT_SHIFT, _DOUBT_BINS = 22, 2 * 24 + 1
# Alleles are ranked by their homozygotes. At a deep heterozygous site those are all at the floor of
# the rough likelihoods, and then the heterozygotes must decide.
_HOMOZYGOTE_WEIGHT = 2.0**80
_USUAL_VARIANTS = 3e-4  # the prior of each other genotype, roughly


class Wanted(NamedTuple):
    """Which of one sample's likelihoods and candidates are asked for."""

    chosen: Integers  # (site blocks,) a bit for each site to work out
    margin: float  # as in LikelihoodEngine, but infinite if no candidates are wanted
    keeps_rows: bool


class Found(NamedTuple):
    """The arrays that a kernel fills with one sample's likelihoods and candidates."""

    likelihoods: Table  # of SITE_LIKELIHOODS
    places: Integers  # of the candidates
    samples: Table  # of SAMPLE, for each of those


SITE, SEEN, REFERENCE, CONTEXT, FACTS = range(5)  # a site's place, and what Pileup has of it


class Chosen(NamedTuple):
    """Some of the WIDTH sites that vectors stand for."""

    facts: Rows  # (FACTS,) int32
    bits: int


@kernel
def compute_by_block(
    pileup: Pileup, tables: Tables, wanted: Wanted, contaminant: Contaminant | None, out: Found
) -> tuple[int, int]:
    """Fill ``out`` with one sample's likelihoods and candidates, a site block at a time.

    Returns the number of rows of likelihoods, and of candidates.
    """
    products = Products(empty_rows(GENOTYPES, np.float32), empty_rows(GENOTYPES, np.int32))
    values, counts = empty_rows(GENOTYPES, np.float32), empty_rows(4, np.int32)
    facts = empty_rows(FACTS, np.int32)
    rows = candidates = 0
    for site in range(0, len(pileup.loci), WIDTH):
        chosen = Chosen(facts, int(np.int64(wanted.chosen[site // WIDTH])))
        if chosen.bits == 0:
            continue
        facts[SITE], facts[SEEN] = steps() + site, convert(load_inside(pileup.seen, site), np.int32)
        facts[REFERENCE] = convert(load_inside(pileup.reference, site), np.int32)
        facts[CONTEXT] = convert(load_inside(pileup.contexts, site), np.int32)
        genotype_likelihoods(pileup, tables, Cells(0, site, chosen.bits), contaminant, products)
        fill_rough_likelihoods(products, values)
        rivalled = with_rivals(chosen, values, wanted.margin)
        if rivalled:
            count_bases(pileup, 0, site, counts)
            add_candidates(pileup, Chosen(facts, rivalled), products, counts, out, candidates)
            candidates += count_bits(rivalled)
        if wanted.keeps_rows:
            add_likelihoods(chosen, values, out.likelihoods, rows)
            rows += count_bits(chosen.bits)
    return rows, candidates


@inline
def with_rivals(chosen: Chosen, values: Rows, margin: float) -> int:
    """A bit for each chosen site with a mismatch, and a genotype to rival the reference's.

    A rival has at least ``margin`` times its likelihood.
    """
    seen, reference = chosen.facts[SEEN], chosen.facts[REFERENCE]
    least, rivals = with_base(values, reference, 0) * margin, repeat(np.int32(0))
    for genotype in range(GENOTYPES):
        rivals = where(values[genotype] >= least, rivals + 1, rivals)
    return chosen.bits & bits_of(differs(seen, reference) & (rivals > 1))


@inline
def add_candidates(
    pileup: Pileup, chosen: Chosen, products: Products, counts: Rows, out: Found, row: int
) -> None:
    """Write the chosen sites to ``out`` as candidates, from this row on."""
    logs, left = empty_rows(GENOTYPES, np.float32), chosen.bits
    fill_log_likelihoods(products, logs)
    while left:
        step, sample = lowest_bit(left), out.samples[row]
        fill_sample(sample, logs, counts, step)
        out.places[row] = chosen.facts[SITE, step]
        sample.depth, sample.deleted = pileup.depths[0, chosen.facts[SITE, step]], 0
        row, left = row + 1, left & (left - 1)


@inline
def add_likelihoods(chosen: Chosen, values: Rows, table: Table, row: int) -> None:
    """Write the chosen sites' likelihoods and bins to ``table``, from this row on."""
    bins, left = empty_rows(2, np.int32), chosen.bits
    reference, context = chosen.facts[REFERENCE], chosen.facts[CONTEXT]
    bins[0] = find_bins(values, reference, is_cpg(reference, context))
    bins[1] = class_of(reference, context)
    while left:
        step, own = lowest_bit(left), table[row]
        own.site, own.bin, own.site_class = chosen.facts[SITE, step], bins[0, step], bins[1, step]
        for genotype in range(GENOTYPES):
            own.values[genotype] = values[genotype, step]
        row, left = row + 1, left & (left - 1)


@inline
def find_bins(values: Rows, reference: Vector, is_cpg: Mask) -> Vector:
    """The bin of each site's likelihoods. Sites in one say nearly the same about theta and prior.

    A bin is set by the site's class, the two likeliest alleles, and two ratios of likelihoods:

        support = the sum over heterozygotes / the sum over homozygotes
        doubt   = the sum over homozygotes other than the best / the sum over homozygotes

    Also scales ``values``, a site block's likelihoods by genotype, as the bins need.
    """
    first = second = repeat(np.int32(0))
    homozygous = heterozygous = best = top = partner = repeat(np.float32(0))
    for base in range(4):
        own = values[GENOTYPE_OF[base, base]]
        homozygous, best = homozygous + own, maximum(own, best)
        for other in range(base):
            heterozygous += values[GENOTYPE_OF[base, other]]
        rank = own * _HOMOZYGOTE_WEIGHT
        for other in range(4):
            rank += values[GENOTYPE_OF[base, other]]
        first, top = where(rank > top, base, first), maximum(rank, top)
    for step in range(1, 4):
        own = with_base(values, first, step)
        second, partner = where(own > partner, step, second), maximum(own, partner)

    scale = 1 / maximum(homozygous, heterozygous * (1 / _MOST_SUPPORT))
    support = _log_bin(heterozygous * scale, repeat(np.float32(_LEAST_SUPPORT)), _SUPPORT_SHIFT)
    is_reference = (reference == first) | (reference == N)
    least = where(is_reference, _LEAST_DOUBT_IF_REFERENCE, repeat(np.float32(_LEAST_DOUBT)))
    doubt = _log_bin((homozygous - best) * scale, least, _DOUBT_SHIFT)
    # A bin's likelihood is the sum of its sites', each over its own chance to turn up. A mismatch
    # turns up mostly as an error. Without this, errors would seem 1% commoner than they are.
    chance = with_base(values, where(is_reference, first, reference), 0)
    chance += _USUAL_VARIANTS * (homozygous + heterozygous)
    scale = where(is_reference, scale, 1 / chance)
    for genotype in range(GENOTYPES):
        values[genotype] *= scale
    kind = where(reference == N, N, reference ^ first)
    kind = where(is_cpg, kind + N + 1, kind) * _DOUBT_BINS + doubt
    return (kind * 16 + first * 4 + second) * _SUPPORT_BINS + support


@inline
def with_base(values: Rows, bases: Vector, step: int) -> Vector:
    """In each cell, the value of the genotype of its base and ``base ^ step``."""
    chosen = repeat(np.float32(0))
    for base in range(4):
        chosen = where(bases == base, values[GENOTYPE_OF[base, base ^ step]], chosen)
    return chosen


@inline
def _log_bin(values: Vector, least: Vector, shift: int) -> Vector:
    """Steps above ``least`` on a log scale, read off the bits of a float32."""
    return (view(maximum(values, least), np.int32) - view(least, np.int32)) >> shift
