"""Estimates of theta, as rows and as tab-separated text."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from streamcall.support.streams import to_bytes


class ThetaEstimate(NamedTuple):
    """One window, or with the contig ``all`` the whole input. Estimates without data are NaN."""

    contig: str
    start: int  # 0-based
    end: int  # exclusive
    sites: int  # with at least one base
    depth: float  # the mean over those sites
    theta: float
    theta_low: float  # 95% confidence interval
    theta_high: float
    heterozygosity: float
    frequency_a: float
    frequency_c: float
    frequency_g: float
    frequency_t: float


def format_estimates(estimates: Iterable[ThetaEstimate]) -> Iterator[bytes]:
    heading = "\t".join(ThetaEstimate._fields) + "\n"
    for estimate in estimates:
        yield to_bytes(heading + "\t".join(map(_cell, estimate)) + "\n")
        heading = ""


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "NaN" if math.isnan(value) else f"{value + 0.0:.6g}"
    return str(value)
