"""Random numbers for kernels: SplitMix64, which can be read in order or at any index."""

import hashlib
import math

import numpy as np
from numpy.typing import NDArray

from streamcall.jit import inline
from streamcall.support.streams import to_bytes

Stream = NDArray[np.uint64]  # (1,): the generator's state

_STEP = np.uint64(0x9E3779B97F4A7C15)


def new_stream(seed: int, purpose: str) -> Stream:
    """A stream for one purpose, so that changing the reads leaves the genome as it was."""
    digest = hashlib.sha256(to_bytes(f"{seed} {purpose}")).digest()
    return np.array([int.from_bytes(digest[:8], "little")], np.uint64)


@inline
def bits_at(key: np.uint64, index: int) -> np.uint64:
    """The 64 random bits at ``index`` in the sequence that ``key`` stands for."""
    bits = key + np.uint64(index) * _STEP
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline
def as_fraction(bits: np.uint64) -> float:
    """A number in [0, 1) from the top 53 bits."""
    return float(np.int64(bits >> np.uint64(11))) * 2.0**-53


@inline
def uniform(stream: Stream) -> float:
    stream[0] += _STEP
    return as_fraction(bits_at(stream[0], 0))


@inline
def below(stream: Stream, limit: int) -> int:
    return int(uniform(stream) * limit)


@inline
def normal(stream: Stream) -> float:
    radius = math.sqrt(-2 * math.log1p(-uniform(stream)))
    return radius * math.cos(2 * math.pi * uniform(stream))


@inline
def exponential(stream: Stream) -> float:
    return -math.log1p(-uniform(stream))


@inline
def failures(stream: Stream, chance: float, most: int) -> int:
    """How many trials fail before one succeeds, up to ``most``."""
    return int(min(math.log1p(-uniform(stream)) / math.log1p(-chance), most))
