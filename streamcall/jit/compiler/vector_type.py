"""Teach Numba a vector of WIDTH numbers, and the operators on it.

Numba vectorises only long, simple loops. LLVM lowers this type to whatever the processor has
(AVX-512, AVX, SSE or NEON). A number beside a vector is repeated, and takes the vector's type.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from streamcall.processors import WIDTH

INDEX = ir.IntType(32)


class VectorType(types.Type):
    def __init__(self, dtype: Any, width: int = WIDTH) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(name=f"Vector({dtype}, {width})")

    def of(self, dtype: Any) -> "VectorType":
        return VectorType(dtype, self.width)


MASK = VectorType(types.boolean)


@register_model(VectorType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.width))


def repeated(builder: Any, value: Any, width: int = WIDTH) -> Any:
    blank = ir.VectorType(value.type, width)(ir.Undefined)
    first = builder.insert_element(blank, value, INDEX(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(INDEX, width)(None))


def common_type(*kinds: Any) -> Any:
    """That of the vectors among these, if they agree; else None."""
    vectors = {kind for kind in kinds if isinstance(kind, VectorType)}
    return vectors.pop() if len(vectors) == 1 else None


def as_type(context: Any, builder: Any, value: Any, given: Any, wanted: Any) -> Any:
    if isinstance(wanted, VectorType) and given != wanted:
        return repeated(builder, context.cast(builder, value, given, wanted.dtype), wanted.width)
    return context.cast(builder, value, given, wanted)


def compare(builder: Any, symbol: str, dtype: Any, left: Any, right: Any) -> Any:
    if isinstance(dtype, types.Float):
        return builder.fcmp_ordered(symbol, left, right)
    is_signed = getattr(dtype, "signed", False)
    return (builder.icmp_signed if is_signed else builder.icmp_unsigned)(symbol, left, right)


def _define(operation: Any, for_integers: str, for_floats: str = "") -> None:
    """Each is the name of an instruction, or the symbol of a comparison."""
    compares = not for_integers.isidentifier()

    @type_callable(operation)
    def declare(context: Any) -> Any:
        def result(left: Any, right: Any) -> Any:
            kind = common_type(left, right)
            return kind.of(types.boolean) if kind and compares else kind

        return result

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = common_type(*signature.args)
        pairs = zip(arguments, signature.args, strict=True)
        values = [as_type(context, builder, *pair, kind) for pair in pairs]
        if compares:
            return compare(builder, for_integers, kind.dtype, *values)
        if isinstance(kind.dtype, types.Float):
            return getattr(builder, for_floats)(*values)
        is_logical = for_integers == "ashr" and not kind.dtype.signed
        return getattr(builder, "lshr" if is_logical else for_integers)(*values)

    lower_builtin(operation, VectorType, VectorType)(generate)
    for scalar in (types.Number, types.Boolean):
        lower_builtin(operation, VectorType, scalar)(generate)
        lower_builtin(operation, scalar, VectorType)(generate)


for _name, *_instructions in [
    ("add", "add", "fadd"),
    ("sub", "sub", "fsub"),
    ("mul", "mul", "fmul"),
    ("truediv", "none", "fdiv"),
    ("and", "and_"),
    ("or", "or_"),
    ("xor", "xor"),
    ("lshift", "shl"),
    ("rshift", "ashr"),
]:
    _define(getattr(operator, f"__{_name}__"), *_instructions)
    _define(getattr(operator, f"__i{_name}__"), *_instructions)
for _name, _symbol in {
    "lt": "<",
    "le": "<=",
    "gt": ">",
    "ge": ">=",
    "eq": "==",
    "ne": "!=",
}.items():
    _define(getattr(operator, _name), _symbol)


@type_callable(operator.invert)
def _declare_invert(context: Any) -> Any:
    return lambda vector: common_type(vector)


@lower_builtin(operator.invert, VectorType)
def _invert(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.not_(arguments[0])


@type_callable(operator.getitem)
def _declare_element(context: Any) -> Any:
    return lambda vector, index: vector.dtype if isinstance(vector, VectorType) else None


@lower_builtin(operator.getitem, VectorType, types.Integer)
def _element(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.extract_element(*arguments)
