"""The prior that knows the reference, fitted by EM.

One allele is the reference base, or with chance ``divergence`` another. The second allele is the
first, or with chance ``heterozygosity`` another. Each change is a transition with chance
``transition_share``, and otherwise either transversion. In a CpG of the reference, transitions
are ``cpg_factor`` times commoner.
"""

from typing import NamedTuple

import numpy as np

from streamcall.diversity.histogram import BIN_ROW
from streamcall.errors import warn
from streamcall.jit import inline, kernel, subroutine
from streamcall.model.variation import DEFAULT_VARIATION, MAX_CPG_FACTOR, MAX_RATE, Variation
from streamcall.support.arrays import Floats, Table
from streamcall.support.dna import (
    BASE_OF_CLASS,
    CLASSES,
    GENOTYPE_OF,
    GENOTYPES,
    TRANSITION,
    N,
)

_SAME, _TRANSITION, _TRANSVERSION = range(3)  # the kinds of step from one base to the next
_KIND_OF_STEP = np.array([_SAME, _TRANSVERSION, _TRANSITION, _TRANSVERSION])
assert _KIND_OF_STEP[TRANSITION] == _TRANSITION

# The fallback counts as much as this many sites, and this many changes, of known genotype.
PSEUDO_SITES = 2000
_PSEUDO_CHANGES, _PSEUDO_CPG_CHANGES = 10, 2
_MAX_ROUNDS = 1000
_TOLERANCE = 1e-3


class Freedom(NamedTuple):
    """Which rates ``fit_variation`` may change, beside the share of transitions."""

    heterozygosity: bool = True
    divergence: bool = True
    cpg_factor: bool = False
    diploid_share: float = 1.0  # of the sites; the others cannot be heterozygous


def reference_prior(variation: Variation) -> Floats:
    """P(genotype | class of site), shape (CLASSES, GENOTYPES). For N, the mean over the bases."""
    prior = np.zeros((CLASSES, GENOTYPES))
    _fill_prior(Variation(*map(float, variation)), prior)
    return prior


@kernel
def _fill_prior(variation: Variation, prior: Floats) -> None:
    for site_class in range(CLASSES):
        base, factor = BASE_OF_CLASS[site_class], variation.cpg_factor if site_class > N else 1.0
        firsts = _step_chances(variation.divergence, variation.transition_share, factor)
        seconds = _step_chances(variation.heterozygosity, variation.transition_share, factor)
        for first in range(0 if base == N else 4):
            for second in range(4):
                chance = (
                    firsts[_KIND_OF_STEP[base ^ first]] * seconds[_KIND_OF_STEP[first ^ second]]
                )
                prior[site_class, GENOTYPE_OF[first, second]] += chance
                prior[N, GENOTYPE_OF[first, second]] += chance / 4 * (site_class < N)


@inline
def _step_chances(rate: float, share: float, factor: float) -> tuple[float, float, float]:
    """The chances of no change, of a transition, and of each of the two transversions."""
    transition, transversions = min(rate * share * factor, MAX_RATE), rate * (1 - share)
    return 1 - transition - transversions, transition, transversions / 2


def variation_from_genotypes(counts: Floats, freedom: Freedom) -> Variation:
    """Fit the rates of variation to sites of known genotype, counted by (class, genotype)."""
    rows = np.zeros((CLASSES, GENOTYPES), BIN_ROW)
    rows["sums"], rows["sites"] = np.eye(GENOTYPES), counts
    rows["site_class"] = np.arange(CLASSES)[:, None]
    return fit_variation(rows.ravel(), DEFAULT_VARIATION, freedom)


def fit_variation(rows: Table, fallback: Variation, freedom: Freedom) -> Variation:
    """Fit the rates of variation to a histogram's ``rows``, by EM from the ``fallback``."""
    paths = np.zeros((len(rows), 3, 3))
    _sum_paths(rows, paths)
    has_converged, *fit = _fit(rows, paths, fallback, freedom, *np.empty((2, 2, 3, 3)))
    if not has_converged:
        warn("the fit of a prior did not converge, so some calls may be off; try --prior theta")
    return Variation(*fit)


@kernel
def _sum_paths(rows: Table, paths: Floats) -> None:
    """Each row's likelihood by the kinds of its two steps, shape (rows, 3, 3)."""
    for index in range(len(rows)):
        row = rows[index]
        if row.site_class == N:
            continue
        for first in range(4):
            for second in range(4):
                kind = _KIND_OF_STEP[BASE_OF_CLASS[row.site_class] ^ first]
                paths[index, kind, _KIND_OF_STEP[first ^ second]] += row.sums[
                    GENOTYPE_OF[first, second]
                ]


