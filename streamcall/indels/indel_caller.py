"""The indels of a tile, called by the same code as its SNPs."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamcall.callers.alleles import NON_REF, NON_REF_TEXT
from streamcall.callers.calls import Calls
from streamcall.callers.decisions import Context
from streamcall.config.options import Options
from streamcall.genome.genome import Genome
from streamcall.genome.panel.sites import (
    FIRST_ALLELE,
    KNOWN_ALLELES,
    NO_KNOWN_ALLELES,
    OTHER_ALLELES,
    KnownAlleles,
)
from streamcall.indels.candidates import (
    BEFORE,
    MAX_ALLELES,
    MAX_GAP,
    Candidates,
    find_gaps,
    listed_candidates,
    merge_gaps,
    surroundings,
)
from streamcall.indels.neighbours import (
    REACH,
    allow_for_neighbours,
    find_neighbours,
    runs,
    within_ploidy,
)
from streamcall.indels.scoring import Reads, as_molecules, describe_samples, reads_over, score_reads
from streamcall.jit import inline, kernel
from streamcall.likelihood.base_likelihood import NOT_SHARED
from streamcall.likelihood.sites import Sites, site_table
from streamcall.likelihood.tables import Tables
from streamcall.pileup.observations import BaseFilters
from streamcall.pileup.segments import NO_MATE, Tile, find_mates
from streamcall.reads.batch import ReadBatch
from streamcall.support.arrays import Bytes, Floats, Integers, Table
from streamcall.support.dna import LETTERS, A, N
from streamcall.support.formatting import COMMA, put_byte, put_bytes

# Of a haplotype's reads. A rarer gap is an error, and not worth scoring.
_LEAST_SHARE = 0.2


class Indels(NamedTuple):
    """A tile's indel calls, and what they mean for its SNPs."""

    calls: Calls  # those that the tile writes
    # Each base that a called deletion removes from one haplotype, even from before the tile:
    deleted_loci: Integers
    deleted_samples: Integers
    spanned: Integers  # for a gVCF: each locus in the REF of a record, even from before the tile


