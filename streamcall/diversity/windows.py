"""Gather sites into windows. Windows sit on fixed coordinates, so shards agree with one pass."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamcall.diversity.histogram import LikelihoodHistogram
from streamcall.genome.contigs import LAST_LOCUS, POSITION_BITS, POSITION_MASK
from streamcall.likelihood.engine import SiteLikelihoods
from streamcall.likelihood.sites import Sites

_NO_LOCI = np.empty(0, np.int64)


class Window(NamedTuple):
    contig: int
    start: int
    histograms: list[
        LikelihoodHistogram
    ]  # by sample; reused, so valid until the next window is asked for
    held: list[Sites]  # in order


class Windows:
    def __init__(self, size: int, samples: int, *, keep_genomes: bool) -> None:
        self._size = size
        self.genomes = [LikelihoodHistogram() for _ in range(samples)]
        self._histograms = [LikelihoodHistogram() for _ in range(samples)]
        self._held: list[Sites] = []
        self._origin = -1
        self._keep_genomes = keep_genomes

    def add(self, likelihoods: list[SiteLikelihoods], sites: Sites | None) -> Iterator[Window]:
        """Take in a tile, and the sites to hold for their prior. Yields the windows it ends."""
        loci = likelihoods[0].pileup.loci if likelihoods else _NO_LOCI
        held_loci = sites.table["locus"].copy() if sites else _NO_LOCI
        site = held = 0
        while site < len(loci) or held < len(held_loci):
            locus = min(
                int(loci[site]) if site < len(loci) else LAST_LOCUS,
                int(held_loci[held]) if held < len(held_loci) else LAST_LOCUS,
            )
            origin = locus - (locus & POSITION_MASK) % self._size
            if origin != self._origin:
                yield from self.finish()
                self._origin = origin
            end, held_end = (
                int(one.searchsorted(origin + self._size)) for one in (loci, held_loci)
            )
            if end > site:
                for histogram, sample in zip(self._histograms, likelihoods, strict=True):
                    histogram.add_sites(sample, site, end)
            if sites and held_end > held:
                self._held.append(sites.part(held, held_end))
            site, held = end, held_end

    def finish(self) -> Iterator[Window]:
        if self._held or any(histogram.sites for histogram in self._histograms):
            yield Window(
                self._origin >> POSITION_BITS,
                self._origin & POSITION_MASK,
                self._histograms,
                self._held,
            )
            self._held = []
            for genome, histogram in zip(self.genomes, self._histograms, strict=True):
                if histogram.sites and self._keep_genomes:
                    genome.merge(histogram)
                histogram.clear()
