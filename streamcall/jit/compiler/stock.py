"""Compile and cache a kernel through Numba's public interface alone.

Numba caches a function beside its file, and trusts that entry until the file changes, whatever
becomes of the callees. So each kernel is presented as coming from an empty file in our own cache,
which is named after all that the code depends on.
"""

import contextlib
import os
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.extending import register_jitable

from streamcall.jit import cache
from streamcall.jit.compiler.binding import Binder, require_plain_result, signature_of
from streamcall.jit.source import Source

# Numba links all cached code together, and its names are unique only within one process.
_THIS_PROCESS = os.urandom(6).hex()


def _register(callee: FunctionType, is_inlined: bool) -> None:
    callee.__qualname__ += f"_{_THIS_PROCESS}"
    register_jitable(forceinline=is_inlined, error_model="numpy")(callee)


_BINDER = Binder(_register)


def compile_stock(source: Source, arguments: tuple[Any, ...], name: str) -> Any:
    """Numba's dispatcher for these kinds of arguments. ``name`` is the kernel's in the cache."""
    folder = cache.folder_for_new_code()
    if folder is None or not (folder / f"{name}.py").exists():
        cache.announce_compiling()
    if folder:
        with cache.turn_to_compile(name):
            try:
                return _compile(source, arguments, folder / f"{name}.py")
            except (numba.NumbaError, TypeError, MemoryError):
                raise
            except OSError as error:
                cache.warn_of_loss(folder, error.strerror)
            except Exception:  # unpickling a damaged entry may raise anything
                _forget(folder, name)
                cache.announce_compiling()
                return _compile(source, arguments, folder / f"{name}.py")
    return _compile(source, arguments, None)


def _compile(source: Source, arguments: tuple[Any, ...], file: Path | None) -> Any:
    code = source.code
    if file:
        with contextlib.suppress(FileExistsError):
            file.touch(exist_ok=False)  # only once, as a new time of change voids the entry
        unique = f"{code.co_name}_{file.stem.rpartition('-')[2]}"
        code = code.replace(co_filename=str(file), co_qualname=unique, co_firstlineno=1)
    decorate = numba.njit(
        [signature_of(arguments)], nogil=True, error_model="numpy", cache=file is not None
    )
    dispatcher = decorate(_BINDER.function_of(source, code))
    require_plain_result(source, dispatcher)
    return dispatcher


def _forget(folder: Path, name: str) -> None:
    for path in folder.rglob(f"{name}.*"):
        with contextlib.suppress(OSError):
            path.unlink()
