"""One sample's gVCF, read and checked a little at a time."""

import contextlib
import operator
import os
import re
from collections import deque
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import IO, NamedTuple, TypeVar

import numpy as np

from streamcall.errors import InputError
from streamcall.genome.contigs import LAST_LOCUS, POSITION_BITS, POSITION_MASK, locus_of
from streamcall.genome.fasta_index import BASE_OF_LETTER
from streamcall.genome.genome import Genome
from streamcall.genome.haplotypes.header import read_header
from streamcall.genome.haplotypes.records import LONGEST_RECORD
from streamcall.genome.haplotypes.seeking import find_index, inflating_from
from streamcall.gvcf.alleles import NO_INDELS, indels_of, snp_loci
from streamcall.gvcf.lines import NO_PROBLEM, PROBLEMS, Lines, parse_lines
from streamcall.gvcf.recognise import BCF_MAGIC, start_of
from streamcall.model.typical_read import TypicalRead
from streamcall.model.variation import DEFAULT_VARIATION, MAX_CPG_FACTOR, MAX_RATE, Variation
from streamcall.support import bgzf
from streamcall.support.arrays import Integers, Table, as_array, run_starts
from streamcall.support.dna import LETTERS, N
from streamcall.support.htslib import piped_through
from streamcall.support.streams import (
    decompressed,
    open_file,
    plain_text,
    read_chunks,
    to_text,
    whole_lines,
)

_IS_GVCF = re.compile(r"^##(ALT=<ID=(NON_REF|\*),|GVCFBlock)", re.MULTILINE)
_FACT = re.compile(r"^##streamcall_(\w+)=(.*)", re.MULTILINE)
_WITH_INDELS = re.compile(r" --indels\b| --method[ =]gatk\b|\bindels=True|\bmethod='gatk'")
_WITHOUT_INDELS = re.compile(r" --no-indels\b|\bindels=False")
_WHICH_REFERENCE = "give -f the reference that all the gVCFs were made with"
_MOST_VARIATION = MAX_RATE, MAX_RATE, 1, MAX_CPG_FACTOR

Numbers = TypeVar("Numbers", Variation, TypicalRead)


class Chunk(NamedTuple):
    """Some records of a file, with loci for their positions."""

    lines: Lines
    starts: Integers  # (records,)
    reaches: Integers  # (records,) the furthest end so far
    snps: Integers  # the loci at which some allele has another base, in order
    indels: Table  # if they are wanted
    typical: TypicalRead