class _Tally(NamedTuple):
    sites: float
    diverged: float
    heterozygous: float
    transitions: float


@kernel
def _fit(
    rows: Table, paths: Floats, fallback: Variation, freedom: Freedom, prior: Floats, counts: Floats
) -> tuple[bool, float, float, float, float]:
    """Run EM. Returns whether it converged, and the fields of the Variation.

    ``prior`` and ``counts`` are scratch space, by (in a CpG, kinds of the two steps).
    """
    fit, has_converged = fallback, False
    for _ in range(_MAX_ROUNDS):
        for at_cpg in range(2):
            factor = fit.cpg_factor if at_cpg else 1.0
            firsts = _step_chances(fit.divergence, fit.transition_share, factor)
            seconds = _step_chances(fit.heterozygosity, fit.transition_share, factor)
            for first in range(3):
                for second in range(3):
                    prior[at_cpg, first, second] = firsts[first] * seconds[second]
        _expect(rows, paths, prior, counts)
        before, usual, cpg = fit, _tally(counts[0], prior[0]), _tally(counts[1], prior[1])
        fit = _maximise(usual, cpg, fallback, freedom)
        moved = abs(fit.heterozygosity - before.heterozygosity) + abs(
            fit.divergence - before.divergence
        )
        if moved <= _TOLERANCE * (fit.heterozygosity + fit.divergence):
            has_converged = True
            break
    return has_converged, fit.heterozygosity, fit.divergence, fit.transition_share, fit.cpg_factor


@subroutine
def _expect(rows: Table, paths: Floats, prior: Floats, counts: Floats) -> None:
    """The expected sites on each path, less the factor ``prior``."""
    counts[:] = 0.0
    for index in range(len(rows)):
        at_cpg, total = int(rows[index].site_class > N), 0.0
        for first in range(3):
            for second in range(3):
                total += prior[at_cpg, first, second] * paths[index, first, second]
        if total > 0:
            weight = rows[index].sites / total
            for first in range(3):
                for second in range(3):
                    counts[at_cpg, first, second] += weight * paths[index, first, second]


@subroutine
def _tally(counts: Floats, prior: Floats) -> _Tally:
    sites = diverged = heterozygous = transitions = 0.0
    for first in range(3):
        for second in range(3):
            count = counts[first, second] * prior[first, second]
            sites += count
            diverged += count * (first != _SAME)
            heterozygous += count * (second != _SAME)
            transitions += count * (first == _TRANSITION) + count * (second == _TRANSITION)
    return _Tally(sites, diverged, heterozygous, transitions)


@inline
def _maximise(usual: _Tally, cpg: _Tally, fallback: Variation, freedom: Freedom) -> Variation:
    """EM's M step. For transitions, a site in a CpG counts as ``cpg_factor`` sites."""
    factor = fallback.cpg_factor
    if freedom.cpg_factor:
        expected = usual.transitions * cpg.sites / (usual.sites + 1)
        factor = (cpg.transitions + _PSEUDO_CPG_CHANGES * factor) / (expected + _PSEUDO_CPG_CHANGES)
        factor = min(factor, MAX_CPG_FACTOR)
    sites, extra = usual.sites + cpg.sites, cpg.sites * (factor - 1)
    diverged, heterozygous = usual.diverged + cpg.diverged, usual.heterozygous + cpg.heterozygous
    transitions = usual.transitions + cpg.transitions
    transversions = diverged + heterozygous - transitions
    transitions *= (sites + 1) / (sites + extra + 1)
    share = transitions + _PSEUDO_CHANGES * fallback.transition_share
    share /= transitions + transversions + _PSEUDO_CHANGES
    sites += extra * share
    heterozygosity, divergence = fallback.heterozygosity, fallback.divergence
    if freedom.divergence:
        divergence = (diverged + PSEUDO_SITES * divergence) / (sites + PSEUDO_SITES)
    if freedom.heterozygosity:
        heterozygous += PSEUDO_SITES * fallback.heterozygosity
        heterozygosity = heterozygous / (sites * freedom.diploid_share + PSEUDO_SITES)
    return Variation(min(heterozygosity, MAX_RATE), min(divergence, MAX_RATE), share, factor)
