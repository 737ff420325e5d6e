"""What the reference says of each site: its base, and whether it lies beside a C or a G."""

from typing import Any

import numpy as np

from streamcall.genome.reference import Reference
from streamcall.genome.runs import site_count
from streamcall.jit import inline, kernel
from streamcall.jit.vector_memory import load_inside, store_inside
from streamcall.jit.vectors import WIDTH, where
from streamcall.support.arrays import Bytes, Table
from streamcall.support.dna import AFTER_C, BEFORE_G, C, G, N, T

_STRIDE = 4 * WIDTH  # takes most reads whole, with no branch to mispredict


def from_reference(reference: Reference, runs: Table) -> tuple[Bytes, Bytes]:
    """The base and the CpG context of each site of a Table of RUN."""
    bases, contexts = np.empty((2, site_count(runs)), np.uint8)
    _without_margins(runs, reference.bases_in(runs, margin=1), bases, contexts)
    return bases, contexts


@kernel
def _without_margins(runs: Table, padded: Bytes, bases: Bytes, contexts: Bytes) -> None:
    """A run's last vectors spill into the next one's room, which that one then overwrites."""
    for row in range(len(runs)):
        run = runs[row]
        for first in range(run.first_site, run.first_site + run.end - run.start, _STRIDE):
            for site in range(first, first + _STRIDE, WIDTH):
                before, own, after = (
                    load_inside(padded, site + 2 * row),
                    load_inside(padded, site + 2 * row + 1),
                    load_inside(padded, site + 2 * row + 2),
                )
                none = own - own
                context = where(after == G, BEFORE_G, none) | where(before == C, AFTER_C, none)
                store_inside(bases, site, own)
                store_inside(contexts, site, context)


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


def site_classes(reference: Bytes, contexts: Bytes) -> Bytes:
    """The class of each site: its reference base, or CPG_C or CPG_G. Kernels use ``class_of``."""
    return reference + np.uint8(N) * is_cpg(reference, contexts)
