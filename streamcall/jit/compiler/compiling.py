"""From a kernel and its arguments to machine code."""

from collections.abc import Callable
from typing import Any

import numba
from numba import types
from numba.core import compiler_lock, registry
from numba.extending import register_jitable

from streamcall.jit.compiler import vector_memory, vector_rows, vectors
from streamcall.jit.compiler.passes import InlineCompiler, KernelCompiler, SubroutineCompiler
from streamcall.jit.machine_code import MachineCode

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_PRIMITIVES = {"vectors": vectors, "vector_memory": vector_memory, "vector_rows": vector_rows}


@compiler_lock.global_compiler_lock
def compile_kernel(
    function: Callable[..., Any],
    arguments: tuple[Any, ...],
    callees: list[tuple[Callable[..., Any], bool]],
) -> MachineCode:
    """``callees`` are those that have been declared since the last time. The list is emptied."""
    while callees:
        callee, is_inlined = callees.pop()
        compiler = InlineCompiler if is_inlined else SubroutineCompiler
        register_jitable(forceinline=is_inlined, pipeline_class=compiler, **_OPTIONS)(callee)
    dispatcher = numba.njit(nogil=True, pipeline_class=KernelCompiler, **_OPTIONS)(function)
    dispatcher.compile(tuple(numba.typeof(_example_of(one)) for one in arguments))
    (result,) = dispatcher.overloads.values()
    if not _is_plain(returned := result.signature.return_type):
        raise TypeError(f"{function.__name__} returns {returned}, not numbers in a plain tuple")
    library = result.library
    module = library._final_module
    symbols = (*module.functions, *module.global_variables)
    return MachineCode(
        library._get_compiled_object(),
        result.fndesc.llvm_cpython_wrapper_name,
        result.fndesc.env_name,
        [one.name for one in symbols if one.is_declaration and not one.name.startswith("llvm.")],
        not library.has_dynamic_globals,
    )


def _is_plain(kind: Any) -> bool:
    """To hand anything else to Python, the code would need Numba itself."""
    if isinstance(kind, types.BaseAnonymousTuple):
        return all(map(_is_plain, kind))
    return isinstance(kind, types.Number | types.Boolean | types.NoneType)


def _example_of(value: Any) -> Any:
    """The code will serve every integer, so its type must not depend on the size of this one."""
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_example_of, value))
    return 0 if type(value) is int else value


def primitive_type(module: str, name: str) -> Any:
    intrinsic = getattr(_PRIMITIVES[module], name)
    return registry.cpu_target.typing_context.resolve_value_type(intrinsic)


def external_type(symbol: str, result: str, arguments: int) -> Any:
    return types.ExternalFunction(symbol, getattr(types, result)(*[types.intp] * arguments))