class IndelCaller:
    """Finds and scores each tile's indels, and has them called by the run's method."""

    def __init__(
        self,
        genome: Genome,
        samples: int,
        options: Options,
        call: Callable[[Sites, Context], Calls],
    ) -> None:
        self._genome, self._samples, self._call = genome, samples, call
        self._options = dataclasses.replace(
            options, all_sites=False, more_site_sets=frozenset(), no_transitions=False
        )
        self._filters = BaseFilters(options.min_baseq, options.trim5, options.trim3)
        self._least_share = _LEAST_SHARE / max(genome.ploidy.highest, 1)

    def call(self, tile: Tile, tables: Tables, context: Context) -> Indels | None:
        """The tile's indels, or None if it has no candidate."""
        genome, batch = self._genome, tile.batch
        assert genome.reference
        listed, start = NO_KNOWN_ALLELES, tile.start - MAX_GAP
        gaps = find_gaps(batch, genome.reference, start - REACH, tile.end + REACH)
        if genome.panel:
            listed = self.listed_between(start, tile.end)
            candidates: Candidates | None = listed_candidates(listed)
        else:
            is_own = (start <= gaps["anchor"]) & (gaps["anchor"] < tile.end)
            candidates = self._from_gaps(gaps[is_own], batch)
        if candidates is None or len(candidates.anchors) == 0:
            return None

        anchors, samples = candidates.anchors, self._samples
        references = surroundings(genome.reference, anchors)
        cover = self._cover(batch, anchors)
        reads, ploidy = (
            Reads(batch, cover, samples, tables, self._filters),
            genome.ploidy.at(anchors),
        )
        likelihoods = score_reads(reads, candidates, references)
        neighbours = find_neighbours(gaps, reads, anchors, self._least_share)
        allow_for_neighbours(likelihoods, neighbours, reads, candidates, references, ploidy)
        if found := context.contaminants:
            chances = found.by_base[batch.reads["first_base"][cover["read"]] + cover["base"]]
            # A stranger's read has the sample's allele, or else the reference's, which is first.
            likelihoods += NOT_SHARED * chances[:, None] * (likelihoods[:, :1] - likelihoods)
            likelihoods /= likelihoods.max(axis=1, keepdims=True)
        mates = (
            np.full(len(batch.reads), NO_MATE)
            if self._options.keep_overlaps
            else find_mates(batch.reads)
        )
        molecules = as_molecules(cover, likelihoods, mates, len(anchors) * samples)
        described = describe_samples(molecules, candidates.counts, ploidy)
        bases = None
        if self._options.gvcf:
            bases = _anchor_bases(batch, cover, likelihoods, candidates.counts)
        sites = Sites(indel_table(candidates), described, listed)
        context = context._replace(molecules=molecules)
        return self.call_sites(sites, candidates, tile.start, context, bases)

    def listed_between(self, start: int, end: int) -> KnownAlleles:
        assert self._genome.panel
        both = self._genome.panel.between(start, end)
        return both._replace(table=both.table[both.table["is_indel"]])

    def call_sites(
        self,
        sites: Sites,
        candidates: Candidates,
        start: int,
        context: Context,
        anchor_bases: Integers | None = None,
    ) -> Indels:
        """Call candidates whose likelihoods are known, for a tile that has this ``start``."""
        genome, listed = self._genome, sites.listed
        assert genome.reference
        context = context._replace(options=self._options)
        calls = self._call(sites._replace(listed=_as_snps(listed)), context)
        # These come first, since the records before the tile lack those that would limit them.
        deleted = _deleted_bases(calls, candidates.alleles)
        calls = within_ploidy(calls, candidates.alleles)
        if not genome.panel:
            references = surroundings(genome.reference, candidates.anchors)
            listed = spell_alleles(calls.records, candidates.alleles, references)
        loci = calls.records["locus"]
        is_written = (loci >= start) & genome.intervals.holds(loci)
        lengths = np.zeros(len(loci), np.int64)
        if anchor_bases is not None:  # for a gVCF
            has_record = (calls.records["allele_count"] > 2) & genome.all_shards.holds(loci)
            is_written &= has_record
            lengths[has_record] = listed.table["ends"][has_record, FIRST_ALLELE]
            codes = np.minimum(calls.records["alleles"][:, :MAX_ALLELES], MAX_ALLELES - 1)
            listed.table["alleles"] = anchor_bases[calls.records["site"][:, None], codes]
        elif not genome.panel:
            is_written &= (calls.genotypes > 0).any(axis=(1, 2))
        written = calls._replace(listed=listed).take(np.flatnonzero(is_written))
        return Indels(written, *deleted, runs(loci, lengths))

    def _cover(self, batch: ReadBatch, anchors: Integers) -> Table:
        options = self._options
        return reads_over(batch, anchors, self._samples, options.max_depth, options.seed)

    def _from_gaps(self, gaps: Table, batch: ReadBatch) -> Candidates | None:
        if len(gaps) == 0:
            return None
        anchors, sites = np.unique(gaps["anchor"], return_inverse=True)
        cells = sites * self._samples + batch.reads["sample"][gaps["read"]]
        # A gVCF needs one place for <NON_REF>.
        most = MAX_ALLELES - 2 if self._options.gvcf else MAX_ALLELES - 1
        return merge_gaps(gaps, cells, self._cover(batch, anchors), self._least_share, most)


def indel_table(candidates: Candidates) -> Table:
    """A Table of SITE, in which the candidates' alleles stand for bases."""
    table = site_table(candidates.anchors, np.full(len(candidates.anchors), A, np.uint8))
    table["allowed"] = (1 << candidates.counts) - 1
    return table


