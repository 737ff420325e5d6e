"""A few vectors as scratch space on a kernel's stack, where LLVM can keep them in registers.

``rows[index]`` is a vector, and ``rows[index, step]`` one of its numbers. Rows last until the
function that made them returns, so they can be passed down but not back.
"""

from typing import Any

from streamcall.jit.primitives import primitive

Rows = Any


@primitive
def empty_rows(count: int, kind: type) -> Rows:
    """``empty_rows(4, np.int32)``. The count must be a constant."""


@primitive
def in_quarters(rows: Rows) -> Rows:
    """The same memory as rows of shorter vectors, four for each. Ten of those fit in registers."""
