"""What the reads of a tile say at the sites of --haplotypes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcall.callers.calls import Calls, make_calls
from streamcall.callers.decisions import undecided
from streamcall.config.options import Options
from streamcall.genome.genome import Genome
from streamcall.genome.regions import Intervals
from streamcall.likelihood.contaminant.tiles import Contaminants
from streamcall.likelihood.sites import Sites, describe_samples
from streamcall.likelihood.tables import Tables
from streamcall.pileup.listing import places_in
from streamcall.pileup.pileup import Pileup
from streamcall.pipeline.selection import listed_table
from streamcall.support.arrays import Bytes, Flags, Floats, Table


class PanelTile(NamedTuple):
    """The panel's sites in a tile, as records that still lack their genotypes."""

    span: tuple[int, int]
    table: Table  # (sites,) of SITE
    calls: Calls
    ploidy: Bytes  # (sites, samples)
    is_evidence: Flags  # (sites, samples) whether the likelihoods are to be used

    def between(self, start: int, end: int) -> "PanelTile":
        rows = slice(*self.table["locus"].searchsorted([start, end]))
        calls, ploidy = self.calls.take(rows), self.ploidy[rows]
        return PanelTile(self.span, self.table[rows], calls, ploidy, self.is_evidence[rows])

    def likelihoods(self, sample_index: int) -> Floats:
        """Of no, one and two ALTs, shape (sites, 3). A haploid's ALT counts twice."""
        phreds = self.calls.likelihoods[:, sample_index]
        has_two = self.calls.samples["ploidy"][:, sample_index, None] == 1
        phreds = np.where(has_two, phreds[:, [0, 1, 1]], phreds)
        return 10 ** np.where(self.is_evidence[:, sample_index, None], phreds / -10, 0)

    def without(self, repeats: dict[int, Intervals]) -> "PanelTile":
        """A copy in which the reads of each sample's collapsed ``repeats`` are no evidence."""
        is_evidence = self.is_evidence.copy()
        for sample_index, own in repeats.items():
            is_evidence[:, sample_index] &= ~own.holds(self.table["locus"])
        return self._replace(is_evidence=is_evidence)


class Flanks(NamedTuple):
    """The evidence before and after a shard."""

    before: Sequence[PanelTile] = ()
    after: Sequence[PanelTile] = ()


def at_panel_sites(
    genome: Genome,
    options: Options,
    pileup: Pileup,
    tables: Tables,
    contaminants: Contaminants | None,
) -> PanelTile:
    assert genome.haplotypes
    start, end = np.clip(pileup.span, *genome.shard).tolist()
    listed = genome.haplotypes.between(start, end)
    places = places_in(pileup, listed.table["locus"])
    if contaminants:
        frequencies = listed.table["frequencies"][:, 0]
        contaminants = contaminants.at_listed_sites(pileup, genome, listed.table, frequencies)
    table = listed_table(genome, listed, pileup, places, keeps_order=True)
    samples = describe_samples(pileup, tables, places, contaminants)
    samples["ploidy"] = genome.ploidy.at(table["locus"])
    return panel_tile(pileup.span, Sites(table, samples, listed), options)


def panel_tile(span: tuple[int, int], sites: Sites, options: Options) -> PanelTile:
    calls = make_calls(sites, undecided(sites, options, with_posteriors=False), options)
    ploidy, depths = sites.samples["ploidy"].copy(), calls.samples["allele_depths"]
    is_evidence = (depths[:, :, 0] + depths[:, :, 1] > 0) & (ploidy > 0) & ~_shows_other_alt(sites)
    return PanelTile(span, sites.table, calls, ploidy, is_evidence)


def _shows_other_alt(sites: Sites) -> Flags:
    """Where the reads have the ALT of another row at that locus, which is not this row's REF."""
    shows, table = np.zeros(sites.samples.shape, bool), sites.table
    earlier = sites.listed.table["earlier"]
    if len(rows := np.flatnonzero((earlier > 0) | (np.roll(earlier, -1) > 0))):
        firsts = rows - earlier[rows]
        at_locus = np.zeros(len(table), np.uint8)
        np.bitwise_or.at(at_locus, firsts, table["allowed"][rows])
        others = (at_locus[firsts] & ~table["allowed"][rows])[:, None] >> np.arange(4) & 1
        shows[rows] = (sites.samples["counts"][rows] * others[:, None]).any(axis=2)
    return shows
