"""Which sites of a tile go to the caller: likely variants, all that are covered, those that
--alleles lists, or for a gVCF every position."""

from typing import NamedTuple

import numpy as np

from streamcall.config.options import Options
from streamcall.errors import InputError, warn
from streamcall.genome.contigs import POSITION_BITS, locus_of
from streamcall.genome.panel.sites import NO_KNOWN_ALLELES, KnownAlleles
from streamcall.likelihood.engine import CandidateSites
from streamcall.likelihood.sites import Sites, describe_samples, places_in, site_table
from streamcall.likelihood.tables import Tables
from streamcall.pileup.listing import UNCOVERED
from streamcall.pileup.pileup import Pileup
from streamcall.reads.reader import Reader
from streamcall.support.arrays import Bytes, Integers, Table
from streamcall.support.dna import N

_LONGEST_STRETCH = 1 << 31


class Selection:
    def __init__(self, reader: Reader, options: Options) -> None:
        self._reader, self._options = reader, options

    def cuts(self) -> dict[int, list[int]] | None:
        """The contigs that have records even without reads, and where their tiles must end."""
        reader = self._reader
        if reader.panel:
            return reader.panel.cuts()
        if not self._options.gvcf:
            return None
        assert reader.reference
        cuts = {}
        for name, length in reader.reference.lengths.items():
            start = locus_of(reader.contigs.numbers.get(name, -1))
            if start >= 0 and len(reader.intervals.within(start, start + length).starts):
                cuts[start >> POSITION_BITS] = [*range(start, start + length, _LONGEST_STRETCH)][1:]
        return cuts

    def sites(
        self,
        pileup: Pileup,
        tables: Tables,
        candidates: CandidateSites,
        anchors: Integers | None = None,
    ) -> Sites:
        """In a gVCF, each of the indels' ``anchors`` is a site even if it has no base."""
        listed, samples = NO_KNOWN_ALLELES, None
        if self._reader.panel:
            listed = self._reader.panel.between(*pileup.span)
            places = places_in(pileup, listed.table["locus"])
            table = self._listed(listed, pileup, places)
        elif self._options.gvcf:
            table, places = self._every_position(pileup, anchors)
        else:
            if self._options.all_sites:
                candidates = CandidateSites(np.flatnonzero(pileup.is_covered()))
            places, samples = candidates
            table = site_table(pileup.loci[places], pileup.reference[places])
        if samples is None:
            samples = describe_samples(pileup, tables, places)
        samples["ploidy"] = self._reader.ploidy.at(table["locus"])
        return Sites(table, samples, listed)

    def _reference_at(self, loci: Integers, pileup: Pileup, places: Integers) -> Bytes:
        bases = np.append(pileup.reference, np.uint8(N))[places]
        if self._reader.reference:
            bases[places == UNCOVERED] = self._reader.reference.bases_at(loci[places == UNCOVERED])
        return bases

    def _listed(self, listed: KnownAlleles, pileup: Pileup, places: Integers) -> Table:
        """REF is the reference's base if that is one of the alleles, except that a VCF's stays.
        If it is none of them, the site is on another strand or build, and is left uncalled."""
        assert self._reader.panel
        rows = listed.table
        bases = self._reference_at(rows["locus"], pileup, places)
        is_allele = np.arange(4) < rows["allele_count"][:, None]
        allowed = ((1 << rows["alleles"]) * is_allele).sum(axis=1) * rows["is_snp"]
        fits = allowed >> bases & 1 == 1
        keeps_order = self._reader.panel.kind == "vcf"
        table = site_table(
            rows["locus"], np.where(fits & (not keeps_order), bases, rows["alleles"][:, 0])
        )
        table["allowed"] = allowed * (fits | (bases == N))
        # The column is free here, and BuildCheck needs to know which sites could be compared.
        table["length"] = bases != N
        return table

    def _every_position(self, pileup: Pileup, anchors: Integers | None) -> tuple[Table, Integers]:
        """Each covered site, and each stretch between them that has one ploidy."""
        reader, (start, end) = self._reader, pileup.span
        contig = start >> POSITION_BITS
        assert reader.reference
        end = min(
            end, locus_of(contig, reader.reference.lengths.get(reader.contigs.names[contig], 0))
        )
        is_single = pileup.is_covered()
        if anchors is not None:
            is_single[pileup.loci.searchsorted(anchors)] = True
        sites = np.flatnonzero(is_single)
        covered = pileup.loci[sites]
        after_runs = covered[np.diff(covered, append=end + 2) > 1] + 1
        edges = np.concatenate(
            [after_runs, *reader.intervals.within(start, end), reader.ploidy.changes]
        )
        edges = np.unique(edges.clip(start, max(start, end)))
        gaps = edges[(edges < end) & reader.intervals.holds(edges)]
        gaps = gaps[np.append(covered, -1)[covered.searchsorted(gaps)] != gaps]
        # A gap runs to the next edge or covered site.
        at = covered.searchsorted(gaps)
        gap_ends = np.minimum(edges[edges.searchsorted(gaps) + 1], np.append(covered, end)[at])
        loci, places = np.insert(covered, at, gaps), np.insert(sites, at, UNCOVERED)
        table = site_table(loci, self._reference_at(loci, pileup, places))
        table["length"][at + np.arange(len(at))] = gap_ends - gaps
        return table, places


class _Counts(NamedTuple):
    compared: int = 0
    unfit: int = 0
    not_snps: int = 0


class BuildCheck:
    """Notice a site list for another genome build: there, half of the sites fit by chance."""

    _ENOUGH, _FEWEST_UNFIT, _MOST_UNFIT = 2000, 5, 0.2

    def __init__(self, source: str, *, calls_indels: bool) -> None:
        self._source, self._calls_indels = source, calls_indels
        self._counts = _Counts()

    def add(self, sites: Sites) -> None:
        if len(sites.listed.table):
            is_snp = sites.listed.table["is_snp"]
            compared = is_snp & (sites.table["length"] > 0)
            is_called_indel = sites.listed.table["is_indel"] & self._calls_indels
            more = (compared, compared & (sites.table["allowed"] == 0), ~(is_snp | is_called_indel))
            self._counts = _Counts(*(np.sum(more, axis=1) + self._counts).tolist())
            if self._counts.compared >= self._ENOUGH:
                self._judge()

    def finish(self) -> None:
        self._judge()
        if count := self._counts.unfit:
            warn(f"{self._source}: {count:,} sites lack the reference's base, so are left uncalled")
        if count := self._counts.not_snps:
            warn(f"{self._source}: {count:,} sites are not SNPs, so are left uncalled")

    def _judge(self) -> None:
        compared, unfit, _ = self._counts
        if unfit >= self._FEWEST_UNFIT and unfit > self._MOST_UNFIT * compared:
            raise InputError(
                f"{self._source}: at {unfit:,} of {compared:,} sites, neither allele is the "
                "reference's base; use a list for this genome build, on the forward strand"
            )
