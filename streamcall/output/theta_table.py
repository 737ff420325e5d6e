"""Estimates of theta, as tab-separated text."""

import math
from collections.abc import Iterable

from streamcall.model.estimates import ThetaEstimate
from streamcall.output.vcf_header import one_line
from streamcall.support.streams import to_bytes

HEADING = ("\t".join(ThetaEstimate._fields) + "\n").encode()


def format_estimates(estimates: Iterable[ThetaEstimate]) -> bytes:
    return to_bytes("".join("\t".join(map(_cell, row)) + "\n" for row in estimates))


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "NaN" if math.isnan(value) else f"{value + 0.0:.6g}"
    return one_line(str(value))
