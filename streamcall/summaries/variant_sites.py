"""The sites at which a sample's reads plainly show a variant, for summaries that fit no model."""

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.jit.vector_memory import load_inside
from streamcall.jit.vectors import WIDTH, bits_of, count_bits, lowest_bit
from streamcall.pileup.observations import MASKED, base_of, quality_of
from streamcall.pileup.pileup import SEEN_VARIANT, SILENT, Pileup, slices_over
from streamcall.support.arrays import Bytes, Row, Table, columns, shrink

_GOOD_QUALITY = 20

VARIANT_SITE = columns(
    locus=np.int64,
    place=np.int32,  # in the pileup
    sample=np.int32,
    references=np.int32,  # reads that show the reference's base
    good=(np.int32, 4),  # bases of good quality, by base ^ reference: its own first
)


def variant_sites(pileup: Pileup) -> Table:
    """The cells in the regions that have SEEN_VARIANT, by sample, as a Table of VARIANT_SITE."""
    sites = np.empty(_count(pileup.seen.ravel()), VARIANT_SITE)
    return shrink(sites, _find(pileup, sites))


@kernel
def _count(seen: Bytes) -> int:
    count = 0
    for start in range(0, len(seen), WIDTH):
        count += count_bits(bits_of(load_inside(seen, start) & SEEN_VARIANT != 0))
    return count


@kernel
def _find(pileup: Pileup, sites: Table) -> int:
    found = 0
    for sample_index in range(len(pileup.depths)):
        for start in range(0, len(pileup.loci), WIDTH):
            marked = bits_of(load_inside(pileup.seen[sample_index], start) & SEEN_VARIANT != 0)
            while marked:
                place, marked = start + lowest_bit(marked), marked & (marked - 1)
                if pileup.depths[sample_index, place] > 0:
                    _fill(pileup, sample_index, place, sites[found])
                    found += 1
    return found


@inline
def _fill(pileup: Pileup, sample_index: int, place: int, site: Row) -> None:
    site.locus, site.place, site.sample = pileup.loci[place], place, sample_index
    site.references = site.good[0] = site.good[1] = site.good[2] = site.good[3] = 0
    first, end = slices_over(pileup, sample_index, place)
    for index in range(first, end):
        code = pileup.read_slices[index].codes[place % WIDTH]
        if code & (SILENT | MASKED) == 0:
            change = base_of(code) ^ pileup.reference[place]
            site.references += change == 0
            site.good[change] += quality_of(code) >= _GOOD_QUALITY
