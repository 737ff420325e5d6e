"""A record of FASTA, from letters that come in pieces."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from streamcall.errors import UsageError
from streamcall.support.arrays import as_array
from streamcall.support.formatting import NEWLINE
from streamcall.support.sample_names import kept_apart
from streamcall.support.streams import to_bytes

_WIDTH = 60


def write_record(write: Callable[[bytes], object], name: str, pieces: Iterable[bytes]) -> None:
    """Write one FASTA record, in lines of even width. Spaces in its name become underscores."""
    write(b">" + to_bytes(_word(name)) + b"\n")
    rest = b""
    for piece in pieces:
        letters = rest + piece
        cut = len(letters) - len(letters) % _WIDTH
        lines = as_array(letters[:cut]).reshape(-1, _WIDTH)
        write(np.pad(lines, ((0, 0), (0, 1)), constant_values=NEWLINE).tobytes())
        rest = letters[cut:]
    if rest:
        write(rest + b"\n")


def refuse_shared_titles(samples: Sequence[str], contigs: Sequence[str]) -> None:
    """Raise UsageError if two samples would each have a record with the same SAMPLE_CONTIG."""
    owners = dict(zip(kept_apart(samples, _word, "in the FASTA"), samples, strict=True))
    known = {*contigs}
    for word, sample in owners.items():
        for cut in (at for at, letter in enumerate(word) if letter == "_" and word[:at] in owners):
            if shared := [one for one in contigs if f"{word[cut + 1 :]}_{one}" in known]:
                raise UsageError(
                    f"the samples {owners[word[:cut]]!r} and {sample!r} would both have a record "
                    f"{word}_{shared[0]} in the FASTA; rename one"
                )


def _word(name: str) -> str:
    return "".join(one if one.isprintable() and not one.isspace() else "_" for one in name)
