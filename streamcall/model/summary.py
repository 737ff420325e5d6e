"""Any number of sites, summed up in a few thousand rows that theta and the prior are fitted to.

A site's likelihood under any prior is linear in its ten genotype likelihoods. So sites with
nearly the same likelihoods can share a row that holds their mean, and the error that this makes
is of second order in the width of the bins. Bins are set by the reference base, the two likeliest
alleles, the support for a heterozygote, and the doubt about the likelier allele.
"""

from typing import NamedTuple

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.model.likelihoods import Likelihoods
from streamcall.pileup.build import Pileup
from streamcall.support.arrays import Floats, Integers, Table, columns
from streamcall.support.dna import GENOTYPE_OF, GENOTYPES, N

# Support: heterozygotes over homozygotes, in eighths of an octave. Outside this range a site acts
# as a sure homozygote or a sure heterozygote for any theta.
_LEAST_SUPPORT, _MOST_SUPPORT = 2.0**-4, 2.0**28
_SUPPORT_SHIFT, _SUPPORT_BINS = 20, 8 * 32 + 1
# Doubt: the other homozygotes' share, in half octaves. Far down, it only matters to the prior,
# and only where the reference is among those others.
_LEAST_DOUBT, _LEAST_DOUBT_IF_REFERENCE = 2.0**-24, 2.0**-6
_DOUBT_SHIFT, _DOUBT_BINS = 22, 2 * 24 + 1
_BINS = (N + 1) * _DOUBT_BINS * 4 * 4 * _SUPPORT_BINS

ROW = columns(
    sums=(np.float64, GENOTYPES),  # of the sites' likelihoods, each scaled alike
    sites=np.float64,
    bin=np.int32,
    reference=np.int32,
)


class Binned(NamedTuple):
    """Each site's bin, and the factor that scales its likelihoods; shape (sites,)."""

    bins: Integers
    scales: Floats


class Summary:
    def __init__(self) -> None:
        # Untouched pages of these arrays take no memory.
        self._row_of = np.zeros(_BINS, np.int32)  # 1 + the bin's row
        self._rows = np.empty(1 << 12, ROW)
        self._count = self.sites = self.bases = 0
        self.informative = 0  # sites with two or more bases: the rest say nothing about theta

    @property
    def rows(self) -> Table:
        """In order of first use, so that a fit does not depend on what came before a ``clear``."""
        return self._rows[: self._count]

    def add_sites(self, likelihoods: Likelihoods, binned: Binned, start: int, end: int) -> None:
        self._make_room(end - start)
        pileup = likelihoods.pileup
        sites = _Sites(pileup.reference, pileup.starts, pileup.ends, likelihoods.relative, *binned)
        self._count, added, informative, bases = _add_sites(
            sites, start, end, self._row_of, self._rows, self._count
        )
        self.sites += added
        self.informative += informative
        self.bases += bases

    def add_summary(self, other: "Summary") -> None:
        self._make_room(other._count)
        self._count = _add_rows(other.rows, self._row_of, self._rows, self._count)
        self.sites += other.sites
        self.informative += other.informative
        self.bases += other.bases

    def clear(self) -> None:
        self._row_of[self.rows["bin"]] = 0
        self._count = self.sites = self.informative = self.bases = 0

    def _make_room(self, more: int) -> None:
        if self._count + more > len(self._rows):
            old, self._rows = self.rows, np.empty(2 * (self._count + more), ROW)
            self._rows[: len(old)] = old


def bin_sites(likelihoods: Likelihoods) -> Binned:
    sites = len(likelihoods.relative)
    binned = Binned(np.empty(sites, np.int32), np.empty(sites, np.float32))
    _bin_sites(likelihoods.pileup, likelihoods.relative, binned)
    return binned


@kernel
def _bin_sites(pileup: Pileup, relative: Floats, binned: Binned) -> None:
    for site in range(len(relative)):
        if pileup.starts[site] == pileup.ends[site]:
            continue
        row, reference = relative[site], pileup.reference[site]
        aa, cc, gg, tt = row[0], row[4], row[7], row[9]
        first = _largest(aa, cc, gg, tt)
        partners = GENOTYPE_OF[first]
        best = row[partners[first]]
        second = _largest(
            row[partners[1 ^ first]], row[partners[2 ^ first]], row[partners[3 ^ first]], -best
        )
        homozygous = aa + cc + gg + tt
        heterozygous = (row[1] + row[2] + row[3]) + (row[5] + row[6] + row[8])
        scale = np.float32(1) / max(homozygous, heterozygous * np.float32(1 / _MOST_SUPPORT))
        support = _log_bin(heterozygous * scale, _LEAST_SUPPORT, _SUPPORT_SHIFT)
        least = _LEAST_DOUBT_IF_REFERENCE if reference in (first, N) else _LEAST_DOUBT
        doubt = _log_bin((homozygous - best) * scale, least, _DOUBT_SHIFT)
        # The bins of ordinary sites lie together, so few pages of the index are ever touched.
        kind = ((reference ^ first if reference != N else N) * _DOUBT_BINS + doubt) * 16
        binned.bins[site] = (kind + first * 4 + second) * _SUPPORT_BINS + support
        binned.scales[site] = scale


@inline
def _largest(first: float, second: float, third: float, fourth: float) -> int:
    upper = max(third, fourth) > max(first, second)
    return 2 + (fourth > third) if upper else 0 + (second > first)


@inline
def _log_bin(value: float, least: float, shift: int) -> int:
    """Steps above ``least`` on a log scale, read off the bits of a float32."""
    floor = np.float32(least)
    bits = np.float32(value if value > floor else floor).view(np.int32)
    return int(bits - floor.view(np.int32)) >> shift


class _Sites(NamedTuple):
    reference: Integers
    starts: Integers
    ends: Integers
    relative: Floats
    bins: Integers
    scales: Floats


@kernel
def _add_sites(
    sites: _Sites, start: int, end: int, row_of: Integers, rows: Table, count: int
) -> tuple[int, int, int, int]:
    """Returns the rows in use, and the sites, informative sites and bases that were added."""
    added = informative = bases = 0
    for site in range(np.uint64(start), np.uint64(end)):
        depth = sites.ends[site] - sites.starts[site]
        if depth == 0:
            continue
        count = _ensure_row(sites.bins[site], sites.reference[site], row_of, rows, count)
        row = rows[row_of[sites.bins[site]] - 1]
        for genotype in range(GENOTYPES):
            row.sums[genotype] += sites.relative[site, genotype] * sites.scales[site]
        row.sites += 1
        added += 1
        informative += depth > 1
        bases += depth
    return count, added, informative, bases


@kernel
def _add_rows(others: Table, row_of: Integers, rows: Table, count: int) -> int:
    for other in others:
        count = _ensure_row(other.bin, other.reference, row_of, rows, count)
        row = rows[row_of[other.bin] - 1]
        for genotype in range(GENOTYPES):
            row.sums[genotype] += other.sums[genotype]
        row.sites += other.sites
    return count


@inline
def _ensure_row(key: int, reference: int, row_of: Integers, rows: Table, count: int) -> int:
    if row_of[key] != 0:
        return count
    row = rows[count]
    row.bin, row.reference, row.sites = key, reference, 0
    row.sums[:] = 0.0
    row_of[key] = count + 1
    return count + 1
