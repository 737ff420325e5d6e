"""Sites: the places to call, with each sample's likelihoods and counts."""

from typing import NamedTuple

import numpy as np

from streamcall.jit import kernel
from streamcall.model.likelihoods import site_likelihoods
from streamcall.model.tables import Tables
from streamcall.pileup.build import Pileup, cell_of
from streamcall.pileup.observations import VOID, base_of
from streamcall.reads.panel.sites import NOT_LISTED, Listed
from streamcall.support.arrays import Bytes, Floats, Integers, Table, columns
from streamcall.support.dna import GENOTYPES

ANY_BASE = 0b1111
UNCOVERED = -1

SITE = columns(
    locus=np.int64,
    length=np.uint32,  # above 1 for a stretch without reads, in a gVCF
    reference=np.uint8,
    allowed=np.uint8,  # the bit 1 << base for each allele that may be called
)
SAMPLE = columns(
    log_likelihoods=(np.float32, GENOTYPES),  # natural logs, the largest 0
    counts=(np.int32, 4),  # of each base, without the void ones
    depth=np.int32,
    ploidy=np.uint8,  # less the haplotypes that lack the site
    deleted=np.uint8,  # those
)


class Sites(NamedTuple):
    table: Table  # (sites,) of SITE, by locus
    samples: Table  # (sites, samples) of SAMPLE
    listed: Listed = NOT_LISTED  # a row for each site, if they come from --alleles

    def part(self, start: int, end: int) -> "Sites":
        return Sites(self.table[start:end], self.samples[start:end], self.listed.part(start, end))


def site_table(loci: Integers, reference: Bytes) -> Table:
    table = np.empty(len(loci), SITE)
    table["locus"], table["length"] = loci, 1
    table["reference"], table["allowed"] = reference, ANY_BASE
    return table


def places_in(pileup: Pileup, loci: Integers) -> Integers:
    """The pileup's site for each locus, or UNCOVERED."""
    places = pileup.loci.searchsorted(loci)
    return np.where(np.append(pileup.loci, -1)[places] == loci, places, UNCOVERED)


def describe_samples(pileup: Pileup, tables: Tables, places: Integers, ploidy: Bytes) -> Table:
    """A Table of SAMPLE, shaped like ``ploidy``: (places, samples)."""
    samples = np.zeros(ploidy.shape, SAMPLE)
    samples["ploidy"] = ploidy
    # NumPy takes logs of a whole array several times as fast as a kernel takes them one by one.
    products = np.ones((*ploidy.shape, GENOTYPES))
    _describe(pileup, tables, places, products, samples)
    _add_logs(np.log(products, out=products), samples)
    return samples


@kernel
def _describe(
    pileup: Pileup, tables: Tables, places: Integers, products: Floats, samples: Table
) -> None:
    for index in range(len(places)):
        if places[index] == UNCOVERED:
            continue
        for column in range(samples.shape[1]):
            sample, cell = samples[index, column], cell_of(pileup, places[index], column)
            sample.depth = pileup.ends[cell] - pileup.starts[cell]
            if sample.depth > 0 and site_likelihoods(pileup, tables, cell, products[index, column]):
                for genotype in range(GENOTYPES):
                    sample.log_likelihoods[genotype] = products[index, column, genotype]
                    products[index, column, genotype] = 1
            for observation in pileup.observations[pileup.starts[cell] : pileup.ends[cell]]:
                sample.counts[base_of(observation)] += observation & VOID == 0


@kernel
def _add_logs(logs: Floats, samples: Table) -> None:
    for index in range(samples.shape[0]):
        for column in range(samples.shape[1]):
            for genotype in range(GENOTYPES):
                samples[index, column].log_likelihoods[genotype] += logs[index, column, genotype]
