"""The decorators that compile code. docs/development/kernels.md has the rules that it must keep.

Kernels allocate nothing: Python hands them their output arrays. That lets them run without
Numba's reference counting, which would otherwise cost an atomic operation per array and call.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from streamcall.jit.kernels import Kernel
from streamcall.jit.source import IS_INLINED

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It runs without the GIL, and is cached on disk."""
    return cast(Function, Kernel(function))


def inline(function: Function) -> Function:
    """Let kernels call a function, compiled into them. Python still calls the plain version."""
    IS_INLINED[function] = True
    return function


def subroutine(function: Function) -> Function:
    """Let kernels call a long function without a copy at each call, which compiles sooner."""
    IS_INLINED[function] = False
    return function
