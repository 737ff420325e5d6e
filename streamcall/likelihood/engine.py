"""Compute each sample's genotype likelihoods, and select candidate variant sites."""

from typing import NamedTuple

import numpy as np

from streamcall.genome.ploidy import Ploidy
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
from streamcall.likelihood.contaminant.mixture import Contaminant
from streamcall.likelihood.contaminant.tiles import Contaminants
from streamcall.likelihood.genotype_likelihoods import (
    Products,
    fill_log_likelihoods,
    fill_rough_likelihoods,
    genotype_likelihoods,
)
from streamcall.likelihood.sites import SAMPLE, count_bases, fill_sample
from streamcall.likelihood.tables import Tables
from streamcall.pileup.context import is_cpg
from streamcall.pileup.pileup import SEEN_WEAK, Pileup
from streamcall.support.arrays import Bytes, Flags, Integers, Table, columns, shrink
from streamcall.support.dna import GENOTYPES, N

CONFIDENT_DEPTH = 7
_FEW_SAMPLES = 8  # among more, likelihoods rule out too few of the sites with a mismatch

SITE_LIKELIHOODS = columns(
    values=(np.float32, GENOTYPES),  # up to a factor
    site=np.int32,
    bin=np.int32,
)


class SiteLikelihoods(NamedTuple):
    """One sample's, in one tile. Confidently homozygous sites need no row: see the pileup."""

    pileup: Pileup
    table: Table  # of SITE_LIKELIHOODS

    def where(self, is_kept: Flags) -> "SiteLikelihoods":
        pileup = self.pileup._replace(depths=self.pileup.depths * is_kept)
        return SiteLikelihoods(pileup, self.table[is_kept[self.table["site"]]])


class CandidateSites(NamedTuple):
    """The sites of a tile that may be variants."""

    places: Integers  # indexes into the pileup's sites
    samples: Table | None = None  # (places, samples) of SAMPLE, but for the ploidy, if at hand


class LikelihoodEngine(NamedTuple):
    ploidy: Ploidy
    at_all_sites: bool  # that are covered and diploid, as theta needs them
    # A site is a candidate if it has a mismatch, and another genotype has this share of the
    # reference's likelihood. None if no candidates are wanted.
    margin: float | None

    def compute(
        self, pileup: Pileup, tables: Tables, contaminants: Contaminants | None
    ) -> tuple[list[SiteLikelihoods], CandidateSites | None]:
        """Likelihoods by sample, and candidates: each only if it is wanted."""
        samples = len(pileup.depths)
        if not self.at_all_sites:
            if self.margin is None:
                return [], None
            if self.margin == 0 or samples > _FEW_SAMPLES:
                return [], CandidateSites(
                    np.flatnonzero(pileup.has_mismatch() & pileup.is_covered())
                )
        ploidy = None if self.ploidy.is_diploid else self.ploidy.at(pileup.loci)
        likelihoods, places = [], []
        for sample_index in range(samples):
            contaminant = contaminants.of_sample(sample_index) if contaminants else None
            own, candidates = self._of_sample(pileup.of_sample(sample_index), tables, contaminant)
            places.append(candidates.places)
            if self.at_all_sites:
                likelihoods.append(
                    own if ploidy is None else own.where(ploidy[:, sample_index] == 2)
                )
        if samples > 1:
            candidates = CandidateSites(np.unique(np.hstack(places)))
        return likelihoods, None if self.margin is None else candidates

    def _of_sample(
        self, pileup: Pileup, tables: Tables, contaminant: Contaminant | None
    ) -> tuple[SiteLikelihoods, CandidateSites]:
        may_vary = (
            np.zeros(len(pileup.loci), bool) if self.margin is None else pileup.has_mismatch()
        )
        room = np.count_nonzero(may_vary)
        found = _Found(
            np.empty(len(pileup.loci) * self.at_all_sites, SITE_LIKELIHOODS),
            np.empty(room, np.int64),
            np.empty(room, SAMPLE),
        )
        wanted = _Wanted(may_vary.view(np.uint8), self.margin or 0.0, self.at_all_sites)
        rows, candidates = _compute(pileup, tables, wanted, contaminant, found)
        places, samples = shrink(found.places, candidates), shrink(found.samples, candidates)
        likelihoods = SiteLikelihoods(pileup.without_bases(), shrink(found.likelihoods, rows))
        return likelihoods, CandidateSites(places, samples[:, None])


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


class _Wanted(NamedTuple):
    may_vary: Bytes  # (sites,) 1 where a site can be a candidate
    margin: float
    at_all_sites: bool


class _Found(NamedTuple):
    likelihoods: Table
    places: Integers
    samples: Table


@kernel
def _compute(
    pileup: Pileup, tables: Tables, wanted: _Wanted, contaminant: Contaminant | None, out: _Found
) -> tuple[int, int]:
    """For one sample. Returns the number of rows of likelihoods, and of candidates."""
    products = Products(empty_rows(GENOTYPES, np.float32), empty_rows(GENOTYPES, np.int32))
    values = empty_rows(GENOTYPES, np.float32)
    rows = candidates = 0
    for site in range(0, len(pileup.loci), WIDTH):
        block, may_vary = site_block_at(pileup, site), load_inside(wanted.may_vary, site) != 0
        is_uncertain = (block.depth > 0) & ~is_confident_hom_ref(block)
        chosen = bits_of(is_uncertain & (may_vary | wanted.at_all_sites))
        if chosen == 0:
            continue
        genotype_likelihoods(pileup, tables, (0, site), contaminant, products)
        fill_rough_likelihoods(products, values)
        rivalled = chosen & bits_of(may_vary & _has_rival(values, block.reference, wanted.margin))
        if rivalled:
            _add_candidates(pileup, site, rivalled, products, out, candidates)
            candidates += count_bits(rivalled)
        if wanted.at_all_sites:
            _add_likelihoods(site, chosen, values, block, out.likelihoods, rows)
            rows += count_bits(chosen)
    return rows, candidates


@inline
def _has_rival(values: Rows, reference: Vector, margin: float) -> Mask:
    least, rivals = with_base(values, reference, 0) * margin, repeat(np.int32(0))
    for genotype in range(GENOTYPES):
        rivals = where(values[genotype] >= least, rivals + 1, rivals)
    return rivals > 1


@inline
def _add_candidates(
    pileup: Pileup, site: int, chosen: int, products: Products, out: _Found, row: int
) -> None:
    """``chosen`` has a bit for each, in the block that starts at ``site``."""
    logs, counts = empty_rows(GENOTYPES, np.float32), empty_rows(4, np.int32)
    fill_log_likelihoods(products, logs)
    count_bases(pileup, 0, site, counts)
    while chosen:
        step, sample = lowest_bit(chosen), out.samples[row]
        fill_sample(sample, logs, counts, step)
        out.places[row] = site + step
        sample.depth, sample.deleted = pileup.depths[0, site + step], 0
        row, chosen = row + 1, chosen & (chosen - 1)


@inline
def _add_likelihoods(
    site: int, chosen: int, values: Rows, block: SiteBlock, table: Table, row: int
) -> None:
    bins = empty_rows(1, np.int32)
    bins[0] = find_bins(values, block.reference, block.is_cpg)
    while chosen:
        step, own = lowest_bit(chosen), table[row]
        own.site, own.bin = site + step, bins[0, step]
        for genotype in range(GENOTYPES):
            own.values[genotype] = values[genotype, step]
        row, chosen = row + 1, chosen & (chosen - 1)
