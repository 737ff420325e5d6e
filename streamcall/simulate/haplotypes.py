"""Real haplotypes: from the alleles that a VCF's samples carry to each stretch's variants."""

import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamcall.errors import InputError, UsageError, warn
from streamcall.genome.contig_names import NameMatcher
from streamcall.genome.contigs import MAX_POSITION, locus_of, some_names
from streamcall.genome.fasta_index import BASE_OF_LETTER
from streamcall.jit import inline, kernel
from streamcall.simulate.genome import Genome, Stretch
from streamcall.simulate.randomness import as_fraction, bits_at, new_stream
from streamcall.simulate.settings import SimulationSettings
from streamcall.simulate.variants import LONGEST_INDEL, SITE, Variants
from streamcall.support import streams
from streamcall.support.arrays import Bytes, Flags, Integers, Table, as_array, columns
from streamcall.support.dna import LETTERS, N
from streamcall.support.formatting import DOT, NEWLINE, TAB
from streamcall.support.hashing import hash_bytes
from streamcall.support.htslib import piped_through
from streamcall.support.parsing import find_byte, read_number

ALLELE = columns(
    locus=np.int64,  # for an indel, of the base before it
    haplotype=np.int32,
    reference=np.uint8,  # the base that the VCF has there
    base=np.uint8,
    change=np.int64,  # as in SITE
    inserted=(np.uint8, LONGEST_INDEL),
    digest=np.int64,  # of the inserted bases
)

_CONTIG, _POSITION, _ID, _REF, _ALT, _QUAL, _FILTER, _INFO, _FORMAT, _FIRST_SAMPLE = range(10)
_HASH, _COMMA, _COLON, _SLASH, _BAR, _STAR, _LETTER_G, _LETTER_T = b"#,:/|*GT"
_LONGEST_LINE, _ROOM = 64 << 20, 1 << 14
_HEADING = re.compile(rb"^#CHROM\t.*\n?", re.MULTILINE)

_GOING_ON, _TOO_FEW, _BAD_POSITION, _NO_GENOTYPE, _BAD_GENOTYPE = range(5)
_PROBLEMS = {
    _TOO_FEW: "has too few columns; separate them with tabs, one for each heading",
    _BAD_POSITION: "its position is not a whole number from 1 up; correct or remove the line",
    _NO_GENOTYPE: "its FORMAT does not start with GT; give a VCF with genotypes",
    _BAD_GENOTYPE: "a genotype is not one or two of the line's alleles; correct or remove the line",
}
_UNPHASED, _MISSING, _UNUSABLE = range(3)
_NOTES = {
    _UNPHASED: "heterozygous genotypes are not phased, so get a random phase",
    _MISSING: "alleles are missing, and are taken to be the reference's",
    _UNUSABLE: f"alleles are neither SNPs nor plain indels of up to {LONGEST_INDEL} bases, "
    "and are left out of the reads and the truth",
}

_CURSOR = columns(at=np.int64, line=np.int64, count=np.int64)


class _Parser(NamedTuple):
    columns: Integers  # (samples,)
    ploidy: int
    key: np.uint64  # for random phases
    cells: Integers  # scratch: (columns + 1,) where each cell of a line starts
    notes: Integers  # counts, by the keys of _NOTES
    cursor: Table  # (1,) of _CURSOR
    alleles: Table  # of ALLELE; `locus` holds only the position


