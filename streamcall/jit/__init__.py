"""The decorators that compile code.

Kernels allocate nothing: Python hands them their output arrays. That lets them run without
Numba's reference counting, which would otherwise cost an atomic operation per array and call.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

from streamcall.jit.cache import KernelCache
from streamcall.jit.compilers import InlineCompiler, KernelCompiler, SubroutineCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It runs without the GIL, and is cached on disk."""
    dispatcher = numba.njit(nogil=True, pipeline_class=KernelCompiler, **_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        dispatcher._cache = KernelCache(function.__module__, function.__name__)
    return dispatcher


def inline(function: Function) -> Function:
    """Let kernels call a function, compiled into them. Python still calls the plain version."""
    return register_jitable(forceinline=True, pipeline_class=InlineCompiler, **_OPTIONS)(function)


def subroutine(function: Function) -> Function:
    """Like ``inline``, for a long function with several callers: one copy compiles sooner."""
    options = _OPTIONS | {"forceinline": False, "pipeline_class": SubroutineCompiler}
    return register_jitable(**options)(function)
