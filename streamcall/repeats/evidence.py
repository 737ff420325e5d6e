"""What the reads say about repeats, in bins of 200 bases. No model of damage is needed for it."""

import numpy as np

from streamcall.config.options import BIN_SIZE
from streamcall.genome.contigs import POSITION_MASK
from streamcall.genome.runs import sites_before
from streamcall.jit import inline, kernel
from streamcall.jit.vector_memory import load_inside
from streamcall.jit.vectors import WIDTH, bits_of, count_bits, lowest_bit, repeat, steps, where
from streamcall.pileup.pileup import SEEN_VARIANT, Pileup, total_of
from streamcall.support.arrays import Row, Table, columns, join_tables, shrink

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
    """In place, join neighbouring rows of one bin and sample. Returns how many are left."""
    count = 0
    for row in bins:
        whole = bins[max(count - 1, 0)]
        if count > 0 and whole.start == row.start and whole.sample == row.sample:
            whole.covered += row.covered
            whole.bases += row.bases
            whole.variants += row.variants
        else:
            bins[count] = row
            count += 1
    return count


@kernel
def _fill(pileup: Pileup, window: int, bins: Table) -> int:
    site = run = count = origin = 0
    while site < len(pileup.loci):
        locus = pileup.runs[run].start + site - pileup.runs[run].first_site
        if locus >= origin + window:
            origin = locus - (locus & POSITION_MASK) % window
        first = locus - (locus - origin) % BIN_SIZE
        last = min(first + BIN_SIZE, origin + window)
        run, end = sites_before(pileup.runs, run, last)
        for sample in range(len(pileup.depths)):
            row = bins[count]
            row.start, row.end, row.sample = first, last, sample
            _count_sites(pileup, sample, site, end, row)
            count += row.bases > 0
        site = end
    return count


@inline
def _count_sites(pileup: Pileup, sample: int, start: int, end: int, row: Row) -> None:
    depths, seen = pileup.read_depths[sample], pileup.seen[sample]
    sums, covered, variants = repeat(np.int32(0)), 0, 0
    for first in range(start, end, WIDTH):
        some = where(steps() < end - first, load_inside(depths, first), 0)
        sums, covered = sums + some, covered + count_bits(bits_of(some > 0))
        marked = bits_of(load_inside(seen, first) & SEEN_VARIANT != 0)
        marked &= (1 << min(end - first, WIDTH)) - 1
        while marked:
            site = first + lowest_bit(marked)
            has_reference = seen[site] >> pileup.reference[site] & 1 == 1
            variants += has_reference or depths[site] < _SHOWS_BOTH
            marked &= marked - 1
    row.covered, row.bases, row.variants = covered, total_of(sums), variants
