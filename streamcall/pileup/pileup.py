"""The Pileup: the bases that were read at each site of a tile, which is a stretch of the genome.

Kernels work on WIDTH (16) neighbouring sites at once, as one vector: a *site block*. The part of
a read that lies over a block without a gap is a *read slice*, and a block's slices are stored one
after the other, in the order of the reads. A *cell* is one sample at one site.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.jit.vector_memory import load, store
from streamcall.jit.vectors import WIDTH, Vector, convert
from streamcall.pileup.observations import CODE, BaseCall
from streamcall.support.arrays import Bytes, Flags, Integers, Row, Table, columns
from streamcall.support.dna import N

# A code has an observation's CODE bits, and the sign bit. It is UNUSABLE, with all bits set, where
# the slice has no base to use. Where mates overlap, their slices are next to each other, and at
# each site the better base stands for the molecule. The other is SILENT, but keeps its code.
SILENT = ~CODE

READ_SLICE = columns(
    codes=(np.int16, WIDTH),
    covariate_key=np.int32,
    cycle=np.int16,  # these four as in BaseCall
    distance_to_fragment_end=np.int16,
    length=np.int16,
    mapq=np.uint8,
    mate=np.int8,  # 1 if the next read slice is the mate's, -1 if the one before, else 0
)

SEEN_WEAK = 1 << 4  # a base that is masked, of poor quality, or contradicted by its mate
SEEN_VARIANT = 1 << 5  # mismatches that damage cannot cause, too good and many for errors


class BaseStatus(IntEnum):
    """What became of each aligned base of the reads that were used."""

    USED = 0
    OVER_MAX_DEPTH = 1
    TRIMMED = 2
    UNKNOWN_BASE = 3
    LOW_BASEQ = 4
    MERGED_WITH_MATE = 5
    OUTSIDE_REGIONS = 6
    REFERENCE_BIAS = 7


class Pileup(NamedTuple):
    """The bases of all samples at the covered sites of a tile.

    Each sample has site blocks of its own: all of the first sample's, then the next one's.
    """

    loci: Integers  # (sites,)
    runs: Table  # of RUN: the same loci
    reference: Bytes  # (sites,)
    contexts: Bytes  # (sites,) BEFORE_G and AFTER_C; 0 in an organelle, which is not methylated
    depths: Integers  # (samples, sites) molecules; 0 outside the regions
    seen: Bytes  # (samples, sites) the bit 1 << base for each base with evidence, and SEEN_*
    read_slices: Table  # of READ_SLICE
    first_slices: Integers  # (site blocks + 1,)
    filter_counts: Integers  # (len(BaseStatus),)
    read_depths: Integers  # what ``depths`` would be if no site lay outside the regions
    span: tuple[int, int]  # the tile's first locus, and the one after its last

    def is_covered(self) -> Flags:
        """Whether any sample has a base, by site."""
        return in_any_sample(self.depths > 0)

    def covered_sites(self) -> int:
        """How many sites are so."""
        return _count_covered(in_any_sample(self.depths))

    def has_mismatch(self) -> Flags:
        """By site: whether any sample has a base there that is not the reference's."""
        found = np.empty(len(self.loci), np.uint8)
        _find_mismatches(in_any_sample(self.seen), self.reference, found)
        return found.view(bool)

    def without_bases(self) -> "Pileup":
        """A copy without the read slices, which take most of the memory and few stages need."""
        return self._replace(read_slices=_NO_SLICES)

    def of_sample(self, sample_index: int) -> "Pileup":
        """A view that holds one sample alone, but still all samples' ``read_depths``."""
        site_blocks, own = site_block_count(len(self.loci)), slice(sample_index, sample_index + 1)
        first_slices = self.first_slices[
            sample_index * site_blocks : (sample_index + 1) * site_blocks + 1
        ]
        return self._replace(
            depths=self.depths[own], seen=self.seen[own], first_slices=first_slices
        )


_NO_SLICES = np.empty(0, READ_SLICE)


def in_any_sample(values: Any) -> Any:
    """From (samples, sites) to (sites,): each bit that is set for any sample."""
    return values[0] if len(values) == 1 else np.bitwise_or.reduce(values, axis=0)


@inline
def count_covered(depths: Integers) -> int:
    """How many of one sample's sites have a base."""
    count = np.int32(0)  # which fits more in a vector
    for site in range(len(depths)):
        count = np.int32(count + (depths[site] > 0))
    return int(np.int64(count))


@kernel
def _count_covered(depths: Integers) -> int:
    return count_covered(depths)


@kernel
def _find_mismatches(seen: Bytes, reference: Bytes, out: Bytes) -> None:
    for site in range(len(out)):
        out[site] = differs(np.int32(seen[site]), np.int32(reference[site]))


@inline
def differs(seen: Any, reference: Any) -> Any:
    """Whether a site has a base that is not the reference's. For numbers or vectors."""
    return (seen & ~(SEEN_WEAK | 1 << reference) != 0) & (reference != N)


@inline
def site_block_count(sites: int) -> int:
    return (sites + WIDTH - 1) // WIDTH


@inline
def total_of(counts: Vector) -> int:
    """The sum over a site block."""
    total = 0
    for step in range(WIDTH):
        total += counts[step]
    return total


@inline
def slices_over(pileup: Pileup, sample: int, site: int) -> tuple[int, int]:
    """The first read slice of a cell's site block, and the one after its last."""
    site_block = sample * site_block_count(len(pileup.loci)) + site // WIDTH
    return pileup.first_slices[site_block], pileup.first_slices[site_block + 1]


@inline
def base_calls_of(read_slice: Row) -> BaseCall:
    """The BaseCall of a read slice's WIDTH bases."""
    codes = convert(load(read_slice.codes, 0), np.int32)
    return BaseCall(
        codes,
        read_slice.covariate_key,
        read_slice.mapq,
        read_slice.cycle,
        read_slice.distance_to_fragment_end,
        read_slice.length,
    )


@inline
def write_slice(read_slice: Row, base_call: BaseCall) -> None:
    store(read_slice.codes, 0, base_call.code)
    read_slice.covariate_key, read_slice.mapq = base_call.covariate_key, base_call.mapq
    read_slice.cycle, read_slice.distance_to_fragment_end, read_slice.length = (
        base_call.cycle,
        base_call.distance_to_fragment_end,
        base_call.length,
    )
