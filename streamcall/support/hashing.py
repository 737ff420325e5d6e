"""Hashes that stand in for names, and for random draws that do not depend on the order of work."""

import hashlib

import numpy as np

from streamcall.jit import inline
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
    state = mix(0, end - start)
    while start + 8 <= end:
        state = mix(state, uint32_at(data, start) | uint32_at(data, start + 4) << 32)
        start += 8
    tail = 0
    for at in range(start, end):
        tail = tail << 8 | byte_at(data, at)
    return mix(state, tail)


def hash_values(*values: object) -> int:
    """A 63-bit hash of numbers and strings, the same in every process."""
    return int.from_bytes(hashlib.blake2b(ascii(values).encode(), digest_size=8).digest()) >> 1
