"""The likelihoods of the ten genotypes at a site: the product of (L(k) + L(l)) / 2."""

import math

import numpy as np

from streamcall.jit import inline, subroutine
from streamcall.model.base_likelihood import with_damage, with_mate, without_damage
from streamcall.model.tables import Tables
from streamcall.pileup import observations as packed
from streamcall.pileup.build import Pileup
from streamcall.support.arrays import Floats
from streamcall.support.dna import GENOTYPES
from streamcall.support.quads import Quad, repeat, transitions, transversions, unpack

_TINY, _SMALL = 1e-290, 1e-200
_SAFE_DEPTH = 20  # no product of this many factors is below _TINY
_HOPELESS_DEPTH = 128  # nearly every product of this many is


Ten = tuple[float, ...]  # a value for each genotype


@inline
def site_likelihoods(pileup: Pileup, tables: Tables, cell: int, out: Floats) -> bool:
    """Fill ``out``, shape (GENOTYPES,), so that the largest is 1; or, where that would underflow,
    with logs of which the largest is 0. Returns whether they are logs."""
    start, end = pileup.starts[cell], pileup.ends[cell]
    if end - start <= _HOPELESS_DEPTH:
        products = _multiply(pileup, tables, start, end)
        if min(products) >= _TINY:
            scale = 1 / max(products)
            for genotype in range(GENOTYPES):
                out[genotype] = products[genotype] * scale
            return False
    _log_likelihoods(pileup, tables, cell, out)
    return True


@inline
def rough_likelihoods(pileup: Pileup, tables: Tables, cell: int, logs: Floats) -> Ten:
    """Up to a factor; those far below the largest may be 0. ``logs`` is scratch space."""
    start, end = pileup.starts[cell], pileup.ends[cell]
    if end - start <= _HOPELESS_DEPTH:
        products = _multiply(pileup, tables, start, end)
        aa, ac, ag, at, cc, cg, ct, gg, gt, tt = products
        if aa + ac + ag + at + cc + cg + ct + gg + gt + tt > _SMALL:
            return products
    _log_likelihoods(pileup, tables, cell, logs)
    for genotype in range(GENOTYPES):
        logs[genotype] = math.exp(logs[genotype])
    return logs[0], logs[1], logs[2], logs[3], logs[4], logs[5], logs[6], logs[7], logs[8], logs[9]


@subroutine
def _log_likelihoods(pileup: Pileup, tables: Tables, cell: int, out: Floats) -> None:
    start, end = pileup.starts[cell], pileup.ends[cell]
    out[:] = 0.0
    for first in range(start, end, _SAFE_DEPTH):
        products = _multiply(pileup, tables, first, min(first + _SAFE_DEPTH, end))
        for genotype in range(GENOTYPES):
            out[genotype] += math.log(products[genotype])
    best = out[0]
    for value in out:
        best = max(best, value)
    for genotype in range(GENOTYPES):
        out[genotype] -= best


@inline
def allele_likelihoods(pileup: Pileup, tables: Tables, slot: int) -> Quad:
    """L(b) for the molecule in one slot of the pileup."""
    observation = pileup.observations[np.uint64(slot)]
    sequenced = without_damage(tables, observation)
    if observation & (packed.OVERLAP | packed.VOID):
        if observation & packed.VOID:
            return repeat(1.0)
        sequenced = with_mate(tables, observation, pileup.mates[slot])
    return with_damage(tables, observation, sequenced)


@inline
def _multiply(pileup: Pileup, tables: Tables, start: int, end: int) -> Ten:
    same = transversion = transition = repeat(1.0)
    half = repeat(0.5)
    for slot in range(np.uint64(start), np.uint64(end)):
        alleles = allele_likelihoods(pileup, tables, slot)
        halves = alleles * half
        same = same * alleles
        transversion = transversion * (halves + transversions(halves))
        transition = transition * (halves + transitions(halves))
    aa, cc, gg, tt = unpack(same)
    ac, cg, gt, at = unpack(transversion)
    ag, ct, _, _ = unpack(transition)
    return aa, ac, ag, at, cc, cg, ct, gg, gt, tt
