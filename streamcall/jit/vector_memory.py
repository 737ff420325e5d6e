"""Moving vectors from and to contiguous arrays. A place in one counts its elements as if flat."""

from typing import Any

from streamcall.jit.primitives import primitive
from streamcall.jit.vectors import Vector


@primitive
def load(array: Any, at: int) -> Vector: ...


@primitive
def load_like(array: Any, at: int, like: Any) -> Any:
    """A vector if ``like`` is one, else a number."""


@primitive
def store(array: Any, at: int, vector: Vector) -> None: ...


@primitive
def load_inside(array: Any, at: int) -> Vector:
    """Like ``load``, with 0 for whatever lies before or after the array."""


@primitive
def store_inside(array: Any, at: int, vector: Vector) -> None:
    """Like ``store``, leaving out whatever would lie before or after the array."""


@primitive
def look_up(array: Any, at: int, index: Any, size: int) -> Any:
    """``array[at + index]``, in a table of ``size`` float32: a constant, and a multiple of 32.

    The index is a number or a vector of int32. All of the table must lie in the array.
    """


@primitive
def looks_up_at_once() -> bool:
    """Whether this processor takes about as long to ``look_up`` a vector as a number."""
