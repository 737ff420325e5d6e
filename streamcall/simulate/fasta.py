"""A random reference as FASTA, with its index."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from streamcall.jit import kernel
from streamcall.simulate.genome import Stretch, reference_base
from streamcall.support.arrays import Bytes
from streamcall.support.dna import LETTERS
from streamcall.support.formatting import NEWLINE, put_byte

_LINE_BASES = 60
_PIECE_LINES = 2**14


def write_fasta(path: Path, index_path: Path, contigs: Iterable[Stretch]) -> None:
    text = np.empty(_PIECE_LINES * (_LINE_BASES + 1), np.uint8)
    with path.open("wb") as fasta, index_path.open("w") as index:
        for contig in contigs:
            name = contig.contig.tobytes().decode()
            fasta.write(f">{name}\n".encode())
            width = min(_LINE_BASES, contig.length)
            index.write(f"{name}\t{contig.length}\t{fasta.tell()}\t{width}\t{width + 1}\n")
            for start in range(0, contig.length, _PIECE_LINES * _LINE_BASES):
                fasta.write(text[: _put_lines(text, contig, start)].data)


@kernel
def _put_lines(text: Bytes, contig: Stretch, start: int) -> int:
    at = 0
    end = min(start + _PIECE_LINES * _LINE_BASES, contig.length)
    for line_start in range(start, end, _LINE_BASES):
        for position in range(line_start, min(line_start + _LINE_BASES, end)):
            at = put_byte(text, at, LETTERS[reference_base(contig, position)])
        at = put_byte(text, at, NEWLINE)
    return at
