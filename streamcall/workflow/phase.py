"""Carry each sample's phase over the cuts between shards.

A shard imputes the last window before it again, and orients its own after that one. But it cannot
know which way round that window was written. Gathering does, and swaps the copies where needed.
"""

from collections.abc import Iterator

import numpy as np

from streamcall.support.arrays import Bytes, Flags, as_array
from streamcall.support.formatting import NEWLINE, TAB
from streamcall.support.streams import to_bytes

_FIXED_TABS = 8  # before the one that leads the first sample
_BAR = ord("|")


def with_swapped_copies(chunks: Iterator[bytes], contig: str, swaps: Flags) -> Iterator[bytes]:
    """VCF records, with each phased GT on this contig reversed for the samples in ``swaps``."""
    rest, start = b"", as_array(to_bytes(contig + "\t"))
    for chunk in chunks:
        lines, newline, rest = (rest + chunk).rpartition(b"\n")
        text = np.frombuffer(bytearray(lines + newline), np.uint8)
        _swap(text, start, swaps)
        yield text.tobytes()


def _swap(text: Bytes, start: Bytes, swaps: Flags) -> None:
    """Change the whole lines in ``text`` that begin with ``start``."""
    firsts = np.append(0, np.flatnonzero(text == NEWLINE) + 1)[:-1]
    heads = text.take(firsts[:, None] + np.arange(len(start)), mode="clip")
    tabs = np.flatnonzero(text == TAB).reshape(-1, _FIXED_TABS + len(swaps))
    before = tabs[(heads == start).all(axis=1), _FIXED_TABS:][:, swaps].ravel()
    before = before[text[before + 2] == _BAR]
    text[before + 1], text[before + 3] = text[before + 3], text[before + 1]
