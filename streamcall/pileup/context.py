"""What the reference says of each site: its base, and whether it lies beside a C or a G."""

from typing import Any

import numpy as np

from streamcall.genome.reference import Reference
from streamcall.jit import inline, kernel
from streamcall.jit.vectors import where
from streamcall.support.arrays import Bytes, Integers, Table
from streamcall.support.dna import AFTER_C, BEFORE_G, C, G, N, T


def from_reference(reference: Reference, loci: Integers) -> tuple[Bytes, Bytes]:
    """The base and the CpG context of each site."""
    bases = reference.bases_at(loci)
    if len(loci) == 0:
        return bases, bases.copy()
    before, after = np.roll(bases, 1), np.roll(bases, -1)
    firsts = np.append(0, np.flatnonzero(loci[1:] - loci[:-1] != 1) + 1)
    lasts = np.append(firsts[1:], len(loci)) - 1
    outside = reference.bases_at(np.column_stack([loci[firsts] - 1, loci[lasts] + 1]).ravel())
    before[firsts], after[lasts] = outside[::2], outside[1::2]
    return bases, (after == G) * np.uint8(BEFORE_G) | (before == C) * np.uint8(AFTER_C)


def from_md(md_bases: Bytes, segments: Table, sites: int, cells: int) -> tuple[Bytes, Bytes]:
    """The same from MD tags, which show a site's neighbour only if one read covers both.

    ``cells`` are those of one sample.
    """
    bases, contexts = np.full(sites, N, np.uint8), np.zeros(sites, np.uint8)
    if len(md_bases):
        _gather(md_bases, segments, cells, bases, contexts)
    return bases, contexts


@kernel
def _gather(md_bases: Bytes, segments: Table, cells: int, bases: Bytes, contexts: Bytes) -> None:
    for segment in segments:
        first = segment.cell % cells
        for step in range(segment.length):
            # Any base wins over N.
            bases[first + step] = min(bases[first + step], md_bases[segment.base + step])
            contexts[first + step] |= context_at(md_bases, segment.base + step)


@inline
def context_at(bases: Bytes, index: int) -> int:
    return BEFORE_G * (bases[index + 1] == G) | AFTER_C * (bases[index - 1] == C)


@inline
def is_cpg(reference: Any, context: Any) -> Any:
    """Whether the reference's own base is part of a CpG. For numbers, arrays or vectors."""
    return (reference & context != 0) & (reference != T)


@inline
def class_of(reference: int, context: int) -> int:
    return where(is_cpg(reference, context), N + reference, reference + 0)
