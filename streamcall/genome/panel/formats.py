"""Tell which kind of site list a file is, and which column holds what."""

import itertools
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from streamcall.errors import InputError
from streamcall.support.files import format_suffix
from streamcall.support.htslib import piped_through
from streamcall.support.streams import (
    Chunks,
    decompressed,
    peek,
    plain_text,
    to_text,
    whole_lines,
)
from streamcall.support.tables import cells_of, column_named

ABSENT = -1
_LONGEST_LINE = 64 << 20
_KINDS = {".snp": "snp", ".bim": "bim", ".pvar": "pvar"}
_MOST_TITLES = 3
# Headings, in lower case and without punctuation. Of each kind, the earlier one wins.
_CONTIG = "chrom chr chromosome contig chromo scaffold seqnames chrname"
_NAME = "id snp rsid snpid variantid marker markername name"
_POSITION = "pos position bp basepairlocation physicalposition"
_ALLELE_PAIRS = (
    ("ref refallele reference", "alt altallele alternate alternative"),
    ("major", "minor"),
    ("anc ancestral", "der derived"),
    ("allele0 a0", "allele1 a1"),
    ("a1 effectallele", "a2 otherallele"),
    ("ref allele allele1 refallele", "alt allele2 derived altallele"),
)
_NUMBER = re.compile(r"-?\d+(\.\d*)?([eE]\+?\d+)?", re.ASCII)
_ALLELES = re.compile(r"[A-Za-z]+(,[A-Za-z*]+)*|[.0-]")


class Format(NamedTuple):
    """The kind of a site list, and which of its columns holds what."""

    kind: str  # vcf, pvar, snp, bim or table
    columns: tuple[int, ...]  # of each field in sites.py, and then of the position
    delimiter: str = ""  # that ends each cell, even an empty one; if none, any run of blanks
    frequency: int = ABSENT  # the column of ALT's; in a VCF, INFO holds it
    strand: int = ABSENT  # the column of + or -
    first_position: int = 1
    as_snps: bool = False  # each row is reduced to its commonest SNP


_VCF = Format("vcf", (0, 2, ABSENT, 3, 4, 1), "\t")
_SNP = Format("snp", (1, 0, 2, 4, 5, 3))
_BIM = Format("bim", (0, 1, 2, 4, 5, 3))
_SHORT_BIM = Format("bim", (0, 1, ABSENT, 3, 4, 2))
_TABLE = Format("table", (0, ABSENT, ABSENT, 2, 3, 1))
_START_AND_END = Format("table", (0, ABSENT, ABSENT, 3, 4, 2))
_JOINED_ALLELES = Format("table", (0, ABSENT, ABSENT, 2, 2, 1))  # as for `bcftools call -C alleles`
_NAMED_BED = Format("table", (0, 3, ABSENT, 4, 5, 2))
_LIKE_VCF = Format("table", _VCF.columns)


class Row(NamedTuple):
    """The first line of a list that is a site, from which its format is told."""

    text: str
    delimiter: str
    path: Path
    number: int
    headings: list[str]  # the lines before it that may be such


def open_rows(
    chunks: Chunks, path: Path, format_of: Callable[[Row], Format]
) -> tuple[Format, int, Chunks]:
    """The format, the number of lines before the first site, and whole lines from there on.

    ``format_of`` is for any file but a VCF.
    """
    source = str(path)
    head, chunks = peek(decompressed(chunks, source), 4)
    if head == b"BCF\2":
        chunks = piped_through(chunks, source, "bcftools", "view", "--no-version", "-G", "-")
    pieces = whole_lines(plain_text(chunks), source, _LONGEST_LINE)
    before, is_vcf = 0, False
    titles: list[str] = []
    comment = ""
    for piece in pieces:
        at = 0
        while at < len(piece):
            end = piece.find(b"\n", at) + 1 or len(piece)
            line = to_text(piece[at:end]).strip(" \r\n\x1a")
            if line.lstrip('"\t').startswith("#"):
                is_vcf |= line.startswith("##fileformat=VCF")
                comment = line if _from_heading(re.findall(r"\w+", line)) else comment
            elif (delimiter := _delimiter_of(line)) is not None:
                found = _VCF
                if not is_vcf or format_suffix(path) == ".pvar":
                    found = format_of(Row(line, delimiter, path, before + 1, [comment, *titles]))
                return found, before, itertools.chain([piece[at:]], pieces)
            elif line.strip('\t ,;"'):
                titles.append(line)
                if len(titles) > _MOST_TITLES:
                    raise _unknown(source, before + 1)
            at, before = end, before + 1
    raise InputError(
        f"{source}: lists no sites; give contig, position, and two alleles on each line"
    )


def _delimiter_of(line: str) -> str | None:
    """A line's delimiter, or None if it is no site.

    An ID or an allele may hold commas and semicolons.
    """
    is_delimited = re.match(r"[^\s,;]*([,;])([^\s,;]*\1){2}", line) and not re.search(r"\t", line)
    for delimiter in (";", ",", "") if is_delimited else ("", ";", ","):
        cells = cells_of(line, delimiter)
        is_spaced = all(cell.endswith((",", ";")) for cell in cells[:2]) or {",", ";"} & {*cells}
        if len(cells) < 3 or is_spaced:
            continue
        ends_in_bases = all(cell.upper() in ("A", "C", "G", "T") for cell in cells[-2:])
        is_numbering = cells[-3:] == [str(len(cells) - back) for back in (4, 3, 2)]  # by pandas
        if (ends_in_bases or any(map(_NUMBER.fullmatch, cells[1:]))) and not is_numbering:
            return delimiter
    return None


