"""Functions that exist inside kernels only. They are looked up when a kernel is compiled."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


class _Primitive:
    def __init__(self, typed_by: str, *arguments: Any) -> None:
        """``typed_by`` names the function of the compiler that gives its type."""
        self._typed_by, self._arguments = typed_by, arguments

    @functools.cached_property
    def _numba_type_(self) -> Any:
        """Numba asks an object that it does not know for this."""
        from streamcall.jit.compiler import compiling

        return getattr(compiling, self._typed_by)(*self._arguments)


def primitive(function: Function) -> Function:
    """Declare one. The file of the same name in compiler/ makes its code."""
    module = function.__module__.rpartition(".")[2]
    return cast(Function, _Primitive("primitive_type", module, function.__name__))


def external(symbol: str, result: str, arguments: int) -> Any:
    """A function in C that takes so many pointers or sizes. ``result`` names one of Numba's types.

    ``machine_code.provide`` gives its address.
    """
    return _Primitive("external_type", symbol, result, arguments)
