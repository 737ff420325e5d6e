"""A snapshot of all that a kernel is made from: its bytecode, its constants and its callees.

The snapshot is taken from the objects in memory, and never from files, which may have changed since
they were imported. The cache's key is its digest, and the compiler sees nothing else, so the two
cannot disagree. Comments, help texts and the rest of a module are no part of it.
"""

import enum
import functools
import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from streamcall.jit.primitives import External, Primitive

# The functions that kernels may call, and whether each is copied into its callers.
IS_INLINED: dict[Callable[..., Any], bool] = {}

# What these hold is fixed by the versions of Python and NumPy, which are in the cache's key.
_LIBRARIES = ("builtins", "math", "numpy")
_CONSTANTS = (bool, int, float, str, bytes, slice, type(None), type(...), np.dtype)


@dataclass(frozen=True, eq=False)
class Source:
    """A function, as it was when a kernel first needed it."""

    module: str
    code: CodeType
    defaults: tuple[Any, ...] | None
    names: dict[str, Any]  # the globals that it may read; each callee is a Source too
    is_inlined: bool
    digest: str


@dataclass(frozen=True, eq=False)
class Namespace:
    """What a function may read from a module that it knows by name."""

    names: dict[str, Any]


class _Unusable(Exception):
    """A kernel cannot use such a value."""


@functools.cache
def source_of(function: FunctionType) -> Source:
    code, defaults = function.__code__, function.__defaults__
    if function.__closure__:
        raise TypeError(f"{function.__name__} is a closure; pass its values as arguments")
    names = _snapshot(function.__globals__, _names_in(code))
    is_inlined = IS_INLINED.get(function, False)
    parts = _describe_code(code, function.__doc__), _describe(defaults), _describe(Namespace(names))
    digest = hashlib.sha256(repr((parts, is_inlined)).encode()).hexdigest()
    return Source(function.__module__, code, defaults, names, is_inlined, digest)


def _names_in(code: CodeType) -> set[str]:
    """Of globals and of attributes, which the bytecode lists together."""
    inner = (_names_in(one) for one in code.co_consts if isinstance(one, CodeType))
    return set(code.co_names).union(*inner)


def _snapshot(available: Mapping[str, Any], wanted: set[str]) -> dict[str, Any]:
    """A value that cannot be described is left out, so a kernel that reads it fails to compile."""
    names = {}
    for name in sorted(wanted & available.keys()):
        value = available[name]
        if isinstance(value, FunctionType) and value in IS_INLINED:
            value = source_of(value)
        elif isinstance(value, ModuleType) and not _is_of_library(value):
            value = Namespace(_snapshot(vars(value), wanted - {name}))
        try:
            _describe(value)
        except _Unusable:
            continue
        names[name] = value
    return names


def _describe_code(code: CodeType, docstring: str | None = None) -> object:
    constants = [_describe(None if one is docstring else one) for one in code.co_consts]
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return code.co_code, code.co_exceptiontable, code.co_names, arguments, constants


def _describe(value: Any) -> object:
    """Plain data whose repr is the same in every process, and differs wherever the code would."""
    if isinstance(value, Source):
        return value.digest
    if isinstance(value, Namespace):
        return [(name, _describe(one)) for name, one in value.names.items()]
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        content = hashlib.sha256(value.tobytes()).digest()
        return type(value).__name__, value.dtype, value.shape, content
    if isinstance(value, enum.Enum):
        return _describe(type(value)), value.name
    if isinstance(value, (*_CONSTANTS, Primitive, External)):
        return value
    if isinstance(value, tuple):
        return getattr(value, "_fields", None), [*map(_describe, value)]
    if isinstance(value, frozenset):
        return sorted(repr(_describe(one)) for one in value)
    if isinstance(value, CodeType):
        return _describe_code(value)
    if isinstance(value, enum.EnumType):
        members: Mapping[str, enum.Enum] = value.__members__
        return issubclass(value, int), [(key, _describe(members[key].value)) for key in members]
    if isinstance(value, type) and hasattr(value, "_fields"):  # a named tuple's class
        return value._fields, _describe(tuple(vars(value).get("_field_defaults", {}).items()))
    if _is_of_library(value):
        return getattr(value, "__module__", None), value.__name__
    raise _Unusable


def _is_of_library(value: Any) -> bool:
    """Whether this is one of those modules, or a function or type of theirs."""
    if isinstance(value, ModuleType):
        return value.__name__.partition(".")[0] in _LIBRARIES
    module = "numpy" if isinstance(value, np.ufunc) else getattr(value, "__module__", None)
    return hasattr(value, "__name__") and str(module).partition(".")[0] in _LIBRARIES
