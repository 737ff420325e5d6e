"""In kernels, a computed index is never negative: it does not count from the array's end.

That spares a test and an addition at every element: without it, the default job takes about 7%
longer (tests/benchmarks/own_parts.py). Slices, and a wholly constant index such as ``[-1]`` (but
not ``[row, -1]``), work as in Python. With bounds checks on, a negative index raises IndexError.
"""

from typing import Any

from numba import types
from numba.core import ir
from numba.core.compiler_machinery import FunctionPass, register_pass


@register_pass(mutates_CFG=False, analysis_only=False)
class UnsignedIndexes(FunctionPass):
    _name = "streamcall_unsigned_indexes"

    def __init__(self) -> None:
        super().__init__()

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
