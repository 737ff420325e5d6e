"""The sites and alleles that --alleles lists, as flat arrays, with the text that outputs repeat."""

from typing import NamedTuple

import numpy as np

from streamcall.jit import inline
from streamcall.support.arrays import Bytes, Integers, Row, Table, columns, join_tables

CONTIG, NAME, GENETIC, FIRST_ALLELE, OTHER_ALLELES = range(5)  # a site's fields of text
FIELDS = 5
LONGEST_ALLELE = 51
_DOT, _ZERO, _X, _N, _A = b".0XNA"

KNOWN_ALLELES = columns(
    locus=np.int64,
    at=np.int32,  # where its text starts
    ends=(np.uint16, FIELDS),  # of each field, from there
    alleles=(np.uint8, 4),  # as bases; of a gVCF's indel, what each has at the anchor
    frequencies=(np.float32, 3),  # of each ALT, from a VCF's AF if that is wanted; else NaN
    earlier=np.uint16,  # how many sites before it have its locus
    part=np.uint8,  # of its contig: a list may set the pseudoautosomal regions apart from X
    allele_count=np.uint8,
    lacks_first=np.bool_,  # its first allele is unknown, so `alleles` starts with the second
    is_snp=np.bool_,
    is_indel=np.bool_,  # up to four alleles of known bases, none over LONGEST_ALLELE
)


class KnownAlleles(NamedTuple):
    """Some listed sites: a row for each, and the text of their fields."""

    table: Table  # (sites,) of KNOWN_ALLELES
    text: Bytes

    def part(self, start: int, end: int) -> "KnownAlleles":
        return KnownAlleles(self.table[start:end], self.text)

    def take(self, rows: Integers) -> "KnownAlleles":
        """A compact copy of some sites, with only their own text."""
        table = self.table[rows]
        sizes = table["ends"][:, -1].astype(np.int32)
        starts = np.cumsum(sizes, dtype=np.int32) - sizes
        text = self.text[
            np.repeat(table["at"] - starts, sizes) + np.arange(sizes.sum(), dtype=np.int32)
        ]
        table["at"] = starts
        return KnownAlleles(table, text)


NO_KNOWN_ALLELES = KnownAlleles(np.empty(0, KNOWN_ALLELES), np.empty(0, np.uint8))


def join_listed(parts: list[KnownAlleles]) -> KnownAlleles:
    """Concatenate listed sites, with their text."""
    if len(parts) < 2:
        return parts[0] if parts else NO_KNOWN_ALLELES
    table = join_tables(*(part.table for part in parts))
    shifts = np.cumsum([0, *(len(part.text) for part in parts[:-1])])
    table["at"] += np.repeat(shifts, [len(part.table) for part in parts])
    return KnownAlleles(table, np.concatenate([part.text for part in parts]))


def plain_snps(table: Table) -> Table:
    """The SNPs with two known alleles among ascending sites, and of those each locus's first."""
    table = table[table["is_snp"] & (table["allele_count"] == 2) & ~table["lacks_first"]]
    return table[np.diff(table["locus"], prepend=-1) > 0]


@inline
def is_known(allele: Bytes) -> bool:
    """Whether an allele's text is no mark for an unknown one: a dot, 0, X, N, or R's NA."""
    if len(allele) == 2:
        return not (allele[0] == _N and allele[1] == _A)
    return len(allele) > 1 or (len(allele) == 1 and allele[0] not in (_DOT, _ZERO, _X, _N))


@inline
def field_span(site: Row, field: int) -> tuple[int, int]:
    """Where a field lies in the text."""
    return site.at + (site.ends[field - 1] if field else 0), site.at + site.ends[field]


@inline
def listed_span(listed: KnownAlleles, row: int, field: int) -> tuple[int, int]:
    """Where a field of one row lies in the text. Empty if the sites come from no list."""
    return field_span(listed.table[row], field) if len(listed.table) else (0, 0)
