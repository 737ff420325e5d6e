"""Warn of contigs that are called diploid, but are organelles or show only one allele."""

from typing import NamedTuple, Self

import numpy as np

from streamcall.errors import warn
from streamcall.genome.contigs import POSITION_BITS, some_names
from streamcall.summaries.summary import Document, Needs, Setup, Summary, TileView, warn_of_samples
from streamcall.summaries.variant_sites import variant_sites
from streamcall.support.arrays import Integers

_SITES, _HOMOZYGOUS, _HETEROZYGOUS = range(3)
_LEAST_DEPTH = 6  # at which few heterozygotes show one allele only
_MINOR_SHARE = 0.25
# An outbred diploid has more heterozygotes than homozygous differences, unless it is far from the
# reference; and then it still has more than this many per site.
_FEWEST_HOMOZYGOUS, _MOST_PER_HOMOZYGOUS, _MOST_PER_SITE = 15, 0.1, 1e-4
_MOST_CELLS = 200_000  # contigs times samples that are kept track of


class _Part(NamedTuple):
    contigs: list[int]
    counts: Integers  # (contigs, samples, 3) of the diploid sites that are deep enough
    organelles: list[int]  # those with a diploid site


class HaploidContigs(Summary[_Part]):
    needs = Needs.BASES

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._counts = np.zeros((0, len(setup.samples), 3), np.int64)  # by contig
        self._organelles: set[int] = set()

    def measure(self, tile: TileView) -> _Part:
        pileup, reader = tile.pileup, tile.reader
        first, last = (int(locus) >> POSITION_BITS for locus in pileup.loci[[0, -1]])
        contigs = [first] if first == last else np.unique(pileup.loci >> POSITION_BITS).tolist()
        firsts = pileup.loci.searchsorted(np.array(contigs) << POSITION_BITS)
        depths = pileup.depths
        if not reader.ploidy.is_diploid:
            depths = depths * (reader.ploidy.at(pileup.loci).T == 2)
        counts = np.zeros((len(contigs), len(depths), 3), np.int64)
        for sample_index, own in enumerate(depths):
            is_deep = own >= _LEAST_DEPTH
            counts[:, sample_index, _SITES] = [
                np.count_nonzero(one) for one in np.split(is_deep, firsts[1:])
            ]
            sites = variant_sites(pileup, sample_index)
            sites = sites.compress(is_deep[sites["place"]])
            places = sites["place"]
            share = sites["references"] / own[places]
            is_balanced = np.minimum(share, 1 - share) >= _MINOR_SHARE
            for column, is_one in (
                (_HOMOZYGOUS, share < _MINOR_SHARE / 2),
                (_HETEROZYGOUS, is_balanced),
            ):
                counts[:, sample_index, column] = np.bincount(
                    firsts.searchsorted(places[is_one], "right") - 1, minlength=len(contigs)
                )
        parts = zip(contigs, np.split(depths, firsts[1:], axis=1), strict=True)
        return _Part(
            contigs, counts, [one for one, own in parts if one in reader.organelles and own.any()]
        )

    def add(self, part: _Part) -> None:
        self._organelles.update(part.organelles)
        size = min(max(part.contigs, default=-1) + 1, _MOST_CELLS // len(self.setup.samples))
        if size > len(self._counts):
            self._counts = np.pad(self._counts, ((0, 2 * size - len(self._counts)), (0, 0), (0, 0)))
        contigs = np.array(part.contigs, int)
        self._counts[contigs[contigs < size]] += part.counts[contigs < size]

    def merge(self, other: Self) -> None:
        self.add(_Part([*range(len(other._counts))], other._counts, [*other._organelles]))

    def _evident(self, sample_index: int) -> list[str]:
        sites, homozygous, heterozygous = self._counts[:, sample_index].T
        most = np.minimum(_MOST_PER_HOMOZYGOUS * homozygous, _MOST_PER_SITE * sites + 1)
        found = np.flatnonzero((homozygous >= _FEWEST_HOMOZYGOUS) & (heterozygous <= most)).tolist()
        return [self.setup.contigs.names[one] for one in found if one not in self._organelles]

    def warn(self) -> None:
        options, contigs, samples, _ = self.setup
        if options.calling_method.draws_one_allele:
            return
        if names := [contigs.names[one] for one in sorted(self._organelles)]:
            warn(
                f"{some_names(names)} is an organelle by its name, so it is left out of theta, and "
                f"its heterozygous calls are not real; give --haploid {','.join(names[:3])}"
            )
        findings = [
            (
                sample,
                f"{some_names(names)} has variants but next to no heterozygotes, so it looks "
                "haploid or inbred; if it is haploid, give --haploid or --ploidy-file",
            )
            for sample_index, sample in enumerate(samples)
            if (names := self._evident(sample_index))
        ]
        warn_of_samples(findings, samples)

    def result(self, sample_index: int) -> Document:
        organelles = [self.setup.contigs.names[one] for one in sorted(self._organelles)]
        return {"haploid_contigs": organelles + self._evident(sample_index)}
