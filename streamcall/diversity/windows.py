"""Gather sites into windows. Windows sit on fixed coordinates, so shards agree with one pass."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from streamcall.diversity.estimates import Assumptions, estimate_theta
from streamcall.diversity.footprint import Footprint
from streamcall.diversity.histogram import LikelihoodHistogram
from streamcall.genome.contigs import LAST_LOCUS, POSITION_BITS, POSITION_MASK, Contigs
from streamcall.likelihood.engine import SiteLikelihoods
from streamcall.likelihood.sites import Sites
from streamcall.model.estimates import ThetaEstimate

_NO_LOCI = np.empty(0, np.int64)


@dataclass
class Window:
    """A window that has data. Its histograms are reused, so it is valid until the next one."""

    contig: str
    start: int  # 0-based
    end: int
    histograms: list[LikelihoodHistogram]  # by sample; of diploid sites
    held: list[Sites]  # that wait for this window's prior, in order
    samples: list[str]
    assumptions: list[Assumptions]  # by sample

    @functools.cached_property
    def estimates(self) -> list[ThetaEstimate]:
        """Theta of each sample that has sites here. It is fitted only if something asks for it."""
        return [
            estimate_theta((self.contig, self.start, self.end), *own)
            for own in zip(self.histograms, self.assumptions, self.samples, strict=True)
            if own[0].sites
        ]


class Windows:
    """Gathers the tiles' sites into each sample's histogram, a window at a time."""

    def __init__(
        self,
        size: int,
        whole: int,
        contigs: Contigs,
        samples: list[str],
        assumptions: list[Assumptions],
    ) -> None:
        """Windows of this ``size`` start anew at each multiple of ``whole``."""
        self._size, self._whole, self._contigs, self._samples = size, whole, contigs, samples
        self._assumptions = assumptions
        self._histograms = [LikelihoodHistogram() for _ in samples]
        self._held: list[Sites] = []
        self._origin = self._end = -1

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
            origin = locus - (locus & POSITION_MASK) % self._whole % self._size
            if origin != self._origin:
                yield from self.finish()
                room = self._whole - (origin & POSITION_MASK) % self._whole
                self._origin, self._end = origin, origin + min(self._size, room)
            end, held_end = (int(one.searchsorted(self._end)) for one in (loci, held_loci))
            if end > site:
                by_sample = likelihoods[0].pileup.read_depths[:, site:end]
                for histogram, own, depths in zip(
                    self._histograms, likelihoods, by_sample, strict=True
                ):
                    histogram.add_sites(own, site, end)
                    histogram.footprint.merge(Footprint.of(loci[site:end], depths))
            if sites and held_end > held:
                self._held.append(sites.part(held, held_end))
            site, held = end, held_end

    def finish(self) -> Iterator[Window]:
        """End the current window, and yield it if it has data."""
        if self._held or any(histogram.sites for histogram in self._histograms):
            contig, start = self._origin >> POSITION_BITS, self._origin & POSITION_MASK
            end = min(start + self._end - self._origin, self._contigs.lengths[contig])
            name = self._contigs.names[contig]
            yield Window(
                name, start, end, self._histograms, self._held, self._samples, self._assumptions
            )
            self._held = []
        for histogram in self._histograms:
            if histogram.footprint.sites:
                histogram.clear()
