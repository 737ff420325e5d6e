"""Whether --ancestral agrees with the reference under the reads.

The two FASTAs are compared at the start, but MD tags give the reference only during the pass, and
a FASTA that is nearly all N gives the probes nothing to compare.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from streamcall.genome.ancestor import differences, is_unrelated, refuse_misfits
from streamcall.genome.contigs import POSITION_BITS
from streamcall.genome.genome import Genome
from streamcall.model.error_models import ErrorModels
from streamcall.summaries.summary import Needs, Summary, TileView
from streamcall.support.arrays import Integers, run_starts


class AncestorFit(Summary[tuple[Integers, Integers]]):
    """By contig, the covered sites where both bases are known, and those where they differ."""

    needs = Needs.BASES

    def start(self, genome: Genome, models: Sequence[ErrorModels]) -> None:
        # Targets may be just the sites that are known to differ.
        if genome.ancestral is None or self.setup.options.targets is not None:
            self.needs = Needs.NOTHING
        self._counts = np.zeros((2, genome.contigs.declared), np.int64)

    def measure(self, tile: TileView) -> tuple[Integers, Integers]:
        """The tile's contigs, and their counts, shape (2, contigs)."""
        pileup, genome = tile.pileup, tile.genome
        assert genome.ancestral
        is_used = pileup.is_covered() & ~genome.organelles.hold(pileup.loci)
        flags = np.array(differences(genome.ancestral.bases_at(pileup.loci), pileup.reference))
        firsts = run_starts(contigs := pileup.loci >> POSITION_BITS)
        return contigs[firsts], np.add.reduceat(flags & is_used, firsts, axis=1, dtype=np.int64)

    def add(self, part: tuple[Integers, Integers]) -> None:
        contigs, counts = part
        is_declared = contigs < self._counts.shape[1]
        self._counts[:, contigs[is_declared]] += counts[:, is_declared]

    def merge(self, other: Self) -> None:
        self._counts += other._counts

    def check(self) -> None:
        """Raise InputError if the ancestor is not in the reference's coordinates."""
        compared, differing = self._counts
        wrong = np.flatnonzero(is_unrelated(compared, differing)).tolist()
        misfits = {contig: differing[contig] / compared[contig] for contig in wrong}
        sizes = dict(enumerate(compared.tolist()))
        refuse_misfits(self.setup.options.ancestral, self.setup.contigs, misfits, sizes)
