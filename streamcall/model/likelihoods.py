"""The likelihoods of the ten genotypes at each site: the product of (L(k) + L(l)) / 2."""

import math
from typing import NamedTuple

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.model.base_likelihood import with_damage, with_mate, without_damage
from streamcall.model.tables import Tables
from streamcall.pileup import observations as packed
from streamcall.pileup.build import SEEN_WEAK, Pileup
from streamcall.support.arrays import Floats, Integers, Row, Table, columns, join_tables
from streamcall.support.dna import GENOTYPE_OF, GENOTYPES, N
from streamcall.support.quads import repeat, transitions, transversions, unpack

PLAIN_DEPTH = 7

_TINY = 1e-290
_SAFE_DEPTH = 20  # no product of this many factors is below _TINY
_HOPELESS_DEPTH = 128  # nearly every product of this many is

SITE = columns(
    locus=np.int64,
    log_likelihoods=(np.float32, GENOTYPES),  # natural logs, the largest 0
    counts=(np.int32, 4),  # of each base, without the void ones
    depth=np.int32,
    reference=np.uint8,
)


EVIDENCE = columns(
    values=(np.float32, GENOTYPES),  # likelihoods, up to a factor
    site=np.int32,
    bin=np.int32,  # set by summary.py
)


class Likelihoods(NamedTuple):
    pileup: Pileup
    evidence: Table  # of EVIDENCE: the covered sites that are not plain
    to_call: Table  # of SITE


class Wanted(NamedTuple):
    """Which sites go on to a caller."""

    all_sites: bool
    margin: float  # else those where another genotype has this share of the reference's likelihood


@inline
def is_plain(pileup: Pileup, site: int) -> bool:
    """Whether many good bases agree with each other and with the reference, if it is known.

    Most sites are so. They need no call, and for theta and the prior it is enough to know that each
    base halves a heterozygote's likelihood, so theirs are computed only if they are to be written.
    """
    seen, reference = pileup.seen[site], pileup.reference[site]
    agrees = (seen == 1 << reference) | (reference == N)
    deep = pileup.ends[site] - pileup.starts[site] >= PLAIN_DEPTH
    return agrees & deep & (seen & (seen - 1) == 0) & (seen != SEEN_WEAK)


def compute_likelihoods(pileup: Pileup, tables: Tables, wanted: Wanted) -> Likelihoods:
    sites = np.empty(len(pileup.loci), np.uint32)
    sites = sites[: _choose_sites(pileup, wanted.all_sites, sites)]
    out = Likelihoods(pileup, np.empty(len(sites), EVIDENCE), np.empty(len(sites), SITE))
    evidence, to_call = _compute(out, sites, tables, wanted, np.empty(GENOTYPES))
    # A copy, because the sites to call may be held until the end of a window.
    return Likelihoods(pileup, out.evidence[:evidence], join_tables(out.to_call[:to_call]))


@kernel
def _choose_sites(pileup: Pileup, all_sites: bool, sites: Integers) -> int:
    count = 0
    for site in range(len(pileup.loci)):
        sites[np.uint64(count)] = site
        count += (pileup.ends[site] > pileup.starts[site]) & (
            all_sites | (not is_plain(pileup, site))
        )
    return count


@kernel
def _compute(
    out: Likelihoods, sites: Integers, tables: Tables, wanted: Wanted, logs: Floats
) -> tuple[int, int]:
    """Returns the rows filled of each table. ``logs`` is scratch space, shape (GENOTYPES,)."""
    pileup = out.pileup
    evidence = to_call = 0
    for site in sites:
        start, end = pileup.starts[site], pileup.ends[site]
        out.evidence[evidence].site = site
        values = out.evidence[evidence].values
        evidence += not is_plain(pileup, site)
        products = _multiply(pileup, tables, start, min(end, start + _HOPELESS_DEPTH))
        underflows = end - start > _HOPELESS_DEPTH or min(products) < _TINY
        if underflows:
            _add_logs(pileup, tables, start, end, logs)
            for genotype in range(GENOTYPES):
                values[genotype] = math.exp(logs[genotype])
        else:
            scale = 1 / max(products)
            for genotype in range(GENOTYPES):
                values[genotype] = products[genotype] * scale

        if wanted.all_sites or _may_vary(pileup, site, values, wanted.margin):
            if not underflows:
                for genotype in range(GENOTYPES):
                    logs[genotype] = math.log(products[genotype] * scale)
            _describe(pileup, site, logs, out.to_call[to_call])
            to_call += 1
    return evidence, to_call


@inline
def _multiply(pileup: Pileup, tables: Tables, start: int, end: int) -> tuple[float, ...]:
    """The ten products over some slots of the pileup."""
    same = transversion = transition = repeat(1.0)
    half = repeat(0.5)
    for slot in range(start, end):
        observation = pileup.observations[np.uint64(slot)]
        sequenced = without_damage(tables, observation)
        if observation & (packed.OVERLAP | packed.VOID):
            if observation & packed.VOID:
                continue
            sequenced = with_mate(tables, observation, pileup.mates[slot])
        alleles = with_damage(tables, observation, sequenced)
        halves = alleles * half
        same = same * alleles
        transversion = transversion * (halves + transversions(halves))
        transition = transition * (halves + transitions(halves))
    aa, cc, gg, tt = unpack(same)
    ac, cg, gt, at = unpack(transversion)
    ag, ct, _, _ = unpack(transition)
    return (aa, ac, ag, at, cc, cg, ct, gg, gt, tt)


@inline
def _add_logs(pileup: Pileup, tables: Tables, start: int, end: int, logs: Floats) -> None:
    """For deep sites: log likelihoods, the largest 0, from products too short to underflow."""
    logs[:] = 0.0
    for first in range(start, end, _SAFE_DEPTH):
        products = _multiply(pileup, tables, first, min(first + _SAFE_DEPTH, end))
        for genotype in range(GENOTYPES):
            logs[genotype] += math.log(products[genotype])
    best = logs[0]
    for value in logs:
        best = max(best, value)
    for genotype in range(GENOTYPES):
        logs[genotype] -= best


@inline
def _may_vary(pileup: Pileup, site: int, relative: Floats, margin: float) -> bool:
    reference = pileup.reference[site]
    if reference == N or pileup.seen[site] & ~(SEEN_WEAK | 1 << reference) == 0:
        return False
    own = GENOTYPE_OF[reference, reference]
    rivals = 0
    for value in relative:
        rivals += value >= margin * relative[own]
    return rivals > 1


@inline
def _describe(pileup: Pileup, site: int, logs: Floats, out: Row) -> None:
    out.locus, out.reference = pileup.loci[site], pileup.reference[site]
    for genotype in range(GENOTYPES):
        out.log_likelihoods[genotype] = logs[genotype]
    counts: Integers = out.counts
    counts[:] = 0
    for observation in pileup.observations[pileup.starts[site] : pileup.ends[site]]:
        counts[packed.base_of(observation)] += observation & packed.VOID == 0
    out.depth = pileup.ends[site] - pileup.starts[site]
