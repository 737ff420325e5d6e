"""The reference: a real one, or one whose bases are a hash of their position and take no memory."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamcall.errors import InputError
from streamcall.genome import regions
from streamcall.genome.contigs import Contigs, check_name, locus_of
from streamcall.genome.reference import Reference
from streamcall.jit import inline, kernel
from streamcall.simulate.randomness import as_fraction, bits_at, new_stream
from streamcall.simulate.settings import LONGEST_CONTIG, SimulationSettings
from streamcall.support.arrays import Bytes, as_array
from streamcall.support.dna import COMPLEMENT, LETTERS, N
from streamcall.support.formatting import NEWLINE, put_byte
from streamcall.support.streams import to_bytes

_FETCHED_AT_ONCE = 1 << 20

_LINE_BASES = 60
_PIECE_LINES = 2**14


class Stretch(NamedTuple):
    """A part of a contig that is sequenced. Positions count from its own start."""

    number: int  # from 1
    contig: Bytes  # its name
    origin: int  # on the contig
    length: int
    bases: Bytes  # (length,), or empty if they are random
    gc: float
    key: np.uint64

    def part(self, start: int, end: int) -> "Stretch":
        return self._replace(
            origin=self.origin + start, length=end - start, bases=self.bases[start:end]
        )


class Genome:
    """The reference that is sequenced, and the regions of it that were asked for."""

    def __init__(self, settings: SimulationSettings, files: ExitStack) -> None:
        self._settings = settings
        self._reference = None
        lengths = dict(zip(settings.contig_names, map(int, settings.contig_lengths), strict=True))
        if settings.reference is not None:
            self._reference = Reference(path := Path(settings.reference))
            files.callback(self._reference.close)
            lengths = {name: size for name, size in self._reference.lengths.items() if size}
            for name, length in lengths.items():
                check_name(name, str(path))
                if length > LONGEST_CONTIG:
                    raise InputError(f"{path}: {name} is too long for BAM; split the contig")
            if not lengths:
                raise InputError(f"{path}: has no sequence; give a FASTA that has")
        self.contigs = Contigs(lengths.items())
        if self._reference:
            self._reference.attach(self.contigs, "the simulation")
        chosen, _ = regions.select(self.contigs, settings.region, None, None)
        self.intervals = regions.within_shard(chosen, (0, locus_of(len(lengths))), self.contigs)
        self.ranges = [
            (name, start, min(end, lengths[name]))
            for name, start, end in self.intervals.named(self.contigs)
        ]

    def stretches(self) -> Iterator[Stretch]:
        """Yield each stretch that is sequenced. Only one's bases are in memory at a time."""
        settings = self._settings
        for number, (name, start, end) in enumerate(self.ranges, 1):
            bases = np.empty(end - start if self._reference else 0, np.uint8)
            for at in range(0, len(bases), _FETCHED_AT_ONCE):
                assert self._reference
                piece, first = bases[at : at + _FETCHED_AT_ONCE], self.locus_of(name, start + at)
                piece[:] = self._reference.bases_at(first + np.arange(len(piece)))
            key = new_stream(settings.seed, f"bases {number}")[0]
            contig = as_array(to_bytes(name))
            yield Stretch(number, contig, start, end - start, bases, float(settings.gc), key)

    def locus_of(self, contig: str, position: int) -> int:
        return locus_of(self.contigs.numbers[contig], position)


@inline
def reference_base(stretch: Stretch, position: int) -> int:
    if len(stretch.bases) == 0:
        return _as_base(bits_at(stretch.key, stretch.origin + position), stretch.gc)
    return int(np.int64(stretch.bases[position])) if 0 <= position < stretch.length else N


@inline
def inserted_base(stretch: Stretch, anchor: int, given: Bytes, index: int) -> int:
    """Base ``index`` of the insertion after ``anchor``. It is random if ``given`` is empty."""
    if len(given):
        return int(np.int64(given[index]))
    return _as_base(bits_at(bits_at(stretch.key, anchor), index), stretch.gc)


@inline
def _as_base(bits: np.uint64, gc: float) -> int:
    a_or_c = int(as_fraction(bits) < gc)
    return a_or_c ^ (COMPLEMENT * int(np.int64(bits & np.uint64(1))))


def write_fasta(path: Path, index_path: Path, contigs: Iterable[Stretch]) -> None:
    """Write a random reference as FASTA, with its index."""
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
