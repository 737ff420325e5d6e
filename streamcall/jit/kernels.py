"""A kernel has machine code for each kind of arguments: from the cache, or else from Numba.

There are two ways to get it. The tuned way compiles sooner and starts without importing Numba, but
stands on Numba's private parts. The stock way uses only its public interface, and is the way out.
"""

import functools
import hashlib
import os
import threading
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from streamcall.errors import StreamcallError, UsageError, warn
from streamcall.jit import cache, machine_code, toolchain
from streamcall.jit.machine_code import Entry
from streamcall.jit.source import Source, source_of

_BY_ROWS, _BY_COLUMNS, _WRITABLE = 0x1, 0x2, 0x400  # among NumPy's flags
_LAYOUT_BITS = _BY_ROWS | _BY_COLUMNS | _WRITABLE
_LAYOUTS = {
    bits | writable: f"{access} {order}"
    for bits, order in enumerate("ACFC")
    for writable, access in ((0, "read-only"), (_WRITABLE, "writable"))
}
_NUMBERS = {int: int, np.int64: int, float: float, np.float64: float, bool: bool, np.bool_: bool}

_CHOOSING = threading.Lock()
_gave_up_tuning = False


class Kernel:
    """Stands in for a function, and calls its machine code."""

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
        source = source_of(self.function)
        identity = hashlib.sha256((source.digest + _describe(_kind_of(arguments))).encode())
        name = f"{source.module}.{source.code.co_name}-{identity.hexdigest()[:20]}"
        if uses_stock_numba():
            return _stock(source, arguments, name)
        try:
            return _tuned(source, arguments, name)
        except (StreamcallError, Warning, MemoryError):
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}".partition("\n")[0][:200]
        entry = _stock(source, arguments, name)  # this raises too if the kernel is at fault
        _give_up_tuning(f"streamcall's own compiler or loader failed ({cause})")
        return entry


def uses_stock_numba() -> bool:
    """Whether kernels are now compiled and cached through Numba's public interface alone."""
    if os.environ.get("STREAMCALL_STOCK_NUMBA", "") not in ("", "0"):
        return True
    if not toolchain.is_tested(version := toolchain.at_start().numba_version):
        _give_up_tuning(f"Numba {version} is newer than those that streamcall was tested with")
    return _gave_up_tuning


def _give_up_tuning(reason: str) -> None:
    global _gave_up_tuning
    with _CHOOSING:
        is_news, _gave_up_tuning = not _gave_up_tuning, True
    if is_news:
        warn(
            f"{reason}, so it uses stock Numba, which is slower but changes no result; "
            "set STREAMCALL_STOCK_NUMBA=1 to choose that without this warning"
        )


def _tuned(source: Source, arguments: tuple[Any, ...], name: str) -> Entry:
    if entry := _from_cache(name):
        return entry
    _require_jit()
    cache.announce_compiling()
    with cache.turn_to_compile(name):
        if entry := _from_cache(name):
            return entry
        from streamcall.jit.compiler.tuned import compile_tuned

        code = compile_tuned(source, arguments)
        cache.store(name, code)
    if (entry := machine_code.load(code)) is None:
        raise LookupError(f"{source.code.co_name} calls a function that the linker lacks")
    return entry


def _from_cache(name: str) -> Entry | None:
    code = cache.fetch(name)
    return machine_code.load(code) if code else None


def _stock(source: Source, arguments: tuple[Any, ...], name: str) -> Entry:
    _require_jit()
    from streamcall.jit.compiler.stock import compile_stock

    dispatcher = compile_stock(source, arguments, name)
    return lambda arguments: dispatcher(*arguments)


def _require_jit() -> None:
    if os.environ.get("NUMBA_DISABLE_JIT", "").strip() not in ("", "0"):
        raise UsageError(
            "NUMBA_DISABLE_JIT is set, but streamcall's kernels run only when compiled; "
            "unset it for this run"
        )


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
    """What ``_kind_of`` returned, as text that is the same in every process."""
    if isinstance(kind, tuple):
        return f"({', '.join(map(_describe, kind))})"
    return f"{kind!r}{getattr(kind, '_fields', '')}"
