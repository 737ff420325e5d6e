"""Counts over whole reads, which show what a mapper or a later tool has done to them."""

from typing import NamedTuple

import numpy as np

from streamcall.genome.reference import Reference
from streamcall.jit import inline, kernel
from streamcall.reads.batch import ReadBatch
from streamcall.reads.formats.records import HARD_CLIP, REVERSE, SECOND_MATE, SOFT_CLIP
from streamcall.reads.under_reads import (
    clips_of,
    edit_distance,
    is_deaminated,
    is_mismatch,
    with_reference,
)
from streamcall.support.arrays import Row, Table, columns
from streamcall.support.dna import N

LENGTHS, EDITS, REACH = 257, 16, 24  # the last of each stands for all beyond
_GOOD_QUALITY, _MASKED_QUALITY = 20, 2

_BY_LENGTH = columns(
    reads=(np.int64, EDITS),  # without a gap or a clip, by their mismatches
    top_mapq=(np.uint8, EDITS),  # among those
    bases=np.int64,  # of good quality
    transversions=np.int64,  # among those
)
_AT_END = columns(
    clips=np.int64,  # reads with this many bases clipped; the other columns go by aligned bases
    bases=np.int64,
    masked=np.int64,  # N, or of the lowest qualities
    qualities=np.int64,  # their sum
    deaminated=np.int64,  # C>T and G>A
    deaminated_qualities=np.int64,
    others=np.int64,  # mismatches that damage cannot cause
)
_TOTALS = columns(
    reads=np.int64,
    deaminated_reads=np.int64,  # that have a C>T or a G>A
    deaminations=np.int64,
)


class Survey(NamedTuple):
    """Counts of reads by their length and edits, and of bases near their ends.

    Each table has a first axis for the sample, which ``of_sample`` takes off.
    """

    by_length: Table  # (LENGTHS,)
    ends: Table  # (2, REACH + 1) by the molecule's 5' and 3' end, and the distance from it
    totals: Table

    def of_sample(self, sample_index: int) -> "Survey":
        return Survey(*(part[sample_index] for part in self))

    def add(self, batch: ReadBatch, reference: Reference | None) -> None:
        """Count a batch's reads. A survey of one sample takes all reads as its own."""
        batch = with_reference(batch, reference)
        if len(batch.md_bases):
            _add(batch, self)

    def merge(self, other: "Survey") -> None:
        for own, more in zip(self, other, strict=True):
            for name in own.dtype.names or ():
                combine = np.maximum if name == "top_mapq" else np.add
                combine(own[name], more[name], out=own[name])


def empty_survey(samples: int) -> Survey:
    return Survey(
        np.zeros((samples, LENGTHS), _BY_LENGTH),
        np.zeros((samples, 2, REACH + 1), _AT_END),
        np.zeros(samples, _TOTALS),
    )


@kernel
def _add(batch: ReadBatch, survey: Survey) -> None:
    for read in batch.reads:
        sample = min(read.sample, len(survey.totals) - 1)
        own, totals = survey.by_length[sample, min(read.length, LENGTHS - 1)], survey.totals[sample]
        deaminations = _add_bases(batch, read, own)
        totals.reads += 1
        totals.deaminated_reads += deaminations > 0
        totals.deaminations += deaminations
        clips, soft = clips_of(batch, read, 1 << SOFT_CLIP | 1 << HARD_CLIP), clips_of(batch, read)
        if read.cigar_count == 1:
            edits = min(edit_distance(batch, read), EDITS - 1)
            own.reads[edits] += 1
            own.top_mapq[edits] = max(own.top_mapq[edits], read.mapq)
        first, last = read.first_base + soft[0], read.first_base + read.length - 1 - soft[1]
        left = int((read.flag & REVERSE != 0) != (read.flag & SECOND_MATE != 0))
        survey.ends[sample, left, min(clips[0], REACH)].clips += 1
        survey.ends[sample, 1 - left, min(clips[1], REACH)].clips += 1
        for distance in range(min((last - first + 1) // 2, REACH)):
            _add_at_end(batch, first + distance, survey.ends[sample, left, distance])
            _add_at_end(batch, last - distance, survey.ends[sample, 1 - left, distance])


@inline
def _add_bases(batch: ReadBatch, read: Row, own: Row) -> int:
    """Count a read's good bases and their transversions. Returns its deaminations."""
    good = transversions = deaminations = 0
    for base in range(read.first_base, read.first_base + read.length):
        seen, known = batch.bases[base], batch.md_bases[base]
        is_good = (seen != N) & (known != N) & (batch.qualities[base] >= _GOOD_QUALITY)
        good, transversions = good + is_good, transversions + (is_good & ((seen ^ known) & 1 == 1))
        deaminations += is_deaminated(seen, known)
    own.bases, own.transversions = own.bases + good, own.transversions + transversions
    return deaminations


@inline
def _add_at_end(batch: ReadBatch, base: int, row: Row) -> None:
    seen, known, quality = batch.bases[base], batch.md_bases[base], batch.qualities[base]
    row.bases += 1
    row.masked += (seen == N) | (quality <= _MASKED_QUALITY)
    row.qualities += quality
    if is_mismatch(batch, base):
        looks_damaged = is_deaminated(seen, known)
        row.deaminated += looks_damaged
        row.deaminated_qualities += quality * looks_damaged
        row.others += not looks_damaged
