"""Leave out each base whose read the mapper would have kept with only one of the two alleles.

A read with the other allele has one more mismatch. If that takes it over the mapper's limit, only
its twin with the reference allele is in the file. Leaving the twin out too restores the balance.
Likewise a local aligner clips a mismatch near a read's end, and keeps a match there.
"""

from typing import NamedTuple

import numpy as np

from streamcall.genome.genome import Genome
from streamcall.jit import inline, kernel
from streamcall.reads.batch import ReadBatch
from streamcall.reads.formats.records import ALIGNED, ON_READ, ON_REFERENCE
from streamcall.reads.under_reads import clips_of, edit_distance, is_mismatch, with_reference
from streamcall.support.arrays import Bytes, Integers, Row

NONE_BIASED = np.empty(0, np.uint8)
# A read's other listed sites may have the other allele on just the haplotype that has it here. So
# they count as mismatches whatever they show, but only so many, or a dense list would leave none.
_MOST_NEIGHBOURS = 2


class MapperLimits(NamedTuple):
    """Which reads, and which ends of reads, each sample's mapper keeps."""

    edits: Integers  # (samples, read length) the most that a read which is used can have
    blind_ends: Integers  # (samples,) aligned bases at each end among which a mismatch is clipped


def biased_bases(batch: ReadBatch, limits: MapperLimits, genome: Genome) -> Bytes:
    """1 for each base of the batch that the mapper would have kept with one allele only.

    With a list of sites, only those are judged, unless the reads are for imputation too.
    """
    if len(batch.reads) == 0:
        return NONE_BIASED
    batch, is_biased = with_reference(batch, genome.reference), np.zeros(len(batch.bases), np.uint8)
    if len(batch.md_bases) and genome.panel and not genome.haplotypes:
        listed = genome.panel.loci_between(batch.reads["start"][0], batch.reads["end"].max())
        firsts = listed.searchsorted(batch.reads["start"])
        _at_listed_sites(batch, limits, listed, firsts, is_biased)
    elif len(batch.md_bases):
        _at_all_sites(batch, limits, is_biased)
    return is_biased


@kernel
def _at_all_sites(batch: ReadBatch, limits: MapperLimits, is_biased: Bytes) -> None:
    for read in batch.reads:
        spare = _limit(limits, read) - edit_distance(batch, read)
        first, end = _in_sight(batch, read, limits)
        for base in range(read.first_base, read.first_base + read.length):
            would_be_lost = spare < 1 - is_mismatch(batch, base)
            is_biased[base] = would_be_lost or not first <= base < end


@kernel
def _at_listed_sites(
    batch: ReadBatch, limits: MapperLimits, listed: Integers, firsts: Integers, is_biased: Bytes
) -> None:
    """Mark the biased bases on listed sites.

    ``firsts``: (reads,) the first of the ``listed`` loci that each may cover.
    """
    for row in range(len(batch.reads)):
        read = batch.reads[row]
        sites, mismatches = _mark_listed(batch, read, listed[firsts[row] :], is_biased)
        if sites == 0:
            continue
        spare = _limit(limits, read) - (edit_distance(batch, read) - mismatches)
        first, end = _in_sight(batch, read, limits)
        for base in range(read.first_base, read.first_base + read.length):
            if is_biased[base]:
                others = mismatches - is_mismatch(batch, base)
                others = max(others, min(sites - 1, _MOST_NEIGHBOURS))
                is_biased[base] = spare < others + 1 or not first <= base < end


@inline
def _mark_listed(batch: ReadBatch, read: Row, listed: Integers, marks: Bytes) -> tuple[int, int]:
    """Mark a read's bases on listed sites. Returns how many there are, and how many mismatch."""
    base, locus = read.first_base, read.start
    site = count = mismatches = 0
    for operation in batch.cigars[read.first_cigar : read.first_cigar + read.cigar_count]:
        code, length = operation & 15, np.int64(operation >> 4)
        end = min(locus + length * (ON_REFERENCE >> code & 1), read.end)
        while site < len(listed) and listed[site] < end:
            if ALIGNED >> code & 1:
                at = base + listed[site] - locus
                marks[at], count = 1, count + 1
                mismatches += is_mismatch(batch, at)
            site += 1
        base, locus = base + length * (ON_READ >> code & 1), end
    return count, mismatches


@inline
def _limit(limits: MapperLimits, read: Row) -> int:
    return limits.edits[read.sample, min(read.length, limits.edits.shape[1] - 1)]


@inline
def _in_sight(batch: ReadBatch, read: Row, limits: MapperLimits) -> tuple[int, int]:
    """The bases of the batch between the read's blind ends."""
    left, right = clips_of(batch, read)
    blind = limits.blind_ends[read.sample]
    return read.first_base + left + blind, read.first_base + read.length - right - blind
