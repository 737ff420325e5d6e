"""A histogram of sites by their genotype likelihoods. Theta and the prior are fitted to it.

A site's likelihood under any prior is linear in its ten genotype likelihoods. So sites with
nearly the same likelihoods can share a bin that holds their mean, and the error that this makes
is of second order in the width of the bins. The number of bins does not depend on that of sites.
Plain sites have a bin for each pattern: see likelihood.patterns.py.
"""

import numpy as np

from streamcall.diversity.footprint import Footprint
from streamcall.jit import inline, kernel
from streamcall.jit.vector_memory import load_inside
from streamcall.jit.vector_rows import empty_rows
from streamcall.jit.vectors import WIDTH, convert, minimum, repeat, steps, where
from streamcall.likelihood.engine import NO_PRIORS, SiteLikelihoods
from streamcall.likelihood.patterns import PATTERNS, SHARES, Patterns, describe_pattern
from streamcall.pileup.pileup import total_of
from streamcall.support.arrays import Floats, Integers, Table, columns, join_tables
from streamcall.support.dna import GENOTYPES

_FIRST_ROWS = 2000

BIN_ROW = columns(
    sums=(np.float64, GENOTYPES),  # of the sites' likelihoods, each scaled alike
    sites=np.float64,
    bin=np.int32,
    site_class=np.int32,
)
_SITES = SHARES  # the last column of a pattern's tally; the others are sums of its sites' shares


class LikelihoodHistogram:
    """One sample's sites, in bins of nearly equal genotype likelihoods."""

    def __init__(self) -> None:
        self._row_of = np.zeros(1, np.int32)  # a hash table from bin to 1 + its row
        self._rows = np.empty(0, BIN_ROW)
        # Sites that are not plain are tallied in the last rows, which spares a branch.
        self._plain = np.zeros((PATTERNS + WIDTH, _SITES + 1), np.int64)
        self._strangers = NO_PRIORS
        self._count = self.sites = self.bases = 0
        self.informative = 0  # sites with two or more bases: the rest say nothing about theta
        self.deep = 0  # sites with three or more: only these tell heterozygotes from errors
        self.footprint = Footprint()  # of its reads, whatever the regions and the mask

    @property
    def looks_captured(self) -> bool:
        return self.footprint.looks_captured(self.bases / max(self.sites, 1))

    def rows(self) -> Table:
        """The bins in use, as a Table of BIN_ROW: in order of first use, and then the patterns."""
        plain = np.empty(PATTERNS, BIN_ROW)
        count = _describe_patterns(self._plain, self._strangers, plain)
        return join_tables(self._rows[: self._count], plain[:count])

    def add_sites(self, likelihoods: SiteLikelihoods, start: int, end: int) -> None:
        """Count a tile's sites from place ``start`` up to ``end``."""
        runs, depths, read_depths, table, plain, self._strangers = likelihoods
        self.footprint.merge(Footprint.of(runs, read_depths, start, end))
        added, informative, deep, bases = _tally(depths, plain, start, end, self._plain)
        self.sites += added
        self.informative += informative
        self.deep += deep
        self.bases += bases
        self._make_room(0 if self._count else min(len(table), end - start, _FIRST_ROWS))
        while start < end:
            self._count, start = _add_uncertain(
                table, depths, start, end, self._row_of, self._rows, self._count
            )
            self._make_room((start < end) * (self._count + 1))

    def merge(self, other: "LikelihoodHistogram") -> None:
        self._make_room(other._count)
        self._count = _add_rows(other._rows[: other._count], self._row_of, self._rows, self._count)
        self._plain += other._plain
        self._strangers = other._strangers if other.sites else self._strangers
        self.sites += other.sites
        self.informative += other.informative
        self.deep += other.deep
        self.bases += other.bases
        self.footprint.merge(other.footprint)

    def _make_room(self, more: int) -> None:
        if self._count + more > len(self._rows):
            old = self._rows[: self._count]
            self._rows = np.empty(max(self._count + more, len(self._rows) * 3 // 2), BIN_ROW)
            self._row_of = np.zeros(2 << len(self._rows).bit_length(), np.int32)
            if len(old):
                _add_rows(old, self._row_of, self._rows, 0)


@kernel
def _tally(
    depths: Integers, plain: Patterns, start: int, end: int, tallies: Integers
) -> tuple[int, int, int, int]:
    """Tally the plain sites. Returns how many of all have 1, 2 and 3 bases, and their bases."""
    rows, last = empty_rows(1, np.int32), len(plain.numbers) - 1
    covered = informative = deep = repeat(np.int32(0))
    bases = repeat(np.int64(0))
    for site in range(start, end, WIDTH):
        depth = where(steps() < end - site, load_inside(depths, site), 0)
        pattern = convert(load_inside(plain.numbers, site), np.int32)
        rows[0] = where((depth > 0) & (pattern < PATTERNS), pattern, PATTERNS + steps())
        for step in range(WIDTH):
            own, at = tallies[rows[0, step]], min(site + step, last)
            own[_SITES] += 1
            own[0] += plain.shares[0, at]
            own[1] += plain.shares[1, at]
        for step in range(WIDTH if len(plain.shares) == SHARES else 0):
            tallies[rows[0, step], SHARES - 1] += plain.shares[SHARES - 1, min(site + step, last)]
        bases += convert(depth, np.int64)
        covered += minimum(depth, 1)
        informative += minimum(depth, 2)
        deep += minimum(depth, 3)
    deep, informative = deep - informative, informative - covered
    return total_of(covered), total_of(informative), total_of(deep), total_of(bases)


@kernel
def _describe_patterns(tallies: Integers, strangers: Floats, rows: Table) -> int:
    """Fill in a row for each pattern that has sites. Returns how many."""
    count = 0
    for pattern in range(PATTERNS):
        sites = tallies[pattern, _SITES]
        if sites:
            row = rows[count]
            row.site_class = describe_pattern(pattern, tallies[pattern], sites, strangers, row.sums)
            row.sites, row.bin, count = sites, 0, count + 1
            for genotype in range(GENOTYPES):
                row.sums[genotype] *= sites
    return count


@kernel
def _add_uncertain(
    table: Table, depths: Integers, start: int, end: int, row_of: Integers, rows: Table, count: int
) -> tuple[int, int]:
    """Add the sites from ``start`` up to ``end``, while there is room.

    Returns the rows in use, and the site that it came to.
    """
    low, high = 0, len(table)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if table[middle].site < start else (low, middle)
    for site in table[low:]:
        if site.site >= end or count == len(rows):
            return count, site.site
        if depths[site.site] == 0:
            continue
        count, index = _find_row(site.bin, site.site_class, row_of, rows, count)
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
