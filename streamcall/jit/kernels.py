"""A kernel has machine code for each kind of arguments: from the cache, or else from Numba."""

import functools
import threading
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from streamcall.jit import cache
from streamcall.jit.machine_code import Entry, load

# The functions that kernels call, and whether each is inlined, until the compiler is told of them.
CALLEES: list[tuple[Callable[..., Any], bool]] = []

_BY_ROWS, _BY_COLUMNS, _WRITABLE = 0x1, 0x2, 0x400  # among NumPy's flags
_LAYOUT_BITS = _BY_ROWS | _BY_COLUMNS | _WRITABLE
_LAYOUTS = {
    bits | writable: f"{access} {order}"
    for bits, order in enumerate("ACFC")
    for writable, access in ((0, "read-only"), (_WRITABLE, "writable"))
}
_NUMBERS = {int: int, np.int64: int, float: float, np.float64: float, bool: bool, np.bool_: bool}


class Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self.entries: dict[Hashable, Entry] = {}  # by the kinds of the arguments
        self._loading = threading.Lock()

    def __call__(self, *arguments: Any) -> Any:
        kinds = _kind_of(arguments)
        if (entry := self.entries.get(kinds)) is None:
            with self._loading:
                entry = self.entries[kinds] = self.entries.get(kinds) or self._load(arguments)
        return entry(arguments)

    def _load(self, arguments: tuple[Any, ...]) -> Entry:
        name = cache.file_name(self.function, _describe(_kind_of(arguments)))
        if entry := _from_cache(name):
            return entry
        cache.announce_compiling()
        with cache.turn_to_compile(name):
            if entry := _from_cache(name):
                return entry
            from streamcall.jit.compiler.compiling import compile_kernel

            code = compile_kernel(self.function, arguments, CALLEES)
            cache.store(name, code)
        entry = load(code)
        assert entry  # Numba has now provided all that the code may call
        return entry


def _from_cache(name: str) -> Entry | None:
    code = cache.fetch(name)
    return load(code) if code else None


def _kind_of(values: tuple[Any, ...]) -> tuple[Any, ...]:
    """All that machine code takes for granted of these values. Nothing checks it again."""
    kinds: list[Any] = [type(values)]
    for value in values:
        if kind := _NUMBERS.get(type(value)):
            kinds.append(kind)
        elif isinstance(value, np.ndarray):
            kinds += value.dtype, value.ndim, _LAYOUTS[value.flags.num & _LAYOUT_BITS]
        elif isinstance(value, tuple):
            kinds.append(_kind_of(value))
        else:
            kinds += type(value), value.dtype if isinstance(value, np.generic) else None
    return tuple(kinds)


@functools.cache
def _describe(kind: Any) -> str:
    """The same in every process."""
    if isinstance(kind, tuple):
        return f"({', '.join(map(_describe, kind))})"
    return f"{kind!r}{getattr(kind, '_fields', '')}"
