"""Candidate indels: the gaps in reads' CIGARs, left-aligned and merged; or those of a site list.

Each allele starts at its site's anchor: the base before the gap. Callers take a site's up to four
alleles for the bases A, C, G and T, with the reference's first.
"""

from typing import NamedTuple

import numpy as np

from streamcall.genome.fasta_index import BASE_OF_LETTER
from streamcall.genome.panel.sites import FIRST_ALLELE, OTHER_ALLELES, KnownAlleles, field_span
from streamcall.genome.reference import Reference
from streamcall.jit import inline, kernel
from streamcall.reads.batch import ReadBatch
from streamcall.reads.formats.records import DELETION, INSERTION, ON_READ, ON_REFERENCE
from streamcall.support.arrays import Bytes, Flags, Integers, Row, Table, columns
from streamcall.support.dna import N
from streamcall.support.formatting import COMMA
from streamcall.support.hashing import mix
from streamcall.support.parsing import find_byte

MAX_GAP = 50
MAX_ALLELES = 4
BEFORE, AFTER = 96, 288  # reference bases that are fetched around an anchor

ALLELE = columns(
    replaced=np.int32,  # reference bases, from the anchor on
    length=np.int32,
    bases=(np.uint8, MAX_GAP + 1),  # that stand in their place
)

GAP = columns(anchor=np.int64, key=np.int64, read=np.int32, allele=ALLELE)


class Candidates(NamedTuple):
    """The indel sites to be scored, with their alleles."""

    anchors: Integers  # (sites,) ascending
    alleles: Table  # (sites, MAX_ALLELES) of ALLELE; the first replaces nothing
    counts: Integers  # (sites,) of alleles


def surroundings(reference: Reference, anchors: Integers) -> Bytes:
    """The reference around each anchor, which is at BEFORE. Shape (anchors, BEFORE + AFTER)."""
    loci = anchors[:, None] + np.arange(-BEFORE, AFTER)
    return reference.bases_at(loci.ravel()).reshape(loci.shape)


def find_gaps(batch: ReadBatch, reference: Reference, start: int, end: int) -> Table:
    """The reads' gaps with a left-aligned anchor between these loci: a Table of GAP, sorted."""
    codes = batch.cigars & 15
    gaps = np.zeros(np.count_nonzero((codes == INSERTION) | (codes == DELETION)), GAP)
    gaps = gaps[: _collect(batch, start, end + BEFORE, gaps)] if len(gaps) else gaps
    if len(gaps) == 0:
        return gaps
    is_usable = np.empty(len(gaps), bool)
    _left_align(gaps, surroundings(reference, gaps["anchor"]), is_usable)
    gaps = gaps[is_usable & (start <= gaps["anchor"]) & (gaps["anchor"] < end)]
    return gaps[np.argsort(gaps["anchor"], kind="stable")]


@kernel
def _collect(batch: ReadBatch, start: int, end: int, gaps: Table) -> int:
    count = 0
    for row in range(len(batch.reads)):
        read = batch.reads[row]
        base, locus = read.first_base, read.start
        for operation in batch.cigars[read.first_cigar : read.first_cigar + read.cigar_count]:
            code, length = operation & 15, np.int64(operation >> 4)
            inserted, deleted = length * (code == INSERTION), length * (code == DELETION)
            inside = max(read.start, start) < locus <= end and locus + deleted < read.end
            if inside and 0 < inserted + deleted <= MAX_GAP:
                gap = gaps[count]
                gap.anchor, gap.read = locus - 1, row
                gap.allele.replaced, gap.allele.length = 1 + deleted, 1 + inserted
                for step in range(inserted):
                    gap.allele.bases[1 + step] = batch.bases[base + step]
                count += 1
            base += length * (ON_READ >> code & 1)
            locus += length * (ON_REFERENCE >> code & 1)
    return count


