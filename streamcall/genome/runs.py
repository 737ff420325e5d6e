"""Runs of neighbouring loci. Work that goes by these pays for the reads and not for the genome."""

import numpy as np

from streamcall.genome.contigs import LAST_LOCUS
from streamcall.jit import inline, kernel
from streamcall.jit.vector_memory import store_inside
from streamcall.jit.vectors import WIDTH, convert, steps
from streamcall.support.arrays import Integers, Table, columns, run_starts

RUN = columns(
    start=np.int64,  # a locus
    end=np.int64,
    first_site=np.int64,  # how many loci the runs before it hold
)


def runs_of(loci: Integers) -> Table:
    """The loci, in their order, as a Table of RUN."""
    firsts = run_starts(loci - np.arange(len(loci)))
    runs = np.empty(len(firsts), RUN)
    runs["start"], runs["first_site"] = loci[firsts], firsts
    runs["end"] = runs["start"] + np.diff(firsts, append=len(loci))
    return runs


def loci_of(runs: Table) -> Integers:
    """The loci of a Table of RUN."""
    loci = np.empty(site_count(runs), np.int64)
    _count_up(runs, loci)
    return loci


@kernel
def _count_up(runs: Table, loci: Integers) -> None:
    """A run's last vector spills into the next one's room, which that one then overwrites."""
    for run in runs:
        for done in range(0, run.end - run.start, WIDTH):
            some = convert(steps(), np.int64) + (run.start + done)
            store_inside(loci, run.first_site + done, some)


@inline
def site_count(runs: Table) -> int:
    if len(runs) == 0:
        return 0
    last = runs[len(runs) - 1]
    return int(last["first_site"] + last["end"] - last["start"])


@inline
def sites_before(runs: Table, row: int, locus: int) -> tuple[int, int]:
    """Search ascending runs from ``row`` on for the first that ends after a locus.

    Returns its row, and how many sites lie before the locus.
    """
    while row < len(runs) and runs[row].end <= locus:
        row += 1
    if row == len(runs):
        return row, site_count(runs)
    return row, runs[row].first_site + max(locus - runs[row].start, 0)


@inline
def run_of(runs: Table, site: int) -> int:
    """The row of the run that holds a site."""
    low, high = 0, len(runs)
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if runs[middle].first_site <= site else (low, middle)
    return low


@kernel
def first_from(runs: Table, locus: int) -> tuple[int, int]:
    """The first site of ascending runs from a locus on, and its own locus; or LAST_LOCUS."""
    low, high = 0, len(runs)
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if runs[middle].end > locus else (middle + 1, high)
    _, site = sites_before(runs, low, locus)
    return site, max(runs[low].start, locus) if low < len(runs) else LAST_LOCUS
