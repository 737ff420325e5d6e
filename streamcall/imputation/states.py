"""Choose the haplotypes that a sample may copy, and gather their alleles.

A small panel is taken whole. In a large one, the positional Burrows-Wheeler transform (PBWT) finds
those that share the longest stretches with what the sample's own two seem to be.
"""

import math
from typing import NamedTuple

import numpy as np

from streamcall.genome.haplotypes.rows import Haplotypes
from streamcall.jit import inline, kernel
from streamcall.jit.vectors import WIDTH
from streamcall.support.arrays import Bytes, Flags, Floats, Integers, run_starts

_SPACING, _MOST_APART = 0.1, 64  # of the points where neighbours are sought: in cM, and in letters
_DEEPEST = 64  # neighbours on each side
_SEED_CARRIERS = 8  # of each rare allele that the reads show


class States(NamedTuple):
    """The alleles of some haplotypes, at the sites where they differ."""

    alleles: Integers  # (rows, states / WIDTH) uint16, a bit for each state that has ALT
    sites: Integers  # (rows,) each one's place in the panel's table
    all_have_alt: Flags  # (sites of the panel,)


def whole_panel(haplotypes: int, most: int) -> Integers:
    """Every haplotype, repeated to fill whole vectors: all equally often, if there is room."""
    count = math.lcm(haplotypes, WIDTH)
    return np.arange(count if count <= most else -(-haplotypes // WIDTH) * WIDTH) % haplotypes


def states_of(panel: Haplotypes, chosen: Integers) -> States:
    """The States for the ``chosen`` haplotypes, which fill whole vectors."""
    sites, is_chosen = len(panel.table), np.zeros(panel.count, bool)
    is_chosen[chosen] = True
    room = States(
        np.empty((sites, len(chosen) // WIDTH), np.uint16),
        np.empty(sites, np.int64),
        np.empty(sites, bool),
    )
    rows = _gather(panel, chosen, is_chosen, np.zeros(panel.count // 8 + 1, np.uint8), room)
    return room._replace(alleles=room.alleles[:rows], sites=room.sites[:rows])


@kernel
def _gather(panel: Haplotypes, chosen: Integers, is_chosen: Flags, row: Bytes, out: States) -> int:
    """``row`` is scratch, all 0, in which a rare site is spelt out."""
    rows = 0
    for index in range(len(panel.table)):
        site, has_ref, has_alt = panel.table[index], False, False
        if site.row >= 0:
            has_ref, has_alt = _pick(panel.bits[site.row], chosen, 0, out.alleles[rows])
        else:
            carriers, is_carried = panel.carriers[site.first : site.first + site.count], False
            for carrier in carriers:
                is_carried |= is_chosen[carrier]
            has_ref, has_alt = not site.is_flipped, site.is_flipped
            if is_carried:
                for carrier in carriers:
                    row[carrier >> 3] |= 1 << (carrier & 7)
                has_ref, has_alt = _pick(row, chosen, 0xFFFF * site.is_flipped, out.alleles[rows])
                for carrier in carriers:
                    row[carrier >> 3] = 0
        out.sites[rows], out.all_have_alt[index] = index, not has_ref
        rows += has_ref and has_alt
    return rows


@inline
def _pick(bits: Bytes, chosen: Integers, flip: int, out: Integers) -> tuple[bool, bool]:
    """Copy the chosen haplotypes' bits. Returns whether any has REF, and whether any has ALT."""
    in_all, in_any = 0xFFFF, 0
    for group in range(len(out)):
        word = 0
        for step in range(WIDTH):
            haplotype = chosen[group * WIDTH + step]
            word |= (bits[haplotype >> 3] >> (haplotype & 7) & 1) << step
        out[group] = word ^ flip
        in_all, in_any = in_all & (word ^ flip), in_any | word ^ flip
    return in_all != 0xFFFF, in_any != 0


class Pbwt(NamedTuple):
    """The panel's haplotypes, sorted at some points by their common alleles, read backwards.

    A letter is eight sites of one haplotype, the last in its highest bit.
    """

    sites: Integers  # the common ones' places in the panel's table
    letters: Bytes  # (letters, haplotypes)
    points: Integers  # the letters after which the order is kept
    orders: Integers  # (points, haplotypes)


def make_pbwt(panel: Haplotypes, centimorgans: Floats) -> Pbwt:
    sites = np.flatnonzero(panel.table["row"] >= 0)
    letters = np.zeros((-(-len(sites) // 8), 8 * panel.bits.shape[1]), np.uint8)
    _transpose(panel.bits, panel.table["row"][sites], letters.view(np.uint64))
    stretches = centimorgans[sites[::8]] // _SPACING + np.arange(len(letters)) // _MOST_APART
    points = np.append(run_starts(stretches)[1:], len(letters))[: len(letters)] - 1
    pbwt = Pbwt(sites, letters, points, np.empty((len(points), panel.count), np.int32))
    _sort(pbwt, np.tile(np.arange(panel.count, dtype=np.int32), (2, 1)), np.empty(257, np.int64))
    return pbwt


# For each byte of eight haplotypes: a byte for each of those, that holds its bit.
_SPREAD = np.unpackbits(np.arange(256, dtype=np.uint8), bitorder="little").view(np.uint64)


@kernel
def _transpose(bits: Bytes, rows: Integers, letters: Integers) -> None:
    for index in range(len(rows)):
        source, target, shift = bits[rows[index]], letters[index >> 3], np.uint64(index & 7)
        for at in range(len(source)):
            target[at] |= _SPREAD[source[at]] << shift


@kernel
def _sort(pbwt: Pbwt, orders: Integers, starts: Integers) -> None:
    """One stable counting sort for each letter, from one of the two ``orders`` to the other."""
    point = 0
    for index in range(len(pbwt.letters)):
        letters, old, new = pbwt.letters[index], orders[index & 1], orders[1 - (index & 1)]
        starts[:] = 0
        for haplotype in range(len(old)):
            starts[letters[haplotype] + 1] += 1
        for letter in range(256):
            starts[letter + 1] += starts[letter]
        for haplotype in old:
            new[starts[letters[haplotype]]] = haplotype
            starts[letters[haplotype]] += 1
        if index == pbwt.points[point]:
            for place in range(len(new)):
                pbwt.orders[point, place] = new[place]
            point += 1


def neighbours(pbwt: Pbwt, alleles: Flags) -> Integers:
    """Haplotypes that match the targets' ``alleles``, shape (targets, sites); the best first.

    One may be named several times.
    """
    words = np.packbits(alleles[:, pbwt.sites], axis=1, bitorder="little")
    places = np.empty((len(words), len(pbwt.points)), np.int64)
    _find_places(pbwt, np.ascontiguousarray(words), places)
    depths = np.arange(_DEEPEST)
    beside = places + np.column_stack([depths, -1 - depths]).reshape(-1, 1, 1)
    return pbwt.orders[
        np.arange(len(pbwt.points)), beside.clip(0, pbwt.orders.shape[1] - 1)
    ].ravel()


@kernel
def _find_places(pbwt: Pbwt, words: Bytes, places: Integers) -> None:
    """Where each target would stand in each order."""
    for target in range(len(words)):
        for point in range(len(pbwt.points)):
            low, high = 0, pbwt.orders.shape[1]
            while low < high:
                middle = (low + high) // 2
                haplotype, at = pbwt.orders[point, middle], pbwt.points[point]
                while at > 0 and pbwt.letters[at, haplotype] == words[target, at]:
                    at -= 1
                if pbwt.letters[at, haplotype] < words[target, at]:
                    low = middle + 1
                else:
                    high = middle
            places[target, point] = low


def carriers_of(panel: Haplotypes, likelihoods: Floats, generator: np.random.Generator) -> Integers:
    """Some carriers of each rare allele that the reads show; those of the likeliest first."""
    table = panel.table
    common = np.where(table["is_flipped"], likelihoods[:, 2], likelihoods[:, 0])
    odds = likelihoods[:, 1] / common * table["count"]
    shown = np.flatnonzero((likelihoods[:, 1] > common) & (table["count"] > 0))
    sites = table[shown[np.argsort(-odds[shown], kind="stable")]]
    turns = np.arange(_SEED_CARRIERS)[:, None] + generator.integers(1 << 30, size=len(shown))
    return panel.carriers[sites["first"] + turns % sites["count"]].ravel()


def first_distinct(count: int, *candidates: Integers) -> Integers:
    """The first so many distinct haplotypes among the candidates, in ascending order."""
    named = np.concatenate(candidates)
    firsts = np.full(named.max() + 1, len(named))
    firsts[named[::-1]] = np.arange(len(named))[::-1]
    return np.sort(np.argpartition(firsts, count - 1)[:count])
