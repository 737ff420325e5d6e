"""Gather sites into windows. Windows sit on fixed coordinates, so shards agree with one pass."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from streamcall.model.likelihoods import Likelihoods
from streamcall.model.summary import Summary
from streamcall.reads.contigs import POSITION_BITS, POSITION_MASK
from streamcall.support.arrays import Table


class Window(NamedTuple):
    contig: int
    start: int
    summary: Summary  # reused: valid until the next window is asked for
    to_call: list[Table]  # of SITE, in order


def gather_windows(tiles: Iterable[Likelihoods], size: int, genome: Summary) -> Iterator[Window]:
    """Each window that has data. Each is added to ``genome`` as well."""
    summary = Summary()
    to_call: list[Table] = []
    current = -1

    def finish() -> Iterator[Window]:
        if summary.sites:
            genome.add_summary(summary)
            yield Window(current >> POSITION_BITS, current & POSITION_MASK, summary, to_call)
            summary.clear()

    for likelihoods in tiles:
        loci, called_loci = likelihoods.pileup.loci, likelihoods.to_call["locus"].copy()
        site = called = 0
        while site < len(loci):
            locus = int(loci[site])
            origin = locus - (locus & POSITION_MASK) % size
            if origin != current:
                yield from finish()
                current, to_call = origin, []
            end, called_end = (
                int(loci.searchsorted(origin + size)),
                called_loci.searchsorted(origin + size),
            )
            summary.add_sites(likelihoods, site, end)
            if called_end > called:
                to_call.append(likelihoods.to_call[called:called_end])
            site, called = end, int(called_end)
    yield from finish()
