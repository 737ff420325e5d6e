"""The imputed heterozygotes in each short window of the autosomes, for runs of homozygosity."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

import numpy as np

from streamcall.genome.contigs import POSITION_BITS, POSITION_MASK
from streamcall.genome.genome import Genome
from streamcall.model.error_models import ErrorModels
from streamcall.summaries.imputation import COMMON
from streamcall.summaries.local_heterozygosity import WINDOW
from streamcall.summaries.summary import Needs, Summary
from streamcall.support.arrays import Table, columns, run_starts

if TYPE_CHECKING:
    from streamcall.imputation.sample import ImputedSites

IMPUTED_WINDOW = columns(
    start=np.int64,  # a locus
    centimorgans=np.float32,  # at its first SNP
    heterozygotes=np.float32,  # the sum of their chances
    usual=np.float32,  # that of someone from the panel's population
)


class ImputedHeterozygosity(Summary[None]):
    """Only common SNPs count: rare ones are imputed worst, and even a run has new ones."""

    needs = Needs.IMPUTED

    def start(self, genome: Genome, models: Sequence[ErrorModels]) -> None:
        assert genome.haplotypes
        self._autosomes = {*filter(genome.is_autosome, genome.haplotypes.names)}
        self._rows = [bytearray() for _ in models]  # of IMPUTED_WINDOW

    def add_imputed(self, sample_index: int, sites: "ImputedSites") -> None:
        if sites.imputed is None or sites.loci[0] >> POSITION_BITS not in self._autosomes:
            return
        chances, alt = sites.imputed.chances[:, 1], sites.frequencies
        is_used = sites.is_snp & (sites.ploidy == 2) & (np.minimum(alt, 1 - alt) >= COMMON)
        if len(used := np.flatnonzero(is_used & ~np.isnan(chances))):
            starts = sites.loci[used] - (sites.loci[used] & POSITION_MASK) % WINDOW
            rows = np.zeros(len(firsts := run_starts(starts)), IMPUTED_WINDOW)
            rows["start"], rows["centimorgans"] = starts[firsts], sites.centimorgans[used[firsts]]
            rows["heterozygotes"] = np.add.reduceat(chances[used], firsts)
            rows["usual"] = np.add.reduceat((2 * alt * (1 - alt))[used], firsts)
            self._rows[sample_index] += rows.tobytes()

    def merge(self, other: Self) -> None:
        for own, more in zip(self._rows, other._rows, strict=True):
            own += more

    def windows(self, sample_index: int) -> Table:
        """A sample's windows that have imputed SNPs, as a Table of IMPUTED_WINDOW."""
        return np.frombuffer(self._rows[sample_index], IMPUTED_WINDOW).copy()
