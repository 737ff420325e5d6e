"""How well the training data can tell errors and damage, together "noise", from variants.

Mismatches are rare, so the sites that have them are a Poisson process, and each cause has a rate.
The Fisher information on the logs of two rates is then the sum, over those sites, of the product
of the two causes' expected events there.

The model ties rates to each other: T>C variants to C>T ones, and errors at high qualities to those
at low ones. Real data keep those ties only roughly, so here each class of cause is free.
"""

import numpy as np

from streamcall.learning.expectation import EXPLAINED, Data, Parameters, expect
from streamcall.model.variation import DEFAULT_VARIATION
from streamcall.support.arrays import Floats, Integers, Table
from streamcall.support.dna import (
    BASE_OF_CLASS,
    CLASSES,
    FIRST_ALLELE,
    SECOND_ALLELE,
    TRANSITION,
    C,
    G,
    N,
)

_NOISE_CLASSES = np.array([3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1])  # where each next one starts
_KINDS = 3  # of variant: a transition in a CpG, one at another C or G, and the rest


def _variant_causes() -> Integers:
    """By (class of site, genotype): the heterozygotes' kinds, then the homozygotes', or -1."""
    base = BASE_OF_CLASS[:, None]
    is_like_damage = np.isin(base, [C, G]) & (
        (base ^ TRANSITION == FIRST_ALLELE) | (base ^ TRANSITION == SECOND_ALLELE)
    )
    kinds = np.where(is_like_damage, np.arange(CLASSES)[:, None] < N, 2)
    is_homozygous = np.equal(FIRST_ALLELE, SECOND_ALLELE)
    return np.where(is_homozygous & (base == FIRST_ALLELE), -1, kinds + _KINDS * is_homozygous)


_CAUSES = _variant_causes()


def noise_uncertainty(data: Data, fit: Parameters) -> float:
    """The standard error of the noise, as a share of it, weighted as it bears on heterozygosity."""
    # At a fitted rate near 0 nothing would seem ambiguous.
    least = np.array([*DEFAULT_VARIATION[:2], 0, 0])
    explained = [np.zeros(len(sites), EXPLAINED) for sites, _ in data.parts]
    expect(data, fit._replace(variation=np.maximum(fit.variation, least)), explained)
    information, heterozygotes = (
        np.zeros((2 * _KINDS + len(_NOISE_CLASSES) + 1,) * 2),
        np.zeros(2 * _KINDS),
    )
    for (sites, _), own in zip(data.parts, explained, strict=True):
        events = _events(sites, own)
        information += events.T @ events
        heterozygotes[:_KINDS] += events[:, :_KINDS].sum(axis=0)

    variants, noise = slice(2 * _KINDS), slice(2 * _KINDS, None)
    of_variants = information[variants, variants] + 1e-9 * np.eye(2 * _KINDS)
    coupling = np.linalg.solve(of_variants, information[variants, noise])
    # Before any data, each class of noise is known to within a factor of e.
    of_noise = information[noise, noise] - information[noise, variants] @ coupling
    of_noise += np.eye(len(of_noise))
    effects = heterozygotes @ coupling  # on the heterozygotes' number, of each class of noise
    variance, size = effects @ np.linalg.solve(of_noise, effects), np.abs(effects).sum()
    return min(float(np.sqrt(variance) / size), 1.0) if size > 0 and variance > 0 else 1.0


def _events(sites: Table, explained: Table) -> Floats:
    """The expected events of each cause at each site; shape (sites, causes)."""
    kinds, posteriors = sites["kind"] % CLASSES, explained["posterior"]
    events = np.zeros((len(sites), 2 * _KINDS + len(_NOISE_CLASSES) + 1))
    for kind, causes in enumerate(_CAUSES):
        rows = np.flatnonzero(kinds == kind)
        events[rows, : 2 * _KINDS] = posteriors[rows] @ np.equal.outer(causes, range(2 * _KINDS))
    classes = _NOISE_CLASSES.searchsorted(explained["noise_rate"])
    events[np.arange(len(sites)), 2 * _KINDS + classes] = explained["noise"]
    return events
