"""The windows of imputation. They sit on fixed coordinates, so shards agree with one pass.

A window's core is written. Its flanks only lend evidence, and join its phase to the next one's.
"""

import threading
from typing import NamedTuple

import numpy as np

from streamcall.genome.contigs import MAX_POSITION, POSITION_BITS, POSITION_MASK
from streamcall.genome.genome import Genome
from streamcall.genome.haplotypes.rows import Haplotypes
from streamcall.imputation.states import Pbwt, make_pbwt
from streamcall.support.arrays import Floats, Integers

CORE, WIDEST_FLANK = 2_000_000, 1_000_000
# What a shard needs before it and after it. It starts a window early, to take over the phase.
REACH = CORE + WIDEST_FLANK, WIDEST_FLANK
MOST_STATES = 640  # a panel with more haplotypes is not taken whole
_FLANKS = np.arange(250_000, WIDEST_FLANK + 1, 50_000)  # the first that has so many cM is taken
_FLANK_CM = 0.5


def core_of(locus: int) -> int:
    """The first locus of the core that holds this one."""
    return locus - (locus & POSITION_MASK) % CORE


class PanelStretch(NamedTuple):
    """All that the samples share in a window."""

    haplotypes: Haplotypes
    centimorgans: Floats  # (sites,)
    pbwt: Pbwt | None  # if states must be chosen


def panel_stretch(haplotypes: Haplotypes, centimorgans: Floats) -> PanelStretch:
    is_large = haplotypes.count > MOST_STATES
    pbwt = make_pbwt(haplotypes, centimorgans) if is_large else None
    return PanelStretch(haplotypes, centimorgans, pbwt)


class Window:
    """A core with its flanks. The panel is read once, by the first thread that needs it."""

    def __init__(self, genome: Genome, start: int, samples: int) -> None:
        self._genome, self.start, self.end = genome, start, start + CORE
        assert genome.haplotypes
        self.span = self.start, self.end
        if start >> POSITION_BITS in genome.haplotypes.names:  # else it needs no map
            self.span = self._beyond(self.start, -1), self._beyond(self.end, 1)
        self._panel: PanelStretch | None = None
        self._lock, self._waiting = threading.Lock(), samples

    def centimorgans(self, loci: Integers) -> Floats:
        assert self._genome.genetic_map
        return self._genome.genetic_map.centimorgans(loci)

    def _beyond(self, edge: int, direction: int) -> int:
        position = edge & POSITION_MASK
        positions = np.clip(position + direction * np.append(0, _FLANKS), 0, MAX_POSITION)
        loci = edge - position + positions
        centimorgans = self.centimorgans(np.sort(loci))[::direction]
        is_short = np.abs(centimorgans[1:-1] - centimorgans[0]) < _FLANK_CM - 1e-9
        return int(loci[1 + np.count_nonzero(is_short)])

    def panel(self) -> PanelStretch:
        with self._lock:
            if self._panel is None:
                assert self._genome.haplotypes
                haplotypes = self._genome.haplotypes.haplotypes(*self.span)
                self._panel = panel_stretch(
                    haplotypes, self.centimorgans(haplotypes.table["locus"])
                )
            return self._panel

    def end_sample(self) -> None:
        """Let go of the panel after the last one, long before the window has been written."""
        with self._lock:
            self._waiting -= 1
            self._panel = self._panel if self._waiting else None
