"""A record of FASTA, from letters that come in pieces."""

from collections.abc import Callable, Iterable

import numpy as np

from streamcall.support.arrays import as_array
from streamcall.support.formatting import NEWLINE
from streamcall.support.streams import to_bytes

_WIDTH = 60


def write_record(write: Callable[[bytes], object], name: str, pieces: Iterable[bytes]) -> None:
    """Write one FASTA record, in lines of even width. Spaces in its name become underscores."""
    word = "".join(one if one.isprintable() and not one.isspace() else "_" for one in name)
    write(b">" + to_bytes(word) + b"\n")
    rest = b""
    for piece in pieces:
        letters = rest + piece
        cut = len(letters) - len(letters) % _WIDTH
        lines = as_array(letters[:cut]).reshape(-1, _WIDTH)
        write(np.pad(lines, ((0, 0), (0, 1)), constant_values=NEWLINE).tobytes())
        rest = letters[cut:]
    if rest:
        write(rest + b"\n")
