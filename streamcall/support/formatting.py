"""Writing text inside kernels. Each function writes at ``at`` and returns the next offset."""

import math

import numpy as np

from streamcall.jit import inline, subroutine
from streamcall.support.arrays import Bytes

TAB, NEWLINE, MINUS, DOT, ZERO, COMMA, COLON, _LETTER_E = b"\t\n-.0,:e"
_DIGITS = 6
# The digits of each number in its low bytes, and how many they are in the fourth.
_SMALL = np.array([int.from_bytes(b"%d" % n, "little") | len(str(n)) << 24 for n in range(1000)])
_TRIPLES = np.array([int.from_bytes(b"%03d" % n, "little") for n in range(1000)], np.uint32)
_PAIRS = np.array([int.from_bytes(b"%02d" % n, "little") for n in range(100)], np.uint16)
_POWERS = np.array([10**power for power in range(20)], np.uint64)
_HUNDRED = np.uint64(100)


@inline
def put_byte(text: Bytes, at: int, byte: int) -> int:
    text[at] = byte
    return at + 1


@subroutine
def put_bytes(text: Bytes, at: int, source: Bytes) -> int:
    for index in range(len(source)):
        text[at + index] = source[index]
    return at + len(source)


@inline
def put_small(text: Bytes, at: int, value: int) -> int:
    """Write an integer, quickly if it is below 1,000. It may write up to two bytes past its end."""
    if not 0 <= value < len(_SMALL):
        return put_integer(text, at, value)
    digits = _SMALL[value]
    for place in range(3):
        text[at + place] = digits >> 8 * place & 255
    return at + (digits >> 24)


@inline
def put_large(text: Bytes, at: int, value: int) -> int:
    """Write an integer, quickly if it has four to nine digits, as a position has."""
    if not 1000 <= value < 1000**3:
        return put_integer(text, at, value)
    thousands, millions = value // 1000, value // 1000**2
    at = put_small(text, at, millions or thousands)
    at = _put_triple(text, at, thousands - 1000 * millions) if millions else at
    return _put_triple(text, at, value - 1000 * thousands)


@inline
def _put_triple(text: Bytes, at: int, value: int) -> int:
    digits = _TRIPLES[value]
    for place in range(3):
        text[at + place] = digits >> 8 * place & 255
    return at + 3


@subroutine
def put_integer(text: Bytes, at: int, value: int) -> int:
    if value < 0:
        at = put_byte(text, at, MINUS)
    rest = np.uint64(abs(value))
    end = at + 1
    while end - at < len(_POWERS) and rest >= _POWERS[end - at]:
        end += 1
    place = end
    while place - at > 1:
        pair, rest, place = _PAIRS[rest % _HUNDRED], rest // _HUNDRED, place - 2
        text[place], text[place + 1] = pair & 255, pair >> 8
    if place > at:
        text[at] = np.uint64(ZERO) + rest
    return end


@subroutine
def put_float(text: Bytes, at: int, value: float) -> int:
    """Write a number to six significant digits, in at most 13 bytes. NaN is a dot."""
    if math.isnan(value):
        return put_byte(text, at, DOT)
    if abs(value) < 1e-300:
        return put_byte(text, at, ZERO)
    at = put_byte(text, at, MINUS) if value < 0 else at
    exponent = math.floor(math.log10(abs(value)) + 1e-7)
    is_plain = -4 <= exponent < 12
    places = max(_DIGITS - 1 - exponent, 0) if is_plain else _DIGITS - 1
    scaled = int(abs(value) / 10.0 ** (0 if is_plain else exponent) * 10.0**places + 0.5)
    while places > 0 and scaled % 10 == 0:
        scaled, places = scaled // 10, places - 1
    unit = int(np.int64(_POWERS[places]))
    at = put_integer(text, at, scaled // unit)
    if places > 0:
        # A leading 1 keeps the zeros after the point, and is then written over.
        point, at = at, put_integer(text, at, unit + scaled % unit)
        text[point] = DOT
    return at if is_plain else put_integer(text, put_byte(text, at, _LETTER_E), exponent)
