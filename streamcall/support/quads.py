"""Quad: four float64 in one vector register, for the four bases.

Numba does not vectorise arithmetic on short rows by itself. LLVM lowers this type to whatever the
processor has (AVX, SSE or NEON). Quads exist inside kernels only, and support ``+``, ``-``, ``*``.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

Quad = Any
_VECTOR = ir.VectorType(ir.DoubleType(), 4)
_INDEX = ir.IntType(32)


class _QuadType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Quad")


_QUAD = _QuadType()


@register_model(_QuadType)
class _QuadModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, 4), order))


@intrinsic
def repeat(typing: Any, value: Any) -> Any:
    """``repeat(x)`` is (x, x, x, x)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], _INDEX(0))
        return _shuffled(builder, vector, [0, 0, 0, 0])

    return _QUAD(types.float64), generate


@intrinsic
def load(typing: Any, row: Any, at: Any) -> Any:
    """``load(row, at)`` is ``row[at:at + 4]``, of a contiguous float32 array."""
    if not isinstance(row, types.Array) or (row.dtype, row.ndim, row.layout) != (types.f4, 1, "C"):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(row)(context, builder, arguments[0])
        if context.enable_boundscheck:
            for index in (arguments[1], builder.add(arguments[1], arguments[1].type(3))):
                cgutils.do_boundscheck(context, builder, index, array.nitems)
        narrow = ir.VectorType(ir.FloatType(), 4)
        pointer = builder.bitcast(builder.gep(array.data, [arguments[1]]), narrow.as_pointer())
        return builder.fpext(builder.load(pointer, align=4), _VECTOR)

    return _QUAD(row, types.intp), generate


@intrinsic
def unpack(typing: Any, quad: Any) -> Any:
    """The four values as a tuple."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = [builder.extract_element(arguments[0], _INDEX(lane)) for lane in range(4)]
        return context.make_tuple(builder, signature.return_type, values)

    return types.UniTuple(types.float64, 4)(_QUAD), generate


def _rotation(steps: int) -> Any:
    @intrinsic
    def rotate(typing: Any, quad: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return _shuffled(builder, arguments[0], [(lane + steps) % 4 for lane in range(4)])

        return _QUAD(_QUAD), generate

    return rotate


transversions = _rotation(1)  # (A, C, G, T) to (C, G, T, A)
transitions = _rotation(2)  # (A, C, G, T) to (G, T, A, C)


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments)

        return _QUAD(_QUAD, _QUAD), generate

    @overload(operation, jit_options={"forceinline": True})
    def choose(left, right):  # type: ignore[no-untyped-def]  # must match the lambda's signature
        return (lambda left, right: apply(left, right)) if left == right == _QUAD else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