@kernel
def _left_align(gaps: Table, references: Bytes, is_usable: Flags) -> None:
    """Move each gap as far left as it can go.

    A gap with an unknown base, or in a repeat that runs out of the window, is not usable.
    """
    for index in range(len(gaps)):
        gap, reference = gaps[index], references[index]
        allele, at = gap.allele, BEFORE
        deleted, inserted = allele.replaced - 1, allele.length - 1
        while at > 0 and reference[at] == (
            allele.bases[inserted] if inserted else reference[at + deleted]
        ):
            allele.bases[0] = reference[at]
            for step in range(inserted, 0, -1):
                allele.bases[step] = allele.bases[step - 1]
            at -= 1
        gap.anchor -= BEFORE - at
        allele.bases[0] = reference[at]
        highest, gap.key = 0, deleted
        for step in range(allele.length):
            highest, gap.key = (
                max(highest, allele.bases[step]),
                mix(gap.key, int(np.int64(allele.bases[step]))),
            )
        for step in range(allele.replaced):
            highest = max(highest, reference[at + step])
        is_usable[index] = at > 0 and highest < N


def merge_gaps(
    gaps: Table, gap_cells: Integers, cover: Table, least_share: float, most: int
) -> Candidates:
    """At each anchor, the ``most`` commonest alleles in ``least_share`` of some sample's reads.

    ``gap_cells`` is each gap's cell in ``cover``, whose sites are the gaps' distinct anchors.
    """
    cells = cover["cell"].copy()
    reads = max(int(gaps["read"].max()), int(cover["read"].max(initial=0))) + 1
    is_chosen = np.isin(gap_cells * reads + gaps["read"], cells * reads + cover["read"])
    gaps, own_cells = gaps[is_chosen], gap_cells[is_chosen]
    depths = cells.searchsorted(own_cells, "right") - cells.searchsorted(own_cells)
    in_sample = copies_of(own_cells, gaps["key"])
    overall = copies_of(gaps["anchor"], gaps["key"])
    order = np.lexsort([gaps["key"], -overall, gaps["anchor"]])
    gaps = gaps[order[(in_sample >= least_share * depths)[order]]]
    gaps = gaps[np.diff([gaps["anchor"], gaps["key"]], prepend=-1).any(axis=0)]
    anchors, firsts, sites = np.unique(gaps["anchor"], return_index=True, return_inverse=True)
    places = np.arange(len(gaps)) - firsts[sites] + 1
    alleles = np.zeros((len(anchors), MAX_ALLELES), ALLELE)
    alleles[sites[places <= most], places[places <= most]] = gaps["allele"][places <= most]
    return Candidates(
        anchors, alleles, np.minimum(np.bincount(sites, minlength=len(anchors)), most) + 1
    )


def copies_of(first: Integers, second: Integers) -> Integers:
    """How often each pair of values occurs."""
    order = np.lexsort([second, first])
    groups = np.cumsum(np.diff([first[order], second[order]], prepend=-1).any(axis=0))
    copies = np.empty(len(order), np.int64)
    copies[order] = np.bincount(groups)[groups]
    return copies


def listed_candidates(listed: KnownAlleles) -> Candidates:
    """The candidates that a site list gives. Its sites must all be ``is_indel``."""
    alleles = np.zeros((len(listed.table), MAX_ALLELES), ALLELE)
    _read_listed(listed, alleles)
    return Candidates(
        listed.table["locus"].copy(), alleles, listed.table["allele_count"].astype(np.int64)
    )


@kernel
def _read_listed(listed: KnownAlleles, alleles: Table) -> None:
    for index in range(len(listed.table)):
        first, last = field_span(listed.table[index], FIRST_ALLELE)
        at, end = field_span(listed.table[index], OTHER_ALLELES)
        for allele in alleles[index, 1 : listed.table[index].allele_count]:
            stop = find_byte(listed.text, COMMA, at, end)
            _set_allele(allele, listed.text[first:last], listed.text[at:stop])
            at = stop + 1


@inline
def _set_allele(allele: Row, reference: Bytes, letters: Bytes) -> None:
    """Leave out the end that it shares with REF, as it does beside a longer deletion."""
    replaced, length = len(reference), len(letters)
    while min(replaced, length) > 1 and reference[replaced - 1] == letters[length - 1]:
        replaced, length = replaced - 1, length - 1
    allele.replaced, allele.length = replaced, length
    for step in range(length):
        allele.bases[step] = BASE_OF_LETTER[letters[step]]
