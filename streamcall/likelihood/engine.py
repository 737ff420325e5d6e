"""A first look at every site: what it says about theta, and whether it may be a variant."""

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
    repeat,
    where,
)
from streamcall.likelihood.bins import find_bins, with_base
from streamcall.likelihood.genotype_likelihoods import (
    Products,
    fill_log_likelihoods,
    fill_rough_likelihoods,
    multiply,
)
from streamcall.likelihood.sites import SAMPLE, count_bases, fill_sample
from streamcall.likelihood.tables import Tables
from streamcall.pileup.pileup import SEEN_WEAK, Pileup
from streamcall.support.arrays import Flags, Integers, Table, columns, shrink
from streamcall.support.dna import GENOTYPES, N

CONFIDENT_DEPTH = 7

EVIDENCE = columns(
    values=(np.float32, GENOTYPES),  # likelihoods, up to a factor
    site=np.int32,
    bin=np.int32,
)


class SiteLikelihoods(NamedTuple):
    """One sample's tile."""

    pileup: Pileup
    evidence: Table  # of EVIDENCE

    def where(self, is_kept: Flags) -> "SiteLikelihoods":
        pileup = self.pileup._replace(depths=self.pileup.depths * is_kept)
        return SiteLikelihoods(pileup, self.evidence[is_kept[self.evidence["site"]]])


class CandidateSites(NamedTuple):
    """The sites of a tile that may vary."""

    places: Integers
    samples: Table | None = None  # (places, samples) of SAMPLE, but for the ploidy, if at hand


class SiteBlock(NamedTuple):
    """One sample's site block, as vectors of int32."""

    depth: Vector
    seen: Vector
    reference: Vector


@inline
def site_block_at(pileup: Pileup, site: int) -> SiteBlock:
    return SiteBlock(
        load_inside(pileup.depths, site),
        convert(load_inside(pileup.seen, site), np.int32),
        convert(load_inside(pileup.reference, site), np.int32),
    )


@inline
def is_confident_hom_ref(cells: SiteBlock) -> Mask:
    """Whether many good bases agree with each other and with the reference, if it is known.

    Most sites are so. They need no call, and for theta and the prior it is enough to know that each
    base halves a heterozygote's likelihood.
    """
    depth, seen, reference = cells
    agrees = (seen == 1 << reference) | (reference == N)
    return agrees & (depth >= CONFIDENT_DEPTH) & (seen & (seen - 1) == 0) & (seen != SEEN_WEAK)


class _Found(NamedTuple):
    evidence: Table
    places: Integers
    samples: Table


def weigh_sites(
    pileup: Pileup, tables: Tables, margin: float, *, for_theta: bool
) -> tuple[Table, CandidateSites]:
    """For one sample. If ``for_theta``, the EVIDENCE of each covered site that is not plain.

    A site is suspect where another genotype has ``margin`` times the reference's likelihood.
    """
    mismatches = np.count_nonzero(pileup.has_mismatch())  # `differs` in the kernel: all suspects
    found = _Found(
        np.empty(len(pileup.loci) * for_theta, EVIDENCE),
        np.empty(mismatches, np.int64),
        np.empty(mismatches, SAMPLE),
    )
    likelihoods, candidates = _weigh(pileup, tables, margin, for_theta, found)
    places, samples = shrink(found.places, candidates), shrink(found.samples, candidates)
    return shrink(found.evidence, likelihoods), CandidateSites(places, samples[:, None])


@kernel
def _weigh(
    pileup: Pileup, tables: Tables, margin: float, for_theta: bool, out: _Found
) -> tuple[int, int]:
    products = Products(empty_rows(GENOTYPES, np.float32), empty_rows(GENOTYPES, np.int32))
    values = empty_rows(GENOTYPES, np.float32)
    likelihoods = candidates = 0
    for site in range(0, len(pileup.loci), WIDTH):
        cells = site_block_at(pileup, site)
        differs = (cells.seen & ~(SEEN_WEAK | 1 << cells.reference) != 0) & (cells.reference != N)
        wanted = bits_of((cells.depth > 0) & ~is_confident_hom_ref(cells) & (differs | for_theta))
        if wanted == 0:
            continue
        multiply(pileup, tables, 0, site, products)
        fill_rough_likelihoods(products, values)
        may_vary = wanted & bits_of(differs & _has_rival(values, cells.reference, margin))
        if may_vary:
            _add_suspects(pileup, site, may_vary, products, out, candidates)
            candidates += count_bits(may_vary)
        if for_theta:
            _add_evidence(site, wanted, values, cells.reference, out.evidence, likelihoods)
            likelihoods += count_bits(wanted)
    return likelihoods, candidates


@inline
def _has_rival(values: Rows, reference: Vector, margin: float) -> Mask:
    least, rivals = with_base(values, reference, 0) * margin, repeat(np.int32(0))
    for genotype in range(GENOTYPES):
        rivals = where(values[genotype] >= least, rivals + 1, rivals)
    return rivals > 1


@inline
def _add_suspects(
    pileup: Pileup, site: int, chosen: int, products: Products, out: _Found, row: int
) -> None:
    """``chosen`` has a bit for each, in the site block that starts at ``site``."""
    logs, counts = empty_rows(GENOTYPES, np.float32), empty_rows(4, np.int32)
    fill_log_likelihoods(products, logs)
    count_bases(pileup, 0, site, counts)
    while chosen:
        step, sample = lowest_bit(chosen), out.samples[row]
        fill_sample(sample, logs, counts, step)
        out.places[row], sample.depth, sample.deleted = (
            site + step,
            pileup.depths[0, site + step],
            0,
        )
        row, chosen = row + 1, chosen & (chosen - 1)


@inline
def _add_evidence(
    site: int, chosen: int, values: Rows, reference: Vector, evidence: Table, row: int
) -> None:
    bins = empty_rows(1, np.int32)
    bins[0] = find_bins(values, reference)
    while chosen:
        step, own = lowest_bit(chosen), evidence[row]
        own.site, own.bin = site + step, bins[0, step]
        for genotype in range(GENOTYPES):
            own.values[genotype] = values[genotype, step]
        row, chosen = row + 1, chosen & (chosen - 1)
