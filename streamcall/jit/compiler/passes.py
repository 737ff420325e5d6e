"""Numba's compiler, less the work that these kernels do not need.

With Numba's own, the first run takes about 40% longer (tests/benchmarks/own_parts.py).
"""

import copy
from typing import Any

import llvmlite.binding
from numba.core import codegen, compiler, typed_passes

from streamcall.jit.compiler.indexing import UnsignedIndexes

# No kernel has these: closures, array expressions, `with`, Numba's own inlining, memory to free.
_IDLE_PASSES = (
    "inline_closure_likes",
    "nopython_rewrites",
    "with_lifting",
    "inline_overloads",
    "inline_inlinables",
    "ir_legalization",
)


class _KernelLibrary(codegen.JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        """What unpacks a kernel's arguments is long, and takes no time."""
        for function in module.functions:
            if function.name.startswith("_ZN7cpython") and not function.is_declaration:
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        """Only tidy up: the whole kernel is optimised once it is linked."""
        module.data_layout = self._codegen._data_layout
        passes = llvmlite.binding.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, self._codegen._pass_builder())

    def _optimize_final_module(self) -> None:
        """In one round: Numba's first is for reference counts, and there are none."""
        builder = self._codegen._pass_builder()
        builder.getModulePassManager().run(self._final_module, builder)


class _InlineLibrary(_KernelLibrary):
    """Code that only ever gets linked into kernels. Numba would optimise it and make machine code
    of it at each level of calls."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        """Without machine code, there is no variable in which to store the Python environment."""
        stand_in = copy.copy(self._codegen)
        stand_in.set_env = lambda name, environment: None
        return stand_in


class _SubroutineLibrary(_InlineLibrary):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration and function.name.startswith("_ZN10streamcall"):
                function.attributes.add("noinline")
        super().add_ir_module(module)


class KernelCompiler(compiler.Compiler):
    library_class: Any = _KernelLibrary

    def __init__(self, typing: Any, target: Any, library: Any, *more: Any) -> None:
        library = self.library_class(target.codegen(), "streamcall")
        library.enable_object_caching()
        super().__init__(typing, target, library, *more)

    def define_pipelines(self) -> list[Any]:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [one for one in pipeline.passes if one[0].name() not in _IDLE_PASSES]
            pipeline.add_pass_after(UnsignedIndexes, typed_passes.NopythonTypeInference)
            pipeline.finalize()
        return pipelines


class InlineCompiler(KernelCompiler):
    library_class = _InlineLibrary


class SubroutineCompiler(KernelCompiler):
    library_class = _SubroutineLibrary