class Haplotypes:
    """The variants that the samples of a phased VCF carry, a stretch at a time."""

    def __init__(
        self, path: str | os.PathLike[str], genome: Genome, settings: SimulationSettings
    ) -> None:
        vcf = PhasedVcf(Path(path), genome, settings)
        alleles = np.concatenate([np.empty(0, ALLELE), *vcf.alleles()])
        # At one position a SNP comes first, so that it is the one that is kept.
        self._alleles = alleles[np.lexsort((alleles["change"] != 0, alleles["locus"]))]
        self._loci = self._alleles["locus"].copy()
        self._path, self._genome, self.samples = path, genome, vcf.samples
        self._count = len(vcf.samples) * settings.ploidy
        self._overlapping = 0

    def variants(self, stretch: Stretch) -> Variants:
        name, start, end = self._genome.ranges[stretch.number - 1]
        bounds = self._genome.locus_of(name, start), self._genome.locus_of(name, end)
        alleles = self._alleles[slice(*self._loci.searchsorted(bounds))].copy()
        alleles["locus"] -= bounds[0]
        bases = stretch.bases[alleles["locus"]]
        if len(wrong := np.flatnonzero((bases != alleles["reference"]) & (bases != N))):
            allele = alleles[wrong[0]]
            raise InputError(
                f"{self._path}: has {chr(LETTERS[allele['reference']])} at {name}:"
                f"{start + allele['locus'] + 1}, where the reference has "
                f"{chr(LETTERS[bases[wrong[0]]])}; give haplotypes of that genome build"
            )
        # An indel needs a base of the stretch after it too.
        last = alleles["locus"] + np.maximum(-alleles["change"], 0) + (alleles["change"] != 0)
        alleles = alleles[(bases != N) & (last < stretch.length)]
        is_kept = np.empty(len(alleles), bool)
        _keep_apart(alleles, np.zeros(self._count, np.int64), is_kept)
        self._overlapping += int(np.count_nonzero(~is_kept))
        return self._as_variants(alleles[is_kept])

    def _as_variants(self, alleles: Table) -> Variants:
        keys = np.column_stack([alleles[key] for key in ("locus", "change", "base", "digest")])
        _, firsts, numbers = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        distinct, sites = alleles[firsts], np.empty(len(firsts), SITE)
        sites["position"], sites["base"] = distinct["locus"], distinct["base"]
        sites["change"] = distinct["change"]
        carried = np.zeros((len(sites), self._count), bool)
        carried[numbers.ravel(), alleles["haplotype"]] = True
        return Variants(sites, carried, np.ascontiguousarray(distinct["inserted"]))

    def warn_of_overlaps(self) -> None:
        if self._overlapping:
            warn(
                f"{self._path}: {self._overlapping:,} alleles overlap another on their haplotype, "
                "and are left out of the reads and the truth"
            )


@kernel
def _keep_apart(alleles: Table, free_from: Integers, is_kept: Flags) -> None:
    """``free_from``: (haplotypes,) the first position that no allele has taken."""
    for index in range(len(alleles)):
        allele = alleles[index]
        is_kept[index] = allele.locus >= free_from[allele.haplotype]
        if is_kept[index]:
            free_from[allele.haplotype] = allele.locus + 1 + max(-allele.change, 0)


class PhasedVcf:
    """Reads the alleles other than the reference's that some samples of a VCF carry."""

    def __init__(self, path: Path, genome: Genome, settings: SimulationSettings) -> None:
        self._path, self._genome = path, genome
        self._pieces = streams.whole_lines(_text_of(path), str(path), _LONGEST_LINE)
        names, lines = self._read_header()
        self.samples = list(settings.sample) or names[:1]
        if unknown := [name for name in self.samples if name not in names]:
            raise UsageError(f"--sample: {path} has no {unknown[0]}, only {some_names(names)}")
        if broken := [name for name in self.samples if not name.isprintable()]:
            raise InputError(f"{path}: the sample {broken[0]!r} has a control character; rename it")
        wanted = _FIRST_SAMPLE + np.array([names.index(name) for name in self.samples])
        self._parser = _Parser(
            wanted,
            int(settings.ploidy),
            new_stream(settings.seed, "phases")[0],
            np.empty(wanted.max() + 2, np.int64),
            np.zeros(len(_NOTES), np.int64),
            np.array([(0, lines, 0)], _CURSOR),
            np.zeros(_ROOM + 2 * len(wanted) * LONGEST_INDEL, ALLELE),
        )

    def _read_header(self) -> tuple[list[str], int]:
        """The samples, and the lines so far."""
        lines = 0
        for piece in self._pieces:
            if heading := _HEADING.search(piece):
                self._pieces = itertools.chain([piece[heading.end() :]], self._pieces)
                names = streams.to_text(heading[0]).rstrip().split("\t")[_FIRST_SAMPLE:]
                if names:
                    return names, lines + piece.count(b"\n", 0, heading.end())
                break
            lines += piece.count(b"\n")
        raise InputError(
            f"{self._path}: has no #CHROM line with samples; give a VCF with genotypes"
        )

    def alleles(self) -> Iterator[Table]:
        """The carried alleles that lie within the genome's regions, a batch at a time."""
        parser, matcher = self._parser, NameMatcher(self._genome.contigs)
        cursor, found, unknown = parser.cursor[0], 0, dict[str, None]()
        for piece in self._pieces:
            cursor["at"] = 0
            while cursor["at"] < len(piece):
                problem, start, end = _parse_one_contig(as_array(piece), parser)
                if problem != _GOING_ON:
                    line = cursor["line"] + 1
                    raise InputError(f"{self._path}, line {line}: {_PROBLEMS[problem]}")
                name = streams.to_text(piece[start:end])
                if start < end and (contig := matcher.find(name, str(self._path))) is not None:
                    alleles = self._placed(parser.alleles[: cursor["count"]].copy(), contig)
                    found += len(alleles)
                    yield alleles
                elif start < end:
                    unknown[name] = None
        if unknown:
            warn(f"{self._path}: the reference lacks {some_names(unknown)}, so those are left out")
        if not found:
            warn(f"{self._path}: has no variant of {some_names(self.samples)} in what is simulated")
        for note, text in _NOTES.items():
            if parser.notes[note]:
                warn(f"{self._path}: {parser.notes[note]:,} {text}")

    def _placed(self, alleles: Table, contig: int) -> Table:
        contigs = self._genome.contigs
        if (last := alleles["locus"].max(initial=0)) >= contigs.lengths[contig]:
            raise InputError(
                f"{self._path}: has {contigs.names[contig]}:{last + 1}, but that contig has "
                f"{contigs.lengths[contig]:,} bases; give haplotypes of the reference's build"
            )
        alleles["locus"] += locus_of(contig)
        return alleles[self._genome.intervals.holds(alleles["locus"])]


