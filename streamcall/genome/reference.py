"""The reference genome. Only the pages under the reads are ever read.

pysam.FastaFile must write an index beside the file, and refuses plain gzip, pipes and ragged
lines, all of which users give. tests/benchmarks/own_parts.py compares the speed.
"""

import contextlib
import os
import stat
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO, NamedTuple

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
from streamcall.genome.fasta_pages import CompressedPages, Pages, read_at
from streamcall.genome.runs import runs_of, site_count
from streamcall.jit import inline, kernel, subroutine
from streamcall.jit.vector_memory import load_inside, store_inside
from streamcall.jit.vectors import WIDTH, bits_of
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
_LONGEST_PAGE, _LONGEST_GAP = 1 << 18, 1 << 15  # bytes; such a page stays in the processor's cache
_STRIDE = 4 * WIDTH  # takes a usual line whole, with no branch to mispredict
_OUTSIDE = -1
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
                self._pages = Pages(copy)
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
        self._pages = CompressedPages(file, self.path) if is_bgzf else Pages(file)
        head = self._pages.read(0, bgzf.MAX_BLOCK).data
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
            origin, page = self._pages.read(at, end)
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
        if isinstance(self._pages, CompressedPages):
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
        return self.bases_in(runs_of(loci))

    def bases_in(self, runs: Table, margin: int = 0) -> Bytes:
        """The bases of a Table of RUN, end to end, with ``margin`` more on both sides of each."""
        bases = np.empty(site_count(runs) + 2 * margin * len(runs), np.uint8)
        wanted = _Wanted(self._table, runs, margin)
        file = _File(self._pages.plain_descriptor, np.empty(_LONGEST_PAGE, np.uint8))
        row, done, start, end = _gather(wanted, file, 0, 0, as_array(b""), 0, bases)
        while row < len(runs):
            before, (origin, page) = (row, done), self._pages.read(start, end)
            row, done, start, end = _gather(wanted, file, row, done, as_array(page), origin, bases)
            if (row, done) == before:
                raise InputError(
                    f"{self.path}: has no base where one should be (byte {start:,}); "
                    "check the file, and run `samtools faidx` if it has an old index"
                )
        return bases


class _Wanted(NamedTuple):
    layouts: Table
    runs: Table
    margin: int


class _File(NamedTuple):
    descriptor: int  # -1 if it is compressed
    room: Bytes  # for a page


@kernel
def _gather(
    wanted: _Wanted, file: _File, row: int, done: int, page: Bytes, origin: int, bases: Bytes
) -> tuple[int, int, int, int]:
    """As ``_from_page``, but a plain file's next pages are read here, without Python.

    It stops at any that is of no use, so that Python finds out why.
    """
    row, done, start, end = _from_page(wanted, row, done, page, origin, bases)
    while row < len(wanted.runs) and file.descriptor >= 0:
        size = read_at(file.descriptor, np.intp(file.room.ctypes.data), end - start, start)
        before, own = (row, done), file.room[: max(size, 0)]
        row, done, start, end = _from_page(wanted, row, done, own, start, bases)
        if before == (row, done):
            break
    return row, done, start, end


@inline
def _from_page(
    wanted: _Wanted, first: int, done: int, page: Bytes, origin: int, bases: Bytes
) -> tuple[int, int, int, int]:
    """Fill ``bases`` from the run ``first`` on, of which so many are ``done``.

    Returns the same two where the page gave out, and the offsets of the page to read next.
    """
    layouts, runs, margin = wanted
    for row in range(first, len(runs)):
        start, target = runs[row].start - margin, runs[row].first_site + 2 * margin * row
        length = runs[row].end + margin - start
        while done < length:
            offset, count = _find(layouts, start + done)
            own = bases[target + done :]
            count = min(count, length - done)
            if offset == _OUTSIDE:
                own[:count] = N
            else:
                count = _take(page, offset - origin, count, own)
            if count == 0:
                return row, done, offset, _page_end(wanted, row, offset)
            done += count
        done = 0
    return len(runs), 0, 0, 0


@inline
def _find(layouts: Table, locus: int) -> tuple[int, int]:
    """A locus's offset in the file, and how many bases lie in a row from there.

    For one that is _OUTSIDE the contigs: how many are, from there on.
    """
    contig, position = locus >> POSITION_BITS, locus & POSITION_MASK
    if not 0 <= contig < len(layouts) or position >= layouts[contig].length:
        return _OUTSIDE, POSITION_MASK + 1 - position
    layout = layouts[contig]
    line, column = divmod(position, layout.line_bases)
    offset = layout.offset + line * layout.line_bytes + column
    return offset, min(layout.line_bases - column, layout.length - position)


@inline
def _take(page: Bytes, at: int, count: int, bases: Bytes) -> int:
    """Write up to ``count`` bases, and maybe junk behind them. Returns how many the page has."""
    if not 0 <= at < len(page):
        return 0
    count, unknown = min(count, len(page) - at), 0
    for first in range(0, count, _STRIDE):
        for step in range(first, first + _STRIDE, WIDTH):
            found = bases_of_letters(load_inside(page, at + step))
            store_inside(bases, step, found)
            unknown |= bits_of(found == N) & (1 << min(max(count - step, 0), WIDTH)) - 1
    for step in range(count if unknown else 0):
        bases[step] = BASE_OF_LETTER[page[at + step]]
        if bases[step] == NOT_A_BASE:
            return step
    return count


@subroutine
def _page_end(wanted: _Wanted, first: int, start: int) -> int:
    """Where to end a page, so that it holds the next runs but no long stretch without any."""
    layouts, runs, margin = wanted
    end = start + 1
    for row in range(first, len(runs)):
        begins, _ = _find(layouts, runs[row].start)
        if row > first and not start <= begins < min(end + _LONGEST_GAP, start + _LONGEST_PAGE):
            break
        ends, _ = _find(layouts, runs[row].end - 1)
        end = max(end, start + _LONGEST_GAP if ends == _OUTSIDE else ends + 1 + 3 * margin)
    return min(end, start + _LONGEST_PAGE)
