"""What the reads say about repeats, in bins of 200 bases. No model of damage is needed for it."""

import numpy as np

from streamcall.config.options import BIN_SIZE
from streamcall.genome.contigs import POSITION_MASK
from streamcall.jit import inline, kernel
from streamcall.pileup.pileup import SEEN_VARIANT, Pileup
from streamcall.support.arrays import Integers, Row, Table, columns, join_tables, shrink

_SHOWS_BOTH = 4  # from this depth on, a site without the reference base is no heterozygote

BIN = columns(
    start=np.int64,  # locus
    end=np.int64,
    sample=np.int64,
    covered=np.int64,  # sites
    bases=np.int64,
    variants=np.int64,  # sites that look heterozygous
)


def bins_of(pileup: Pileup, window: int) -> Table:
    """A Table of BIN, with a row for each bin and each sample that has bases there, in that order.

    Bins start anew in each window, and a tile may hold only part of one.
    """
    reach = int(pileup.loci[-1] - pileup.loci[0]) if len(pileup.loci) else 0
    most = min(len(pileup.loci), reach // BIN_SIZE + reach // window + 3)
    bins = np.empty(most * len(pileup.depths), BIN)
    return shrink(bins, _fill(pileup, window, bins))


def pooled(bins: Table) -> Table:
    """The bins as if all reads were of the first sample."""
    bins = join_tables(bins)
    bins["sample"] = 0
    return bins[: join_cut_bins(bins)]


@kernel
def join_cut_bins(bins: Table) -> int:
    """In place, leave one row for each bin of one sample. Returns how many there are."""
    count = 0
    for row in bins:
        if count > 0 and bins[count - 1].start == row.start:
            whole = bins[count - 1]
            whole.covered += row.covered
            whole.bases += row.bases
            whole.variants += row.variants
        else:
            bins[count] = row
            count += 1
    return count


@kernel
def _fill(pileup: Pileup, window: int, bins: Table) -> int:
    site = count = 0
    while site < len(pileup.loci):
        inside = (pileup.loci[site] & POSITION_MASK) % window
        first = pileup.loci[site] - inside % BIN_SIZE
        last = min(first + BIN_SIZE, pileup.loci[site] - inside + window)
        end = site + _count_below(pileup.loci[site : site + BIN_SIZE], last)
        for sample in range(len(pileup.depths)):
            row = bins[count]
            row.start, row.end, row.sample = first, last, sample
            _count_sites(pileup, sample, site, end, row)
            count += row.bases > 0
        site = end
    return count


@inline
def _count_below(loci: Integers, end: int) -> int:
    count = 0
    for index in range(len(loci)):
        count += loci[index] < end
    return count


@inline
def _count_sites(pileup: Pileup, sample: int, start: int, end: int, row: Row) -> None:
    depths, seen = pileup.read_depths[sample, start:end], pileup.seen[sample, start:end]
    covered = bases = marks = 0
    for site in range(len(depths)):
        covered, bases, marks = (
            covered + (depths[site] > 0),
            bases + depths[site],
            marks | seen[site],
        )
    row.covered, row.bases, row.variants = covered, bases, 0
    for site in range(len(depths) if marks & SEEN_VARIANT else 0):
        if seen[site] & SEEN_VARIANT:
            has_reference = seen[site] >> pileup.reference[start + site] & 1 == 1
            row.variants += has_reference or depths[site] < _SHOWS_BOTH
