"""Tell which kind of site list a file is, and which column holds what."""

import itertools
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from streamcall.errors import InputError
from streamcall.support.htslib import piped_through
from streamcall.support.streams import (
    Chunks,
    decompressed,
    peek,
    plain_text,
    to_text,
    whole_lines,
)
from streamcall.support.threads import Workers

ABSENT = -1
_LONGEST_LINE = 64 << 20
_HEADINGS = (
    ("chr", "chrom", "chromosome", "contig"),
    ("id", "snp", "rsid", "name"),
    (),
    ("ref", "allele", "allele1", "ref_allele"),
    ("alt", "allele2", "derived", "alt_allele"),
    ("pos", "position"),
)


class Format(NamedTuple):
    kind: str  # vcf, snp, bim or table
    columns: tuple[int, ...]  # of each field in sites.py, and then of the position


_VCF = Format("vcf", (0, 2, ABSENT, 3, 4, 1))
_SNP = Format("snp", (1, 0, 2, 4, 5, 3))
_BIM = Format("bim", (0, 1, 2, 4, 5, 3))
_TABLE = Format("table", (0, ABSENT, ABSENT, 2, 3, 1))


def open_rows(
    chunks: Chunks, path: Path, is_contig: Callable[[str], bool]
) -> tuple[Format, int, Chunks]:
    """The format, the number of lines before the first site, and whole lines from there on."""
    source = str(path)
    head, chunks = peek(decompressed(chunks, source, Workers(1)), 4)
    if head == b"BCF\2":
        chunks = piped_through(chunks, source, "bcftools", "view", "--no-version", "-G", "-")
    pieces = whole_lines(plain_text(chunks), source, _LONGEST_LINE)
    before = titles = 0
    declared = None
    for piece in pieces:
        at = 0
        while at < len(piece):
            end = piece.find(b"\n", at) + 1 or len(piece)
            line = to_text(piece[at:end]).strip()
            cells = re.findall(r'[^\s,;"]+', line)
            if line.startswith("##fileformat=VCF"):
                declared = _VCF
            elif (
                line.lstrip('"').startswith("#")
                or not (any(map(str.isdecimal, cells[1:])) or _ends_in_bases(cells))
                or len(cells) < 3
            ):
                declared = declared or _from_heading(cells)
                titles += bool(cells) and "#" not in line[:2]
                if titles > 3:
                    raise _unknown(source, before + 1)
            else:
                found = declared or _from_row(cells, path, before + 1, is_contig)
                return found, before, itertools.chain([piece[at:]], pieces)
            at, before = end, before + 1
    raise InputError(
        f"{source}: lists no sites; give contig, position, and two alleles on each line"
    )


def _ends_in_bases(cells: list[str]) -> bool:
    """Then it is a site with a bad position, and no title."""
    return all(cell.upper() in ("A", "C", "G", "T") for cell in cells[-2:])


def _from_heading(cells: list[str]) -> Format | None:
    names = [cell.lstrip("#").lower() for cell in cells if cell != "#"]
    columns = [
        next((at for at, name in enumerate(names) if name in known), ABSENT) for known in _HEADINGS
    ]
    is_whole = ABSENT not in (columns[0], *columns[3:])
    return Format("table", tuple(columns)) if is_whole else None


def _from_row(cells: list[str], path: Path, line: int, is_contig: Callable[[str], bool]) -> Format:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if len(cells) == 6 and cells[3].isdecimal():
        first, second = is_contig(cells[0]), is_contig(cells[1])
        by_content = _BIM if first and not second else _SNP if second and not first else None
        by_name = {".snp": _SNP, ".bim": _BIM}.get(suffix)
        if by_name and by_content and by_name != by_content:
            raise InputError(
                f"{path}, line {line}: has the columns of a .{by_content.kind} file; "
                "rename the file, or swap its first two columns"
            )
        return by_name or by_content or (_BIM if len(cells[0]) < len(cells[1]) else _SNP)
    if suffix in (".snp", ".bim"):
        raise InputError(
            f"{path}, line {line}: has {len(cells)} columns; a {suffix} file needs 6, "
            "with the position fourth and the two alleles last"
        )
    if len(cells) == 4 and cells[1].isdecimal() and cells[2].isalpha():
        return _TABLE
    if len(cells) >= 5 and cells[1].isdecimal() and cells[3].isalpha():
        return _VCF._replace(kind="table")
    raise _unknown(str(path), line)


def _unknown(source: str, line: int) -> InputError:
    return InputError(
        f"{source}, line {line}: not a list of sites; give VCF, BCF, EIGENSTRAT .snp, PLINK .bim, "
        "or the columns contig, position, reference allele and other allele"
    )
