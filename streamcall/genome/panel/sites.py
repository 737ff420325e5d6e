"""The sites and alleles that --alleles lists, as flat arrays, with the text that outputs repeat."""

from typing import NamedTuple

import numpy as np

from streamcall.jit import inline
from streamcall.support.arrays import Bytes, Integers, Row, Table, columns, join_tables

CONTIG, NAME, GENETIC, FIRST_ALLELE, OTHER_ALLELES = range(5)  # a site's fields of text
FIELDS = 5
LONGEST_ALLELE = 51

KNOWN_ALLELES = columns(
    locus=np.int64,
    at=np.int32,  # where its text starts
    ends=(np.uint16, FIELDS),  # of each field, from there
    alleles=(np.uint8, 4),  # as bases, if it is a SNP
    frequencies=(np.float32, 3),  # of each ALT, from a VCF's AF if that is wanted; else NaN
    allele_count=np.uint8,
    is_snp=np.bool_,
    is_indel=np.bool_,  # up to four alleles of known bases, none over LONGEST_ALLELE
)


class KnownAlleles(NamedTuple):
    table: Table  # (sites,) of KNOWN_ALLELES
    text: Bytes

    def part(self, start: int, end: int) -> "KnownAlleles":
        return KnownAlleles(self.table[start:end], self.text)

    def take(self, rows: Integers) -> "KnownAlleles":
        """A compact copy."""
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
    if len(parts) < 2:
        return parts[0] if parts else NO_KNOWN_ALLELES
    table = join_tables(*(part.table for part in parts))
    shifts = np.cumsum([0, *(len(part.text) for part in parts[:-1])])
    table["at"] += np.repeat(shifts, [len(part.table) for part in parts])
    return KnownAlleles(table, np.concatenate([part.text for part in parts]))


@inline
def field_span(site: Row, field: int) -> tuple[int, int]:
    """Where a field lies in the text."""
    return site.at + (site.ends[field - 1] if field else 0), site.at + site.ends[field]


@inline
def listed_span(listed: KnownAlleles, row: int, field: int) -> tuple[int, int]:
    """The same, but empty where the sites are not listed ones."""
    return field_span(listed.table[row], field) if len(listed.table) else (0, 0)
