"""Reading a bgzipped VCF or a BCF from where its .csi or .tbi index says a position lies."""

import itertools
import os
import shlex
import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from streamcall.errors import InputError, warn
from streamcall.genome.contigs import POSITION_BITS, locus_of
from streamcall.genome.haplotypes.header import Header
from streamcall.genome.index_marks import read_marks
from streamcall.support import bgzf
from streamcall.support.arrays import run_starts
from streamcall.support.streams import Deferred, decompressed, read_chunks, to_text

_TABIX_FIELDS = 28  # bytes before the names, the last four of which hold their size


class Index:
    """Raises ValueError or struct.error if it is malformed, or does not end where the file does."""

    def __init__(self, data: bytes, header: Header, file: IO[bytes]) -> None:
        if data.startswith(b"TBI\1"):  # which is a BAI, with names after the count of contigs
            end = 8 + _TABIX_FIELDS + struct.unpack_from("<I", data, 4 + _TABIX_FIELDS)[0]
            about, count_at, data = data[8:end], 4, b"BAI\1" + data[4:8] + data[end:]
        else:
            count_at = 16 + struct.unpack_from("<I", data, 12)[0]
            about = data[16:count_at]
        names = header.contigs
        if header.is_text:
            names = dict(enumerate(to_text(about[_TABIX_FIELDS:]).split("\0")[:-1]))
        count = min(struct.unpack_from("<I", data, count_at)[0], len(data))
        self._loci, self._offsets = read_marks(data, np.arange(count))
        firsts = run_starts(self._loci >> POSITION_BITS)
        numbers = (self._loci[firsts[np.argsort(self._offsets[firsts])]] >> POSITION_BITS).tolist()
        if not numbers or any(number not in names for number in numbers):
            raise ValueError
        # Those with records, in the file's order.
        self.contigs: dict[str, int] = {names[number]: number for number in numbers}
        if any(job() for job in inflating_from(file, int(self._offsets.max()), "", bgzf.MAX_BLOCK)):
            raise ValueError

    def offset_before(self, contig: str, position: int) -> int:
        """A virtual offset before which the contig has no record from this position on."""
        locus = locus_of(self.contigs[contig], position)
        return int(self._offsets[self._loci.searchsorted(locus, "right") - 1])


def find_index(path: Path, header: Header, file: IO[bytes]) -> Index | None:
    """The index beside a file, or None if none fits it."""
    unfit = None
    for index in filter(Path.is_file, (Path(f"{path}.csi"), Path(f"{path}.tbi"))):
        try:
            with index.open("rb") as own:
                return Index(b"".join(decompressed(read_chunks(own), "")), header, file)
        except (ValueError, struct.error, OSError, InputError):
            unfit = unfit or index
    if unfit:
        warn(
            f"{unfit} is not the index of {path}, so all of that is read; run {index_command(path)}"
        )
    return None


def index_command(path: Path) -> str:
    return f"`bcftools index -f {shlex.quote(str(path))}`"


def inflating_from(file: IO[bytes], offset: int, source: str, size: int) -> Iterator[Deferred]:
    """Jobs that each inflate about ``size`` bytes, from a virtual offset to the end of the file."""
    if offset >> 16 > os.fstat(file.fileno()).st_size:
        raise bgzf.corrupt(source)
    file.seek(offset >> 16)
    packed = itertools.chain(read_chunks(file, bgzf.MAX_BLOCK), [bgzf.END_OF_FILE])
    jobs = bgzf.inflate_stream(packed, source, max(size, bgzf.MAX_BLOCK))
    yield partial(bytes, next(jobs)()[offset & 0xFFFF :])
    yield from jobs
