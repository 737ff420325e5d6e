"""Which sites need their likelihoods worked out, and what is kept of them.

There are two kernels for that, with the same results: by_block.py and gathered.py.
"""

from typing import NamedTuple

import numpy as np

from streamcall.jit import inline
from streamcall.jit.vector_memory import load_inside
from streamcall.jit.vector_rows import Rows, empty_rows
from streamcall.jit.vectors import Mask, Vector, bits_of, convert, lowest_bit, repeat, where
from streamcall.likelihood.bins import find_bins, with_base
from streamcall.likelihood.genotype_likelihoods import Products, fill_log_likelihoods
from streamcall.likelihood.sites import fill_sample
from streamcall.pileup.context import is_cpg
from streamcall.pileup.pileup import SEEN_WEAK, Pileup
from streamcall.support.arrays import Bytes, Integers, Table, columns
from streamcall.support.dna import GENOTYPES, N

CONFIDENT_DEPTH = 7

SITE_LIKELIHOODS = columns(
    values=(np.float32, GENOTYPES),  # up to a factor
    site=np.int32,
    bin=np.int32,
)


class Wanted(NamedTuple):
    may_vary: Bytes  # (sites,) 1 where a site can be a candidate
    margin: float
    at_all_sites: bool


class Found(NamedTuple):
    likelihoods: Table  # of SITE_LIKELIHOODS
    places: Integers  # of the candidates
    samples: Table  # of SAMPLE, for each of those


class SiteBlock(NamedTuple):
    """One sample's WIDTH sites, as vectors of int32. The fields are as in Pileup."""

    depth: Vector
    seen: Vector
    reference: Vector
    is_cpg: Mask


@inline
def site_block_at(pileup: Pileup, site: int) -> SiteBlock:
    reference = convert(load_inside(pileup.reference, site), np.int32)
    return SiteBlock(
        load_inside(pileup.depths, site),
        convert(load_inside(pileup.seen, site), np.int32),
        reference,
        is_cpg(reference, convert(load_inside(pileup.contexts, site), np.int32)),
    )


@inline
def is_confident_hom_ref(block: SiteBlock) -> Mask:
    """Whether many good bases agree with each other and with the reference, if it is known.

    Most sites are so. They need no call, and their likelihoods follow from their depth alone:
    see ``of_matching_base``.
    """
    depth, seen, reference, _ = block
    agrees = (seen == 1 << reference) | (reference == N)
    return agrees & (depth >= CONFIDENT_DEPTH) & (seen & (seen - 1) == 0) & (seen != SEEN_WEAK)


@inline
def chosen_in(block: SiteBlock, may_vary: Mask, wanted: Wanted) -> int:
    """A bit for each site that needs its likelihoods."""
    return bits_of(
        (block.depth > 0) & ~is_confident_hom_ref(block) & (may_vary | wanted.at_all_sites)
    )


@inline
def has_rival(values: Rows, reference: Vector, margin: float) -> Mask:
    least, rivals = with_base(values, reference, 0) * margin, repeat(np.int32(0))
    for genotype in range(GENOTYPES):
        rivals = where(values[genotype] >= least, rivals + 1, rivals)
    return rivals > 1


class Chosen(NamedTuple):
    """Some of the WIDTH sites that vectors stand for."""

    sites: Rows  # one row: the place of each in the pileup
    bits: int


@inline
def add_candidates(
    pileup: Pileup, chosen: Chosen, products: Products, counts: Rows, out: Found, row: int
) -> None:
    """From this row on."""
    logs, left = empty_rows(GENOTYPES, np.float32), chosen.bits
    fill_log_likelihoods(products, logs)
    while left:
        step, sample = lowest_bit(left), out.samples[row]
        fill_sample(sample, logs, counts, step)
        out.places[row] = chosen.sites[0, step]
        sample.depth, sample.deleted = pileup.depths[0, chosen.sites[0, step]], 0
        row, left = row + 1, left & (left - 1)


@inline
def add_likelihoods(
    chosen: Chosen, values: Rows, reference: Vector, at_cpg: Mask, table: Table, row: int
) -> None:
    """From this row on."""
    bins, left = empty_rows(1, np.int32), chosen.bits
    bins[0] = find_bins(values, reference, at_cpg)
    while left:
        step, own = lowest_bit(left), table[row]
        own.site, own.bin = chosen.sites[0, step], bins[0, step]
        for genotype in range(GENOTYPES):
            own.values[genotype] = values[genotype, step]
        row, left = row + 1, left & (left - 1)