def _text_of(path: Path) -> streams.Chunks:
    with streams.open_file(path) as file:
        chunks = streams.decompressed(streams.read_chunks(file), str(path))
        head, chunks = streams.peek(chunks, 3)
        if head == b"BCF":
            chunks = piped_through(chunks, str(path), "bcftools", "view", "--no-version", "-")
        yield from streams.plain_text(chunks)


@kernel
def _parse_one_contig(data: Bytes, parser: _Parser) -> tuple[int, int, int]:
    """Read lines until the contig changes or the room runs out.

    Returns the problem of the cursor's line, and where the contig's name starts and ends.
    """
    cursor, cells = parser.cursor[0], parser.cells
    cursor.count = start = end = 0
    while cursor.at < len(data) and cursor.count < _ROOM:
        line_end = find_byte(data, NEWLINE, cursor.at, len(data))
        if not _is_blank(data[cursor.at : line_end]) and data[cursor.at] != _HASH:
            if not _split(data, cursor.at, line_end, cells):
                return _TOO_FEW, start, end
            if start == end:
                start, end = cells[_CONTIG], cells[_POSITION] - 1
            elif not _are_equal(data[start:end], data[_cell(data, cells, _CONTIG)]):
                break
            problem = _read_line(data, parser)
            if problem != _GOING_ON:
                return problem, start, end
        cursor.at, cursor.line = line_end + 1, cursor.line + 1
    return _GOING_ON, start, end


@inline
def _is_blank(line: Bytes) -> bool:
    at = 0
    while at < len(line) and line[at] <= ord(" "):
        at += 1
    return at == len(line)


@inline
def _are_equal(one: Bytes, other: Bytes) -> bool:
    at = 0
    while at < min(len(one), len(other)) and one[at] == other[at]:
        at += 1
    return at == len(one) == len(other)


@inline
def _split(data: Bytes, at: int, end: int, cells: Integers) -> bool:
    for column in range(len(cells) - 1):
        if at >= end or data[at] == TAB:
            return False
        cells[column] = at
        at = cells[column + 1] = find_byte(data, TAB, at, end) + 1
    return True


@inline
def _cell(data: Bytes, cells: Integers, column: int) -> slice:
    """Without the spaces after it."""
    end = cells[column + 1] - 1
    while end > cells[column] + 1 and data[end - 1] <= ord(" "):
        end -= 1
    return slice(cells[column], end)


