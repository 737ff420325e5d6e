"""Molecules: cut from a haplotype, then damaged."""

import math
from typing import NamedTuple

import numpy as np

from streamcall.jit import inline
from streamcall.simulate.genome import Contig, inserted_base, reference_base
from streamcall.simulate.randomness import Stream, normal, uniform
from streamcall.simulate.settings import SHORTEST_MOLECULE, SimulationSettings
from streamcall.simulate.variants import Variants
from streamcall.support.arrays import Floats, Integers, Table, columns
from streamcall.support.dna import COMPLEMENT, TRANSITION, C, G

INSERTED = -1

# Molecules and reads are tables of these, left to right and on the reference's strand.
BASE = columns(
    position=np.int32,  # on the reference, or INSERTED
    reference=np.uint8,  # the reference's base there
    base=np.uint8,
    quality=np.uint8,  # in reads only
)


class Haplotype(NamedTuple):
    contig: Contig
    length: int
    sites: Table  # (carried,) of SITE
    offsets: Integers  # (carried,): where each site lies on the haplotype itself


class Library(NamedTuple):
    log_length_mean: float
    log_length_sd: float
    longest: int
    single_stranded: bool
    end_damage: Floats  # (longest,): a*exp(-b*p) by distance p from an end
    background: float


def make_haplotype(contig: Contig, variants: Variants, index: int) -> Haplotype:
    sites = variants.sites[variants.carried[:, index]]
    changes = sites["change"].astype(np.int64)
    offsets = sites["position"] + changes.cumsum() - changes
    return Haplotype(contig, contig.length + int(changes.sum()), sites, offsets)


def make_library(settings: SimulationSettings) -> Library:
    mean = settings.molecule_length
    log_variance = math.log1p((settings.length_sd / mean) ** 2)
    longest = int(mean + 20 * settings.length_sd)
    return Library(
        log_length_mean=math.log(mean) - log_variance / 2,
        log_length_sd=math.sqrt(log_variance),
        longest=longest,
        single_stranded=settings.library == "single-stranded",
        end_damage=settings.damage * np.exp(-float(settings.damage_decay) * np.arange(longest)),
        background=settings.background_rate,
    )


@inline
def draw_length(stream: Stream, library: Library) -> int:
    length = math.exp(library.log_length_mean + library.log_length_sd * normal(stream))
    return min(max(int(length + 0.5), SHORTEST_MOLECULE), library.longest)


@inline
def cut_molecule(haplotype: Haplotype, start: int, molecule: Table) -> None:
    """Fill ``molecule`` from offset ``start`` of the haplotype."""
    contig, sites, offsets = haplotype.contig, haplotype.sites, haplotype.offsets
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
                cell["base"] = inserted_base(contig, site["position"], beyond - 1)
                continue
            else:
                position = site["position"] + beyond - site["change"]
        cell["position"] = position
        cell["reference"] = reference_base(contig, position)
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


@inline
def damage_molecule(stream: Stream, library: Library, molecule: Table, reverse: bool) -> None:
    last = len(molecule) - 1
    for from_5_prime in range(len(molecule)):
        cell = molecule[last - from_5_prime if reverse else from_5_prime]
        base = cell["base"] ^ (COMPLEMENT if reverse else 0)
        at_5_prime = library.end_damage[from_5_prime]
        at_3_prime = library.end_damage[last - from_5_prime]
        if library.single_stranded:
            rate = (base == C) * (at_5_prime + at_3_prime + library.background)
        else:
            rate = (base == C) * (at_5_prime + library.background)
            rate += (base == G) * (at_3_prime + library.background)
        if uniform(stream) < rate:
            cell["base"] ^= TRANSITION
