"""Rows of a dataclass, as tab-separated text."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

from streamcall.support.sample_names import as_cell
from streamcall.support.streams import to_bytes


def heading_of(kind: type) -> bytes:
    """The line of column names for rows of this dataclass."""
    return ("\t".join(field.name for field in dataclasses.fields(kind)) + "\n").encode()


def format_rows(rows: Iterable[Any]) -> bytes:
    """A line of tab-separated values for each row, which is a dataclass."""
    lines = ([_cell(getattr(row, one.name)) for one in dataclasses.fields(row)] for row in rows)
    return to_bytes("".join("\t".join(line) + "\n" for line in lines))


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "NaN" if math.isnan(value) else f"{value + 0.0:.6g}"
    return (as_cell(value) or ".") if isinstance(value, str) else str(value)