class GvcfFile:
    """The header is read at once, and the records once ``start`` has been called."""

    def __init__(self, path: Path, size: int, files: contextlib.ExitStack) -> None:
        """It reads about ``size`` bytes of text at a time."""
        self.path, self.name, self._size = path, str(path), size
        self._file = file = files.enter_context(open_file(path))
        self.is_bgzf = _check_end(file, self.name)
        self.is_bcf = start_of(path).startswith(BCF_MAGIC)
        packed = read_chunks(file, bgzf.MAX_BLOCK // 2)
        if self.is_bcf:
            packed = piped_through(packed, self.name, "bcftools", "view", "--no-version", "-")
            assert isinstance(packed, Generator)
            files.callback(packed.close)
        header, self._texts = read_header(
            decompressed(packed, self.name, size), self.name, "a gVCF"
        )
        if not _IS_GVCF.search(header.text):
            raise InputError(
                f"{path}: is a VCF without <NON_REF>, so it says nothing of other sites; "
                "give a gVCF, as --gvcf makes, or the reads"
            )
        if len(header.samples) > 1:
            raise InputError(
                f"{path}: has {len(header.samples)} samples; part them with `bcftools +split`"
            )
        facts = dict(_FACT.findall(header.text))
        self.sample, self.lengths = header.samples[0], header.lengths
        self.profile = facts.get("profile", "that of the gVCF")
        self.variation = _stated(facts.get("variation", ""), DEFAULT_VARIATION, _MOST_VARIATION)
        self._typical = _stated(facts.get("typical_read", ""), TypicalRead(), (100, 100))
        command = facts.get("command")
        self.has_indels = command is None or (
            bool(_WITH_INDELS.search(command)) and not _WITHOUT_INDELS.search(command)
        )
        self._header = header._replace(text="", lengths={}, contigs={})
        self._lines: int | None = header.lines  # before the next text, if that is known
        self._chunks: deque[Chunk] = deque()
        self.records, self.long_indels, self.has_ended = 0, 0, False
        self.last_start = self.reach = -1  # of the records that have been read

    def start(self, genome: Genome, *, with_indels: bool) -> None:
        """Check the contigs, and skip to the first site that is wanted if there is an index."""
        self._genome, self._with_indels, contigs = genome, with_indels, genome.contigs
        for name, length in self.lengths.items():
            if length != (own := contigs.lengths[contigs.numbers[name]]):
                raise InputError(
                    f"{self.name}: {name} has {length:,} bases in its header, but {own:,} in the "
                    f"reference; {_WHICH_REFERENCE}"
                )
        self.lengths = {}
        first = int(genome.intervals.starts[0])
        if genome.is_restricted and self.is_bgzf and not self.is_bcf and first < LAST_LOCUS:
            self._seek(first)

    def _seek(self, locus: int) -> None:
        with open_file(self.path) as own:
            index = find_index(self.path, self._header, own)
        for name in index.contigs if index else ():
            if index and self._genome.contigs.numbers.get(name) == locus >> POSITION_BITS:
                offset = index.offset_before(name, locus & POSITION_MASK)
                texts = map(
                    operator.call, inflating_from(self._file, offset, self.name, self._size)
                )
                self._texts = whole_lines(plain_text(texts), self.name, LONGEST_RECORD)
                self._lines = None

    def lacks(self, locus: int) -> bool:
        """Whether a record that starts before this locus may not have been read yet."""
        return self.last_start < locus and not self.has_ended

    def advance(self, span: tuple[int, int]) -> None:
        """Read past the end of this span of loci, and drop what ends before its start."""
        while True:
            while self._chunks and self._chunks[0].reaches[-1] <= span[0]:
                self._chunks.popleft()
            if not self.lacks(span[1]):
                return
            if (text := next(self._texts, None)) is None:
                self.has_ended = True
            elif chunk := self._checked(text):
                self._chunks.append(chunk)

    def next_start(self, locus: int) -> int:
        """Where the first record from this locus on starts. The file must not lack it."""
        for chunk in self._chunks:
            if chunk.starts[-1] >= locus:
                return int(chunk.starts[chunk.starts.searchsorted(locus)])
        return LAST_LOCUS

    def chunks(self, start: int, end: int) -> list[Chunk]:
        return [one for one in self._chunks if one.starts[0] < end and one.reaches[-1] > start]

    def _checked(self, text: bytes) -> Chunk | None:
        lines, problem, at = parse_lines(as_array(text))
        if not text.endswith(b"\n") and text.strip():
            where = self._place(text, text.rfind(b"\n") + 1)
            raise InputError(f"{where}: the file ends within this line; get a complete copy")
        if problem != NO_PROBLEM:
            raise InputError(f"{self._place(text, at)}: {PROBLEMS[problem]}")
        chunk = None
        if len(records := lines.records):
            for fault, row in self._faults(text, lines):
                raise InputError(f"{self._place(text, records['line'][row])}: {fault}")
            starts, reaches = records["start"].copy(), np.maximum.accumulate(records["end"])
            indels, too_long = indels_of(lines) if self._with_indels else (NO_INDELS, 0)
            chunk = Chunk(lines, starts, reaches, snp_loci(lines), indels, self._typical)
            self.long_indels += too_long
            self.last_start, self.reach = int(starts[-1]), max(self.reach, int(reaches[-1]))
            self.records += len(records)
        self._lines = None if self._lines is None else self._lines + text.count(b"\n")
        return chunk

    def _faults(self, text: bytes, lines: Lines) -> Iterator[tuple[str, int]]:
        """Make the records' positions loci, and yield each fault with its row."""
        records, contigs, reference = lines.records, self._genome.contigs, self._genome.reference
        assert reference
        firsts = run_starts(records["contig"]).tolist()
        for first, run in zip(firsts, np.split(records, firsts[1:]), strict=True):
            name = to_text(text[(at := run["line"][0]) : text.index(b"\t", at)])
            contig = contigs.numbers.get(name)
            if contig is None or contigs.names[contig] not in reference.lengths:
                yield f"{reference.path} has no contig {name}; {_WHICH_REFERENCE}", first
            assert contig is not None
            for row in np.flatnonzero(run["end"] > contigs.lengths[contig])[:1]:
                yield f"it ends past the end of {name}; {_WHICH_REFERENCE}", first + row
            run["start"] += locus_of(contig)
            run["end"] += locus_of(contig)
        loci = np.append(self.last_start, records["start"])
        for row in np.flatnonzero(loci[1:] < loci[:-1])[:1]:
            before, own = map(contigs.describe, loci[row : row + 2].tolist())
            remedy = "sort it with `bcftools sort`"
            if (loci[row] ^ loci[row + 1]) >> POSITION_BITS:
                remedy += ", under a header with the contigs in the first input's order"
            yield f"{own} comes after {before}; {remedy}", row
        stated = BASE_OF_LETTER[lines.text[lines.alleles["at"][records["first_allele"]]]]
        true = reference.bases_at(loci[1:])
        for row in np.flatnonzero((stated != true) & (np.maximum(stated, true) < N))[:1]:
            letters = chr(LETTERS[stated[row]]), reference.path, chr(LETTERS[true[row]])
            yield (
                "its REF starts with {}, but {} has {} there; ".format(*letters) + _WHICH_REFERENCE,
                row,
            )

    def _place(self, text: bytes, at: int) -> str:
        if self._lines is None or self.is_bcf:
            return f"{self.name}, record {':'.join(to_text(text[at : at + 80]).split()[:2])}"
        before = text.count(b"\n", 0, at)
        return f"{self.name}, line {self._lines + before + 1}"


def _check_end(file: IO[bytes], name: str) -> bool:
    """Whether the file is BGZF. If that is cut short, say so now and not after hours of work."""
    descriptor = file.fileno()
    if not bgzf.block_size(os.pread(descriptor, bgzf.HEADER_SIZE, 0)):
        return False
    if os.pread(descriptor, 4, os.fstat(descriptor).st_size - 4) != bytes(4):
        raise bgzf.truncated(name)
    return True


def _stated(text: str, otherwise: Numbers, limits: tuple[float, ...]) -> Numbers:
    """The numbers of a line in the header, if they make sense."""
    with contextlib.suppress(ValueError):
        own = [*map(float, text.split(","))]
        if all(0 <= value <= most for value, most in zip(own, limits, strict=True)):
            return type(otherwise)(*own)
    return otherwise
