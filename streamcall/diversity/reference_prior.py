"""The prior that knows the reference, fitted by EM.

One allele is the reference base, or with chance ``divergence`` another. The second allele is the
first, or with chance ``heterozygosity`` another. Each change is a transition with chance
``transition_share``, and otherwise either transversion.
"""

import numpy as np

from streamcall.diversity.histogram import BIN_ROW
from streamcall.jit import kernel, subroutine
from streamcall.model.variation import DEFAULT_VARIATION, MAX_RATE, Variation
from streamcall.support.arrays import Floats, Table
from streamcall.support.dna import GENOTYPE_OF, GENOTYPES, TRANSITION, N

_SAME, _TRANSITION, _TRANSVERSION = range(3)  # the kinds of step from one base to the next
_KIND_OF_STEP = np.array([_SAME, _TRANSVERSION, _TRANSITION, _TRANSVERSION])
assert _KIND_OF_STEP[TRANSITION] == _TRANSITION

# The fallback counts as much as this many sites, and this many changes, of known genotype.
PSEUDO_SITES = 2000
_PSEUDO_CHANGES = 10
_MAX_ROUNDS = 300
_TOLERANCE = 1e-3


def reference_prior(variation: Variation) -> Floats:
    """P(genotype | reference base), shape (N + 1, GENOTYPES). For N, the mean over the bases."""
    bases = np.arange(4)
    kinds = _KIND_OF_STEP[bases[:, None] ^ bases]
    share = variation.transition_share
    first, second = (
        np.array([1 - rate, rate * share, rate * (1 - share) / 2])[kinds]
        for rate in (variation.divergence, variation.heterozygosity)
    )
    prior = (first[:, :, None] * second).reshape(4, 16) @ np.eye(GENOTYPES)[GENOTYPE_OF.ravel()]
    return np.vstack([prior, prior.mean(axis=0)])


def variation_from_genotypes(counts: Floats) -> Variation:
    """From sites of known genotype, counted by (reference base, genotype)."""
    rows = np.zeros((4, GENOTYPES), BIN_ROW)
    rows["sums"], rows["sites"], rows["reference"] = (
        np.eye(GENOTYPES),
        counts,
        np.arange(4)[:, None],
    )
    return fit_variation(rows.ravel(), DEFAULT_VARIATION, fixed_heterozygosity=False)


def fit_variation(rows: Table, fallback: Variation, *, fixed_heterozygosity: bool) -> Variation:
    paths = np.zeros((len(rows), 3, 3))
    _sum_paths(rows, paths)
    return _fit(rows, paths, fallback, fixed_heterozygosity, np.empty((3, 3)), np.empty((3, 3)))


@kernel
def _sum_paths(rows: Table, paths: Floats) -> None:
    """Each row's likelihood by the kinds of its two steps, shape (rows, 3, 3)."""
    for index in range(len(rows)):
        row = rows[index]
        if row.reference == N:
            continue
        for first in range(4):
            for second in range(4):
                kinds = _KIND_OF_STEP[row.reference ^ first], _KIND_OF_STEP[first ^ second]
                paths[index, kinds[0], kinds[1]] += row.sums[GENOTYPE_OF[first, second]]


@kernel
def _fit(
    rows: Table, paths: Floats, fallback: Variation, fixed: bool, prior: Floats, counts: Floats
) -> Variation:
    """``prior`` and ``counts`` are scratch space, by the kinds of the two steps."""
    heterozygosity, divergence, share = fallback
    for _ in range(_MAX_ROUNDS):
        firsts = (1 - divergence, divergence * share, divergence * (1 - share) / 2)
        seconds = (1 - heterozygosity, heterozygosity * share, heterozygosity * (1 - share) / 2)
        for first in range(3):
            for second in range(3):
                prior[first, second] = firsts[first] * seconds[second]
        _expect(rows, paths, prior, counts)

        sites = diverged = heterozygous = transitions = 0.0
        for first in range(3):
            for second in range(3):
                count = counts[first, second] * prior[first, second]
                sites += count
                diverged += count * (first != _SAME)
                heterozygous += count * (second != _SAME)
                transitions += count * (first == _TRANSITION) + count * (second == _TRANSITION)
        before = heterozygosity, divergence
        transitions += _PSEUDO_CHANGES * fallback.transition_share
        share = transitions / (diverged + heterozygous + _PSEUDO_CHANGES)
        sites += PSEUDO_SITES
        divergence = min((diverged + PSEUDO_SITES * fallback.divergence) / sites, MAX_RATE)
        if not fixed:
            heterozygous += PSEUDO_SITES * fallback.heterozygosity
            heterozygosity = min(heterozygous / sites, MAX_RATE)
        moved = abs(heterozygosity - before[0]) + abs(divergence - before[1])
        if moved < _TOLERANCE * (heterozygosity + divergence):
            break
    return Variation(heterozygosity, divergence, share)


@subroutine
def _expect(rows: Table, paths: Floats, prior: Floats, counts: Floats) -> None:
    """The expected sites on each path, less the factor ``prior``."""
    counts[:] = 0.0
    for index in range(len(rows)):
        total = 0.0
        for first in range(3):
            for second in range(3):
                total += prior[first, second] * paths[index, first, second]
        if total > 0:
            weight = rows[index].sites / total
            for first in range(3):
                for second in range(3):
                    counts[first, second] += weight * paths[index, first, second]
