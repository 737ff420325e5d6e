"""The code of what jit/vectors.py declares."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from streamcall.jit.compiler.vector_type import (
    INDEX,
    MASK,
    VectorType,
    as_type,
    common_type,
    compare,
    repeated,
)
from streamcall.processors import WIDTH

_STEPS = ir.VectorType(INDEX, WIDTH)(list(range(WIDTH)))


@intrinsic
def repeat(typing: Any, value: Any) -> Any:
    return VectorType(value)(value), lambda context, builder, _, values: repeated(builder, *values)


@intrinsic
def steps(typing: Any) -> Any:
    return VectorType(types.int32)(), lambda *_: _STEPS


@intrinsic
def steps_like(typing: Any, like: Any) -> Any:
    if isinstance(like, VectorType):
        return VectorType(types.int32)(like), lambda *_: _STEPS
    return types.int32(like), lambda *_: INDEX(0)


def _converted(context: Any, builder: Any, vector: Any, given: Any, wanted: Any) -> Any:
    target = context.get_value_type(VectorType(wanted, vector.type.count))
    if isinstance(wanted, types.Float):
        if not isinstance(given, types.Float):
            return (builder.sitofp if given.signed else builder.uitofp)(vector, target)
        return (builder.fpext if wanted > given else builder.fptrunc)(vector, target)
    if target.element.width <= vector.type.element.width:
        return builder.trunc(vector, target)
    return (builder.sext if getattr(given, "signed", False) else builder.zext)(vector, target)


@intrinsic
def convert(typing: Any, vector: Any, kind: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _converted(context, builder, arguments[0], vector.dtype, kind.dtype)

    return vector.of(kind.dtype)(vector, kind), generate


@intrinsic
def view(typing: Any, vector: Any, kind: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))

    return vector.of(kind.dtype)(vector, kind), generate


@intrinsic
def interleave(typing: Any, even: Any, odd: Any) -> Any:
    order = [step + WIDTH * which for step in range(WIDTH) for which in range(2)]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        halves = [_STEPS.type(order[:WIDTH]), _STEPS.type(order[WIDTH:])]
        vectors = [builder.shuffle_vector(*arguments, half) for half in halves]
        return context.make_tuple(builder, signature.return_type, vectors)

    return types.UniTuple(even, 2)(even, even), generate


@intrinsic
def where(typing: Any, condition: Any, chosen: Any, other: Any) -> Any:
    kind = common_type(chosen, other) or typing.unify_types(chosen, other)
    if condition == MASK and not isinstance(kind, VectorType):
        kind = VectorType(types.int32)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments[1:], signature.args[1:], strict=True)
        return builder.select(arguments[0], *(as_type(context, builder, *p, kind) for p in pairs))

    return kind(condition, chosen, other), generate


def _extreme(symbol: str) -> Any:
    @intrinsic
    def extreme(typing: Any, left: Any, right: Any) -> Any:
        kind = common_type(left, right) or typing.unify_types(left, right)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(arguments, signature.args, strict=True)
            values = [as_type(context, builder, *pair, kind) for pair in pairs]
            dtype = getattr(kind, "dtype", kind)
            return builder.select(compare(builder, symbol, dtype, *values), *values)

        return kind(left, right), generate

    return extreme


minimum, maximum = _extreme("<"), _extreme(">")


@intrinsic
def bits_of(typing: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.zext(builder.bitcast(arguments[0], ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(MASK), generate


@intrinsic
def count_bits(typing: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, _, values: builder.ctpop(*values)


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return types.int64(types.int64), generate
