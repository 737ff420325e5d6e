"""The reference genome. Only the pages under the reads are ever read.

pysam.FastaFile is as fast (tests/benchmarks/own_parts.py). But it must write an index beside the
file, and refuses plain gzip, pipes and ragged lines, all of which users give.
"""

import contextlib
import os
import stat
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO

import numpy as np

from streamcall.errors import InputError
from streamcall.genome.contig_names import counterparts, spellings
from streamcall.genome.contigs import POSITION_BITS, POSITION_MASK, Contigs, some_names
from streamcall.genome.fasta_index import (
    BASE_OF_LETTER,
    NOT_A_BASE,
    Layout,
    copy_bases,
    read_fai,
    scan_fasta,
)
from streamcall.jit import inline, kernel
from streamcall.jit.vector_memory import load_inside, store_inside
from streamcall.jit.vectors import bits_of, convert, lowest_bit, steps
from streamcall.support import bgzf
from streamcall.support.arrays import Bytes, Integers, Table, as_array, columns
from streamcall.support.dna import N
from streamcall.support.parsing import bases_of_letters
from streamcall.support.streams import (
    Chunks,
    decompressed,
    open_file,
    plain_text,
    read_chunks,
    to_bytes,
    to_text,
)

WRONG_REFERENCE = "give the FASTA the reads were aligned to"
_LONGEST_TITLE = 4096
_LAYOUT = columns(**dict.fromkeys(Layout._fields, np.int64))


