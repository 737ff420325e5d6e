"""The decorators that compile code.

Kernels allocate nothing: Python hands them their output arrays. That lets them run without
Numba's reference counting, which would otherwise cost an atomic operation per array and call.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from streamcall.jit.kernels import CALLEES, Kernel

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It runs without the GIL, and is cached on disk."""
    return cast(Function, Kernel(function))


def inline(function: Function) -> Function:
    """Let kernels call a function, compiled into them. Python still calls the plain version."""
    CALLEES.append((function, True))
    return function


def subroutine(function: Function) -> Function:
    """Like ``inline``, for a long function with several callers: one copy compiles sooner."""
    CALLEES.append((function, False))
    return function