def _as_snps(listed: KnownAlleles) -> KnownAlleles:
    table = listed.table.copy()
    table["alleles"], table["is_snp"] = np.arange(MAX_ALLELES), True
    return listed._replace(table=table)


def _deleted_bases(calls: Calls, alleles: Table) -> tuple[Integers, Integers]:
    rows, samples, places = np.nonzero(calls.genotypes > 0)
    records = calls.records[rows]
    codes = records["alleles"][np.arange(len(rows)), calls.genotypes[rows, samples, places]]
    called = alleles[records["site"], codes]
    lengths = np.maximum(called["replaced"] - called["length"], 0).astype(np.int64)
    return runs(records["locus"] + 1, lengths), samples.repeat(lengths)


def _anchor_bases(
    batch: ReadBatch, cover: Table, likelihoods: Floats, counts: Integers
) -> Integers:
    """Shape (sites, alleles): the base that most reads of each allele have at the anchor.

    There is one sample, so a cell is a site.
    """
    is_allele = np.arange(MAX_ALLELES) < counts[cover["cell"], None]
    best = np.where(is_allele, likelihoods, -np.inf).argmax(axis=1)
    bases = batch.bases[batch.reads["first_base"][cover["read"]] + cover["base"]]
    votes = np.zeros((len(counts), MAX_ALLELES, N + 1), np.int64)
    np.add.at(votes, (cover["cell"], best, bases), 1)
    return np.where(votes.any(axis=2), votes.argmax(axis=2), N)


def without_deleted(sites: Sites, indels: Indels) -> None:
    """Lower in place a sample's ploidy at each site that a called deletion takes from it."""
    loci = sites.table["locus"].copy()
    firsts, lasts = (loci.searchsorted(indels.deleted_loci, side) for side in ("left", "right"))
    for step in range(int((lasts - firsts).max(initial=0))):  # a list may hold a locus twice
        has_site = firsts + step < lasts
        np.add.at(
            sites.samples["deleted"], (firsts[has_site] + step, indels.deleted_samples[has_site]), 1
        )
    np.minimum(sites.samples["deleted"], sites.samples["ploidy"], out=sites.samples["deleted"])
    sites.samples["ploidy"] -= sites.samples["deleted"]


def spell_alleles(records: Table, alleles: Table, references: Bytes) -> KnownAlleles:
    """The REF and ALT text of indel records, once it is known which alleles they keep.

    REF is just as long as the longest deletion needs, so the records are normalised.
    """
    listed = KnownAlleles(
        np.zeros(len(records), KNOWN_ALLELES), np.empty(len(records) * 10 * (MAX_GAP + 2), np.uint8)
    )
    _spell(records, alleles, references, listed)
    return listed


@kernel
def _spell(records: Table, alleles: Table, references: Bytes, listed: KnownAlleles) -> None:
    at = 0
    for row in range(len(records)):
        record, out = records[row], listed.table[row]
        own, reference = alleles[record.site], references[record.site, BEFORE:]
        longest = 1
        for code in record.alleles[1 : record.allele_count]:
            longest = longest if code == NON_REF else max(longest, own[code].replaced)
        out.at = at
        at = _put_bases(listed.text, at, reference[:longest])
        out.ends[FIRST_ALLELE] = at - out.at
        for index in range(1, record.allele_count):
            at = put_byte(listed.text, at, COMMA) if index > 1 else at
            if record.alleles[index] == NON_REF:
                at = put_bytes(listed.text, at, NON_REF_TEXT)
            else:
                allele = own[record.alleles[index]]
                at = _put_bases(listed.text, at, allele.bases[: allele.length])
                at = _put_bases(listed.text, at, reference[allele.replaced : longest])
        out.ends[OTHER_ALLELES] = at - out.at


@inline
def _put_bases(text: Bytes, at: int, bases: Bytes) -> int:
    for base in bases:
        at = put_byte(text, at, LETTERS[base])
    return at
