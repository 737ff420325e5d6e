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
from streamcall.likelihood.base_likelihood import sequenced
from streamcall.likelihood.contaminant.mixture import own_damage_rates
from streamcall.likelihood.damage_score import POLYMORPHISM
from streamcall.likelihood.rates import of_each_base, quick_error_odds
from streamcall.likelihood.tables import Tables
from streamcall.pileup.observations import (
    CPG_IF_C,
    CPG_IF_G,
    MASKED,
    BaseFilters,
    Stretch,
    base_calls_at,
    base_of,
    codes_at,
    untrimmed,
)
from streamcall.reads.batch import ReadBatch
from streamcall.reads.under_reads import with_reference
from streamcall.support.arrays import Flags, Floats
from streamcall.support.dna import C, G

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
    """A read's last vector runs on into the next read's room, which that one then overwrites."""
    for row in range(len(job.batch.reads)):
        read = job.batch.reads[row]
        # The tables hold damage that is diluted by the first share, wherever the read lies.
        diluting = job.shares[read.sample, 0]
        share = diluting if job.is_nuclear[row] else job.shares[read.sample, 1]
        stretch, products = untrimmed(read, 0, read.length, job.filters), repeat(np.float32(1))
        for index in range(0, read.length, WIDTH):
            factors = _factors(job, stretch, index, diluting, job.is_nuclear[row])
            products = minimum(maximum(products * factors, 1e-15), 1e15)
            store_inside(chances, read.first_base + index, factors)
        product = 1.0
        for step in range(WIDTH):
            product *= products[step]
        product = min(product, _MOST_ODDS)
        for at in range(read.first_base, read.first_base + read.length, WIDTH):
            # Without a base's own factor the odds are product / factor. This spares two divisions.
            theirs = load_inside(chances, at) * (1 - _DAMAGED_STRANGERS)
            theirs = (theirs + _DAMAGED_STRANGERS * product) * share
            store_inside(chances, at, theirs / (theirs + (1 - share) * product))


@inline
def _factors(job: _Job, stretch: Stretch, index: int, share: float, is_nuclear: bool) -> Vector:
    """The likelihood with damage over that without, of WIDTH bases from ``index`` on.

    It is 1 where a base says nothing.
    """
    codes, _, _ = codes_at(job.batch, stretch, index, job.filters.min_quality)
    at, known = stretch.first_base + index, job.batch.md_bases
    if job.tables.tells_cpg and is_nuclear:
        codes = where(load_inside(known, at + 1) == G, codes | CPG_IF_C, codes)
        codes = where(load_inside(known, at - 1) == C, codes | CPG_IF_G, codes)
    call = base_calls_at(stretch, index, convert(codes, np.int32))
    reference = convert(load_inside(known, at), np.int32)
    odds = of_each_base(job.tables, call, quick_error_odds(job.tables, call))
    a, c, g, t = sequenced(base_of(call.code), odds)
    rates, is_c = own_damage_rates(job.tables, call, share), reference == C
    modern = where(is_c, c, g) + POLYMORPHISM / 3 * (a + c + g + t)
    gained = where(is_c, rates[C], rates[G]) * where(is_c, t - c, a - g)
    return where((is_c | (reference == G)) & (call.code & MASKED == 0), 1 + gained / modern, 1)
