"""Each site's likelihood of each number of derived alleles among N diploids.

The samples are taken in one by one (Nielsen and others, 2012). Only the band of counts that are
not negligible so far is kept (Han, Sinsheimer and Novembre, 2015), so the time is about linear in
N. A count that the first samples rule out could be needed if the last ones differed from them, as
when they are listed by population. So they are taken in a shuffled order.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.jit.vector_memory import load, store
from streamcall.jit.vectors import WIDTH, convert, maximum, repeat, steps
from streamcall.support.arrays import Bytes, Floats, Integers
from streamcall.support.dna import GENOTYPE_OF, TRANSITION
from streamcall.support.hashing import hash_values

LEAST = 1e-300  # of a likelihood, over the site's best
FLOOR = np.float32(math.log(LEAST))
_NEGLIGIBLE = 1e-15
_AT_A_TIME = 8  # samples, between two looks at the band
_PAD = 2  # zeros before the count 0
_NONE, _ONE, _BOTH = range(3)  # of a sample's alleles are derived


class _Scratch(NamedTuple):
    order: Integers  # (samples,) in which they are taken
    weights: Floats  # (samples, 3) the likelihoods of _NONE, _ONE and _BOTH, the best 1
    own: Floats  # (_PAD + counts + WIDTH,) for one derived allele; 0 outside its band
    total: Floats  # (counts,) for all three; 0 between sites


def allele_count_logs(
    genotypes: Floats, ancestral: Bytes, transitions: Floats | float = 1 / 3
) -> Floats:
    """Each site's log likelihood of each number of derived alleles, with its best at 0.

    ``genotypes`` are log likelihoods, shape (sites, N, GENOTYPES). The result is (sites, 2N + 1),
    and FLOOR outside the band.

    The derived allele is not known, so the three that it may be are summed. ``transitions`` is the
    weight of the transition among them, by site. Equal weights, as in ANGSD, would lose the damaged
    ones.
    """
    sites, samples, _ = genotypes.shape
    counts = 2 * samples + 1
    logs = np.full((sites, counts), FLOOR)
    rows = np.empty((samples, 3)), np.zeros(_PAD + counts + WIDTH), np.zeros(counts)
    odds = np.full(sites, np.log(2 * transitions / (1 - transitions)), np.float64)
    genotypes = np.ascontiguousarray(genotypes, np.float32)
    _fill(genotypes, ancestral, odds, _Scratch(_shuffled(samples), *rows), logs)
    return logs


@functools.cache
def _shuffled(samples: int) -> Integers:
    return np.argsort([hash_values(index, "") for index in range(samples)])


@kernel
def _fill(
    genotypes: Floats, ancestral: Bytes, odds: Floats, scratch: _Scratch, logs: Floats
) -> None:
    """Fill ``logs``. ``odds``: (sites,) log of the transition's weight over a transversion's."""
    own, total = scratch.own[_PAD:], scratch.total
    for site in range(len(logs)):
        base, first, end, total_scale = ancestral[site], len(total), 0, -math.inf
        for step in range(1, 4):
            with_reads, scale = _weigh(genotypes[site], base, base ^ step, scratch)
            low, high, more = _over_samples(scratch.weights, with_reads, scratch.own)
            scale += more + odds[site] * (step == TRANSITION)
            first, end, top = min(first, low), max(end, high), max(scale, total_scale)
            kept, added = math.exp(total_scale - top), math.exp(scale - top)
            for count in range(first, end):
                total[count], own[count] = total[count] * kept + own[count] * added, 0.0
            total_scale = top
        best = 0.0
        for count in range(first, end):
            best = max(best, total[count])
        for count in range(first, end):
            logs[site, count], total[count] = math.log(max(total[count] / best, LEAST)), 0.0


@inline
def _weigh(genotypes: Floats, ancestral: int, derived: int, scratch: _Scratch) -> tuple[int, float]:
    """Fill in the ``weights`` of the samples that tell the two alleles apart.

    Returns how many do, and the log of the factor that all samples' weights lack.
    """
    count, scale = 0, 0.0
    for sample in scratch.order:
        none = genotypes[sample, GENOTYPE_OF[ancestral, ancestral]]
        one = genotypes[sample, GENOTYPE_OF[ancestral, derived]]
        both = genotypes[sample, GENOTYPE_OF[derived, derived]]
        top, row = max(none, one, both), scratch.weights[count]
        row[_NONE], row[_ONE], row[_BOTH] = none, one, both
        count, scale = count + (min(none, one, both) < top), scale + top
    for row in scratch.weights[:count]:
        top = max(row[_NONE], row[_ONE], row[_BOTH])
        for kind in range(3):
            row[kind] = 1.0 if row[kind] == top else math.exp(row[kind] - top)
    return count, scale


@inline
def _over_samples(weights: Floats, with_reads: int, own: Floats) -> tuple[int, int, float]:
    """Fill in the likelihoods for one derived allele, from the first rows of ``weights``.

    Returns the band's first count and its end, and the log of the factor that they lack.
    The other samples come first: they make all their counts equally likely, which takes no work.
    """
    alleles = 2 * (len(weights) - with_reads)
    low, high, scale = 0, alleles + 1, 0.0
    own[_PAD : _PAD + high] = 1.0
    for first in range(0, with_reads, _AT_A_TIME):
        if first:
            low, high = _narrowed(own[_PAD:], low, high)
        orders = 1.0  # in which these samples' alleles can be drawn
        for row in weights[first : min(first + _AT_A_TIME, with_reads)]:
            alleles, high = alleles + 2, high + 2
            _take_in(row, alleles, low, high, own)
            orders *= alleles * (alleles - 1)
        scale += math.log(_rescale(own, low, high) / orders)
    return low, high, scale


@inline
def _take_in(weights: Floats, alleles: int, low: int, high: int, own: Floats) -> None:
    """One more sample takes two of the ``alleles``, as if drawn without replacement.

    That divides by the binomial coefficients bit by bit, so nothing overflows.
    """
    none, one, both = weights[_NONE], 2 * weights[_ONE], weights[_BOTH]
    last = low + (high - 1 - low) // WIDTH * WIDTH
    count = convert(steps() + last, np.float64)
    for at in range(_PAD + last, _PAD + low - 1, -WIDTH):
        rest = alleles - count
        value = rest * ((rest - 1) * none * load(own, at) + count * one * load(own, at - 1))
        store(own, at, value + count * (count - 1) * both * load(own, at - 2))
        count -= WIDTH


@inline
def _rescale(own: Floats, low: int, high: int) -> float:
    """Divide the band by its best, and return that."""
    highest, best = repeat(0.0), 0.0
    for at in range(_PAD + low, _PAD + high, WIDTH):
        highest = maximum(highest, load(own, at))
    for step in range(WIDTH):
        best = max(best, highest[step])
    for at in range(_PAD + low, _PAD + high, WIDTH):
        store(own, at, load(own, at) * (1 / best))
    return best


@inline
def _narrowed(values: Floats, low: int, high: int) -> tuple[int, int]:
    """The band without its negligible ends, which are set to 0."""
    while values[low] < _NEGLIGIBLE:
        values[low], low = 0.0, low + 1
    while values[high - 1] < _NEGLIGIBLE:
        values[high - 1], high = 0.0, high - 1
    return low, high