class Reference:
    """A FASTA file, plain or compressed. ``attach`` it to the contigs before asking for bases."""

    def __init__(self, path: Path, remedy: str = WRONG_REFERENCE) -> None:
        """``remedy`` is for a FASTA that does not fit the reads."""
        self.path, self._remedy = path, remedy
        with contextlib.ExitStack() as stack:
            file = stack.enter_context(open_file(path))
            self._on_disk = path.resolve()  # a name under which htslib's processes find the bases
            if not self._open_in_place(file):
                # Plain gzip, a pipe, or ragged lines: nothing to seek in, so seek in a copy.
                copy = stack.enter_context(tempfile.NamedTemporaryFile(prefix="streamcall-"))
                self._on_disk = Path(copy.name)
                self._layouts = copy_bases(plain_text(self._chunks(file)), str(path), copy)
                self._pages = _Pages(copy)
            self.close = stack.pop_all().close
        self.lengths = {name: layout.length for name, layout in self._layouts.items()}

    def _chunks(self, file: IO[bytes]) -> Chunks:
        return decompressed(read_chunks(file), str(self.path))

    def _open_in_place(self, file: IO[bytes]) -> bool:
        """Find the contigs in the file itself. Returns False if it cannot be read at random."""
        # A name such as /dev/stdin would mean another file to another process.
        has_name = self._on_disk.exists() and self._on_disk.parent != Path("/dev/fd")
        if not (has_name and stat.S_ISREG(os.fstat(file.fileno()).st_mode)):
            return False
        is_bgzf = bgzf.block_size(os.pread(file.fileno(), bgzf.HEADER_SIZE, 0))
        self._pages = _CompressedPages(file, self.path) if is_bgzf else _Pages(file)
        head = self._pages.read(0)[1]
        if not head.startswith(b">") or b"\0" in head or b"\n" not in head:
            return False
        index = Path(f"{self.path}.fai")
        layouts = read_fai(index) if index.is_file() else None
        if not layouts or not self._fits(layouts):
            layouts = scan_fasta(self._chunks(file), str(self.path))
            file.seek(0)
        self._layouts = layouts or {}
        return layouts is not None

    def _fits(self, layouts: dict[str, Layout]) -> bool:
        """Whether an index is this file's, judged by where its last contig starts and ends."""
        name, last = max(layouts.items(), key=lambda item: item[1].offset)
        if last.length == 0:
            return True
        title = self._text(max(last.offset - _LONGEST_TITLE, 0), last.offset)
        end = last.offset_of(last.length - 1)
        tail = self._text(end, end + 64)
        named = title.endswith(b"\n") and b">" + name.encode(errors="surrogateescape") in title
        return named and len(tail.strip()) == len(tail.rstrip()) == 1

    def title_of(self, name: str) -> str:
        """The contig's line in the FASTA, or the end of a long one."""
        if (layout := self._layouts.get(name)) is None:
            return name
        text = self._text(max(layout.offset - _LONGEST_TITLE, 0), layout.offset)
        return to_text(text.rstrip().rpartition(b"\n")[2])

    def _text(self, start: int, end: int) -> bytes:
        text = b""
        while (at := start + len(text)) < end:
            origin, page = self._pages.read(at)
            if not (part := page[at - origin : end - origin]):
                break
            text += part
        return text

    def take_names(self, lengths: Mapping[str, int]) -> None:
        """Call a contig as the reads do, if they have it as chr1 for 1 or the like."""
        if not (own := counterparts(lengths, self.lengths)):
            return
        theirs = {name: one for one, name in own.items() if lengths[one] == self.lengths[name]}
        self._layouts = {theirs.get(name, name): one for name, one in self._layouts.items()}
        self.lengths = {name: layout.length for name, layout in self._layouts.items()}

    def link_for_htslib(self, folder: Path) -> Path:
        """A name for the bases in ``folder``, with indexes beside it.

        htslib takes fewer kinds of FASTA, would write indexes beside the file, and trusts old ones.
        """
        link = folder / "reference"
        link.symlink_to(self._on_disk)
        layouts = {other: one for name, one in self._layouts.items() for other in spellings(name)}
        rows = []
        for name, (length, offset, bases, size) in (layouts | self._layouts).items():
            bases, size = (bases, size) if bases <= length else (length + 1, length + 2)
            rows.append(f"{name}\t{length}\t{offset}\t{bases}\t{size}\n")
        Path(f"{link}.fai").write_bytes(to_bytes("".join(rows)))
        if isinstance(self._pages, _CompressedPages):
            Path(f"{link}.gzi").write_bytes(self._pages.as_index())
        return link

    def attach(self, contigs: Contigs, source: str) -> None:
        """Number the contigs as the reads do, and check that the two agree."""
        shared = [name for name in contigs.names if name in self.lengths]
        if not shared:
            raise InputError(
                f"{self.path}: none of its contigs ({some_names(self.lengths)}) is in the header "
                f"of {source} ({some_names(contigs.names)}); {self._remedy}"
            )
        for name in shared:
            if (length := contigs.lengths[contigs.numbers[name]]) != self.lengths[name]:
                raise InputError(
                    f"{self.path}: {name} has {self.lengths[name]:,} bases, but {length:,} in the "
                    f"header of {source}; {self._remedy}"
                )
        absent = Layout(0, 0, 1, 1)
        self._table = np.array([self._layouts.get(name, absent) for name in contigs.names], _LAYOUT)

    def bases_at(self, loci: Integers) -> Bytes:
        """The base at each of the ``loci``, which come roughly in order. N outside its contigs."""
        bases = np.empty(len(loci), np.uint8)
        done, offset = _gather(as_array(b""), 0, self._table, loci, bases, 0)
        while done < len(loci):
            origin, page = self._pages.read(offset)
            before = done
            done, offset = _gather(as_array(page), origin, self._table, loci, bases, done)
            if done == before:
                raise InputError(
                    f"{self.path}: has no base where one should be (byte {offset:,}); "
                    "check the file, and run `samtools faidx` if it has an old index"
                )
        return bases


