"""The reference. A base is a hash of its position, so no sequence is ever held in memory."""

from typing import NamedTuple

import numpy as np

from streamcall.jit import inline
from streamcall.simulate.randomness import as_fraction, bits_at, new_stream
from streamcall.simulate.settings import SimulationSettings
from streamcall.support.arrays import Bytes, as_array
from streamcall.support.dna import COMPLEMENT
from streamcall.support.formatting import put_bytes, put_integer

_NAME_PREFIX = as_array(b"chr")


class Contig(NamedTuple):
    number: int  # from 1
    length: int
    gc: float
    key: np.uint64


def make_contigs(settings: SimulationSettings) -> list[Contig]:
    return [
        Contig(
            number, int(length), float(settings.gc), new_stream(settings.seed, f"bases {number}")[0]
        )
        for number, length in enumerate(settings.contig_lengths, 1)
    ]


def contig_name(contig: Contig) -> str:
    return f"{_NAME_PREFIX.tobytes().decode()}{contig.number}"


@inline
def put_contig_name(text: Bytes, at: int, contig: Contig) -> int:
    return put_integer(text, put_bytes(text, at, _NAME_PREFIX), contig.number)


@inline
def reference_base(contig: Contig, position: int) -> int:
    return _as_base(bits_at(contig.key, position), contig.gc)


@inline
def inserted_base(contig: Contig, anchor: int, index: int) -> int:
    """Base ``index`` of the insertion that follows position ``anchor``."""
    return _as_base(bits_at(bits_at(contig.key, anchor), index), contig.gc)


@inline
def _as_base(bits: np.uint64, gc: float) -> int:
    a_or_c = int(as_fraction(bits) < gc)
    return a_or_c ^ (COMPLEMENT * int(np.int64(bits & np.uint64(1))))
