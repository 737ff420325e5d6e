"""Whether more sequencing would pay: the share of reads that map, and the molecules still unseen.

A molecule's reads are a Poisson count, whose mean depends on how well it was amplified. The means
are given any distribution that fits the molecules seen once, twice and so on. That says how many
more would be seen with more reads.
"""

import math
from typing import NamedTuple

import numpy as np

from streamcall.config.options import Options
from streamcall.reads.tally import LARGEST_SET
from streamcall.support.arrays import Floats, Integers, Table

_MEANS = np.geomspace(1e-4, 2 * LARGEST_SET, 60)  # reads of a molecule
_STEPS = 2000  # of EM
_FEWEST_SETS = 20  # molecules with several reads
_MOST_UNEXPLAINED = 0.05  # of the reads: marked as duplicates, but with ends of their own


class Endogenous(NamedTuple):
    """The share of the reads that mapped, or NaN and the cause."""

    share: float = math.nan
    cause: str = ""


class Complexity(NamedTuple):
    """The distinct molecules in the reads, and in two and ten times as many; or NaN and why."""

    now: float = math.nan
    twice: float = math.nan
    tenfold: float = math.nan
    cause: str = ""


def sees_all_reads(options: Options) -> bool:
    """Whether no read is skipped by an index, in one pass or in shards."""
    return not (options.region or options.targets is not None or options.mask)


def endogenous_of(libraries: dict[str, Table], options: Options) -> Endogenous:
    """Of some ``libraries`` together, which are as ``Sequencing.by_library`` gives them."""
    if not sees_all_reads(options):
        return Endogenous(cause="it needs all reads, which --region, --targets and --mask hide")
    if not libraries:
        return Endogenous(cause="there are no reads")
    counts = np.concatenate([*libraries.values()])
    # Unmapped reads that have a position may outlast a filter that has deleted the others.
    if not counts["unplaced"].all():
        where = "a library or a file has" if counts["unplaced"].any() else "the input has"
        return Endogenous(cause=f"{where} no unmapped reads")
    return Endogenous(float(counts["mapped"].sum() / (counts["mapped"] + counts["unmapped"]).sum()))


def complexity_of(libraries: dict[str, Table], options: Options) -> Complexity:
    """Of some ``libraries`` together, if each were sequenced further alike."""
    each = [_of_library(one, options) for one in libraries.values() if one["usable"].any()]
    if not each:
        return Complexity(cause="no read passed the filters")
    now, twice, tenfold = map(
        sum, zip(*((one.now, one.twice, one.tenfold) for one in each), strict=True)
    )
    return Complexity(now, twice, tenfold, next((one.cause for one in each if one.cause), ""))


def _of_library(counts: Table, options: Options) -> Complexity:
    usable, marked, copies = (int(counts[name].sum()) for name in ("usable", "marked", "copies"))
    if not options.remove_duplicates:
        if not marked:
            return Complexity(cause="no duplicate is marked; give --remove-duplicates")
        if np.count_nonzero(counts["usable"]) > 1:
            return Complexity(cause="a library lies in several files; give --remove-duplicates")
        if marked - copies > _MOST_UNEXPLAINED * usable:
            return Complexity(cause="many marked duplicates do not share both ends with a read")
    sets, molecules = counts["sets"].sum(axis=0), usable - copies
    if sets.sum() < _FEWEST_SETS:
        cause = f"under {_FEWEST_SETS} molecules of a library have duplicates"
        return Complexity(molecules, cause=cause)
    sets[1] = max(molecules - sets.sum(), 0)
    twice, tenfold = (molecules * growth(sets[1:], np.array([2, 10]))).tolist()
    return Complexity(molecules, round(twice), round(tenfold))


def growth(molecules: Integers, folds: Floats) -> Floats:
    """By what factor the distinct molecules grow with so many ``folds`` of the reads.

    ``molecules`` has those seen once, twice and so on, up to LARGEST_SET times or more.
    """
    sizes, seen = np.arange(1, len(molecules) + 1), -np.expm1(-_MEANS)
    logs = np.outer(sizes, np.log(_MEANS)) - _MEANS - np.log(sizes).cumsum()[:, None]
    chances = np.exp(logs) / seen  # (sizes, means), for a molecule that is seen at all
    chances[-1] = (1 - chances[:-1].sum(axis=0)).clip(0)
    shares, chances = molecules[molecules > 0] / molecules.sum(), chances[molecules > 0]
    weights = np.full(len(_MEANS), 1 / len(_MEANS))
    for _ in range(_STEPS):
        weights *= shares / (chances @ weights) @ chances
    return -np.expm1(-np.outer(folds, _MEANS)) / seen @ weights
