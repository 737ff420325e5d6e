"""Names for the array types in signatures, and a few helpers. Shapes are given in docstrings."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]
Integers = NDArray[np.integer[Any]]
Floats = NDArray[np.floating[Any]]
Flags = NDArray[np.bool_]
Table = NDArray[Any]  # a structured array: one Row per element
Row = Any


def as_array(data: bytes) -> Bytes:
    """A read-only view of ``data`` that a kernel can take."""
    return np.frombuffer(data, np.uint8)


def columns(**types: Any) -> np.dtype[np.void]:
    """The dtype of a Table with these named columns."""
    return np.dtype(list(types.items()), align=True)


def join_tables(*tables: Table) -> Table:
    """Concatenate contiguous Tables of one dtype."""
    # As bytes, because NumPy copies structured arrays a field at a time.
    return np.concatenate([table.view(np.uint8) for table in tables]).view(tables[0].dtype)


def shrink(array: Table, rows: int) -> Table:
    """Keep the first rows of an array that has no views, and give its other memory back."""
    array.resize((rows, *array.shape[1:]), refcheck=False)
    return array


def run_starts(values: Integers) -> Integers:
    """Where each run of equal values starts."""
    is_first = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=is_first[1:])
    return np.flatnonzero(is_first)


def to_planes(values: Table) -> bytes:
    """The first bytes of all values, then their second ones and so on, which deflates better."""
    return values.view(np.uint8).reshape(len(values), values.itemsize).T.tobytes()


def from_planes(data: Bytes, kind: np.dtype[Any]) -> Table:
    """Undo ``to_planes``."""
    return data.reshape(kind.itemsize, len(data) // kind.itemsize).T.ravel().view(kind)
