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
from streamcall.likelihood.sites import Sites, describe_samples, site_table
from streamcall.likelihood.tables import Tables
from streamcall.pileup.listing import UNCOVERED, places_in
from streamcall.pileup.pileup import Pileup
from streamcall.support.arrays import Bytes, Integers, Table
from streamcall.support.dna import N

_LONGEST_STRETCH = 1 << 31


class IndelLoci(NamedTuple):
    """The positions that indels take up, around which a gVCF's stretches are cut."""

    anchors: Integers  # each is a site even if it has no base
    spanned: Integers  # by the REF of a gVCF's record


NO_INDELS = IndelLoci(np.empty(0, np.int64), np.empty(0, np.int64))


class Selection:
    """Makes the table of sites that a caller is given, from a tile's pileup."""

    def __init__(self, genome: Genome, options: Options) -> None:
        self._genome, self._options = genome, options

    def cuts(self) -> dict[int, list[int]] | None:
        """The contigs that have records even without reads, and where their tiles must end."""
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
        listed, samples = NO_KNOWN_ALLELES, None
        if self._genome.panel:
            listed = self._genome.panel.between(*pileup.span)
            places = places_in(pileup, listed.table["locus"])
            table = self._listed(listed, pileup, places)
        elif self._options.called_sites == SiteSet.VARIANTS:
            assert candidates
            places, samples = candidates
            table = site_table(pileup.loci[places], pileup.reference[places])
        else:
            table, places = self._variant_or_not(pileup, candidates, indels)
        table["context"] = np.append(pileup.contexts, np.uint8(0))[places]
        if samples is None:
            samples = describe_samples(pileup, tables, places, contaminants)
        samples["ploidy"] = self._genome.ploidy.at(table["locus"])
        return Sites(table, samples, listed)

    def _variant_or_not(
        self, pileup: Pileup, candidates: CandidateSites | None, indels: IndelLoci
    ) -> tuple[Table, Integers]:
        """All covered sites or every position, and the place of each in the pileup."""
        is_covered = pileup.is_covered()
        if self._options.called_sites == SiteSet.EVERY_POSITION:
            table, places = self._every_position(pileup, indels)
        else:
            places = np.flatnonzero(is_covered)
            table = site_table(pileup.loci[places], pileup.reference[places])
        if len(self._options.site_sets) > 1:  # so some output takes only a part of these
            sets = np.where(np.append(is_covered, False), SiteSet.COVERED, SiteSet.EVERY_POSITION)
            if candidates:
                sets[candidates.places] = SiteSet.VARIANTS
            table["site_set"] = sets[places]
        return table, places

    def _reference_at(self, loci: Integers, pileup: Pileup, places: Integers) -> Bytes:
        bases = np.append(pileup.reference, np.uint8(N))[places]
        if self._genome.reference:
            uncovered = np.flatnonzero(places == UNCOVERED)
            bases[uncovered] = self._genome.reference.bases_at(loci[uncovered])
        return bases

    def _listed(self, listed: KnownAlleles, pileup: Pileup, places: Integers) -> Table:
        """The table of the sites of --alleles.

        REF is the reference's base if that is one of the alleles, except that a VCF's stays.
        If it is none of them, the site is on another strand or build, and is left uncalled.
        """
        assert self._genome.panel
        rows = listed.table
        bases = self._reference_at(rows["locus"], pileup, places)
        is_allele = np.arange(4) < rows["allele_count"][:, None]
        allowed = ((1 << rows["alleles"]) * is_allele).sum(axis=1) * rows["is_snp"]
        fits = allowed >> bases & 1 == 1
        keeps_order = self._genome.panel.kind == "vcf"
        table = site_table(
            rows["locus"], np.where(fits & (not keeps_order), bases, rows["alleles"][:, 0])
        )
        table["allowed"] = allowed * (fits | (bases == N))
        table["has_reference_base"] = bases != N
        return table

    def _every_position(self, pileup: Pileup, indels: IndelLoci) -> tuple[Table, Integers]:
        """Each covered site, and each stretch between them that has one ploidy."""
        genome, (start, end) = self._genome, pileup.span
        contig = start >> POSITION_BITS
        assert genome.reference
        end = min(
            end, locus_of(contig, genome.reference.lengths.get(genome.contigs.names[contig], 0))
        )
        is_single = pileup.is_covered()
        is_single[pileup.loci.searchsorted(indels.anchors)] = True
        sites = np.flatnonzero(is_single)
        covered = pileup.loci[sites]
        after_runs = covered[np.diff(covered, append=end + 2) > 1] + 1
        edges = np.concatenate(
            [after_runs, *genome.intervals.within(start, end), genome.ploidy.changes]
        )
        edges = np.concatenate([edges, np.setxor1d(indels.spanned, indels.spanned + 1)])
        edges = np.unique(edges.clip(start, max(start, end)))
        gaps = edges[(edges < end) & genome.intervals.holds(edges)]
        gaps = gaps[np.append(covered, -1)[covered.searchsorted(gaps)] != gaps]
        # A gap runs to the next edge or covered site.
        at = covered.searchsorted(gaps)
        gap_ends = np.minimum(edges[edges.searchsorted(gaps) + 1], np.append(covered, end)[at])
        loci, places = np.insert(covered, at, gaps), np.insert(sites, at, UNCOVERED)
        table = site_table(loci, self._reference_at(loci, pileup, places))
        table["length"][at + np.arange(len(at))] = gap_ends - gaps
        if len(indels.spanned):
            table["is_spanned"] = np.isin(loci, indels.spanned)
        return table, places
