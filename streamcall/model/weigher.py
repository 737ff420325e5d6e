"""The first look at a tile, for each of its samples."""

import numpy as np

from streamcall.model.tables import Tables
from streamcall.model.weigh import Weighed, weigh_sites
from streamcall.pileup.build import SEEN_WEAK, Pileup
from streamcall.reads.reader import Reader
from streamcall.support.arrays import Flags
from streamcall.support.dna import N

_FEW_SAMPLES = 8  # among more, weighing rules out too few of the sites with a mismatch


class Weigher:
    def __init__(self, reader: Reader, margin: float, *, for_theta: bool) -> None:
        """``margin`` is as for ``weigh_sites``; at 0, any mismatch may be a variant."""
        self._reader, self._margin, self._for_theta = reader, margin, for_theta

    def weigh(self, pileup: Pileup, tables: Tables) -> tuple[list[Weighed], Flags]:
        """Each sample's evidence, if that is for theta; and the sites that may vary."""
        reader = self._reader
        is_worth_it = self._margin > 0 and len(reader.samples) <= _FEW_SAMPLES
        if not (is_worth_it or self._for_theta):
            others = pileup.by_site(pileup.seen) & ~(SEEN_WEAK | 1 << pileup.reference)
            return [], (others != 0) & (pileup.reference != N) & pileup.is_covered()
        may_vary = np.zeros(len(pileup.loci), bool)
        ploidy = None if reader.ploidy.is_diploid else reader.ploidy.at(pileup.loci)
        weighed = []
        for column in range(len(reader.samples) if self._for_theta or not reader.panel else 0):
            own = pileup.of_sample(column)
            evidence = weigh_sites(own, tables, self._margin, may_vary, for_theta=self._for_theta)
            if self._for_theta:  # to which only diploid sites count
                sample = Weighed(own.without_observations(), evidence)
                weighed.append(sample if ploidy is None else sample.where(ploidy[:, column] == 2))
        return weighed, may_vary
