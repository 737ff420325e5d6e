"""A histogram of sites by their genotype likelihoods. Theta and the prior are fitted to it.

A site's likelihood under any prior is linear in its ten genotype likelihoods. So sites with
nearly the same likelihoods can share a bin that holds their mean, and the error that this makes
is of second order in the width of the bins. The number of bins does not depend on that of sites.
"""

import numpy as np

from streamcall.diversity.footprint import Footprint
from streamcall.jit import inline, kernel
from streamcall.jit.vector_rows import empty_rows
from streamcall.jit.vectors import (
    WIDTH,
    bits_of,
    convert,
    count_bits,
    minimum,
    repeat,
    steps,
    where,
)
from streamcall.likelihood.base_likelihood import of_matching_base
from streamcall.likelihood.engine import SiteLikelihoods
from streamcall.likelihood.uncertain_sites import is_confident_hom_ref, site_block_at
from streamcall.pileup.context import class_of
from streamcall.pileup.pileup import Pileup
from streamcall.support.arrays import Integers, Table, columns, join_tables
from streamcall.support.dna import CPG_C, CPG_G, GENOTYPES, A, C, G, N, T

_DEEPEST = 32  # homozygous sites of more bases are not told apart
_SPARE_ROWS = 64

BIN_ROW = columns(
    sums=(np.float64, GENOTYPES),  # of the sites' likelihoods, each scaled alike
    sites=np.float64,
    bin=np.int32,
    site_class=np.int32,
)


def _hom_ref_rows() -> Table:
    """The bins of confidently homozygous sites, by (usual, unknown or CpG; base; depth)."""
    rows = np.zeros((3, 4, _DEEPEST), BIN_ROW)
    rows["site_class"] = np.array([[A, C, G, T], [N] * 4, [N, CPG_C, CPG_G, N]])[..., None]
    rows["sums"] = of_matching_base(damage_rate=0.0)[:, None] ** np.arange(_DEEPEST)[:, None]
    return rows.ravel()


_HOM_REF_ROWS = _hom_ref_rows()
_NOT_COUNTED = len(_HOM_REF_ROWS)  # the other sites are tallied from here on, which spares a branch


