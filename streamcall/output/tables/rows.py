"""What EIGENSTRAT, PLINK and Beagle share: a row for each SNP, with alleles in the list's order."""

from typing import NamedTuple

import numpy as np

from streamcall.callers.calls import Calls, Piece
from streamcall.callers.decisions import MISSING
from streamcall.config.options import Options
from streamcall.genome.contigs import POSITION_BITS, POSITION_MASK
from streamcall.genome.genome import Genome
from streamcall.genome.panel.sites import (
    CONTIG,
    FIRST_ALLELE,
    GENETIC,
    NAME,
    OTHER_ALLELES,
    is_known,
    listed_span,
)
from streamcall.genome.populations import given_populations
from streamcall.jit import inline, kernel
from streamcall.output.names import ContigNames, Names, put_contig
from streamcall.output.ordered_file import OrderedFile, Section
from streamcall.output.writer import Writer
from streamcall.support.arrays import Bytes, Integers, as_array
from streamcall.support.dna import LETTERS, N
from streamcall.support.formatting import COMMA, DOT, NEWLINE, TAB, put_byte, put_bytes, put_integer
from streamcall.support.parsing import find_byte
from streamcall.support.sample_names import as_word, kept_apart

_UNDERSCORE, _SPACE, _HASH = b"_ #"
_NO_SUCH = 99
NO_CALL = 3  # in place of a count of 0, 1 or 2

_NO_GENETIC_POSITION = as_array(b"0.0")


class _Rows(NamedTuple):
    contigs: list[int]
    texts: dict[int, list[bytes]]  # by part of the contig, and by file


class _SiteLayout(NamedTuple):
    contigs: Names
    coded_contigs: Names
    name_first: bool
    contig_as_listed: bool
    unknown_allele: int
    offsets: Integers  # as ContigNames.eigensoft_offsets, or none


class SnpTable(Writer):
    """A writer with a row for each SNP. Subclasses give ``format_rows``."""

    sites = None
    kind = ""  # of site list, if it writes one

    def __init__(
        self, files: list[OrderedFile], genome: Genome, samples: list[str], options: Options
    ) -> None:
        super().__init__(files, genome, samples, options)
        self.samples, self.populations = names_in_tables(samples, options)
        self.contigs_written: set[int] = set()
        self._has_parts = bool(genome.panel and genome.panel.kind == self.kind)

    def contig_order(self, contigs: list[int]) -> list[Section]:
        """The site list's order, so that samples that were called with one list can be joined."""
        panel, wanted = self.genome.panel, set(contigs)
        if panel is None:
            return super().contig_order(contigs)
        own = ((contig, part if self._has_parts else 0) for contig, part in panel.parts)
        return [section for section in dict.fromkeys(own) if section[0] in wanted]

    def format(self, piece: Piece, contigs: ContigNames) -> _Rows:
        """Format a piece's SNPs.

        PLINK wants the rows of each chromosome code together, so the parts of X go apart.
        """
        calls, parts = piece.snps, piece.snps.listed.table["part"]
        met = np.unique(calls.records["locus"] >> POSITION_BITS).tolist()
        if not (self._has_parts and parts.any()):
            return _Rows(met, {0: self.format_rows(calls, contigs)})
        rows = {part: np.flatnonzero(parts == part) for part in np.unique(parts).tolist()}
        return _Rows(
            met, {part: self.format_rows(calls.take(own), contigs) for part, own in rows.items()}
        )

    def format_rows(self, calls: Calls, contigs: ContigNames) -> list[bytes]:
        """The rows of these calls, as bytes for each file. It runs on several threads at once."""
        raise NotImplementedError

    def write(self, contig: int, part: _Rows) -> None:
        self.contigs_written.update(part.contigs)
        for part_of_contig, texts in part.texts.items():
            for file, text in zip(self.files, texts, strict=True):
                file.write_records(contig, text, part_of_contig)


def names_in_tables(samples: list[str], options: Options) -> tuple[list[str], list[str]]:
    """The samples' names, and those of their populations, each as one word."""

    def identifier(name: str) -> str:  # to PLINK, 0 is no one
        return "_0" if name == "0" and "plink" in options.outputs else as_word(name)

    def population(name: str) -> str:  # in a .janno, a ; would make it two
        return as_word(name).replace(";", "_")

    words = kept_apart(samples, identifier, "in the files of genotypes")
    if not options.outputs.keys() & {"eigenstrat", "plink"}:
        return words, [""] * len(samples)
    given = given_populations(options, samples)
    kept_apart([one for one in samples if one not in given], population, "as a population")
    return words, [population(given.get(sample, sample)) for sample in samples]


