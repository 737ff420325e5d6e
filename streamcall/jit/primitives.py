"""Declare the functions that exist only inside kernels, without importing Numba."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Primitive:
    module: str  # in compiler/
    name: str


@dataclass(frozen=True)
class External:
    symbol: str
    result: str  # the name of one of Numba's types
    arguments: int  # so many pointers or sizes


def primitive(function: Function) -> Function:
    """Declare a function whose code is made by its namesake in compiler/."""
    return cast(Function, Primitive(function.__module__.rpartition(".")[2], function.__name__))


def external(symbol: str, result: str, arguments: int) -> Any:
    """Declare a function in C. ``machine_code.provide`` must be given its address."""
    return External(symbol, result, arguments)
