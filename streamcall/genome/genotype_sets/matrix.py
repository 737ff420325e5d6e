"""The genotypes of a set, of which any rows can be read without holding the others."""

import math
import os
import re
import tempfile
import weakref
from typing import IO

import numpy as np

from streamcall.config.genotype_files import GenotypeFiles
from streamcall.errors import InputError, warn
from streamcall.genome.genotype_sets.people import eigensoft_hash
from streamcall.support.arrays import Bytes, Integers, as_array, run_starts
from streamcall.support.formatting import NEWLINE
from streamcall.support.streams import (
    GZIP_MAGIC,
    decompressed,
    open_file,
    read_chunks,
    text_chunks,
    whole_lines,
)

MISSING = 3  # a genotype is otherwise the count of its SNP's first allele
_HEADER = re.compile(rb"(T?GENO) +(\d+) +(\d+) +([0-9a-f]+) ")
_SHORTEST_RECORD = 48  # of EIGENSOFT's packed files, whose header is one too
_BED_MAGIC = b"\x6c\x1b\x01"
_STRIPE, _LARGEST_READ, _LONGEST_LINE = 32 << 20, 4 << 20, 64 << 20  # bytes
_SHIFTS = np.array([6, 4, 2, 0], np.uint8)
_BYTES = np.arange(256, dtype=np.uint8)[:, None]
# Each byte's four genotypes, as one number.
_OF_EIGENSOFT = (_BYTES >> _SHIFTS & 3).view(np.uint32).ravel()
_OF_PLINK = (
    np.array([2, MISSING, 1, 0], np.uint8)[_BYTES >> _SHIFTS[::-1] & 3].view(np.uint32).ravel()
)
_NO_DIGIT = 4
_OF_DIGITS = bytes(b"0129".find(byte) % (_NO_DIGIT + 1) for byte in range(256))


