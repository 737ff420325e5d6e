"""The numbers of a run, as the document that --stats writes and the other reports show."""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import Any

import numpy as np

from streamcall._version import __version__
from streamcall.diversity.estimates import ThetaEstimate
from streamcall.model.profile import CHANGES, ENDS
from streamcall.output.outcome import Outcome
from streamcall.pileup.pileup import BaseStatus
from streamcall.reads.filters import ReadStatus
from streamcall.summaries.damage import BASES, EXPECTED, SEEN
from streamcall.support.arrays import Floats, Integers

Document = dict[str, Any]
FORMAT, SCHEMA_VERSION = "streamcall-stats", 1
_THETA = ("theta", "theta_low", "theta_high", "heterozygosity")
_CALLS = ("variants", "heterozygous", "missing", "indels")
_TRANSVERSION_SHARE = 2 / 3  # of errors


def statistics(
    outcome: Outcome, windows: Sequence[ThetaEstimate], window_step: int, depths: Integers
) -> Document:
    """``depths`` has shape (samples, depth): how many sites have each."""
    samples = {
        name: _sample(outcome, at, depths[at]) for at, name in enumerate(outcome.reader.samples)
    }
    for window in windows:
        samples[window.sample]["windows"].append(_fields(window, "contig", "start", "end"))
    for number, group in enumerate(outcome.reader.read_groups[: len(outcome.observed.damage)]):
        sample = samples[outcome.reader.samples[group.sample]]
        profile = outcome.models[group.sample].profile
        has_own = profile and group.label in profile.read_groups
        sample["read_groups"].append(
            {
                "name": group.label,
                "profile": profile.describe(group.label) if profile and has_own else None,
                "damage": _damage(outcome.observed.damage[number]),
                "quality": _quality(outcome.observed.transversions[number]),
            }
        )
    return {
        "format": FORMAT,
        "schema_version": SCHEMA_VERSION,
        "streamcall_version": __version__,
        "reads": _filter_counts(ReadStatus, outcome.reader.filter_counts),
        "bases": _filter_counts(BaseStatus, outcome.pileups.filter_counts),
        "covered_sites": outcome.pileups.covered,
        "window_step": window_step,
        "samples": list(samples.values()),
    }


def _sample(outcome: Outcome, sample_index: int, depths: Integers) -> Document:
    calls, genome = outcome.calls, outcome.genomes[sample_index]
    covered = int(depths[1:].sum())
    return {
        "name": genome.sample,
        "profile": outcome.models[sample_index].description,
        "covered_sites": covered,
        "mean_depth": _number(int(depths @ np.arange(len(depths))) / covered) if covered else None,
        "sites_by_depth": [0, *np.trim_zeros(depths[1:], "b").tolist()],
        "genome": _fields(genome),
        "calls": calls
        and {"sites": calls.sites}
        | {key: int(getattr(calls, key)[sample_index]) for key in _CALLS},
        "read_groups": [],
        "windows": [],
    }


def _fields(estimate: ThetaEstimate, *keys: str) -> Document:
    exact = {key: getattr(estimate, key) for key in (*keys, "sites")}
    return exact | {key: _number(getattr(estimate, key)) for key in ("depth", *_THETA)}


def _filter_counts(filter_counts: type[IntEnum], counts: Integers) -> Document:
    return {"total": int(counts.sum())} | {
        status.name.lower(): int(counts[status]) for status in filter_counts
    }


def _damage(counts: Floats) -> Document:
    return {
        end: {change: _rates(own) for change, own in zip(CHANGES, by_change, strict=True)}
        for end, by_change in zip(ENDS, counts, strict=False)
    }


def _rates(counts: Floats) -> Document:
    with np.errstate(invalid="ignore"):
        seen, expected = (counts[:, kind] / counts[:, BASES] for kind in (SEEN, EXPECTED))
    return _series(counts[:, BASES], seen, expected)


def _quality(counts: Floats) -> Document:
    stated = np.flatnonzero(counts[:, BASES])
    bases = counts[stated, BASES]
    with np.errstate(divide="ignore"):
        seen, expected = (
            -10 * np.log10(counts[stated, kind] / _TRANSVERSION_SHARE / bases)
            for kind in (SEEN, EXPECTED)
        )
    return {"stated": stated.tolist()} | _series(bases, seen, expected)


def _series(bases: Floats, observed: Floats, fitted: Floats) -> Document:
    return {
        "bases": bases.astype(int).tolist(),
        "observed": [*map(_number, observed)],
        "fitted": [*map(_number, fitted)],
    }


def _number(value: float) -> float | None:
    """As in the theta table. JSON has no NaN."""
    return float(f"{value + 0.0:.6g}") if math.isfinite(value) else None
