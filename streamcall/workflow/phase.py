"""Carry each sample's phase over the cuts between shards.

A shard imputes the last window before it again, and orients its own after that one. But it cannot
know which way round that window was written. Gathering does, and swaps the copies where needed.
"""

from collections.abc import Iterator

import numpy as np

from streamcall.jit import kernel
from streamcall.support.arrays import Bytes, Flags, as_array
from streamcall.support.formatting import NEWLINE, TAB
from streamcall.support.parsing import find_byte
from streamcall.support.streams import to_bytes

_FIRST_SAMPLE = 9
_BAR = ord("|")


def with_swapped_copies(chunks: Iterator[bytes], contig: str, swaps: Flags) -> Iterator[bytes]:
    """VCF records, with each phased GT on this contig reversed for the samples in ``swaps``."""
    rest, start = b"", as_array(to_bytes(contig + "\t"))
    for chunk in chunks:
        lines, newline, rest = (rest + chunk).rpartition(b"\n")
        text = np.frombuffer(bytearray(lines + newline), np.uint8)
        _swap(text, start, swaps)
        yield text.tobytes()


@kernel
def _swap(text: Bytes, start: Bytes, swaps: Flags) -> None:
    first = 0
    while first < len(text):
        end, column = find_byte(text, NEWLINE, first, len(text)), 0
        is_on_contig = end - first > len(start)
        for step in range(len(start) * is_on_contig):
            is_on_contig &= text[first + step] == start[step]
        for at in range(first, end - 3 if is_on_contig else first):
            column += text[at] == TAB
            is_sample = text[at] == TAB and column >= _FIRST_SAMPLE
            if is_sample and swaps[column - _FIRST_SAMPLE] and text[at + 2] == _BAR:
                text[at + 1], text[at + 3] = text[at + 3], text[at + 1]
        first = end + 1