@inline
def _read_line(data: Bytes, parser: _Parser) -> int:
    text, keys = (
        data[_cell(data, parser.cells, _POSITION)],
        data[_cell(data, parser.cells, _FORMAT)],
    )
    position, stop = read_number(text, 0, len(text))
    if stop != len(text) or not 0 < position <= MAX_POSITION:
        return _BAD_POSITION
    if find_byte(keys, _COLON, 0, len(keys)) != 2 or keys[0] != _LETTER_G or keys[1] != _LETTER_T:
        return _NO_GENOTYPE
    reference, others = data[_cell(data, parser.cells, _REF)], data[_cell(data, parser.cells, _ALT)]
    for sample in range(len(parser.columns)):
        first, second, is_phased = _genotype(
            data[_cell(data, parser.cells, parser.columns[sample])]
        )
        if not is_phased and first != second:
            parser.notes[_UNPHASED] += 1
            if as_fraction(bits_at(bits_at(parser.key, position), parser.columns[sample])) < 0.5:
                first, second = second, first
        for copy in range(parser.ploidy):
            number = second if copy else first
            allele = others[_nth_allele(others, number)]
            if number < -1 or (number > 0 and len(allele) == 0):
                return _BAD_GENOTYPE
            parser.notes[_MISSING] += number == -1
            # A star stands for a deletion that has its own line.
            if number > 0 and allele[0] != _STAR:
                haplotype = sample * parser.ploidy + copy
                is_used = _add_allele(parser, position - 1, haplotype, reference, allele)
                parser.notes[_UNUSABLE] += not is_used
    return _GOING_ON


@inline
def _genotype(cell: Bytes) -> tuple[int, int, bool]:
    """Two numbers of alleles, -1 if missing and -2 if malformed. A lone one counts twice."""
    end = find_byte(cell, _COLON, 0, len(cell))
    first, at = _allele_number(cell, 0, end)
    if at == end:
        return first, first, True
    second, stop = _allele_number(cell, at + 1, end)
    if stop != end or cell[at] not in (_SLASH, _BAR):
        return -2, -2, True
    return first, second, cell[at] == _BAR


@inline
def _allele_number(cell: Bytes, at: int, end: int) -> tuple[int, int]:
    if at < end and cell[at] == DOT:
        return -1, at + 1
    number, at = read_number(cell, at, end)
    return (number if number >= 0 else -2), at


@inline
def _nth_allele(others: Bytes, number: int) -> slice:
    """Counted from 1. Empty if there are fewer."""
    at = 0
    while number > 1 and at < len(others):
        at, number = find_byte(others, _COMMA, at, len(others)) + 1, number - 1
    return slice(at, find_byte(others, _COMMA, at, len(others)))


@inline
def _add_allele(parser: _Parser, position: int, haplotype: int, old: Bytes, new: Bytes) -> bool:
    """Add the SNPs, or the one indel, that turn ``old`` into ``new``, if that can be done."""
    for letters in (old, new):
        for letter in letters:
            if BASE_OF_LETTER[letter] >= N:
                return False
    while min(len(old), len(new)) > 1 and _same_base(old[len(old) - 1], new[len(new) - 1]):
        old, new = old[: len(old) - 1], new[: len(new) - 1]
    while min(len(old), len(new)) > 1 and _same_base(old[0], new[0]):
        old, new, position = old[1:], new[1:], position + 1
    change, shared = len(new) - len(old), min(len(old), len(new))
    is_plain = change == 0 or (shared == 1 and _same_base(old[0], new[0]))
    if not is_plain or max(abs(change), shared) > LONGEST_INDEL:
        return False
    cursor = parser.cursor[0]
    for index in range(shared):
        if change or not _same_base(old[index], new[index]):
            row = parser.alleles[cursor.count]
            row.locus, row.haplotype, row.change = position + index, haplotype, change
            row.reference, row.base = BASE_OF_LETTER[old[index]], BASE_OF_LETTER[new[index]]
            for at in range(change):
                row.inserted[at] = BASE_OF_LETTER[new[1 + at]]
            row.digest = hash_bytes(row.inserted, 0, max(change, 0))
            cursor.count += 1
    return True


@inline
def _same_base(one: int, other: int) -> bool:
    return BASE_OF_LETTER[one] == BASE_OF_LETTER[other]
