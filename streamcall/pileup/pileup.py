"""The Pileup: what was seen at each site of a tile. Every caller and the learner read this.

A *cell* is one sample at one site. WIDTH cells in a row make a *strip*, which kernels handle as
one vector, and each gapless piece of a read over a strip is a *layer*. So nothing is ever copied
base by base, and a site's bases lie above each other, in the order of the reads.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from streamcall.jit import inline
from streamcall.jit.vector_memory import load, store
from streamcall.jit.vectors import WIDTH, convert
from streamcall.pileup.observations import CODE, Reading
from streamcall.support.arrays import Bytes, Flags, Integers, Row, Table, columns
from streamcall.support.dna import N

# A code has an observation's CODE bits, and these. Where mates overlap, their layers are next to
# each other, and in each cell the better base speaks for both.
WITH_MATE = CODE + 1  # it does, and the mate's base counts too
DISPUTED = WITH_MATE << 1  # it does, and the mate's base differs
SILENT = -DISPUTED << 1  # the sign bit: there is no usable base, or the mate's speaks

LAYER = columns(
    codes=(np.int16, WIDTH),
    lane=np.int32,
    near=np.int16,  # these four as in Reading
    far=np.int16,
    length=np.int16,
    mapq=np.uint8,
    mate=np.int8,  # 1 if the next layer is the mate's, -1 if the one before, else 0
)

SEEN_WEAK = 1 << 4  # a base that is void, disputed or of poor quality


class BaseFate(IntEnum):
    """What became of each aligned base of the reads that were used."""

    USED = 0
    OVER_MAX_DEPTH = 1
    TRIMMED = 2
    UNKNOWN_BASE = 3
    LOW_BASEQ = 4
    MERGED_WITH_MATE = 5
    OUTSIDE_REGIONS = 6


class Pileup(NamedTuple):
    """Each sample has strips of its own: all of the first sample's, then the next one's."""

    loci: Integers  # (sites,)
    reference: Bytes  # (sites,)
    depths: Integers  # (samples, sites) molecules; 0 outside the regions
    seen: Bytes  # (samples, sites) the bit 1 << base for each base with evidence, and SEEN_WEAK
    layers: Table  # of LAYER
    first_layers: Integers  # (strips + 1,)
    fates: Integers  # (len(BaseFate),)
    read_depths: Integers  # what ``depths`` would be if no site lay outside the regions
    span: tuple[int, int]  # the tile's first locus, and the one after its last

    def is_covered(self) -> Flags:
        """By site, in any sample."""
        return in_any_sample(self.depths > 0)

    def has_mismatch(self) -> Flags:
        """By site: whether any sample has a base there that is not the reference's."""
        differs: Flags = in_any_sample(self.seen) & ~(SEEN_WEAK | 1 << self.reference) != 0
        return differs & (self.reference != N)

    def without_layers(self) -> "Pileup":
        """They take most of the memory, and few stages need them."""
        return self._replace(layers=_NO_LAYERS)

    def of_sample(self, column: int) -> "Pileup":
        strips, own = strip_count(len(self.loci)), slice(column, column + 1)
        first_layers = self.first_layers[column * strips : (column + 1) * strips + 1]
        return self._replace(
            depths=self.depths[own], seen=self.seen[own], first_layers=first_layers
        )


_NO_LAYERS = np.empty(0, LAYER)


def in_any_sample(values: Any) -> Any:
    """From (samples, sites) to (sites,): each bit that is set for any sample."""
    return values[0] if len(values) == 1 else np.bitwise_or.reduce(values, axis=0)


@inline
def strip_count(sites: int) -> int:
    return (sites + WIDTH - 1) // WIDTH


@inline
def layers_over(pileup: Pileup, sample: int, site: int) -> tuple[int, int]:
    """The first layer of a cell's strip, and the one after its last."""
    strip = sample * strip_count(len(pileup.loci)) + site // WIDTH
    return pileup.first_layers[strip], pileup.first_layers[strip + 1]


@inline
def read_layer(layer: Row) -> Reading:
    codes = convert(load(layer.codes, 0), np.int32)
    return Reading(codes, layer.lane, layer.mapq, layer.near, layer.far, layer.length)


@inline
def write_layer(layer: Row, reading: Reading) -> None:
    store(layer.codes, 0, reading.code)
    layer.lane, layer.mapq = reading.lane, reading.mapq
    layer.near, layer.far, layer.length = reading.near, reading.far, reading.length