class LikelihoodHistogram:
    """One sample's sites, in bins of nearly equal genotype likelihoods."""

    def __init__(self) -> None:
        self._row_of = np.zeros(1, np.int32)  # a hash table from bin to 1 + its row
        self._rows = np.empty(0, BIN_ROW)
        self._hom_ref = np.zeros(_NOT_COUNTED + WIDTH, np.int64)
        self._count = self.sites = self.bases = 0
        self.informative = 0  # sites with two or more bases: the rest say nothing about theta
        self.deep = 0  # sites with three or more: only these tell heterozygotes from errors
        self.footprint = Footprint()  # of its reads, whatever the regions and the mask

    @property
    def looks_captured(self) -> bool:
        return self.footprint.looks_captured(self.bases / max(self.sites, 1))

    def rows(self) -> Table:
        """The bins in use, as a Table of BIN_ROW.

        They are in order of first use, so that a fit does not depend on what came before a
        ``clear``.
        """
        counts = self._hom_ref[:_NOT_COUNTED]
        hom_ref = _HOM_REF_ROWS[counts > 0]
        hom_ref["sites"] = counts[counts > 0]
        hom_ref["sums"] *= hom_ref["sites"][:, None]
        return join_tables(self._rows[: self._count], hom_ref)

    def add_sites(self, likelihoods: SiteLikelihoods, start: int, end: int) -> None:
        """Count the pileup's sites from place ``start`` up to ``end``."""
        added, informative, deep, bases = _count_sites(
            likelihoods.pileup, start, end, self._hom_ref
        )
        self.sites += added
        self.informative += informative
        self.deep += deep
        self.bases += bases
        while start < end:
            self._make_room(_SPARE_ROWS)
            self._count, start = _add_uncertain(
                likelihoods, start, end, self._row_of, self._rows, self._count
            )

    def merge(self, other: "LikelihoodHistogram") -> None:
        self._make_room(other._count)
        self._count = _add_rows(other._rows[: other._count], self._row_of, self._rows, self._count)
        self._hom_ref += other._hom_ref
        self.sites += other.sites
        self.informative += other.informative
        self.deep += other.deep
        self.bases += other.bases
        self.footprint.merge(other.footprint)

    def clear(self) -> None:
        self._row_of[:] = 0
        self._hom_ref[:] = 0
        self._count = self.sites = self.informative = self.deep = self.bases = 0
        self.footprint = Footprint()

    def _make_room(self, more: int) -> None:
        if self._count + more > len(self._rows):
            old = self._rows[: self._count]
            self._rows = np.empty((self._count + more) * 3 // 2, BIN_ROW)
            self._row_of = np.zeros(2 << len(self._rows).bit_length(), np.int32)
            _add_rows(old, self._row_of, self._rows, 0)


@kernel
def _count_sites(
    pileup: Pileup, start: int, end: int, hom_ref: Integers
) -> tuple[int, int, int, int]:
    """Tally the confident homozygotes. Returns the sites with 1, 2 and 3 bases, and the bases."""
    covered = informative = deep = total = 0
    rows, bases = empty_rows(1, np.int32), repeat(np.int64(0))
    for site in range(start, end, WIDTH):
        depth, seen, reference, is_cpg = block = site_block_at(pileup, site)
        depth = where(steps() < end - site, depth, 0)
        base = minimum(seen >> 1, 3)  # from its bit
        kind = where(reference == N, 4, where(is_cpg, 8, 0))
        row = (kind + base) * _DEEPEST + minimum(depth, _DEEPEST - 1)
        rows[0] = where(is_confident_hom_ref(block) & (depth > 0), row, _NOT_COUNTED + steps())
        for step in range(WIDTH):
            hom_ref[rows[0, step]] += 1
        bases += convert(depth, np.int64)
        covered += count_bits(bits_of(depth > 0))
        informative += count_bits(bits_of(depth > 1))
        deep += count_bits(bits_of(depth > 2))
    for step in range(WIDTH):
        total += bases[step]
    return covered, informative, deep, total


@kernel
def _add_uncertain(
    likelihoods: SiteLikelihoods, start: int, end: int, row_of: Integers, rows: Table, count: int
) -> tuple[int, int]:
    """Add the sites from ``start`` up to ``end``, while there is room.

    Returns the rows in use, and the site that it came to.
    """
    pileup, table = likelihoods
    low, high = 0, len(table)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if table[middle].site < start else (low, middle)
    for site in table[low:]:
        if site.site >= end or count == len(rows):
            return count, site.site
        site_class = class_of(pileup.reference[site.site], pileup.contexts[site.site])
        count, index = _find_row(site.bin, site_class, row_of, rows, count)
        row = rows[index]
        for genotype in range(GENOTYPES):
            row.sums[genotype] += site.values[genotype]
        row.sites += 1
    return count, end


@kernel
def _add_rows(others: Table, row_of: Integers, rows: Table, count: int) -> int:
    for other in others:
        count, index = _find_row(other.bin, other.site_class, row_of, rows, count)
        row = rows[index]
        for genotype in range(GENOTYPES):
            row.sums[genotype] += other.sums[genotype]
        row.sites += other.sites
    return count


@inline
def _find_row(
    key: int, site_class: int, row_of: Integers, rows: Table, count: int
) -> tuple[int, int]:
    """Find a bin, or add it if it is new. Returns the rows in use, and the bin's row."""
    bucket = key * 40503 >> 4 & (len(row_of) - 1)
    while row_of[bucket] != 0:
        if rows[row_of[bucket] - 1].bin == key:
            return count, row_of[bucket] - 1
        bucket = (bucket + 1) & (len(row_of) - 1)
    row = rows[count]
    row.bin, row.site_class, row.sites = key, site_class, 0
    row.sums[:] = 0.0
    row_of[bucket] = count + 1
    return count + 1, count
