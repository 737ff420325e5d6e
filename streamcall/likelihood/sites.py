"""Sites: the places to call, with each sample's likelihoods and counts."""

from typing import NamedTuple

import numpy as np

from streamcall.config.outputs import SiteSet
from streamcall.genome.panel.sites import NO_KNOWN_ALLELES, KnownAlleles
from streamcall.jit import inline, kernel
from streamcall.jit.vector_memory import load, load_inside
from streamcall.jit.vector_rows import Rows, empty_rows
from streamcall.jit.vectors import WIDTH, Vector, bits_of, where
from streamcall.likelihood.contaminant.mixture import Contaminant
from streamcall.likelihood.contaminant.tiles import Contaminants
from streamcall.likelihood.genotype_likelihoods import (
    Cells,
    Products,
    fill_log_likelihoods,
    genotype_likelihoods,
)
from streamcall.likelihood.tables import Tables
from streamcall.pileup.context import class_of
from streamcall.pileup.listing import UNCOVERED
from streamcall.pileup.observations import MASKED
from streamcall.pileup.pileup import SILENT, Pileup, slices_over
from streamcall.support.arrays import Bytes, Floats, Integers, Row, Table, columns, join_tables
from streamcall.support.dna import GENOTYPES, N

ANY_BASE = 0b1111
_MOST_JOINED = 50_000  # cells

SITE = columns(
    locus=np.int64,
    length=np.uint32,  # above 1 for a stretch without reads, in a gVCF
    reference=np.uint8,
    context=np.uint8,  # as in Pileup
    is_spanned=np.bool_,  # as in RECORD
    is_repeat=np.bool_,  # a collapsed one
    has_reference_base=np.bool_,  # where it has none, a listed site's REF is its first allele
    site_set=np.uint8,  # the narrowest SiteSet that it may belong to
    allowed=np.uint8,  # the bit 1 << base for each allele that may be called
)
SAMPLE = columns(
    log_likelihoods=(np.float32, GENOTYPES),  # natural logs, the largest 0
    counts=(np.int32, 4),  # of each base, without the masked ones
    depth=np.int32,
    ploidy=np.uint8,  # less the haplotypes that lack the site
    deleted=np.uint8,  # those
)
# Of a site block's plain sites, for --all-sites: ALT, QUAL in tenths, and GQ.
PLAIN_CALLS = columns(
    others=(np.uint8, WIDTH), tenths=(np.uint8, WIDTH), qualities=(np.uint8, WIDTH)
)


class PlainSites(NamedTuple):
    """Sites of one sample that show only the reference, and need no row: see plain_sites.py.

    The arrays are of a whole tile's places, of which only those from ``start`` to ``end`` count.
    """

    start: int = 0
    end: int = 0
    loci: Integers = np.empty(0, np.int64)  # these three as in Pileup
    reference: Bytes = np.empty(0, np.uint8)
    contexts: Bytes = np.empty(0, np.uint8)
    depths: Integers = np.empty(0, np.int32)  # 0 where a site is not plain
    # (site blocks, GENOTYPES or two rivals, WIDTH) the reference's homozygote has 0
    log_likelihoods: Floats = np.empty((0, GENOTYPES, WIDTH), np.float32)
    calls: Table = np.empty(0, PLAIN_CALLS)  # (site blocks,) once the prior is known

    @property
    def size(self) -> int:
        return int(np.count_nonzero(self.depths[self.start : self.end]))

    def following(self, table: Table, rows: slice) -> "PlainSites":
        """Those that follow these rows, in the table of sites or records that they lie among."""
        if self.start == self.end:
            return self
        start, end = (
            int(self.loci.searchsorted(table["locus"][row])) if row < len(table) else self.end
            for row in rows.indices(len(table))[:2]
        )
        return self._replace(start=start, end=end)


NO_PLAIN_SITES = PlainSites()


class Sites(NamedTuple):
    """Places to call, with each sample's genotype likelihoods and base counts there."""

    table: Table  # (sites,) of SITE, by locus
    samples: Table  # (sites, samples) of SAMPLE
    listed: KnownAlleles = NO_KNOWN_ALLELES  # a row for each site, if they come from --alleles
    # (sites, samples) that the mapper made a SNP up: see mapper_artefacts.py. Or no rows.
    artefact_odds: Floats = np.empty((0, 0), np.float32)
    plain: PlainSites = NO_PLAIN_SITES  # between the rows

    def part(self, start: int, end: int) -> "Sites":
        rows = slice(start, end)
        listed, plain = self.listed.part(start, end), self.plain.following(self.table, rows)
        return Sites(self.table[rows], self.samples[rows], listed, self.artefact_odds[rows], plain)


