"""Writing text inside kernels. Each function writes at ``at`` and returns the next offset."""

import numpy as np

from streamcall.jit import inline
from streamcall.support.arrays import Bytes

TAB, NEWLINE, MINUS, DOT, ZERO = b"\t\n-.0"


@inline
def put_byte(text: Bytes, at: int, byte: int) -> int:
    text[np.uint64(at)] = byte
    return at + 1


@inline
def put_bytes(text: Bytes, at: int, source: Bytes) -> int:
    for index in range(len(source)):
        text[np.uint64(at + index)] = source[index]
    return at + len(source)


@inline
def put_integer(text: Bytes, at: int, value: int) -> int:
    if value < 0:
        at = put_byte(text, at, MINUS)
    rest = np.uint64(abs(value))
    ten = np.uint64(10)
    end = at + 1
    power = ten
    while rest >= power:
        power *= ten
        end += 1
    for place in range(end - 1, at - 1, -1):
        text[np.uint64(place)] = np.uint64(ZERO) + rest % ten
        rest //= ten
    return end
