"""Molecules, cut from a haplotype."""

import math
from typing import NamedTuple

import numpy as np

from streamcall.jit import inline
from streamcall.simulate.genome import Stretch, inserted_base, reference_base
from streamcall.simulate.randomness import Stream, normal
from streamcall.simulate.settings import SHORTEST_MOLECULE
from streamcall.simulate.variants import Variants
from streamcall.support.arrays import Bytes, Integers, Table, columns

INSERTED = -1

# Molecules and reads are tables of these, left to right and on the reference's strand.
BASE = columns(
    position=np.int32,  # on the reference, or INSERTED
    reference=np.uint8,  # the reference's base there
    base=np.uint8,
    quality=np.uint8,  # in reads only
    is_methylated=np.bool_,  # in molecules only
)


class Haplotype(NamedTuple):
    stretch: Stretch
    length: int
    sites: Table  # (carried,) of SITE
    inserted: Bytes  # as in Variants
    offsets: Integers  # (carried,): where each site lies on the haplotype itself


class Lengths(NamedTuple):
    """The distribution of the molecules' lengths, which is log-normal."""

    log_mean: float
    log_sd: float
    shortest: int
    longest: int


def make_haplotype(stretch: Stretch, variants: Variants, index: int) -> Haplotype:
    sites, _, inserted = variants.part(variants.carried[:, index])
    changes = sites["change"].astype(np.int64)
    offsets = sites["position"] + changes.cumsum() - changes
    return Haplotype(stretch, stretch.length + int(changes.sum()), sites, inserted, offsets)


def make_lengths(mean: int, deviation: float, shortest: int) -> Lengths:
    log_variance = math.log1p((deviation / mean) ** 2)
    log_mean = math.log(mean) - log_variance / 2
    return Lengths(log_mean, math.sqrt(log_variance), int(shortest), int(mean + 20 * deviation))


@inline
def draw_length(stream: Stream, lengths: Lengths) -> int:
    while True:
        drawn = math.exp(lengths.log_mean + lengths.log_sd * normal(stream))
        length = min(max(int(drawn + 0.5), SHORTEST_MOLECULE), lengths.longest)
        if length >= lengths.shortest:
            return length


@inline
def cut_molecule(haplotype: Haplotype, start: int, molecule: Table) -> None:
    """Fill ``molecule`` from offset ``start`` of the haplotype."""
    stretch, sites, offsets = haplotype.stretch, haplotype.sites, haplotype.offsets
    passed = _count_before(offsets, start)
    for index in range(len(molecule)):
        offset = start + index
        if passed < len(sites) and offsets[passed] == offset:
            passed += 1
        cell = molecule[index]
        position = offset
        base = -1
        if passed:
            site = sites[passed - 1]
            beyond = offset - offsets[passed - 1]
            if beyond == 0:
                position = site["position"]
                base = site["base"]
            elif beyond <= site["change"]:
                cell["position"] = INSERTED
                given = haplotype.inserted[passed - 1]
                cell["base"] = inserted_base(stretch, site["position"], given, beyond - 1)
                continue
            else:
                position = site["position"] + beyond - site["change"]
        cell["position"] = position
        cell["reference"] = reference_base(stretch, position)
        cell["base"] = cell["reference"] if base < 0 else base


@inline
def _count_before(offsets: Integers, start: int) -> int:
    low, high = 0, len(offsets)
    while low < high:
        middle = (low + high) // 2
        if offsets[middle] < start:
            low = middle + 1
        else:
            high = middle
    return low
