"""The bin of a site's likelihoods. Sites in one bin say nearly the same about theta and the prior.

Bins are set by the reference base, the two likeliest alleles, the support for a heterozygote, and
the doubt about the likelier allele.
"""

import numpy as np

from streamcall.jit import inline
from streamcall.model.likelihoods import Ten
from streamcall.support.arrays import Row
from streamcall.support.dna import GENOTYPE_OF, GENOTYPES, N

# Support: heterozygotes over homozygotes, in eighths of an octave. Outside this range a site acts
# as a sure homozygote or a sure heterozygote for any theta.
_LEAST_SUPPORT, _MOST_SUPPORT = 2.0**-4, 2.0**28
_SUPPORT_SHIFT, _SUPPORT_BINS = 20, 8 * 32 + 1
# Doubt: the other homozygotes' share, in half octaves. Far down, it only matters to the prior,
# and only where the reference is among those others.
_LEAST_DOUBT, _LEAST_DOUBT_IF_REFERENCE = 2.0**-24, 2.0**-6
_DOUBT_SHIFT, _DOUBT_BINS = 22, 2 * 24 + 1

_NEGLIGIBLE = 1e-30  # keeps values clear of float32's subnormals, which are slow


@inline
def put_in_bin(likelihoods: Ten, reference: int, evidence: Row) -> None:
    """Set the evidence's bin, and its values: the likelihoods, scaled as the bins need."""
    aa, ac, ag, at, cc, cg, ct, gg, gt, tt = likelihoods
    homozygous, heterozygous = (aa + cc) + (gg + tt), (ac + ag + at) + (cg + ct + gt)
    scale = 1 / max(homozygous, heterozygous * (1 / _MOST_SUPPORT))
    values = evidence.values
    for genotype in range(GENOTYPES):
        values[genotype] = likelihoods[genotype] * scale + _NEGLIGIBLE
    first = _largest(aa, cc, gg, tt)
    partners = GENOTYPE_OF[first]
    best = values[partners[first]]
    second = _largest(
        values[partners[1 ^ first]], values[partners[2 ^ first]], values[partners[3 ^ first]], -best
    )
    support = _log_bin(heterozygous * scale, _LEAST_SUPPORT, _SUPPORT_SHIFT)
    least = _LEAST_DOUBT_IF_REFERENCE if (reference == first) | (reference == N) else _LEAST_DOUBT
    doubt = _log_bin(homozygous * scale - best, least, _DOUBT_SHIFT)
    kind = ((reference ^ first if reference != N else N) * _DOUBT_BINS + doubt) * 16
    evidence.bin = (kind + first * 4 + second) * _SUPPORT_BINS + support


@inline
def _largest(first: float, second: float, third: float, fourth: float) -> int:
    """Its index. Without a branch, since the answer is a random base."""
    upper = max(third, fourth) > max(first, second)
    return 2 * upper + ((upper & (fourth > third)) | ((not upper) & (second > first)))


@inline
def _log_bin(value: float, least: float, shift: int) -> int:
    """Steps above ``least`` on a log scale, read off the bits of a float32."""
    floor = np.float32(least)
    bits = np.float32(value if value > floor else floor).view(np.int32)
    return int(bits - floor.view(np.int32)) >> shift
