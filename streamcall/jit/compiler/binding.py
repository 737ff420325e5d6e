"""From a kernel's snapshot and arguments to the function and signature that Numba is given."""

from collections.abc import Callable
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
from numba import types

from streamcall.jit.compiler import vector_memory, vector_rows, vectors
from streamcall.jit.primitives import External, Primitive
from streamcall.jit.source import Namespace, Source

_PRIMITIVES = {"vectors": vectors, "vector_memory": vector_memory, "vector_rows": vector_rows}


class Binder:
    """Makes functions whose globals are those of a snapshot, in forms that Numba knows.

    Each compiler has its own, so that what one has registered with Numba never reaches the other.
    """

    def __init__(self, register: Callable[[FunctionType, bool], None]) -> None:
        """``register`` tells Numba of a callee, and whether to inline it."""
        self._register = register
        self._callees: dict[Source, FunctionType] = {}

    def function_of(self, source: Source, code: CodeType | None = None) -> FunctionType:
        """``code`` is the snapshot's own under another name or file, and stands in for it."""
        names = self._bound(source.names) | {"__name__": source.module}
        return FunctionType(code or source.code, names, None, source.defaults)

    def _bound(self, names: dict[str, Any]) -> dict[str, Any]:
        return {name: self._for_numba(name, value) for name, value in names.items()}

    def _for_numba(self, name: str, value: Any) -> Any:
        if isinstance(value, Source):
            if value not in self._callees:
                callee = self.function_of(value)
                self._register(callee, value.is_inlined)
                self._callees[value] = callee
            return self._callees[value]
        if isinstance(value, Primitive):
            return getattr(_PRIMITIVES[value.module], value.name)
        if isinstance(value, External):
            signature = getattr(types, value.result)(*[types.intp] * value.arguments)
            return types.ExternalFunction(value.symbol, signature)
        if isinstance(value, Namespace):
            module = ModuleType(name)
            vars(module).update(self._bound(value.names))
            return module
        return value


def signature_of(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(numba.typeof(_example_of(one)) for one in arguments)


def _example_of(value: Any) -> Any:
    """The code will serve every integer, so its type must not depend on the size of this one."""
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_example_of, value))
    return 0 if type(value) is int else value


def require_plain_result(source: Source, dispatcher: Any) -> None:
    """To hand Python anything but numbers, cached code would need Numba itself."""
    (signature,) = dispatcher.nopython_signatures
    if not _is_plain(returned := signature.return_type):
        raise TypeError(f"{source.code.co_name} returns {returned}, not numbers in a plain tuple")


def _is_plain(kind: Any) -> bool:
    if isinstance(kind, types.Tuple | types.UniTuple):
        return all(map(_is_plain, kind))
    return isinstance(kind, types.Number | types.Boolean | types.NoneType)
