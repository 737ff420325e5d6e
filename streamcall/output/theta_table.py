"""Estimates of theta, as tab-separated text."""

import dataclasses
import math
from collections.abc import Iterable

from streamcall.diversity.estimates import ThetaEstimate
from streamcall.output.vcf.header import one_line
from streamcall.support.streams import to_bytes

_COLUMNS = [field.name for field in dataclasses.fields(ThetaEstimate)]
HEADING = ("\t".join(_COLUMNS) + "\n").encode()


def format_estimates(estimates: Iterable[ThetaEstimate]) -> bytes:
    rows = ([_cell(getattr(estimate, name)) for name in _COLUMNS] for estimate in estimates)
    return to_bytes("".join("\t".join(row) + "\n" for row in rows))


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "NaN" if math.isnan(value) else f"{value + 0.0:.6g}"
    return one_line(str(value))
