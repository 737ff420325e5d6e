"""Vectors of WIDTH numbers, which exist inside kernels only.

They have the usual operators; a number beside a vector is repeated, and takes the vector's type.
``where``, ``minimum``, ``maximum`` and ``steps_like`` take single numbers too, so that one formula
can serve for a base and for a vector of them.
"""

from typing import Any

from streamcall.jit.primitives import primitive
from streamcall.processors import WIDTH

__all__ = ["WIDTH", "Mask", "Vector"]

Vector = Any
Mask = Any  # a vector of booleans


@primitive
def repeat(value: Any) -> Vector: ...


@primitive
def steps() -> Vector:
    """0, 1, 2 and so on, as int32."""


@primitive
def steps_like(like: Any) -> Any:
    """``steps()`` for a vector, and 0 for a number."""


@primitive
def convert(vector: Vector, kind: type) -> Vector:
    """``convert(vector, np.int32)``. Not from floats to integers."""


@primitive
def view(vector: Vector, kind: type) -> Vector:
    """The same bits, as another type of that size."""


@primitive
def interleave(even: Vector, odd: Vector) -> tuple[Vector, Vector]:
    """Two vectors that hold ``even[0], odd[0], even[1], odd[1]`` and so on."""


@primitive
def where(condition: Any, chosen: Any, other: Any) -> Any: ...


@primitive
def minimum(first: Any, second: Any) -> Any:
    """The second if the first is NaN."""


@primitive
def maximum(first: Any, second: Any) -> Any:
    """The second if the first is NaN."""


@primitive
def bits_of(mask: Mask) -> int:
    """An integer with the bit ``1 << step`` for each step that is true."""


@primitive
def count_bits(bits: int) -> int: ...


@primitive
def lowest_bit(bits: int) -> int:
    """Its place, counted from 0; 64 if there is none."""
