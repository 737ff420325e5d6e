"""Gather sites into windows. Windows sit on fixed coordinates, so shards agree with one pass."""

import functools
import threading
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from streamcall.diversity.estimates import Assumptions, estimate_theta
from streamcall.diversity.histogram import LikelihoodHistogram
from streamcall.genome.contigs import LAST_LOCUS, POSITION_BITS, POSITION_MASK, Contigs
from streamcall.genome.runs import RUN, first_from
from streamcall.likelihood.engine import SiteLikelihoods
from streamcall.likelihood.sites import Sites
from streamcall.model.estimates import ThetaEstimate
from streamcall.support.arrays import Floats

_NO_LOCI, _NO_RUNS = np.empty(0, np.int64), np.empty(0, RUN)


@dataclass
class Window:
    """A stretch of one contig, with each sample's histogram of its diploid sites."""

    contig: str
    start: int  # 0-based
    end: int
    samples: list[str]
    assumptions: list[Assumptions]  # by sample
    held: list[Sites] = field(default_factory=list)  # that wait for this window's prior, in order
    log_priors: Floats | None = None  # for those, as in Context
    # Each sample's likelihoods in some tiles, and the places at which this window starts and ends.
    uncounted: deque[tuple[list[SiteLikelihoods], int, int]] = field(default_factory=deque)
    _counting: threading.Lock = field(default_factory=threading.Lock)

    @functools.cached_property
    def histograms(self) -> list[LikelihoodHistogram]:
        """By sample. They are made late, since a tile of scaffolds has thousands of windows."""
        return [LikelihoodHistogram() for _ in self.samples]

    @property
    def has_data(self) -> bool:
        return bool(self.held) or any(histogram.sites for histogram in self.histograms)

    def count(self) -> None:
        """Add the ``uncounted`` sites to the histograms, in their order. Any thread may call it."""
        with self._counting:
            while self.uncounted:
                likelihoods, start, end = self.uncounted.popleft()
                for histogram, own in zip(self.histograms, likelihoods, strict=True):
                    histogram.add_sites(own, start, end)

    @functools.cached_property
    def estimates(self) -> list[ThetaEstimate]:
        """Theta of each sample that has sites here. It is fitted only if something asks for it."""
        return [
            estimate_theta((self.contig, self.start, self.end), *own)
            for own in zip(self.histograms, self.assumptions, self.samples, strict=True)
            if own[0].sites
        ]


class Windows:
    """Shares the tiles' sites out among windows, which must then ``count`` them."""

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
        self.current: Window | None = None
        self._origin = self._end = -1

    def add(self, likelihoods: list[SiteLikelihoods], sites: Sites | None) -> list[Window]:
        """Take in a tile, and the sites to hold for their prior. Returns the windows it ends."""
        runs = likelihoods[0].runs if likelihoods else _NO_RUNS
        held_loci = sites.table["locus"].copy() if sites else _NO_LOCI
        site, locus = first_from(runs, 0)
        held = 0
        ended: list[Window] = []
        while locus < LAST_LOCUS or held < len(held_loci):
            locus = min(locus, int(held_loci[held]) if held < len(held_loci) else LAST_LOCUS)
            origin = locus - (locus & POSITION_MASK) % self._whole % self._size
            if not self.current or origin != self._origin:
                ended += self.finish()
                self.current = self._window_at(origin)
            end, locus = first_from(runs, self._end)
            held_end = int(held_loci.searchsorted(self._end))
            if end > site:
                self.current.uncounted.append((likelihoods, site, end))
            if sites and held_end > held:
                self.current.held.append(sites.part(held, held_end))
            site, held = end, held_end
        return ended

    def finish(self, reached: int = LAST_LOCUS) -> list[Window]:
        """End the current window and return it, if there is one that ends by this locus."""
        if reached < self._end:
            return []
        window, self.current = self.current, None
        return [window] if window else []

    def _window_at(self, origin: int) -> Window:
        contig, start = origin >> POSITION_BITS, origin & POSITION_MASK
        size = min(self._size, self._whole - start % self._whole)
        self._origin, self._end = origin, origin + size
        place = self._contigs.names[contig], start, min(start + size, self._contigs.lengths[contig])
        return Window(*place, self._samples, self._assumptions)
