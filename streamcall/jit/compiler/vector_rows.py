"""The code of what jit/vector_rows.py declares."""

import operator
from typing import Any

from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from streamcall.jit.compiler.vector_type import VectorType, as_type


class _RowsType(types.Type):
    def __init__(self, count: int, vector: VectorType) -> None:
        self.count, self.vector = count, vector
        super().__init__(name=f"Rows({count}, {vector})")


@register_model(_RowsType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, manager.lookup(kind.vector).get_value_type().as_pointer())


@intrinsic(prefer_literal=True)
def empty_rows(typing: Any, count: Any, kind: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = signature.return_type
        return cgutils.alloca_once(builder, context.get_value_type(rows.vector), rows.count)

    return _RowsType(count.literal_value, VectorType(kind.dtype))(count, kind), generate


@intrinsic
def in_quarters(typing: Any, rows: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))

    quarter = VectorType(rows.vector.dtype, rows.vector.width // 4)
    return _RowsType(4 * rows.count, quarter)(rows), generate


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """To the vector or the number that is indexed."""
    (rows, kinds), (pointer, indexes) = signature.args[:2], arguments[:2]
    if isinstance(kinds, types.Integer):
        kinds, indexes = [kinds], [indexes]
    else:
        indexes = cgutils.unpack_tuple(builder, indexes)
    for level, (kind, index, size) in enumerate(
        zip(kinds, indexes, (rows.count, rows.vector.width), strict=False)
    ):
        at = context.cast(builder, index, kind, types.intp)
        if config.BOUNDSCHECK:
            cgutils.do_boundscheck(context, builder, at, at.type(size))
        if level:
            pointer = builder.bitcast(
                pointer, context.get_value_type(rows.vector.dtype).as_pointer()
            )
        pointer = builder.gep(pointer, [at])
    return pointer


@type_callable(operator.getitem)
def _declare_get(context: Any) -> Any:
    def result(rows: Any, index: Any) -> Any:
        if not isinstance(rows, _RowsType):
            return None
        return rows.vector if isinstance(index, types.Integer) else rows.vector.dtype

    return result


@lower_builtin(operator.getitem, _RowsType, types.Any)
def _get(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_pointer(context, builder, signature, arguments))


@type_callable(operator.setitem)
def _declare_set(context: Any) -> Any:
    return lambda rows, index, value: types.none if isinstance(rows, _RowsType) else None


@lower_builtin(operator.setitem, _RowsType, types.Any, types.Any)
def _set(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """A number that is put in a whole row is repeated."""
    rows, index, given = signature.args
    wanted = rows.vector if isinstance(index, types.Integer) else rows.vector.dtype
    value = as_type(context, builder, arguments[2], given, wanted)
    builder.store(value, _pointer(context, builder, signature, arguments))
    return context.get_dummy_value()
