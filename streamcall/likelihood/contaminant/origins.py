"""For each base, the chance that its read is a contaminant's, judged by the read's other bases.

A read's odds of being ancient are the product, over its bases, of their likelihood with damage over
that without. Leaving a base's own factor out keeps its weight blind to the allele that it shows.
"""

from typing import NamedTuple

import numpy as np

from streamcall.genome.genome import Genome
from streamcall.jit import inline, kernel
from streamcall.jit.vector_memory import load_inside, store_inside
from streamcall.jit.vectors import WIDTH, Vector, convert, maximum, minimum, repeat, where
from streamcall.likelihood.contaminant.mixture import with_own_damage
from streamcall.likelihood.damage_score import POLYMORPHISM
from streamcall.likelihood.molecules import without_damage
from streamcall.likelihood.tables import Tables
from streamcall.pileup.observations import (
    CPG_IF_C,
    CPG_IF_G,
    MASKED,
    BaseFilters,
    Stretch,
    base_calls_at,
    codes_at,
    untrimmed,
)
from streamcall.reads.batch import ReadBatch
from streamcall.reads.under_reads import with_reference
from streamcall.support.arrays import Flags, Floats
from streamcall.support.dna import A, C, G, T

_DAMAGED_STRANGERS = 0.02  # of a contaminant's reads are taken to be as damaged as the sample's
_MOST_ODDS = 1e30


class _Job(NamedTuple):
    batch: ReadBatch
    tables: Tables
    filters: BaseFilters
    shares: Floats  # (samples, 2) of the nuclear genome, and of organelles
    is_nuclear: Flags  # (reads,)


def contaminant_chances(
    batch: ReadBatch, tables: Tables, shares: Floats, genome: Genome, min_quality: int
) -> Floats:
    """For each base of the batch, the chance that its read is a contaminant's.

    Trimmed ends count as evidence: they are where the damage is.
    """
    chances = np.empty(len(batch.bases), np.float32)
    is_nuclear = ~genome.organelles.hold(batch.reads["start"])
    batch, filters = with_reference(batch, genome.reference), BaseFilters(min_quality, 0, 0)
    _weigh(_Job(batch, tables, filters, shares, is_nuclear), chances)
    return chances


@kernel
def _weigh(job: _Job, chances: Floats) -> None:
    for row in range(len(job.batch.reads)):
        read = job.batch.reads[row]
        own = chances[read.first_base : read.first_base + read.length]
        # The tables hold damage that is diluted by the first share, wherever the read lies.
        diluting = job.shares[read.sample, 0]
        share = diluting if job.is_nuclear[row] else job.shares[read.sample, 1]
        stretch, products = untrimmed(read, 0, read.length, job.filters), repeat(np.float64(1))
        for index in range(0, read.length, WIDTH):
            factors = _factors(job, stretch, index, diluting, job.is_nuclear[row])
            products = minimum(maximum(products * convert(factors, np.float64), 1e-15), 1e15)
            store_inside(own, index, factors)
        product = 1.0
        for step in range(WIDTH):
            product *= products[step]
        for index in range(0, read.length, WIDTH):
            odds = min(product, _MOST_ODDS) / load_inside(own, index)
            odds /= 1 - _DAMAGED_STRANGERS + _DAMAGED_STRANGERS * odds
            store_inside(own, index, share / (share + (1 - share) * odds))


@inline
def _factors(job: _Job, stretch: Stretch, index: int, share: float, is_nuclear: bool) -> Vector:
    """The likelihood with damage over that without, of WIDTH bases from ``index`` on.

    It is 1 where a base says nothing.
    """
    codes, _, _ = codes_at(job.batch, stretch, index, job.filters.min_quality)
    at, known = stretch.first_base + index, job.batch.md_bases
    contexts = where(load_inside(known, at + 1) == G, CPG_IF_C, 0)
    contexts |= where(load_inside(known, at - 1) == C, CPG_IF_G, 0)
    call = base_calls_at(stretch, index, convert(codes, np.int32) | contexts * is_nuclear)
    undamaged = without_damage(job.tables, call)
    damaged = with_own_damage(job.tables, call, undamaged, share)
    reference = load_inside(known, at)
    others = POLYMORPHISM / 3 * (undamaged[A] + undamaged[C] + undamaged[G] + undamaged[T])
    ancient = where(reference == C, damaged[C], damaged[G]) + others
    modern = where(reference == C, undamaged[C], undamaged[G]) + others
    tells = ((reference == C) | (reference == G)) & (codes & MASKED == 0)
    return where(tells, ancient / modern, 1)
