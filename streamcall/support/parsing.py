"""Reading bytes inside kernels."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from streamcall.jit import inline
from streamcall.support.arrays import Bytes
from streamcall.support.formatting import DOT, MINUS, ZERO

NOT_A_NUMBER = -1
_MAX_DIGITS = 18
_LETTER_E = ord("e")


@inline
def byte_at(data: Bytes, at: int) -> int:
    # An unsigned index spares Numba's test for a negative one.
    return int(np.int64(data[np.uint64(at)]))


@inline
def uint16_at(data: Bytes, at: int) -> int:
    return byte_at(data, at) | byte_at(data, at + 1) << 8


@inline
def uint32_at(data: Bytes, at: int) -> int:
    return uint16_at(data, at) | uint16_at(data, at + 2) << 16


@inline
def int32_at(data: Bytes, at: int) -> int:
    return int(np.int64(np.int32(uint32_at(data, at))))


@inline
def is_digit(byte: int) -> bool:
    return ZERO <= byte <= ZERO + 9


@inline
def read_number(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """The decimal number at ``at`` (or NOT_A_NUMBER), and the offset after it."""
    start = at
    value = 0
    while at < end and is_digit(byte_at(data, at)):
        if at - start == _MAX_DIGITS:
            return NOT_A_NUMBER, at
        value = value * 10 + byte_at(data, at) - ZERO
        at += 1
    return (value if at > start else NOT_A_NUMBER), at


@inline
def read_float(data: Bytes, at: int, end: int) -> tuple[float, int]:
    """A number without a sign, such as 0.25 or 2e-05 (else NaN), and the offset after it."""
    value, places, digits = 0.0, -1, 0
    while at < end and (is_digit(byte_at(data, at)) or (byte_at(data, at) == DOT and places < 0)):
        if byte_at(data, at) != DOT:
            value, digits = value * 10 + (byte_at(data, at) - ZERO), digits + 1
        places += places >= 0 or byte_at(data, at) == DOT
        at += 1
    exponent = 0
    if at + 1 < end and byte_at(data, at) | 32 == _LETTER_E:
        sign = byte_at(data, at + 1)
        exponent, at = read_number(data, at + 1 + (not is_digit(sign)), end)
        exponent *= -1 if sign == MINUS else 1
    return (value * 10.0 ** float(exponent - max(places, 0)) if digits else math.nan), at


@inline
def find_byte(data: Bytes, byte: int, start: int, end: int) -> int:
    """The offset of the first ``byte`` in ``data[start:end]``, or ``end``."""
    end = min(end, len(data))
    if not 0 <= start < end:
        return end
    found = _memchr(data, byte, start, end - start)
    return found if found >= 0 else end


@intrinsic
def _memchr(typing: Any, data: Any, byte: Any, start: Any, length: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, value, offset, count = arguments
        origin = context.make_array(signature.args[0])(context, builder, array).data
        kind = ir.FunctionType(origin.type, [origin.type, value.type, count.type])
        memchr = cgutils.get_or_insert_function(builder.module, kind, "memchr")
        hit = builder.call(memchr, [builder.gep(origin, [offset]), value, count])
        index = builder.sub(builder.ptrtoint(hit, count.type), builder.ptrtoint(origin, count.type))
        return builder.select(cgutils.is_null(builder, hit), count.type(-1), index)

    return types.intp(data, types.intc, types.intp, types.intp), generate
