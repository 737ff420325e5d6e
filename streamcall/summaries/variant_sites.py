"""The sites at which a sample's reads plainly show a variant, for summaries that fit no model."""

import numpy as np

from streamcall.jit import kernel
from streamcall.jit.vector_memory import load_inside
from streamcall.jit.vector_rows import empty_rows
from streamcall.jit.vectors import WIDTH, bits_of, lowest_bit
from streamcall.likelihood.sites import count_bases
from streamcall.pileup.pileup import SEEN_VARIANT, Pileup
from streamcall.support.arrays import Table, columns, shrink

VARIANT_SITE = columns(
    locus=np.int64,
    place=np.int32,  # in the pileup
    sample=np.int32,
    references=np.int32,  # reads that show the reference's base
    transversions=np.int32,  # reads that show the commoner of the two
)


def variant_sites(pileup: Pileup, sample_index: int) -> Table:
    """Those with SEEN_VARIANT, inside the regions."""
    sites = np.empty(len(pileup.loci), VARIANT_SITE)
    return shrink(sites, _find(pileup, sample_index, sites))


@kernel
def _find(pileup: Pileup, sample_index: int, sites: Table) -> int:
    counts, found = empty_rows(4, np.int32), 0
    for start in range(0, len(pileup.loci), WIDTH):
        marked = bits_of(load_inside(pileup.seen[sample_index], start) & SEEN_VARIANT != 0)
        if marked:
            count_bases(pileup, sample_index, start, counts)
        while marked:
            step, marked = lowest_bit(marked), marked & (marked - 1)
            site, base = sites[found], pileup.reference[start + step]
            site.locus, site.place = pileup.loci[start + step], start + step
            site.sample, site.references = sample_index, counts[base, step]
            site.transversions = max(counts[base ^ 1, step], counts[base ^ 3, step])
            found += pileup.depths[sample_index, start + step] > 0
    return found
