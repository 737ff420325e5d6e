"""Warn of contigs that are called diploid, but are organelles or show only one allele."""

from typing import NamedTuple, Self

import numpy as np

from streamcall.errors import warn
from streamcall.genome.contigs import POSITION_BITS, some_names
from streamcall.genome.ploidy import haploid_remedy
from streamcall.jit import kernel
from streamcall.summaries.summary import Document, Needs, Setup, Summary, TileView, warn_of_samples
from streamcall.support.arrays import Integers, Table

# Of diploid sites: those that are deep enough, the variants among them, and the bases of all.
_SITES, _HOMOZYGOUS, _HETEROZYGOUS, _BASES, _COUNTS = range(5)
_LEAST_DEPTH = 6  # at which few heterozygotes show one allele only
_MINOR_SHARE = 0.25
# An outbred diploid has more heterozygotes than homozygous differences, unless it is far from the
# reference; and then it still has more than this many per site.
_FEWEST_HOMOZYGOUS, _MOST_PER_HOMOZYGOUS, _MOST_PER_SITE = 15, 0.1, 1e-4
_MOST_CELLS = 200_000  # contigs times samples that are kept track of


class _Part(NamedTuple):
    contigs: list[int]
    counts: Integers  # (contigs, samples, _COUNTS)
    organelles: list[int]  # those with a diploid site


class HaploidContigs(Summary[_Part]):
    """Counts each contig's homozygous and heterozygous variants, to find the haploid ones."""

    needs = Needs.BASES

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._counts = np.zeros((0, len(setup.samples), _BASES), np.int64)  # by contig
        self._totals = np.zeros((len(setup.samples), _BASES), np.int64)  # of all contigs
        self._organelles: set[int] = set()

    def measure(self, tile: TileView) -> _Part:
        pileup, genome = tile.pileup, tile.genome
        first, last = int(pileup.loci[0]) >> POSITION_BITS, int(pileup.loci[-1]) >> POSITION_BITS
        contigs = [first]
        if first != last:
            contigs = np.unique(pileup.runs["start"] >> POSITION_BITS).tolist()
        ends = pileup.loci.searchsorted(np.array(contigs) + 1 << POSITION_BITS)
        depths = pileup.depths
        if not genome.ploidy.is_diploid_in(*pileup.span):
            depths = (depths * (genome.ploidy.at(pileup.loci).T == 2)).astype(np.int32, "C")
        counts = np.zeros((len(contigs), len(depths), _COUNTS), np.int64)
        _count(depths, ends, tile.variants, counts)
        called = zip(contigs, counts[:, :, _BASES].sum(axis=1).tolist(), strict=True)
        return _Part(
            contigs, counts, [one for one, bases in called if bases and one in genome.organelles]
        )

    def add(self, part: _Part) -> None:
        self._totals += part.counts[:, :, :_BASES].sum(axis=0)
        self._add_by_contig(part)

    def _add_by_contig(self, part: _Part) -> None:
        self._organelles.update(part.organelles)
        size = min(max(part.contigs, default=-1) + 1, _MOST_CELLS // len(self.setup.samples))
        if size > len(self._counts):
            room = min(2 * size, max(len(self.setup.contigs.names), size)) - len(self._counts)
            self._counts = np.pad(self._counts, ((0, room), (0, 0), (0, 0)))
        contigs = np.array(part.contigs, int)
        self._counts[contigs[contigs < size]] += part.counts[contigs < size, :, :_BASES]

    def merge(self, other: Self) -> None:
        self._totals += other._totals
        self._add_by_contig(
            _Part([*range(len(other._counts))], other._counts, [*other._organelles])
        )

    def variant_share(self, sample_index: int) -> float:
        """The share of variants among a sample's diploid sites that are deep enough to tell."""
        sites, homozygous, heterozygous = self._totals[sample_index].tolist()
        return (homozygous + heterozygous) / max(sites, 1)

    def _evident(self, sample_index: int) -> list[str]:
        sites, homozygous, heterozygous = self._counts[:, sample_index].T
        most = np.minimum(_MOST_PER_HOMOZYGOUS * homozygous, _MOST_PER_SITE * sites + 1)
        found = np.flatnonzero((homozygous >= _FEWEST_HOMOZYGOUS) & (heterozygous <= most)).tolist()
        return [self.setup.contigs.names[one] for one in found if one not in self._organelles]

    def warn(self) -> None:
        options, contigs, samples = self.setup.options, self.setup.contigs, self.setup.samples
        if options.calling_method.draws_one_allele:
            return
        names = [contigs.names[one] for one in sorted(self._organelles)]
        if names and options.has_method:
            warn(
                f"{some_names(names)} is an organelle by its name, so it is left out of theta, but "
                "is called diploid, which makes false heterozygotes; "
                + haploid_remedy(options, names, in_all=True)
            )
        elif names and not options.is_qc:
            warn(f"{some_names(names)} is an organelle by its name, so it is left out of theta")
        findings = [
            (
                sample,
                f"{some_names(names)} has variants but next to no heterozygotes, so it looks "
                "haploid or inbred; if it is haploid, "
                + haploid_remedy(options, names, in_all=len(samples) == 1),
            )
            for sample_index, sample in enumerate(samples)
            if (names := self._evident(sample_index))
        ]
        warn_of_samples(findings, samples)

    def result(self, sample_index: int) -> Document:
        organelles = [self.setup.contigs.names[one] for one in sorted(self._organelles)]
        return {"haploid_contigs": organelles + self._evident(sample_index)}


@kernel
def _count(depths: Integers, ends: Integers, variants: Table, out: Integers) -> None:
    """Count each sample's sites by contig.

    ``ends``: the site after each contig's last. ``out``: (contigs, samples, _COUNTS).
    """
    for sample in range(len(depths)):
        start = 0
        for contig in range(len(ends)):
            own, counts = depths[sample][start : ends[contig]], out[contig, sample]
            bases = deep = 0
            for site in range(len(own)):
                bases, deep = bases + own[site], deep + (own[site] >= _LEAST_DEPTH)
            counts[_BASES], counts[_SITES], start = bases, deep, ends[contig]
    contig = sample = 0
    for variant in variants:
        contig, sample = contig if variant.sample == sample else 0, variant.sample
        while variant.place >= ends[contig]:
            contig += 1
        depth = depths[sample, variant.place]
        if depth >= _LEAST_DEPTH:
            share, counts = variant.references / depth, out[contig, sample]
            counts[_HOMOZYGOUS] += share < _MINOR_SHARE / 2
            counts[_HETEROZYGOUS] += min(share, 1 - share) >= _MINOR_SHARE
