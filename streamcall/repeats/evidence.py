"""What the reads say about repeats, in bins of 200 bases. No model of damage is needed for it."""

import numpy as np

from streamcall.genome.contigs import POSITION_MASK
from streamcall.jit import inline, kernel
from streamcall.pileup.pileup import SEEN_VARIANT, Pileup
from streamcall.support.arrays import Integers, Row, Table, columns, shrink

BIN_SIZE = 200
_SHOWS_BOTH = 4  # from this depth on, a site without the reference base is no heterozygote

BIN = columns(
    start=np.int64,  # locus
    end=np.int64,
    covered=np.int64,  # sites; this and the rest are summed over the samples
    bases=np.int64,
    variants=np.int64,  # sites that look heterozygous
)


def bins_of(pileup: Pileup, window: int) -> Table:
    """A Table of BIN for the bins in which the pileup has sites.

    Bins start anew in each window, and a tile may hold only part of one.
    """
    reach = int(pileup.loci[-1] - pileup.loci[0]) if len(pileup.loci) else 0
    bins = np.empty(min(len(pileup.loci), reach // BIN_SIZE + reach // window + 3), BIN)
    return shrink(bins, _fill(pileup, window, bins))


@kernel
def join_cut_bins(bins: Table) -> int:
    """In place, leave one row for each bin that has bases. Returns how many there are."""
    count = 0
    for row in bins:
        if count > 0 and bins[count - 1].start == row.start:
            whole = bins[count - 1]
            whole.covered += row.covered
            whole.bases += row.bases
            whole.variants += row.variants
        elif row.bases > 0:
            bins[count] = row
            count += 1
    return count


@kernel
def _fill(pileup: Pileup, window: int, bins: Table) -> int:
    site = count = 0
    while site < len(pileup.loci):
        row, inside = bins[count], (pileup.loci[site] & POSITION_MASK) % window
        row.start = pileup.loci[site] - inside % BIN_SIZE
        row.end = min(row.start + BIN_SIZE, pileup.loci[site] - inside + window)
        row.covered = row.bases = row.variants = 0
        end = site + _count_below(pileup.loci[site : site + BIN_SIZE], row.end)
        for sample in range(len(pileup.depths)):
            _add_sites(pileup, sample, site, end, row)
        site, count = end, count + 1
    return count


@inline
def _count_below(loci: Integers, end: int) -> int:
    count = 0
    for index in range(len(loci)):
        count += loci[index] < end
    return count


@inline
def _add_sites(pileup: Pileup, sample: int, start: int, end: int, row: Row) -> None:
    depths, seen = pileup.read_depths[sample, start:end], pileup.seen[sample, start:end]
    covered = bases = marks = 0
    for site in range(len(depths)):
        covered, bases, marks = (
            covered + (depths[site] > 0),
            bases + depths[site],
            marks | seen[site],
        )
    row.covered, row.bases = row.covered + covered, row.bases + bases
    for site in range(len(depths) if marks & SEEN_VARIANT else 0):
        if seen[site] & SEEN_VARIANT:
            has_reference = seen[site] >> pileup.reference[start + site] & 1 == 1
            row.variants += has_reference or depths[site] < _SHOWS_BOTH
