"""The first look at a tile, for each of its samples."""

import numpy as np

from streamcall.likelihood.engine import Suspects, Weighed, weigh_sites
from streamcall.likelihood.tables import Tables
from streamcall.pileup.pileup import Pileup
from streamcall.reads.reader import Reader

_FEW_SAMPLES = 8  # among more, weighing rules out too few of the sites with a mismatch


class Weigher:
    def __init__(self, reader: Reader, margin: float, *, for_theta: bool) -> None:
        """``margin`` is as for ``weigh_sites``; at 0, any mismatch may be a variant."""
        self._reader, self._margin, self._for_theta = reader, margin, for_theta

    def weigh(self, pileup: Pileup, tables: Tables) -> tuple[list[Weighed], Suspects]:
        """Each sample's evidence, if that is for theta; and the sites that may vary."""
        reader = self._reader
        is_worth_it = self._margin > 0 and len(reader.samples) <= _FEW_SAMPLES
        if not self._for_theta and (reader.panel or not is_worth_it):
            return [], Suspects(np.flatnonzero(pileup.has_mismatch() & pileup.is_covered()))
        ploidy = None if reader.ploidy.is_diploid else reader.ploidy.at(pileup.loci)
        weighed, places = [], []
        for column in range(len(reader.samples)):
            own = pileup.of_sample(column)
            evidence, suspects = weigh_sites(own, tables, self._margin, for_theta=self._for_theta)
            places.append(suspects.places)
            if self._for_theta:  # to which only diploid sites count
                sample = Weighed(own.without_layers(), evidence)
                weighed.append(sample if ploidy is None else sample.where(ploidy[:, column] == 2))
        return weighed, suspects if len(places) == 1 else Suspects(np.unique(np.hstack(places)))
