"""Numba's compiler, less the work that these kernels do not need.

This overrides private methods of Numba. Should one of them go, its override would never be called.
So each notes that it was, and ``compile_tuned`` raises if one was not.
"""

import copy
import functools
from collections.abc import Callable
from types import FunctionType
from typing import Any

import llvmlite.binding
import numba
from numba import types
from numba.core import codegen, compiler, compiler_lock, ir, typed_passes
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.extending import register_jitable

from streamcall.jit.compiler.binding import Binder, require_plain_result, signature_of
from streamcall.jit.machine_code import MachineCode
from streamcall.jit.source import Source
from streamcall.jit.toolchain import is_tested

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
# No kernel has these: closures, array expressions, `with`, Numba's own inlining, memory to free.
_IDLE_PASSES = {
    "inline_closure_likes",
    "nopython_rewrites",
    "with_lifting",
    "inline_overloads",
    "inline_inlinables",
    "ir_legalization",
}
_NOT_YET_CALLED: set[str] = set()  # overrides, as CLASS.METHOD
# The classes whose overrides must have been called by now. Callees add theirs.
_IN_USE = {"_KernelCompiler", "_KernelLibrary", "_UnsignedIndexes"}


@compiler_lock.global_compiler_lock
def compile_tuned(source: Source, arguments: tuple[Any, ...]) -> MachineCode:
    """The kernel's code for these kinds of arguments, as the cache keeps it."""
    if not is_tested(numba.__version__):  # it was upgraded after this process began
        raise NotImplementedError(f"Numba {numba.__version__} is newer than those tested")
    decorate = numba.njit(nogil=True, pipeline_class=_KernelCompiler, **_OPTIONS)
    dispatcher = decorate(_BINDER.function_of(source))
    dispatcher.compile(signature_of(arguments))
    require_plain_result(source, dispatcher)
    if idle := [name for name in _NOT_YET_CALLED if name.partition(".")[0] in _IN_USE]:
        raise NotImplementedError(f"Numba no longer calls {min(idle).partition('.')[2]}")
    (result,) = dispatcher.overloads.values()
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


def _register(callee: FunctionType, is_inlined: bool) -> None:
    pipeline = _InlineCompiler if is_inlined else _SubroutineCompiler
    register_jitable(forceinline=is_inlined, pipeline_class=pipeline, **_OPTIONS)(callee)


_BINDER = Binder(_register)


def _override(method: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a method that Numba must call, and note when it does."""
    _NOT_YET_CALLED.add(method.__qualname__)

    @functools.wraps(method)
    def noting(*arguments: Any) -> Any:
        _NOT_YET_CALLED.discard(method.__qualname__)
        return method(*arguments)

    return noting


def _defined_in(module: Any, prefix: str) -> list[Any]:
    """The functions of an LLVM module whose mangled names begin so."""
    return [one for one in module.functions if one.name.startswith(prefix) and one.blocks]


class _KernelLibrary(codegen.JITCodeLibrary):
    """The code of a function that Python calls."""

    @_override
    def add_ir_module(self, module: Any) -> None:
        """Leave the wrapper unoptimised: what unpacks the arguments is long, and takes no time."""
        for function in _defined_in(module, "_ZN7cpython"):
            function.attributes.add("noinline")
            function.attributes.add("optnone")
        super().add_ir_module(module)

    @_override
    def _optimize_functions(self, module: Any) -> None:
        """Only tidy up: the whole kernel is optimised once it is linked."""
        module.data_layout = self._codegen._data_layout
        passes = llvmlite.binding.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, self._codegen._pass_builder())

    @_override
    def _optimize_final_module(self) -> None:
        """Optimise in one round: Numba's first is for reference counts, and there are none."""
        builder = self._codegen._pass_builder()
        builder.getModulePassManager().run(self._final_module, builder)


class _InlineLibrary(_KernelLibrary):
    """Code that only ever gets linked into kernels. Numba would optimise it and make machine code
    of it at each level of calls."""

    @_override
    def _optimize_final_module(self) -> None:
        pass

    @_override
    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    @_override
    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    @_override
    def codegen(self) -> Any:
        """Without machine code, there is no variable in which to store the Python environment."""
        stand_in = copy.copy(self._codegen)
        stand_in.set_env = lambda name, environment: None
        return stand_in


class _SubroutineLibrary(_InlineLibrary):
    """Code that is linked into kernels, and stays a function of its own there."""

    def add_ir_module(self, module: Any) -> None:
        for function in _defined_in(module, "_ZN10streamcall"):
            function.attributes.add("noinline")
        super().add_ir_module(module)


@register_pass(mutates_CFG=False, analysis_only=False)
class _UnsignedIndexes(FunctionPass):
    """Take it that a computed index is never negative, so does not count from the array's end.

    That spares a test and an addition at every element: without it, the default job takes about 7%
    longer (tests/benchmarks/own_parts.py). Slices, and a wholly constant index such as ``[-1]``
    (but not ``[row, -1]``), work as in Python. With bounds checks, a negative index raises.
    """

    _name = "streamcall_unsigned_indexes"

    def __init__(self) -> None:
        super().__init__()

    @_override
    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for access in (*block.find_exprs("getitem"), *block.find_insts(ir.SetItem)):
                signature = state.calltypes[access]
                array, index, *value = signature.args
                if isinstance(array, types.Array):
                    del state.calltypes[access]
                    state.calltypes[access] = signature.replace(
                        args=(array, _unsigned(index), *value)
                    )
        return True


def _unsigned(index: Any) -> Any:
    if isinstance(index, types.BaseAnonymousTuple):
        is_plain = all(isinstance(part, types.Integer) for part in index)
        return types.UniTuple(types.uintp, len(index)) if is_plain else index
    return types.uintp if isinstance(index, types.Integer) else index


class _KernelCompiler(compiler.Compiler):
    library_class: Any = _KernelLibrary

    def __init__(self, typing: Any, target: Any, library: Any, *more: Any) -> None:
        _IN_USE.update(one.__name__ for one in self.library_class.__mro__)
        library = self.library_class(target.codegen(), "streamcall")
        library.enable_object_caching()
        super().__init__(typing, target, library, *more)

    @_override
    def define_pipelines(self) -> list[Any]:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            if gone := _IDLE_PASSES - {one.name() for one, _ in pipeline.passes}:
                raise NotImplementedError(f"Numba no longer has the pass {min(gone)}")
            pipeline.passes = [one for one in pipeline.passes if one[0].name() not in _IDLE_PASSES]
            pipeline.add_pass_after(_UnsignedIndexes, typed_passes.NopythonTypeInference)
            pipeline.finalize()
        return pipelines


class _InlineCompiler(_KernelCompiler):
    library_class = _InlineLibrary


class _SubroutineCompiler(_KernelCompiler):
    library_class = _SubroutineLibrary
