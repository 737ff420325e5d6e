"""Load a compiled kernel without importing Numba.

That import takes longer than the rest of the start together, and memory too. The code is the one
that Numba made, with its wrapper for Python. It needs only LLVM's linker, and Numba's helpers in C.
"""

import builtins
import ctypes
import functools
import importlib.machinery
import importlib.util
import math
import sys
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import llvmlite.binding as llvm

from streamcall.jit.toolchain import numba_folder

Entry = Callable[[tuple[Any, ...]], Any]  # takes the tuple of a kernel's arguments

# As a method in C: itself, its arguments and its keywords. Only the arguments are used.
_Wrapper = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
_LINKING = threading.Lock()


class MachineCode(NamedTuple):
    """A compiled kernel, as the cache keeps it."""

    object_file: bytes
    wrapper: str  # these are names of symbols
    environment: str
    needs: list[str]  # from outside the file
    is_portable: bool  # not if it holds an address of the process that compiled it


class _Linked:
    """A kernel's code, ready to call.

    Each has a linker of its own, as Numba's names are unique only within one process.
    """

    def __init__(self, engine: Any, code: MachineCode) -> None:
        engine.add_object_file(llvm.ObjectFileRef.from_data(code.object_file))
        engine.finalize_object()
        # The wrapper insists on an environment. That holds only what kernels may not return.
        environment = engine.get_global_value_address(code.environment)
        wrapper = engine.get_function_address(code.wrapper)
        if not (environment and wrapper):
            raise LookupError("the linker did not find a kernel's symbols")
        ctypes.c_void_p.from_address(environment).value = id(None)
        self._engine = engine  # owns the memory
        self._wrapper = _Wrapper(wrapper)

    def __call__(self, arguments: tuple[Any, ...]) -> Any:
        return self._wrapper(None, arguments, None)


def load(code: MachineCode) -> Entry | None:
    """Link the code. None if it needs a function that is not at hand, on which LLVM would abort."""
    with _LINKING:
        _provide_helpers()
        machine = llvm.Target.from_default_triple().create_target_machine()
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        return _Linked(engine, code) if all(map(llvm.address_of_symbol, code.needs)) else None


def provide(symbol: str, address: int) -> None:
    """Let kernels call a function in C."""
    llvm.add_symbol(symbol, address)


@functools.cache
def _provide_helpers() -> None:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    provide("_Py_NoneStruct", id(None))
    for name, value in vars(builtins).items():
        if isinstance(value, type) and issubclass(value, BaseException):
            provide(f"PyExc_{name}", id(value))
    for name, address in _helpers().items():
        provide(f"numba_{name}", address)
        if hasattr(math, name) or hasattr(math, name.removesuffix("f")):
            provide(name, address)


def _helpers() -> dict[str, int]:
    """The addresses of Numba's functions in C, from its extension alone."""
    name = "numba._helperlib"
    if name in sys.modules:
        return sys.modules[name].c_helpers
    found = importlib.machinery.PathFinder.find_spec(name, [str(numba_folder())])
    assert found and found.loader
    module = importlib.util.module_from_spec(found)
    found.loader.exec_module(module)
    sys.modules.pop(name, None)  # or Numba would not find it among its own, should it be imported
    return module.c_helpers
