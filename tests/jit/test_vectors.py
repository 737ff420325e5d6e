"""Vectors in kernels, beside NumPy. With bounds checks on, look-ups take their portable form."""

import os

import numpy as np
import pytest

from streamcall.jit import kernel
from streamcall.jit.vector_memory import load, load_inside, look_up, store, store_inside
from streamcall.jit.vector_rows import empty_rows, in_quarters
from streamcall.jit.vectors import (
    WIDTH,
    bits_of,
    convert,
    count_bits,
    interleave,
    lowest_bit,
    maximum,
    minimum,
    steps,
    where,
)

RANDOM = np.random.default_rng(0)


@kernel
def arithmetic(one, other, out):
    rows = empty_rows(6, np.float64)
    left, right = load(one, 0), load(other, 0)
    rows[0] = convert((left >> 2) ^ (right << 1) | 3 & ~left, np.float64)
    rows[1] = convert(where(left < right, 7 - left, left * right + 1), np.float64)
    rows[2] = convert(maximum(left, 5) - minimum(left, right), np.float64)
    rows[3] = 1 / (convert(left, np.float64) + 0.5)
    even, odd = interleave(left, right)
    rows[4], rows[5] = convert(even, np.float64), convert(odd, np.float64)
    for row in range(6):
        store(out, row * WIDTH, rows[row])
    bits = bits_of(left >= right)
    return bits, count_bits(bits), lowest_bit(bits), rows[3, 2]


@pytest.mark.parametrize("kind", [np.uint8, np.int16])
def test_arithmetic(kind):
    left, right = RANDOM.integers(-128, 128, (2, WIDTH)).astype(kind)
    out = np.empty((6, WIDTH))
    *found, element = arithmetic(left, right, out)
    expected = [
        (left >> 2) ^ (right << 1) | 3 & ~left,
        np.where(left < right, 7 - left, left * right + 1),
        np.maximum(left, 5) - np.minimum(left, right),
        1 / (left + 0.5),
        *np.stack([left, right], axis=1).reshape(2, WIDTH),
    ]
    np.testing.assert_array_equal(out, expected)
    places = np.flatnonzero(left >= right)
    assert found == [(1 << places).sum(), len(places), places[0]]
    assert element == out[3, 2]


@kernel
def move(source, at, loaded, target):
    store(loaded, 0, load_inside(source, at))
    store_inside(target, at, steps() + 100)


@pytest.mark.parametrize("size", [0, 5, WIDTH, 40])
def test_nothing_outside_an_array_is_touched(size):
    inside = slice(50, 50 + size)
    for at in range(-WIDTH - 1, size + 2):
        source, loaded = np.arange(150, dtype=np.int32), np.empty(WIDTH, np.int32)
        target = source.copy()
        move(source[inside], at, loaded, target[inside])
        places = np.arange(at, at + WIDTH)
        is_inside = (places >= 0) & (places < size)
        np.testing.assert_array_equal(loaded, (places + 50) * is_inside)
        source[50 + places[is_inside]] = 100 + np.flatnonzero(is_inside)
        np.testing.assert_array_equal(target, source)


@kernel
def pick(table, at, indexes, out):
    for first in range(0, len(indexes), WIDTH):
        store(out, first, look_up(table, at, load(indexes, first), 96))
    return look_up(table, at, indexes[0], 96)


def test_look_up():
    table, indexes = RANDOM.random(103, np.float32), RANDOM.permutation(96).astype(np.int32)
    out = np.empty(96, np.float32)
    assert pick(table, 7, indexes, out) == table[7 + indexes[0]]
    np.testing.assert_array_equal(out, table[7 + indexes])


@kernel
def double_a_quarter(values, quarter):
    rows = empty_rows(2, np.float32)
    rows[0], rows[1] = load(values, 0), load(values, WIDTH)
    parts = in_quarters(rows)
    parts[quarter] = convert(convert(parts[quarter], np.float64) * 2, np.float32)
    rows[1, 15] = -1
    store(values, 0, rows[0])
    store(values, WIDTH, rows[1])


def test_quarters_and_single_numbers_of_rows():
    values = np.arange(32, dtype=np.float32)
    double_a_quarter(values, 5)
    assert values.tolist() == [*range(20), 40, 42, 44, 46, *range(24, 31), -1]


@kernel
def reach(values, index, at):
    return values[index] + values[-1] + load(values, at)[0]


@pytest.mark.skipif(
    "NUMBA_BOUNDSCHECK" not in os.environ, reason="the run with bounds checks has it"
)
def test_bounds_checks_see_vectors_and_negative_indexes():
    values = np.arange(20)
    assert reach(values, 1, 4) == 1 + 19 + 4
    for index, at in [(-1, 0), (0, 5), (0, -1)]:
        with pytest.raises(IndexError):
            reach(values, index, at)
