"""Hashes that stand in for names, and for random draws that do not depend on the order of work."""

import hashlib

import numpy as np

from streamcall.jit import inline
from streamcall.jit.vector_memory import load_inside
from streamcall.jit.vectors import WIDTH, bits_of, lowest_bit
from streamcall.support.arrays import Bytes
from streamcall.support.parsing import byte_at, uint32_at


@inline
def mix(state: int, value: int) -> int:
    """Fold ``value`` into a 63-bit hash, with SplitMix64's finaliser."""
    bits = np.uint64(state ^ value) + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return int(np.int64((bits ^ bits >> np.uint64(31)) >> np.uint64(1)))


@inline
def hash_bytes(data: Bytes, start: int, end: int) -> int:
    """A 63-bit hash of ``data[start:end]``."""
    state = mix(0, end - start)
    while start + 8 <= end:
        state = mix(state, uint32_at(data, start) | uint32_at(data, start + 4) << 32)
        start += 8
    tail = 0
    for at in range(start, end):
        tail = tail << 8 | byte_at(data, at)
    return mix(state, tail)


@inline
def hash_again(data: Bytes, start: int, end: int, last: tuple[int, int, int]) -> int:
    """``hash_bytes``, quicker if a short text repeats. ``last``: a start, an end and their hash."""
    size, (last_start, last_end, last_hash) = end - start, last
    if 0 < size == last_end - last_start <= 2 * WIDTH:
        differs = bits_of(load_inside(data, start) != load_inside(data, last_start))
        later = load_inside(data, start + WIDTH) != load_inside(data, last_start + WIDTH)
        if lowest_bit(differs | bits_of(later) << WIDTH) >= size:
            return last_hash
    return hash_bytes(data, start, end)


def hash_values(*values: object) -> int:
    """A 63-bit hash of numbers and strings, the same in every process."""
    return int.from_bytes(hashlib.blake2b(ascii(values).encode(), digest_size=8).digest()) >> 1
