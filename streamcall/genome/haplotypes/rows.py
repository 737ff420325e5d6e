"""A panel's rows, each with two alleles: as they are stored, and as imputation takes them."""

from typing import NamedTuple

import numpy as np

from streamcall.support.arrays import Bytes, Flags, Integers, Table, columns, join_tables

PANEL_SITE = columns(
    locus=np.int64,
    frequency=np.float32,  # ALT's, counted from GT
    row=np.int32,  # in `bits`, or -1 for a rare site
    first=np.int32,  # a rare site's stretch of `carriers`
    count=np.int32,  # 0 if it is monomorphic
    is_flipped=np.bool_,  # rare sites only: the carriers have REF, and all the others ALT
)

SITE = columns(
    position=np.int64,  # from 0
    copies=np.uint32,  # of ALT, among the `total`; a haploid person counts once in both
    total=np.uint32,
    carriers=np.uint32,
    kind=np.uint8,
    sizes=(np.uint16, 3),  # of ID, REF and ALT in the text
)
COMMON, RARE_ALT, RARE_REF = range(3)
# A site is rare if at most one haplotype in so many has its minor allele.
RARE_ONE_IN = 200


class Haplotypes(NamedTuple):
    """The alleles of every haplotype at some sites of one contig.

    Bit ``k & 7`` of byte ``k >> 3`` in a row of ``bits`` is 1 if haplotype ``k`` has ALT.
    """

    table: Table  # (sites,) of PANEL_SITE, by locus
    bits: Bytes  # (common sites, bytes), each row padded with zeros to a multiple of 8 bytes
    carriers: Integers  # int32, ascending within a site
    count: int  # type: ignore[assignment]  # of haplotypes, two for each person


def row_size(haplotypes: int) -> int:
    """The bytes in a row of bits."""
    return (haplotypes + 63) // 64 * 8


class Rows(NamedTuple):
    """Sites of one contig. What each has in the other three arrays follows that of the last."""

    sites: Table  # (sites,) of SITE
    text: Bytes
    bits: Bytes  # (common sites, bytes)
    carriers: Integers

    def take(self, is_kept: Flags) -> "Rows":
        sites = self.sites
        return Rows(
            sites[is_kept],
            self.text[np.repeat(is_kept, text_sizes(sites))],
            self.bits[is_kept[sites["kind"] == COMMON]],
            self.carriers[np.repeat(is_kept, sites["carriers"])],
        )

    def split(self, count: int) -> tuple["Rows", "Rows"]:
        """The first so many sites, and the rest."""
        head = self.sites[:count]
        common = int(np.count_nonzero(head["kind"] == COMMON))
        cuts = count, int(head["sizes"].sum()), common, int(head["carriers"].sum())
        pairs = [np.split(array, [cut]) for array, cut in zip(self, cuts, strict=True)]
        return Rows(*(pair[0] for pair in pairs)), Rows(*(pair[1] for pair in pairs))


def text_sizes(sites: Table) -> Integers:
    return sites["sizes"].sum(axis=1, dtype=np.int64)


def join_rows(parts: list[Rows]) -> Rows:
    sites, *others = zip(*parts, strict=True)
    return Rows(join_tables(*sites), *map(np.concatenate, others))