def snps_of(calls: Calls) -> tuple[Integers, Integers]:
    """The records that get a row: all listed ones, else those with two bases for alleles.
    And the two alleles that each row names, as (rows, 2) indexes, or _NO_SUCH if it is unknown.

    These formats have no FILTER, so a collapsed repeat gets no row.
    """
    records, listed = calls.records, calls.listed.table
    if len(listed):
        named = np.argmax(records["alleles"][:, None] == listed["alleles"][:, :2, None], axis=2)
        named[~listed["is_snp"]] = 0, 1  # which are no bases, but may be imputed
        named[listed["allele_count"] < 2, 1] = _NO_SUCH
        lacking = listed["lacks_first"]
        named[lacking, 1], named[lacking, 0] = named[lacking, 0], _NO_SUCH
        return np.arange(len(records)), named
    is_snp = (records["allele_count"] == 2) & (records["alleles"][:, 0] != N)
    rows = np.flatnonzero(is_snp & ~records["is_repeat"])
    return rows, np.tile([0, 1], (len(rows), 1))


def first_allele_counts(calls: Calls) -> Bytes:
    """Each genotype's copies of the row's first allele, shape (rows, samples).

    A haploid counts twice. A genotype with a third or a deleted allele is NO_CALL.
    """
    rows, named = snps_of(calls)
    one, other = calls.genotypes[rows, :, 0], calls.genotypes[rows, :, 1]
    other = np.where(other < MISSING, one, other)
    firsts, seconds = (
        (one == allele[:, None]).astype(np.uint8) + (other == allele[:, None]) for allele in named.T
    )
    firsts[firsts + seconds < 2] = NO_CALL
    return firsts


@inline
def put_marker(text: Bytes, at: int, contigs: Names, calls: Calls, row: int) -> int:
    """Write an ID such as chr1_100. The second listed site at that position is chr1_100.2."""
    locus = calls.records[row].locus
    at = put_byte(text, put_contig(text, at, contigs, locus), _UNDERSCORE)
    at = put_integer(text, at, (locus & POSITION_MASK) + 1)
    earlier = calls.listed.table[row].earlier if len(calls.listed.table) else 0
    return put_integer(text, put_byte(text, at, DOT), earlier + 1) if earlier else at


@inline
def _put_word(text: Bytes, at: int, name: Bytes) -> int:
    """Write a listed ID so that it is one column, and starts no comment."""
    at = put_byte(text, at, _UNDERSCORE) if name[0] == _HASH else at
    for letter in name:
        text[at] = letter if letter > _SPACE else _UNDERSCORE
        at += 1
    return at


def site_rows(calls: Calls, names: ContigNames, kind: str) -> bytes:
    """Rows of EIGENSTRAT's .snp or PLINK's .bim, which differ in the order of two columns."""
    rows, _ = snps_of(calls)
    layout = _SiteLayout(
        names.short if kind == "snp" else names.as_given,
        names.coded(kind),
        kind == "snp",
        kind == names.list_kind,
        ord("X" if kind == "snp" else "0"),
        names.eigensoft_offsets if kind == "snp" else np.empty(0, np.int64),
    )
    listed = int(calls.listed.table["ends"][:, -1].sum())
    text = np.empty(len(rows) * (2 * names.as_given.longest + 70) + listed, np.uint8)
    return text[: _format_sites(calls, rows, layout, text)].tobytes()


@kernel
def _format_sites(calls: Calls, rows: Integers, layout: _SiteLayout, text: Bytes) -> int:
    listed = calls.listed
    at = 0
    for row in rows:
        record = calls.records[row]
        offset = layout.offsets[record.locus >> POSITION_BITS] if len(layout.offsets) else -1
        for column in range(2):
            is_name = (column == 0) == layout.name_first
            start, end = listed_span(listed, row, NAME if is_name else CONTIG)
            if is_name and (start == end or (end == start + 1 and listed.text[start] == DOT)):
                at = put_marker(text, at, layout.contigs, calls, row)
            elif is_name:
                at = _put_word(text, at, listed.text[start:end])
            elif layout.contig_as_listed and offset < 0:
                at = put_bytes(text, at, listed.text[start:end])
            else:
                at = put_contig(text, at, layout.coded_contigs, record.locus)
            at = put_byte(text, at, TAB)
        start, end = listed_span(listed, row, GENETIC)
        at = put_bytes(text, at, listed.text[start:end])
        at = put_bytes(text, at, _NO_GENETIC_POSITION) if start == end else at
        position = (record.locus & POSITION_MASK) + 1 + max(offset, 0)
        at = put_integer(text, put_byte(text, at, TAB), position)
        for allele in range(2):
            start, end = listed_span(listed, row, OTHER_ALLELES if allele else FIRST_ALLELE)
            given = listed.text[start : find_byte(listed.text, COMMA, start, end)]
            at = put_byte(text, at, TAB)
            if len(listed.table) == 0:
                at = put_byte(text, at, LETTERS[record.alleles[allele]])
            elif is_known(given):
                at = put_bytes(text, at, given)
            else:
                at = put_byte(text, at, layout.unknown_allele)
        at = put_byte(text, at, NEWLINE)
    return at
