"""Choose the sites to call: variants, covered sites or every position, as the outputs need."""

from typing import NamedTuple

import numpy as np

from streamcall.config.options import Options
from streamcall.config.outputs import SiteSet
from streamcall.genome.contigs import POSITION_BITS, locus_of
from streamcall.genome.genome import Genome
from streamcall.genome.panel.sites import NO_KNOWN_ALLELES, KnownAlleles
from streamcall.likelihood.contaminant.tiles import Contaminants
from streamcall.likelihood.engine import CandidateSites
from streamcall.likelihood.plain_sites import Split, find_leaders, split_sites
from streamcall.likelihood.sites import (
    NO_PLAIN_SITES,
    SAMPLE,
    Sites,
    describe_samples,
    site_table,
    table_at,
)
from streamcall.likelihood.tables import Tables
from streamcall.pileup.listing import UNCOVERED, places_in, values_at
from streamcall.pileup.pileup import Pileup
from streamcall.pipeline.every_position import with_gaps
from streamcall.support.arrays import Bytes, Integers, Table, join_tables
from streamcall.support.dna import N

_LONGEST_STRETCH = 1 << 31


class IndelLoci(NamedTuple):
    """The positions that indels take up, around which a gVCF's stretches are cut."""

    anchors: Integers  # each is a site even if it has no base
    spanned: Integers  # by the REF of a gVCF's record
    deleted: Integers  # from some haplotype


NO_INDELS = IndelLoci(*np.empty((3, 0), np.int64))


class Selection:
    """Makes the table of sites that a caller is given, from a tile's pileup."""

    def __init__(self, genome: Genome, options: Options, *, splits: bool = False) -> None:
        """If it ``splits`` one sample's sites, the plain ones get no rows."""
        self._genome, self._options, self._splits = genome, options, splits

    def cuts(self) -> dict[int, list[int]] | None:
        """The contigs that have records even without reads, and where their tiles must end."""
        cuts = self._cuts_for_calls()
        if self._genome.haplotypes:
            cuts = cuts or {}
            for contig, more in self._genome.haplotypes.cuts().items():
                cuts[contig] = sorted({*cuts.get(contig, []), *more})
        return cuts

    def _cuts_for_calls(self) -> dict[int, list[int]] | None:
        genome = self._genome
        if genome.panel:
            return genome.panel.cuts()
        if self._options.called_sites < SiteSet.EVERY_POSITION:
            return None
        assert genome.reference
        cuts = {}
        for name, length in genome.reference.lengths.items():
            start = locus_of(genome.contigs.numbers.get(name, -1))
            if start >= 0 and len(genome.intervals.within(start, start + length).starts):
                cuts[start >> POSITION_BITS] = [*range(start, start + length, _LONGEST_STRETCH)][1:]
        return cuts

    def sites(
        self,
        pileup: Pileup,
        tables: Tables,
        candidates: CandidateSites | None,
        indels: IndelLoci = NO_INDELS,
        contaminants: Contaminants | None = None,
    ) -> Sites:
        """The sites of a pileup that some output needs, with each sample's likelihoods."""
        listed, samples, plain = NO_KNOWN_ALLELES, None, NO_PLAIN_SITES
        if self._genome.panel:
            listed = self._genome.panel.between(*pileup.span)
            places = places_in(pileup, listed.table["locus"])
            is_vcf = self._genome.panel.kind == "vcf"
            table = listed_table(self._genome, listed, pileup, places, keeps_order=is_vcf)
        elif self._options.called_sites == SiteSet.VARIANTS:
            assert candidates
            places, samples = candidates
            table = table_at(pileup, places)
        elif self._splits:
            plain, covered, described = self._split(pileup, tables, indels, contaminants)
            table, places = self._variant_or_not(pileup, covered, candidates, indels)
            is_covered = values_at(pileup.depths[0], places, 0) > 0
            rows = np.cumsum(is_covered) * is_covered  # 0 is that of a site without reads
            samples = join_tables(np.zeros((1, 1), SAMPLE), described).take(rows, axis=0)
        else:
            covered = np.flatnonzero(pileup.is_covered())
            table, places = self._variant_or_not(pileup, covered, candidates, indels)
        if samples is None:
            samples = describe_samples(pileup, tables, places, contaminants)
        samples["ploidy"] = self._genome.ploidy.at(table["locus"])
        return Sites(table, samples, listed, plain=plain)

    def _split(
        self, pileup: Pileup, tables: Tables, indels: IndelLoci, contaminants: Contaminants | None
    ) -> Split:
        """Set the plain sites apart, but for those that indels or their ploidy make special."""
        ploidy, for_blocks = self._genome.ploidy, self._options.gvcf
        changes = np.concatenate([ploidy.changes, *indels, indels.anchors + 1])
        needs_row = find_leaders(pileup, self._options.theta_window, changes)
        if not ploidy.is_diploid:
            needs_row |= ploidy.at(pileup.loci)[:, 0] < (1 if for_blocks else 2)
        return split_sites(pileup, tables, needs_row, contaminants, for_blocks=for_blocks)

    def _variant_or_not(
        self, pileup: Pileup, places: Integers, candidates: CandidateSites | None, indels: IndelLoci
    ) -> tuple[Table, Integers]:
        """The table of these covered sites, and of any wanted without reads; and their places."""
        if self._options.called_sites == SiteSet.EVERY_POSITION:
            loci, lengths, places = with_gaps(
                self._genome, pileup, places, indels.anchors, indels.spanned
            )
            table = site_table(loci, _reference_at(self._genome, loci, pileup, places))
            table["context"] = values_at(pileup.contexts, places, 0)
            table["length"] = lengths
            if len(indels.spanned):
                table["is_spanned"] = np.isin(loci, indels.spanned)
        else:
            table = table_at(pileup, places)
        if len(self._options.site_sets) > 1:  # so some output takes only a part of these
            is_covered = np.append(pileup.is_covered(), False)
            sets = np.where(is_covered, SiteSet.COVERED, SiteSet.EVERY_POSITION)
            if candidates:
                sets[candidates.places] = SiteSet.VARIANTS
            table["site_set"] = sets[places]
        return table, places