@kernel
def _gather(
    page: Bytes, origin: int, layouts: Table, loci: Integers, bases: Bytes, first: int
) -> tuple[int, int]:
    """Fill ``bases`` from ``first`` on. Returns where the page gave out, and that file offset."""
    index = first
    at = left_in_line = 0
    while index < len(loci):
        if left_in_line == 0 or loci[index] != loci[index - 1] + 1:
            contig, position = loci[index] >> POSITION_BITS, loci[index] & POSITION_MASK
            if not 0 <= contig < len(layouts) or position >= layouts[contig].length:
                bases[index], index, left_in_line = N, index + 1, 0
                continue
            layout = layouts[contig]
            line, column = divmod(position, layout.line_bases)
            at = layout.offset + line * layout.line_bytes + column - origin
            left_in_line = min(layout.line_bases - column, layout.length - position)
        if not 0 <= at < len(page) or BASE_OF_LETTER[page[at]] == NOT_A_BASE:
            return index, origin + at
        count = max(min(_take_run(page, at, loci, bases, index), left_in_line), 1)
        bases[index] = BASE_OF_LETTER[page[at]]
        index, at, left_in_line = index + count, at + count, left_in_line - count
    return len(loci), 0


@inline
def _take_run(page: Bytes, at: int, loci: Integers, bases: Bytes, index: int) -> int:
    """Write a vector of bases. Returns how many are right: A, C, G or T, at loci in a row."""
    found = bases_of_letters(load_inside(page, at))
    store_inside(bases, index, found)
    in_a_row = load_inside(loci, index) == convert(steps(), np.int64) + loci[index]
    return lowest_bit(~bits_of(in_a_row & (found != N)))


class _Pages:
    """Random access to a plain file, 64 KB at a time, from any thread."""

    def __init__(self, file: IO[bytes]) -> None:
        self._descriptor = file.fileno()

    def read(self, offset: int) -> tuple[int, bytes]:
        """A page that holds ``offset``, unless that is past the end, and where the page starts."""
        start = offset - offset % bgzf.MAX_BLOCK
        return start, os.pread(self._descriptor, bgzf.MAX_BLOCK, start)


class _CompressedPages(_Pages):
    """Random access to a bgzipped file, a block at a time, from any thread."""

    def __init__(self, file: IO[bytes], path: Path) -> None:
        super().__init__(file)
        self._name = str(path)
        index = Path(f"{path}.gzi")
        blocks = self._read_index(index) if index.is_file() else self._walk_blocks()
        self._in_file, self._in_data = np.array(blocks, np.int64).reshape(-1, 2).T.copy()

    def read(self, offset: int) -> tuple[int, bytes]:
        block = self._in_data.searchsorted(offset, "right") - 1
        at = int(self._in_file[block])
        size = self._block_size(at)
        data = os.pread(self._descriptor, size, at)
        if len(data) < size:
            raise bgzf.corrupt(self._name)
        return int(self._in_data[block]), bgzf.inflate_block(data, self._name)

    def as_index(self) -> bytes:
        """The contents of a .gzi file."""
        pairs = np.column_stack([self._in_file, self._in_data])[1:]
        return np.append(len(pairs), pairs).astype("<i8").tobytes()

    def _block_size(self, at: int) -> int:
        size = bgzf.block_size(os.pread(self._descriptor, bgzf.HEADER_SIZE, at)) if at >= 0 else 0
        if not size:
            raise bgzf.corrupt(f"{self._name} (or its .gzi index)")
        return size

    @staticmethod
    def _read_index(index: Path) -> np.ndarray:
        """Pairs of offsets, in the file and in the data, after a count. The first is implied."""
        stored = index.read_bytes()[8:]
        return np.frombuffer(bytes(16) + stored[: len(stored) // 16 * 16], "<i8")

    def _walk_blocks(self) -> np.ndarray:
        blocks = []
        in_file = in_data = 0
        while in_file < os.fstat(self._descriptor).st_size:
            blocks.append((in_file, in_data))
            in_file += self._block_size(in_file)
            in_data += int.from_bytes(os.pread(self._descriptor, 4, in_file - 4), "little")
        return np.array(blocks)