class GenotypeMatrix:
    """A .bed file, or a .geno file that is text, GENO or TGENO. Text is packed as it is checked."""

    def __init__(self, files: GenotypeFiles, names: list[str], snps: int) -> None:
        self._files, self._people, self._snps = files, len(names), snps
        self._file = self._kept(open_file(files.genotypes))
        self._offset, self._width = 0, math.ceil(len(names) / 4)  # before the records, and of each
        self._is_by_person = False
        self._stripe: tuple[int, Bytes] | None = None
        if os.pread(self._file.fileno(), 2, 0) == GZIP_MAGIC:
            self._inflate_if_packed()
        head = os.pread(self._file.fileno(), 2 * _SHORTEST_RECORD, 0)
        if files.is_plink:
            self._open_bed(head)
        elif header := _HEADER.match(head):
            self._open_packed(header, names)
        else:
            self._pack_text()

    def genotypes(self, rows: Integers) -> Bytes:
        """Shape (rows, people). Rows that lie close together are read the soonest."""
        if self._is_by_person:
            return self._from_stripes(rows)
        packed, order = np.empty((len(rows), self._width), np.uint8), rows.argsort()
        for own in np.split(order, run_starts(rows[order] * self._width // _LARGEST_READ)[1:]):
            first, last = rows[own[[0, -1]]].tolist()
            data = self._read(first * self._width, (last + 1 - first) * self._width)
            packed[own] = as_array(data).reshape(-1, self._width)[rows[own] - first]
        table = _OF_PLINK if self._files.is_plink else _OF_EIGENSOFT
        return table.take(packed).view(np.uint8)[:, : self._people]

    def _from_stripes(self, rows: Integers) -> Bytes:
        """TGENO has a record for each person, so a stripe of many SNPs is read from all at once."""
        found, step = np.empty((len(rows), self._people), np.uint8), _STRIPE // self._people + 1
        starts = rows // 4 // step * step
        for start in np.unique(starts).tolist():
            if self._stripe is None or self._stripe[0] != start:
                self._stripe = None
                stripe = np.empty((self._people, min(step, self._width - start)), np.uint8)
                for person, own in enumerate(stripe):
                    own[:] = as_array(self._read(person * self._width + start, len(own)))
                self._stripe = start, np.ascontiguousarray(stripe.T)
            wanted = rows[starts == start]
            found[starts == start] = (
                self._stripe[1][wanted // 4 - start] >> _SHIFTS[wanted % 4, None] & 3
            )
        return found

    def _read(self, at: int, size: int) -> bytes:
        data = os.pread(self._file.fileno(), size, self._offset + at)
        if len(data) < size:
            raise InputError(f"{self._files.genotypes}: was cut during the run; run it again")
        return data

    def _kept(self, file: IO[bytes]) -> IO[bytes]:
        weakref.finalize(self, file.close)
        return file

    def _inflate_if_packed(self) -> None:
        chunks = decompressed(read_chunks(self._file), self._files.genotypes)
        first = next(filter(None, chunks), b"")
        if self._files.is_plink or _HEADER.match(first):
            inflated = self._kept(tempfile.TemporaryFile())  # noqa: SIM115
            inflated.write(first)
            inflated.writelines(chunks)
            inflated.flush()
            self._file = inflated

    def _open_bed(self, head: bytes) -> None:
        path = self._files.genotypes
        if not head.startswith(_BED_MAGIC):
            raise InputError(
                f"{path}: is not PLINK's binary file with a record for each SNP; "
                "write it with `plink --make-bed`"
            )
        self._offset = len(_BED_MAGIC)
        self._check_size(self._snps)
        # Four people share a byte, so the size alone does not show that a few lines are lost.
        if spare := -self._people % 4:
            data = self._read(0, min(self._snps, _LARGEST_READ // self._width + 1) * self._width)
            unused = as_array(data)[self._width - 1 :: self._width] >> 8 - 2 * spare
            if unused.min() != unused.max():
                raise InputError(
                    f"{path}: has more people than the {self._people:,} of {self._files.people}; "
                    "use the files that were made together"
                )

    def _open_packed(self, header: re.Match[bytes], names: list[str]) -> None:
        files = self._files
        for stated, count, what, path in (
            (int(header[2]), self._people, "people", files.people),
            (int(header[3]), self._snps, "SNPs", files.snps),
        ):
            if stated != count:
                raise InputError(
                    f"{files.genotypes}: has {stated:,} {what}, but {path} has {count:,}; "
                    "use the files that were made together"
                )
        if header[1] == b"GENO":
            self._offset = self._width = max(self._width, _SHORTEST_RECORD)
            self._check_size(self._snps)
        else:
            self._is_by_person = True
            self._offset, self._width = _SHORTEST_RECORD, math.ceil(self._snps / 4)
            if self._size() == _SHORTEST_RECORD * (1 + self._people):  # short records, padded
                self._width = max(self._width, _SHORTEST_RECORD)
            self._check_size(self._people)
        if int(header[4], 16) not in (0, eigensoft_hash(names)):
            warn(
                f"{files.people}: its names are not those that {files.genotypes} was packed with; "
                "renaming does no harm, but check that their order is the same"
            )

    def _size(self) -> int:
        return os.fstat(self._file.fileno()).st_size

    def _check_size(self, records: int) -> None:
        if (size := self._size()) != (due := self._offset + records * self._width):
            raise InputError(
                f"{self._files.genotypes}: has {size:,} bytes, but {self._people:,} people at "
                f"{self._snps:,} SNPs take {due:,}; get complete copies of the set's three files"
            )

    def _pack_text(self) -> None:
        path, done = self._files.genotypes, 0
        self._file = self._kept(tempfile.TemporaryFile())  # noqa: SIM115
        for piece in whole_lines(text_chunks(path), path, _LONGEST_LINE):
            if b" " in piece or b"\t" in piece or b"\x1a" in piece:
                piece = piece.translate(None, b" \t\x1a")
            if done + piece.count(b"\n") >= self._snps or not piece.endswith(b"\n"):
                piece = piece.rstrip(b"\n") + b"\n" * bool(piece.strip(b"\n"))
            digits = self._digits(piece, done)
            fours = np.pad(digits, ((0, 0), (0, -self._people % 4)))
            packed = fours[:, ::4] << 6 | fours[:, 1::4] << 4 | fours[:, 2::4] << 2 | fours[:, 3::4]
            self._file.write(packed.tobytes())
            done += len(digits)
        self._file.flush()
        if done != self._snps:
            raise InputError(
                f"{path}: has {done:,} lines, but {self._files.snps} has {self._snps:,} SNPs; "
                "get complete copies of the set's three files"
            )

    def _digits(self, lines: bytes, before: int) -> Bytes:
        """The genotypes in whole lines of text, shape (lines, people)."""
        path = self._files.genotypes
        lengths = np.diff(np.flatnonzero(as_array(lines) == NEWLINE), prepend=-1) - 1
        if len(wrong := np.flatnonzero(lengths != self._people)):
            raise InputError(
                f"{path}, line {before + wrong[0] + 1}: has {lengths[wrong[0]]:,} genotypes, but "
                f"{self._files.people} has {self._people:,} people; "
                "get complete copies of the set's three files"
            )
        digits = as_array(lines.translate(_OF_DIGITS)).reshape(-1, self._people + 1)[:, :-1]
        if digits.max(initial=0) == _NO_DIGIT:
            line = before + int((digits == _NO_DIGIT).any(axis=1).argmax()) + 1
            raise InputError(f"{path}, line {line}: has no genotype; write only 0, 1, 2 and 9")
        return digits
