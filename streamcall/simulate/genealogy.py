"""Variants in linkage disequilibrium, as mutations on a genealogy that recombination changes.

The model is the SMC', a sequentially Markov coalescent: along the sequence, each recombination cuts
a branch of the tree, which then joins any branch further back in time, or itself. Time is in units
of 2 Ne generations, so a pair of lineages coalesces at rate 1.
"""

import math
from typing import NamedTuple

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.simulate.genome import Stretch
from streamcall.simulate.randomness import Stream, below, exponential, new_stream, normal, uniform
from streamcall.simulate.variants import Mutations, Variants, blank_variants, place_variant
from streamcall.support.arrays import Flags, Floats, Integers

BIN_BASES = 5000  # that share a rate of recombination
CENTIMORGANS_PER_BASE = 1e-6
_LOG_SD_OF_RATES = 1.5  # so a fifth of the bins have three quarters of the recombination
_POPULATION = 15_000  # with people's rate of mutation, this gives the default heterozygosity


class _Tree(NamedTuple):
    """The haplotypes are the first nodes. The last node is the root's parent, at infinite time."""

    parents: Integers  # (2 * haplotypes,)
    times: Floats  # (2 * haplotypes,)


def recombination_map(stretch: Stretch, seed: int) -> tuple[Integers, Floats]:
    """The edges of a stretch's bins, and each bin's cM per base. Their mean is always the same."""
    edges = np.append(np.arange(0, stretch.length, BIN_BASES), stretch.length)
    rates = np.empty(len(edges) - 1)
    _fill_rates(new_stream(seed, f"map {stretch.number}"), rates)
    return edges, rates * (CENTIMORGANS_PER_BASE / np.average(rates, weights=np.diff(edges)))


@kernel
def _fill_rates(stream: Stream, rates: Floats) -> None:
    for index in range(len(rates)):
        rates[index] = math.exp(_LOG_SD_OF_RATES * normal(stream))


def draw_linked_variants(stretch: Stretch, mutations: Mutations, seed: int) -> Variants:
    """``mutations`` must have the neutral spectrum: only its rates of singletons are used."""
    crossovers = recombination_map(stretch, seed)[1] / 100 * 2 * _POPULATION
    nodes = 2 * mutations.haplotypes
    room = int(1.2 * mutations.cumulative_rates[-1] * stretch.length) + 1
    while True:  # a short stretch has few trees, and they may be tall
        stream = new_stream(seed, f"genealogy {stretch.number}")
        tree = _Tree(np.empty(nodes, np.int64), np.zeros(nodes))
        _plant(stream, np.arange(mutations.haplotypes), tree)
        variants = blank_variants(room, mutations.haplotypes)
        count = _fill_linked(stretch, mutations, crossovers, stream, tree, variants)
        if count < room:
            return variants.part(slice(count))
        room *= 2


@kernel
def _plant(stream: Stream, lineages: Integers, tree: _Tree) -> None:
    """Kingman's coalescent. ``lineages`` starts as the haplotypes' numbers, and is overwritten."""
    node = len(lineages)
    for count in range(len(lineages), 1, -1):
        tree.times[node] = tree.times[node - 1] + exponential(stream) * 2 / (count * (count - 1))
        one, other = below(stream, count), below(stream, count - 1)
        tree.parents[lineages[one]] = node
        lineages[one] = lineages[count - 1]
        tree.parents[lineages[other]] = node
        lineages[other] = node
        node += 1
    tree.parents[node - 1] = tree.parents[node] = node
    tree.times[node] = math.inf


@kernel
def _fill_linked(
    stretch: Stretch,
    mutations: Mutations,
    crossovers: Floats,
    stream: Stream,
    tree: _Tree,
    variants: Variants,
) -> int:
    """``crossovers``: (bins,) per base and unit of time. Returns how many variants there are."""
    # Singletons arise on the outer branches, whose lengths add up to 2 on average.
    running, haplotypes = mutations.cumulative_rates, mutations.haplotypes
    snps, indels = running[0] / 2, (running[haplotypes] - running[haplotypes - 1]) / 2
    count = free = 0
    at, total = 0.0, _total_length(tree)
    while at < stretch.length and count < len(variants.sites):
        index = int(at) // BIN_BASES
        rate, end = snps + indels + crossovers[index], min((index + 1) * BIN_BASES, stretch.length)
        at = min(at + exponential(stream) / (rate * total), end)
        if at == end:
            continue
        node, time = _point_at(tree, uniform(stream) * total)
        event = uniform(stream) * rate
        if event >= snps + indels:
            _recombine(stream, tree, node, time)
            total = _total_length(tree)
            continue
        free, is_placed = place_variant(
            stretch, mutations, stream, max(int(at), free), event >= snps, variants.sites[count]
        )
        if is_placed:
            _mark_descendants(tree, node, variants.carried[count])
            count += 1
    return count


@inline
def _length_above(tree: _Tree, node: int) -> float:
    """Of the node's branch. The root has none."""
    top = float(tree.times[tree.parents[node]])
    return top - float(tree.times[node]) if top < math.inf else 0.0


@inline
def _total_length(tree: _Tree) -> float:
    total = 0.0
    for node in range(len(tree.times)):
        total += _length_above(tree, node)
    return total


@inline
def _point_at(tree: _Tree, distance: float) -> tuple[int, float]:
    """The node below, and the time of, the point so far along all the branches laid end to end."""
    for node in range(len(tree.times)):
        if distance < _length_above(tree, node):
            return node, tree.times[node] + distance
        distance -= _length_above(tree, node)
    return 0, 0.0  # only by rounding


@inline
def _recombine(stream: Stream, tree: _Tree, cut: int, time: float) -> None:
    """Cut the branch above a node at this time, and let it join the tree again."""
    parents, times = tree.parents, tree.times
    joint, sibling = parents[cut], cut
    # Each branch catches the loose lineage at rate 1 while it lasts, and the earliest wins.
    target, joined = cut, math.inf
    for node in range(len(parents) - 1):
        if parents[node] == joint and node != cut:
            sibling = node
        start, end = max(time, times[node]), min(times[parents[node]], joined)
        if start < end:
            caught = start + exponential(stream)
            if caught < end:
                target, joined = node, caught
    if target != cut:
        target = sibling if target == joint else target
        parents[sibling] = parents[joint]
        parents[joint], times[joint] = parents[target], joined
        parents[target] = joint


@inline
def _mark_descendants(tree: _Tree, ancestor: int, carried: Flags) -> None:
    for haplotype in range(len(carried)):
        node = haplotype
        while tree.times[node] < tree.times[ancestor]:
            node = tree.parents[node]
        carried[haplotype] = node == ancestor
