"""Which sites to learn from. They should be like the rest of the nuclear genome."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamcall.diversity.footprint import Footprint
from streamcall.genome.contigs import POSITION_BITS
from streamcall.genome.genome import Genome
from streamcall.learning.training_data import Sorted, TrainingData
from streamcall.pileup.listing import is_among
from streamcall.pileup.pileup import Pileup
from streamcall.reads.batch import ReadBatch
from streamcall.repeats.finder import Marks
from streamcall.support.arrays import run_starts

LONGEST_SMALL = 200_000  # a contig up to this long may be an organelle, a plasmid or a repeat unit
_TOO_DEEP = 5  # times the median depth
_ENOUGH_BASES = 1_000_000


class _Part(NamedTuple):
    nuclear_footprint: Footprint
    nuclear_bases: int
    usual: Sorted | None
    aside: Sorted | None


class TrainingSample:
    """Chooses the sites of one sample to learn from, and gathers their training data.

    Collapsed repeats and listed SNPs are left out. Organelles and other places that are far too
    deep are set aside, and learnt from only if there is little else.
    """

    def __init__(
        self,
        genome: Genome,
        sample_index: int,
        deep_contigs: Iterable[int],
        both: list[TrainingData],
    ) -> None:
        self._genome, self._sample_index, self._deep_contigs = genome, sample_index, [*deep_contigs]
        self._usual, self._aside = both
        self._footprint, self._bases = Footprint(), 0

    def add_groups(self, batch: ReadBatch) -> None:
        """Note a batch's read groups, before any pileup of its reads is sorted out."""
        numbers = batch.reads["read_group"]
        groups, firsts = np.unique(numbers[run_starts(numbers)], return_index=True)
        for data in (self._usual, self._aside):
            data.add_groups(groups[np.argsort(firsts)].tolist())

    def sort_out(self, marked: tuple[Pileup, Marks]) -> _Part:
        """One tile's share of the training data, for ``add``. Any thread may call this."""
        pileup, (repeats, outliers) = marked
        genome, loci = self._genome, pileup.loci
        ploidy = genome.ploidy.at(loci)[:, self._sample_index]
        is_organelle, is_usable = genome.organelles.hold(loci), ploidy > 0
        if repeats:
            is_usable &= ~repeats[0].holds_ascending(loci)
        if genome.panel:
            is_usable &= ~is_among(pileup, genome.panel.loci_between(*pileup.span))
        is_aside = is_organelle | outliers[0].holds_ascending(loci) if outliers else is_organelle
        if self._deep_contigs:
            is_aside = is_aside | np.isin(loci >> POSITION_BITS, self._deep_contigs)
        is_haploid = is_organelle | (ploidy == 1)
        depths = pileup.read_depths[0]
        if is_organelle.any():
            depths = depths * ~is_organelle
        return _Part(
            Footprint.of(pileup.runs, depths, 0, len(loci)),
            int(depths.sum()),
            self._usual.sort_out(pileup, is_usable & ~is_aside, is_haploid),
            self._aside.sort_out(pileup, is_usable & is_aside, is_haploid),
        )

    def add(self, part: _Part) -> None:
        """Add a tile's share, in the genome's order."""
        self._footprint.merge(part.nuclear_footprint)
        self._bases += part.nuclear_bases
        for data, own in ((self._usual, part.usual), (self._aside, part.aside)):
            if own:
                data.add(own)

    @property
    def looks_captured(self) -> bool:
        """Whether the reads seem to come from a capture, and not from the whole genome."""
        depth = self._bases / max(self._footprint.sites, 1)
        return self.data is self._usual and self._footprint.looks_captured(depth)

    @property
    def data(self) -> TrainingData:
        """The data to learn from: the usual sites, or those set aside if the usual are too few."""
        is_enough = self._usual.bases >= min(self._aside.bases, _ENOUGH_BASES)
        return self._usual if is_enough else self._aside


def deep_contigs(batches: list[ReadBatch], lengths: list[int]) -> list[int]:
    """The small contigs that are far deeper than the rest of what these reads cover."""
    if not batches:
        return []
    starts, bases = (
        np.concatenate([one.reads[key] for one in batches]) for key in ("start", "length")
    )
    order = np.argsort(starts, kind="stable")
    starts, bases = starts[order], bases[order].astype(np.int64)
    contigs, firsts = np.unique(starts >> POSITION_BITS, return_index=True)
    lasts = np.append(firsts[1:], len(starts)) - 1
    sizes = np.array([lengths[contig] for contig in contigs.tolist()])
    spans = np.where(sizes <= LONGEST_SMALL, sizes, starts[lasts] - starts[firsts] + bases[lasts])
    depths = np.add.reduceat(bases, firsts) / spans
    order = np.argsort(depths)
    median = depths[order][spans[order].cumsum().searchsorted(spans.sum() / 2)]
    return contigs[(sizes <= LONGEST_SMALL) & (depths > _TOO_DEEP * max(median, 1))].tolist()
