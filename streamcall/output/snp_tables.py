"""EIGENSTRAT, PLINK and Beagle: a row for each SNP, with the alleles in the site list's order."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from streamcall.callers.calls import Calls
from streamcall.callers.decisions import MISSING
from streamcall.errors import UsageError, warn
from streamcall.jit import inline, kernel
from streamcall.output.names import Names, make_names, put_contig
from streamcall.reads.contig_names import plain_name
from streamcall.reads.contigs import POSITION_MASK
from streamcall.reads.panel.sites import (
    CONTIG,
    FIRST_ALLELE,
    GENETIC,
    NAME,
    OTHER_ALLELES,
    listed_span,
)
from streamcall.support.arrays import Bytes, Floats, Integers, as_array
from streamcall.support.dna import LETTERS, N
from streamcall.support.formatting import (
    COMMA,
    DOT,
    NEWLINE,
    TAB,
    ZERO,
    put_byte,
    put_bytes,
    put_integer,
)
from streamcall.support.parsing import find_byte
from streamcall.support.streams import to_bytes

_UNDERSCORE = ord("_")
_NO_CALL = 3  # in place of a count of 0, 1 or 2
_GENO_DIGITS = np.frombuffer(b"0129", np.uint8)
_BED_CODES = np.array([0b11, 0b10, 0b00, 0b01], np.uint8)
_BED_MAGIC = bytes([0x6C, 0x1B, 0x01])
_LONGEST_EIGENSTRAT_NAME = 39
_CODES = {"snp": {"X": "23", "Y": "24", "MT": "90"}, "bim": {"X": "23", "Y": "24", "MT": "26"}}
_NO_GENETIC_POSITION = as_array(b"0.0")


class TableFile(NamedTuple):
    path: str
    heading: bytes
    rows: Callable[[Calls, "ContigNames"], bytes] | None = None


class ContigNames:
    """Contigs as each format wants them."""

    def __init__(self, names: Sequence[str], list_kind: str) -> None:
        self.as_given, self.list_kind = make_names(names), list_kind
        self._names = names
        self._coded: dict[str, Names] = {}

    def coded(self, kind: str) -> Names:
        """chr1 is 1, and X is 23 unless that is another contig."""
        if kind not in self._coded:
            plain = [plain_name(name) for name in self._names]
            codes = {name: code for name, code in _CODES[kind].items() if code not in plain}
            self._coded[kind] = make_names(
                codes.get(short, short if short.isdecimal() else name)
                for name, short in zip(self._names, plain, strict=True)
            )
        return self._coded[kind]


def one_word(names: Sequence[str]) -> list[str]:
    """These formats split their columns at any space."""
    words = [re.sub(r"\s", "_", name) for name in names]
    if len(set(words)) < len(set(names)):
        raise UsageError("two samples' names differ only in their spaces; rename one")
    return words


def eigenstrat_files(
    prefix: str, samples: list[str], sexes: list[str], groups: list[str]
) -> list[TableFile]:
    if any(len(name) > _LONGEST_EIGENSTRAT_NAME for name in samples + groups):
        warn(f"EIGENSOFT takes names of at most {_LONGEST_EIGENSTRAT_NAME} letters; use --sample")
    people = zip(samples, (sex if sex in ("M", "F") else "U" for sex in sexes), groups, strict=True)
    return [
        TableFile(f"{prefix}.ind", to_bytes("".join("\t".join(row) + "\n" for row in people))),
        TableFile(f"{prefix}.snp", b"", lambda calls, names: _site_rows(calls, names, "snp")),
        TableFile(f"{prefix}.geno", b"", lambda calls, _: _geno_rows(calls)),
    ]


def plink_files(
    prefix: str, samples: list[str], sexes: list[str], groups: list[str]
) -> list[TableFile]:
    people = zip(groups, samples, ({"M": 1, "F": 2}.get(sex, 0) for sex in sexes), strict=True)
    return [
        TableFile(
            f"{prefix}.fam",
            to_bytes("".join("{}\t{}\t0\t0\t{}\t-9\n".format(*row) for row in people)),
        ),
        TableFile(f"{prefix}.bim", b"", lambda calls, names: _site_rows(calls, names, "bim")),
        TableFile(f"{prefix}.bed", _BED_MAGIC, lambda calls, _: _bed_rows(calls)),
    ]


def beagle_file(path: str, samples: list[str]) -> TableFile:
    heading = ["marker", "allele1", "allele2", *(name for name in samples for _ in range(3))]
    return TableFile(path, to_bytes("\t".join(heading) + "\n"), _beagle_rows)


def _snps(calls: Calls) -> tuple[Integers, Integers]:
    """The records that get a row: all listed ones, else those with two bases for alleles.
    And for each, the index of the allele that the row names first."""
    records = calls.records
    if len(calls.listed.table):
        first = calls.listed.table["alleles"][:, :1]
        return np.arange(len(records)), np.argmax(records["alleles"] == first, axis=1)
    rows = np.flatnonzero((records["allele_count"] == 2) & (records["alleles"][:, 0] != N))
    return rows, np.zeros(len(rows), np.int64)


def _first_allele_counts(calls: Calls) -> Bytes:
    """Shape (rows, samples). A haploid counts twice; a third or deleted allele is _NO_CALL."""
    rows, firsts = _snps(calls)
    one, other = calls.genotypes[rows, :, 0], calls.genotypes[rows, :, 1]
    other = np.where(other < MISSING, one, other)
    counts = (one == firsts[:, None]).astype(np.uint8) + (other == firsts[:, None])
    counts[(one == MISSING) | (other == MISSING) | (other > 1)] = _NO_CALL
    return counts


def _geno_rows(calls: Calls) -> bytes:
    digits = _GENO_DIGITS[_first_allele_counts(calls)]
    return np.pad(digits, ((0, 0), (0, 1)), constant_values=NEWLINE).tobytes()


def _bed_rows(calls: Calls) -> bytes:
    codes = _BED_CODES[_first_allele_counts(calls)]
    codes = np.pad(codes, ((0, 0), (0, -codes.shape[1] % 4)))
    return (
        codes[:, ::4] | codes[:, 1::4] << 2 | codes[:, 2::4] << 4 | codes[:, 3::4] << 6
    ).tobytes()


class _SiteLayout(NamedTuple):
    contigs: Names
    coded_contigs: Names
    name_first: bool
    contig_as_listed: bool


def _site_rows(calls: Calls, names: ContigNames, kind: str) -> bytes:
    rows, _ = _snps(calls)
    layout = _SiteLayout(names.as_given, names.coded(kind), kind == "snp", kind == names.list_kind)
    listed = int(calls.listed.table["ends"][:, -1].sum())
    text = np.empty(len(rows) * (2 * names.as_given.longest + 50) + listed, np.uint8)
    return text[: _format_sites(calls, rows, layout, text)].tobytes()


@kernel
def _format_sites(calls: Calls, rows: Integers, layout: _SiteLayout, text: Bytes) -> int:
    listed = calls.listed
    at = 0
    for row in rows:
        record = calls.records[row]
        for column in range(2):
            is_name = (column == 0) == layout.name_first
            start, end = listed_span(listed, row, NAME if is_name else CONTIG)
            if is_name and (start == end or (end == start + 1 and listed.text[start] == DOT)):
                at = _put_marker(text, at, layout.contigs, record.locus)
            elif is_name or layout.contig_as_listed:
                at = put_bytes(text, at, listed.text[start:end])
            else:
                at = put_contig(text, at, layout.coded_contigs, record.locus)
            at = put_byte(text, at, TAB)
        start, end = listed_span(listed, row, GENETIC)
        at = put_bytes(text, at, listed.text[start:end])
        at = put_bytes(text, at, _NO_GENETIC_POSITION) if start == end else at
        at = put_integer(text, put_byte(text, at, TAB), (record.locus & POSITION_MASK) + 1)
        for allele in range(2):
            start, end = listed_span(listed, row, OTHER_ALLELES if allele else FIRST_ALLELE)
            given = listed.text[start : find_byte(listed.text, COMMA, start, end)]
            at = put_bytes(text, put_byte(text, at, TAB), given)
            at = put_byte(text, at, LETTERS[record.alleles[allele]]) if start == end else at
        at = put_byte(text, at, NEWLINE)
    return at


@inline
def _put_marker(text: Bytes, at: int, contigs: Names, locus: int) -> int:
    at = put_byte(text, put_contig(text, at, contigs, locus), _UNDERSCORE)
    return put_integer(text, at, (locus & POSITION_MASK) + 1)


def _beagle_rows(calls: Calls, names: ContigNames) -> bytes:
    rows, firsts = _snps(calls)
    is_pair = calls.records["allele_count"][rows] == 2
    is_pair &= calls.listed.table["is_snp"] if len(calls.listed.table) else True
    rows, is_swapped = rows[is_pair], firsts[is_pair] == 1
    if len(rows) == 0:
        return b""
    chances = 10 ** (calls.likelihoods[rows, :, :3].astype(float) / -10)
    # A haploid has two likelihoods, and is never a heterozygote.
    is_haploid = calls.samples["ploidy"][rows] == 1
    chances[is_haploid] = chances[is_haploid][:, [0, 0, 1]] * [1, 0, 1]
    chances[is_swapped] = chances[is_swapped, :, ::-1]
    bases = calls.records["alleles"][rows, :2]
    bases[is_swapped] = bases[is_swapped, ::-1]
    chances /= chances.sum(axis=2, keepdims=True)
    text = np.empty(len(rows) * (names.as_given.longest + 30) + 9 * chances.size, np.uint8)
    loci = calls.records["locus"][rows]
    return text[
        : _format_beagle(loci, bases, chances.reshape(len(rows), -1), names.as_given, text)
    ].tobytes()


@kernel
def _format_beagle(
    loci: Integers, bases: Bytes, chances: Floats, contigs: Names, text: Bytes
) -> int:
    at = 0
    for row in range(len(loci)):
        at = _put_marker(text, at, contigs, loci[row])
        for base in bases[row]:
            at = put_byte(text, put_byte(text, at, TAB), ZERO + base)
        for chance in chances[row]:
            # The leading 1 keeps the zeros after the point, and is then written over.
            millionths = int(chance * 1e6 + 0.5)
            point = put_byte(text, put_byte(text, at, TAB), ZERO + millionths // 1_000_000)
            at = put_integer(text, point, 1_000_000 + millionths % 1_000_000)
            text[point] = DOT
        at = put_byte(text, at, NEWLINE)
    return at
