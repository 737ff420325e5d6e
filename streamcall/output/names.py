"""Lists of names in a form that kernels can write."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamcall.genome.contigs import POSITION_BITS
from streamcall.jit import inline
from streamcall.support.arrays import Bytes, Integers, as_array
from streamcall.support.formatting import put_bytes
from streamcall.support.streams import to_bytes


class Names(NamedTuple):
    text: Bytes
    starts: Integers  # (names + 1,)
    longest: int


def make_names(names: Iterable[str]) -> Names:
    encoded = [to_bytes(name) for name in names]
    sizes = [0, *map(len, encoded)]
    return Names(as_array(b"".join(encoded)), np.cumsum(sizes), max(sizes))


@inline
def put_name(text: Bytes, at: int, names: Names, index: int) -> int:
    return put_bytes(text, at, names.text[names.starts[index] : names.starts[index + 1]])


@inline
def put_contig(text: Bytes, at: int, contigs: Names, locus: int) -> int:
    return put_name(text, at, contigs, locus >> POSITION_BITS)
