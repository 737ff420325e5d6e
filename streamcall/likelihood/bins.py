"""The bin of a site's likelihoods. Sites in one bin say nearly the same about theta and the prior.

A bin is set by the site's class, the two likeliest alleles, and two ratios of likelihoods:

    support = the sum over heterozygotes / the sum over homozygotes
    doubt   = the sum over homozygotes other than the best / the sum over homozygotes
"""

import numpy as np

from streamcall.jit import inline
from streamcall.jit.vector_rows import Rows
from streamcall.jit.vectors import Mask, Vector, maximum, repeat, view, where
from streamcall.support.dna import GENOTYPE_OF, GENOTYPES, N

# Support: heterozygotes over homozygotes, in eighths of an octave. Outside this range a site acts
# as a sure homozygote or a sure heterozygote for any theta.
_LEAST_SUPPORT, _MOST_SUPPORT = 2.0**-4, 2.0**28
_SUPPORT_SHIFT, _SUPPORT_BINS = 20, 8 * 32 + 1
# Doubt: the other homozygotes' share, in half octaves. Far down, it only matters to the prior,
# and only where the reference is among those others.
_LEAST_DOUBT, _LEAST_DOUBT_IF_REFERENCE = 2.0**-24, 2.0**-6
_DOUBT_SHIFT, _DOUBT_BINS = 22, 2 * 24 + 1
# Alleles are ranked by their homozygotes. At a deep heterozygous site those are all at the floor of
# the rough likelihoods, and then the heterozygotes must decide.
_HOMOZYGOTE_WEIGHT = 2.0**80
_USUAL_VARIANTS = 3e-4  # the prior of each other genotype, roughly


@inline
def find_bins(values: Rows, reference: Vector, is_cpg: Mask) -> Vector:
    """Also scales ``values``, a site block's likelihoods by genotype, as the bins need."""
    first = second = repeat(np.int32(0))
    homozygous = heterozygous = best = top = partner = repeat(np.float32(0))
    for base in range(4):
        own = values[GENOTYPE_OF[base, base]]
        homozygous, best = homozygous + own, maximum(own, best)
        for other in range(base):
            heterozygous += values[GENOTYPE_OF[base, other]]
        rank = own * _HOMOZYGOTE_WEIGHT
        for other in range(4):
            rank += values[GENOTYPE_OF[base, other]]
        first, top = where(rank > top, base, first), maximum(rank, top)
    for step in range(1, 4):
        own = with_base(values, first, step)
        second, partner = where(own > partner, step, second), maximum(own, partner)

    scale = 1 / maximum(homozygous, heterozygous * (1 / _MOST_SUPPORT))
    support = _log_bin(heterozygous * scale, repeat(np.float32(_LEAST_SUPPORT)), _SUPPORT_SHIFT)
    is_reference = (reference == first) | (reference == N)
    least = where(is_reference, _LEAST_DOUBT_IF_REFERENCE, repeat(np.float32(_LEAST_DOUBT)))
    doubt = _log_bin((homozygous - best) * scale, least, _DOUBT_SHIFT)
    # A bin's likelihood is the sum of its sites', each over its own chance to turn up. A mismatch
    # turns up mostly as an error. Without this, errors would seem 1% commoner than they are.
    chance = with_base(values, where(is_reference, first, reference), 0)
    chance += _USUAL_VARIANTS * (homozygous + heterozygous)
    scale = where(is_reference, scale, 1 / chance)
    for genotype in range(GENOTYPES):
        values[genotype] *= scale
    kind = where(reference == N, N, reference ^ first)
    kind = where(is_cpg, kind + N + 1, kind) * _DOUBT_BINS + doubt
    return (kind * 16 + first * 4 + second) * _SUPPORT_BINS + support


@inline
def with_base(values: Rows, bases: Vector, step: int) -> Vector:
    """In each cell, the value of the genotype of its base and ``base ^ step``."""
    chosen = repeat(np.float32(0))
    for base in range(4):
        chosen = where(bases == base, values[GENOTYPE_OF[base, base ^ step]], chosen)
    return chosen


@inline
def _log_bin(values: Vector, least: Vector, shift: int) -> Vector:
    """Steps above ``least`` on a log scale, read off the bits of a float32."""
    return (view(maximum(values, least), np.int32) - view(least, np.int32)) >> shift