def joined(parts: list[Sites]) -> list[Sites]:
    """The parts as one, if they are small and have nothing but rows. One call takes less Python."""
    has_more = any(len(one.listed.table) or one.plain.start < one.plain.end for one in parts)
    if len(parts) < 2 or has_more or sum(one.samples.size for one in parts) > _MOST_JOINED:
        return parts
    odds = [
        one.artefact_odds if len(one.artefact_odds) else np.zeros(one.samples.shape, np.float32)
        for one in parts
    ]
    table = join_tables(*(one.table for one in parts))
    samples = join_tables(*(one.samples for one in parts))
    return [Sites(table, samples, artefact_odds=np.concatenate(odds))]


def site_table(loci: Integers, reference: Bytes) -> Table:
    """A Table of SITE for these loci: candidate variants at which any base may be called."""
    table = np.zeros(len(loci), SITE)
    table["locus"], table["length"] = loci, 1
    table["reference"], table["allowed"] = reference, ANY_BASE
    table["has_reference_base"], table["site_set"] = reference != N, SiteSet.VARIANTS
    return table


def table_at(pileup: Pileup, places: Integers) -> Table:
    """The ``site_table`` of some sites of a pileup, with their contexts."""
    table = np.zeros(len(places), SITE)
    _fill_table(pileup, places, table)
    return table


@kernel
def _fill_table(pileup: Pileup, places: Integers, table: Table) -> None:
    for row in range(len(places)):
        site, place = table[row], places[row]
        site.locus, site.length = pileup.loci[place], 1
        site.reference, site.context = pileup.reference[place], pileup.contexts[place]
        site.has_reference_base, site.allowed = site.reference != N, ANY_BASE
        site.site_set = SiteSet.VARIANTS.value


@inline
def site_class(site: Row) -> int:
    """The class of a row of SITE, which is its row in a prior."""
    return class_of(site.reference, site.context)


def describe_samples(
    pileup: Pileup, tables: Tables, places: Integers, contaminants: Contaminants | None
) -> Table:
    """Each sample's likelihoods, counts and depth at these sites of the pileup.

    Returns a Table of SAMPLE, but for the ploidy; shape (places, samples).
    """
    samples = np.zeros((len(places), len(pileup.depths)), SAMPLE)
    if contaminants is None:
        _describe(pileup, tables, None, places, samples)
        return samples
    for index in range(len(pileup.depths)):
        own = np.zeros((len(places), 1), SAMPLE)
        _describe(pileup.of_sample(index), tables, contaminants.of_sample(index), places, own)
        samples[:, index] = own[:, 0]
    return samples


@kernel
def _describe(
    pileup: Pileup, tables: Tables, contaminant: Contaminant | None, places: Integers, out: Table
) -> None:
    products = Products(empty_rows(GENOTYPES, np.float32), empty_rows(GENOTYPES, np.int32))
    logs, counts = empty_rows(GENOTYPES, np.float32), empty_rows(4, np.int32)
    end = 0
    while end < len(places):
        first, end = end, end + 1
        if places[first] == UNCOVERED:
            continue
        origin, wanted = places[first] - places[first] % WIDTH, 1 << places[first] % WIDTH
        while end < len(places) and origin <= places[end] < origin + WIDTH:
            end, wanted = end + 1, wanted | 1 << places[end] - origin
        for sample_index in range(len(pileup.depths)):
            covered = wanted & bits_of(load_inside(pileup.depths[sample_index], origin) > 0)
            if covered == 0:
                continue
            cells = Cells(sample_index, origin, covered)
            genotype_likelihoods(pileup, tables, cells, contaminant, products)
            fill_log_likelihoods(products, logs)
            count_bases(pileup, sample_index, origin, counts)
            for index in range(first, end):
                site, sample = places[index], out[index, sample_index]
                if covered >> site - origin & 1:
                    fill_sample(sample, logs, counts, site - origin)
                    sample.depth = pileup.depths[sample_index, site]


@inline
def count_bases(pileup: Pileup, sample_index: int, site: int, counts: Rows) -> None:
    """Count each base in the site block of this cell, without the masked ones."""
    for base in range(4):
        counts[base] = 0
    first, end = slices_over(pileup, sample_index, site)
    for index in range(first, end):
        add_counts(load(pileup.read_slices[index].codes, 0), counts)


@inline
def add_counts(codes: Vector, counts: Rows) -> None:
    bases = codes & (SILENT | MASKED | 3)
    for base in range(4):
        counts[base] = where(bases == base, counts[base] + 1, counts[base])


@inline
def fill_sample(sample: Row, logs: Rows, counts: Rows, step: int) -> None:
    """Copy one step of a site block's log likelihoods and counts to a row of SAMPLE."""
    for genotype in range(GENOTYPES):
        sample.log_likelihoods[genotype] = logs[genotype, step]
    for base in range(4):
        sample.counts[base] = counts[base, step]