def _reference_at(genome: Genome, loci: Integers, pileup: Pileup, places: Integers) -> Bytes:
    bases = values_at(pileup.reference, places, N)
    if genome.reference:
        uncovered = np.flatnonzero(places == UNCOVERED)
        bases[uncovered] = genome.reference.bases_at(loci[uncovered])
    return bases


def listed_table(
    genome: Genome, listed: KnownAlleles, pileup: Pileup, places: Integers, *, keeps_order: bool
) -> Table:
    """``table_of_list`` for sites at these places of a pileup."""
    bases = _reference_at(genome, listed.table["locus"], pileup, places)
    contexts = values_at(pileup.contexts, places, 0)
    return table_of_list(listed, bases, contexts, keeps_order=keeps_order)


def table_of_list(
    listed: KnownAlleles, bases: Bytes, contexts: Bytes, *, keeps_order: bool
) -> Table:
    """The table of the sites of --alleles or --haplotypes, where the reference has these bases.

    REF is the reference's base if that is one of the alleles, unless the list ``keeps_order``, as
    a VCF does. If it is none of them, the site is on another strand or build, and is left uncalled.
    """
    rows = listed.table
    is_allele = np.arange(4) < rows["allele_count"][:, None]
    allowed = ((1 << rows["alleles"]) * is_allele).sum(axis=1) * rows["is_snp"]
    fits = allowed >> bases & 1 == 1
    firsts = np.where(fits & (not keeps_order), bases, rows["alleles"][:, 0])
    table = site_table(rows["locus"], firsts)
    table["allowed"] = allowed * (fits | (bases == N))
    table["has_reference_base"] = bases != N
    table["context"] = contexts
    return table
