"""Reading bytes inside kernels."""

import math

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.jit.vector_memory import load_inside
from streamcall.jit.vectors import (
    WIDTH,
    Vector,
    bits_of,
    count_bits,
    lowest_bit,
    repeat,
    where,
)
from streamcall.support.arrays import Bytes
from streamcall.support.dna import LETTERS, N
from streamcall.support.formatting import DOT, MINUS, ZERO

NOT_A_NUMBER = -1
_MAX_DIGITS = 18
_LETTER_E = ord("e")
LOWER_CASE = 32  # the bit


@inline
def byte_at(data: Bytes, at: int) -> int:
    return int(np.int64(data[at]))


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
    if at + 1 < end and byte_at(data, at) | LOWER_CASE == _LETTER_E:
        sign = byte_at(data, at + 1)
        exponent, at = read_number(data, at + 1 + (not is_digit(sign)), end)
        exponent *= -1 if sign == MINUS else 1
    return (value * 10.0 ** float(exponent - max(places, 0)) if digits else math.nan), at


@inline
def find_byte(data: Bytes, byte: int, start: int, end: int) -> int:
    """The offset of the first ``byte`` in ``data[start:end]``, or ``end``."""
    for at in range(start, end, WIDTH):
        found = bits_of(load_inside(data, at) == byte)
        if found:
            return min(at + lowest_bit(found), end)
    return end


@kernel
def count_byte(data: Bytes, byte: int) -> int:
    count = -(-len(data) % WIDTH) if byte == 0 else 0  # the last vector is filled up with those
    for at in range(0, len(data), WIDTH):
        count += count_bits(bits_of(load_inside(data, at) == byte))
    return count


@inline
def bases_of_letters(letters: Vector) -> Vector:
    """The base of each letter: A, C, G or T in either case, and N for any other byte."""
    bases = repeat(np.uint8(N))
    for base in range(N):
        bases = where(letters & ~LOWER_CASE == LETTERS[base], base, bases)
    return bases
