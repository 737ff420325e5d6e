"""What the reference says of each site: its base, and whether it lies beside a C or a G."""

from typing import Any

import numpy as np

from streamcall.genome.reference import Reference
from streamcall.jit import inline, kernel
from streamcall.jit.vector_memory import load_inside, store_inside
from streamcall.jit.vectors import WIDTH, convert, where
from streamcall.support.arrays import Bytes, Integers, Table
from streamcall.support.dna import AFTER_C, BEFORE_G, C, G, N, T

_OUTWARD = np.array([-1, 1])


def from_reference(reference: Reference, loci: Integers) -> tuple[Bytes, Bytes]:
    """The base and the CpG context of each site."""
    bases = reference.bases_at(loci)
    contexts, ends = np.empty(len(loci), np.uint8), np.empty((len(loci), 2), np.int64)
    ends = ends[: _within_runs(loci, bases, contexts, ends)]
    before, after = reference.bases_at((loci[ends] + _OUTWARD).ravel()).reshape(-1, 2).T
    firsts, lasts = ends.T
    contexts[firsts] = contexts[firsts] & BEFORE_G | (before == C) * AFTER_C
    contexts[lasts] = contexts[lasts] & AFTER_C | (after == G) * BEFORE_G
    return bases, contexts


@kernel
def _within_runs(loci: Integers, bases: Bytes, contexts: Bytes, ends: Integers) -> int:
    """Fill in contexts as if no site were missing. Returns how many runs of sites there are.

    ``ends``: (runs, 2), the first and the last site of each, whose contexts may be wrong.
    """
    runs = first = 0
    for start in range(0, len(loci), WIDTH):
        before_g = where(load_inside(bases, start + 1) == G, BEFORE_G, 0)
        context = where(load_inside(bases, start - 1) == C, before_g | AFTER_C, before_g)
        store_inside(contexts, start, convert(context, np.uint8))
        if start + WIDTH >= len(loci) or loci[start + WIDTH] != loci[start] + WIDTH:
            for site in range(start, min(start + WIDTH, len(loci))):
                if site + 1 == len(loci) or loci[site + 1] != loci[site] + 1:
                    ends[runs, 0], ends[runs, 1] = first, site
                    runs, first = runs + 1, site + 1
    return runs


def from_md(md_bases: Bytes, segments: Table, sites: int, cells: int) -> tuple[Bytes, Bytes]:
    """The base and the CpG context of each site, from MD tags.

    Those show a site's neighbour only if one read covers both. ``cells`` are those of one sample.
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
    """The CpG context of ``bases[index]``: BEFORE_G and AFTER_C."""
    return BEFORE_G * (bases[index + 1] == G) | AFTER_C * (bases[index - 1] == C)


@inline
def is_cpg(reference: Any, context: Any) -> Any:
    """Whether the reference's own base is part of a CpG. For numbers, arrays or vectors."""
    return (reference & context != 0) & (reference != T)


@inline
def class_of(reference: int, context: int) -> int:
    """The class of a site, in a kernel: its reference base, or CPG_C or CPG_G."""
    return where(is_cpg(reference, context), N + reference, reference + 0)


def site_classes(reference: Bytes, contexts: Bytes) -> Integers:
    """The class of each site: its reference base, or CPG_C or CPG_G. Kernels use ``class_of``."""
    return reference + N * is_cpg(reference, contexts)