def format_of_list(row: Row, is_contig: Callable[[str], bool]) -> Format:
    """A list's format: by the last heading that names the columns, or else by what they hold."""
    has_row_names = False
    for heading in filter(None, reversed(row.headings)):
        is_tabbed = row.text.count("\t") - heading.count("\t") in (0, 1) and "\t" in heading
        delimiter = row.delimiter or ("\t" if is_tabbed else "")
        names = cells_of(heading.removeprefix("#"), delimiter)
        cells, columns = cells_of(row.text, delimiter), _from_heading(names)
        # R leaves its row names without a heading.
        is_longer = len(cells) == len(names) + 1 and heading[0] != "#"
        if columns:
            shifted = _shifted(columns, 1)
            if is_longer and re.fullmatch("[a0]{2}[n0]", _shape(cells[one] for one in shifted[3:])):
                columns = shifted
            kind = "pvar" if heading.startswith("#CHROM") else "table"
            return Format(_KINDS.get(format_suffix(row.path), kind), columns, delimiter)
        has_row_names |= heading[0] in "\t,;" or (is_longer and names[0] == "V1")
        has_row_names |= heading.startswith('""')
    skipped = 1 if has_row_names else 0
    found = _from_cells(cells_of(row.text, row.delimiter)[skipped:], row, is_contig)
    return Format(found.kind, _shifted(found.columns, skipped), row.delimiter)


def _shifted(columns: tuple[int, ...], by: int) -> tuple[int, ...]:
    return tuple(ABSENT if one == ABSENT else one + by for one in columns)


def _from_heading(cells: list[str]) -> tuple[int, ...] | None:
    """The columns as Format has them, or None if these cells are no heading of a list."""

    def column(known: str) -> int:
        return ABSENT if (found := column_named(cells, known)) is None else found

    pairs = ((column(first), column(other)) for first, other in _ALLELE_PAIRS)
    alleles = next((pair for pair in pairs if ABSENT not in pair), None)
    if alleles is None or ABSENT in (column(_CONTIG), column(_POSITION)):
        return None
    return column(_CONTIG), column(_NAME), column("cm"), *alleles, column(_POSITION)


def _shape(cells: Iterable[str]) -> str:
    """A letter for each: n for a number, a for an allele, 0 for either, and ? for anything else."""
    kinds = (("0", re.compile("0")), ("n", _NUMBER), ("a", _ALLELES))
    return "".join(
        next((mark for mark, one in kinds if one.fullmatch(cell)), "?") for cell in cells
    )


def _from_cells(cells: list[str], row: Row, is_contig: Callable[[str], bool]) -> Format:
    """The format of a list without a heading, by its suffix and what its first row holds."""
    suffix, where, shape = format_suffix(row.path), f"{row.path}, line {row.number}", _shape(cells)
    is_named = suffix in _KINDS
    if suffix == ".pvar" and re.match(".n.aa", shape) and shape[2] not in "n0":
        return _LIKE_VCF._replace(kind="pvar")
    if len(cells) >= 6 and (
        is_named or (re.match("...[n0][a0]{2}", shape) and not _is_base(cells[2]))
    ):
        first, second = is_contig(cells[0]), is_contig(cells[1])
        by_content = _BIM if first and not second else _SNP if second and not first else None
        by_name = {".snp": _SNP, ".bim": _BIM, ".pvar": _BIM}.get(suffix)
        if by_name and by_content and by_name != by_content and "0" not in cells[:2]:
            raise InputError(
                f"{where}: has the columns of a .{by_content.kind} file; "
                "rename the file, or swap its first two columns"
            )
        return by_name or by_content or (_BIM if len(cells[0]) < len(cells[1]) else _SNP)
    if suffix in (".bim", ".pvar") and re.fullmatch("..[n0][a0]{2}", shape):
        return _SHORT_BIM
    if is_named:
        raise InputError(
            f"{where}: has {len(cells)} columns; a {suffix} file needs 6, "
            "with the position fourth and the two alleles last"
        )
    if re.match(".[n0]{2}.aa", shape) and not _is_base(cells[3]):
        if float(cells[2]) - float(cells[1]) != 1:
            raise _unknown(str(row.path), row.number)
        return _NAMED_BED
    if re.match(".[n0]{2}[a0]{2}", shape):
        if (
            float(cells[2]) - float(cells[1]) in (0, 1)
            and is_contig(cells[0])
            and cells[:2] != ["1", "1"]
        ):
            return _START_AND_END
        if is_contig(cells[1]):
            raise InputError(
                f"{where}: seems to start with a row number; "
                "leave that out, or add a heading such as `row chrom pos ref alt`"
            )
    if re.match(".[n0].[a0]{2}", shape) and not (shape[2] == "a" and _is_base(cells[2])):
        return _LIKE_VCF
    if re.fullmatch(".[n0]a", shape) and "," in cells[2]:
        return _JOINED_ALLELES
    if re.match(".[n0][a0].", shape):
        return _TABLE
    raise _unknown(str(row.path), row.number)


def _is_base(cell: str) -> bool:
    return not cell.upper().strip("ACGTN")


def _unknown(source: str, line: int) -> InputError:
    return InputError(
        f"{source}, line {line}: not a list of sites; give VCF, BCF, EIGENSTRAT .snp, PLINK .bim, "
        "or the columns contig, position, reference allele and other allele"
    )
