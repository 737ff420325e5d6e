"""A first look at whether CpGs stand out. Where they do not, learning takes them for any other
site, so that a species without methylation has all its bases behind one set of rates."""

import numpy as np

from streamcall.learning.covariates import IN_CPG
from streamcall.learning.expectation import Data
from streamcall.pileup.observations import CPG_IF_C, CPG_IF_G, base_of
from streamcall.support.arrays import Floats, Integers, Table
from streamcall.support.dna import BASE_OF_CLASS, CLASSES, CPG_C, CPG_G, TRANSITION, C, G

# Lenient, as the fit that follows makes stricter tests of its own.
_DEVIATIONS = 2.0
_VARIANT_READS, _VARIANT_SHARE = 2, 0.25


def cpgs_stand_out(data: Data) -> bool:
    """Whether CpGs show more transitions than other Cs and Gs, by bases or by likely variants."""
    sites = np.concatenate([sites for sites, _ in data.parts])
    classes, depths = sites["kind"] % CLASSES, sites["observations"] + sites["matches"]
    changed = np.concatenate([_transitions(*part) for part in data.parts])
    is_variant = changed >= np.maximum(_VARIANT_READS, _VARIANT_SHARE * depths)
    matching = data.matching[:CLASSES] + data.matching[CLASSES:]
    bases = matching @ np.arange(matching.shape[1]) + np.bincount(classes, depths, CLASSES)
    deep = matching[:, _VARIANT_READS:].sum(axis=1)
    deep += np.bincount(classes, depths >= _VARIANT_READS, CLASSES)
    return _has_excess(classes, changed, bases) or _has_excess(classes, is_variant * 1.0, deep)


def _transitions(sites: Table, observations: Integers) -> Floats:
    """How many bases of each site differ from the reference by a transition."""
    rows = np.arange(len(sites)).repeat(sites["observations"])
    changed_to = BASE_OF_CLASS[sites["kind"] % CLASSES] ^ TRANSITION
    return np.bincount(rows, base_of(observations) == changed_to[rows], len(sites)).astype(float)


def _has_excess(classes: Integers, events: Floats, chances: Floats) -> bool:
    """``classes`` and ``events`` are by site, and ``chances`` by class."""
    sums, squares = (np.bincount(classes, events**power, CLASSES) for power in (1, 2))
    usual, at_cpg = [C, G], [CPG_C, CPG_G]
    ratio = chances[at_cpg].sum() / (chances[usual].sum() + 1)
    excess = sums[at_cpg].sum() - ratio * sums[usual].sum()
    return bool(excess > _DEVIATIONS * np.sqrt(ratio * squares[usual + at_cpg].sum() + 1))


def blind_to_cpg(data: Data) -> Data:
    plain_kinds = np.concatenate([BASE_OF_CLASS, BASE_OF_CLASS + CLASSES])
    parts: list[tuple[Table, Integers]] = []
    for sites, observations in data.parts:
        plain = sites.copy()
        plain["kind"] = plain_kinds[sites["kind"]]
        parts.append((plain, observations & ~(CPG_IF_C | CPG_IF_G)))
    by_end, matching = np.zeros_like(data.covariate_counts.by_end), np.zeros_like(data.matching)
    by_end[:, :, :IN_CPG] = sum(np.split(data.covariate_counts.by_end, 2, axis=2))
    np.add.at(matching, plain_kinds, data.matching)
    counts = data.covariate_counts._replace(by_end=by_end)
    return data._replace(parts=parts, covariate_counts=counts, matching=matching)
