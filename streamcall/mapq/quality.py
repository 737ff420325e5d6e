"""MAQ's type-2 and type-3 qualities (Li, Ruan and Durbin 2008, supplement, sections 2.4 and 2.5).

Type 2 is the error that the aligner never saw the true place; type 3, that it saw it and chose
another. Likelihoods are the caller's own, damage included, so only their ratios have meaning.
"""

import math
from typing import NamedTuple

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.likelihood.molecules import with_damage, without_damage
from streamcall.likelihood.rates import damage_rates, error_odds
from streamcall.likelihood.tables import Tables
from streamcall.mapq.hits import Hits
from streamcall.pileup.observations import UNUSABLE, BaseFilters, base_call_of, pack
from streamcall.reads.batch import ReadBatch
from streamcall.reads.formats.records import ABSENT, DELETION, INSERTION, REVERSE
from streamcall.support.arrays import Bytes, Floats, Integers, Row, Table
from streamcall.support.dna import COMPLEMENT, TRANSITION, N
from streamcall.support.parsing import byte_at

MAX_MAPQ = 60
_SEED, _SEED_MISMATCHES = 28, 3  # MAQ may miss a hit with that many in its seed
# p1 for 0 to 3 further mismatches, as qualities. The paper stops at 2, so that value extends.
_NO_RIVAL_QUALITY = -10 * np.log10([0.2, 0.05, 0.03, 0.03])
# MAQ's single-end hits have no gaps. These are round figures for short indels.
_LOG_GAP_OPEN, _LOG_GAP_EXTEND = math.log(1e-4), math.log(0.1)
_NEGLIGIBLE = 1e-30


class _Placed(NamedTuple):
    """One read where the aligner put it. Each array has an entry per base."""

    bases: Bytes
    reference: Bytes
    observations: Integers
    likelihoods: Floats  # (bases, 5) by reference base; for N, the mean of the four
    cigar: Integers
    strand: int


def mapping_qualities(batch: ReadBatch, lines: Table, hits: Hits, tables: Tables) -> Bytes:
    """Each read's new MAPQ, from its own place and its other hits."""
    longest = batch.reads["length"].max()
    qualities = np.empty(len(batch.reads), np.uint8)
    scratch = np.empty(longest, np.int64), np.empty((longest, N + 1))
    _score(batch, lines, hits, tables, scratch, qualities)
    return qualities


@kernel
def _score(
    batch: ReadBatch,
    lines: Table,
    hits: Hits,
    tables: Tables,
    scratch: tuple[Integers, Floats],
    qualities: Bytes,
) -> None:
    for index in range(len(batch.reads)):
        read = batch.reads[index]
        first, last = read.first_base, read.first_base + read.length
        placed = _Placed(
            batch.bases[first:last],
            batch.md_bases[first:last],
            scratch[0][: read.length],
            scratch[1][: read.length],
            batch.cigars[read.first_cigar : read.first_cigar + read.cigar_count],
            read.flag & REVERSE,
        )
        pack(batch, read, 0, BaseFilters(1, 0, 0), placed.observations)
        _fill_likelihoods(placed, tables)
        listed = hits.table[hits.starts[index] : hits.starts[index + 1]]
        quality = min(_type_2(placed, tables), _type_3(placed, lines[index], listed, hits))
        qualities[index] = int(min(max(quality, 0.0), MAX_MAPQ) + 0.5)


@inline
def _fill_likelihoods(placed: _Placed, tables: Tables) -> None:
    for step in range(len(placed.bases)):
        observation = placed.observations[step]
        if observation == UNUSABLE:
            for base in range(N + 1):
                placed.likelihoods[step, base] = 1.0
            continue
        base_call = base_call_of(observation)
        values = with_damage(tables, base_call, without_damage(tables, base_call))
        for base in range(N):
            placed.likelihoods[step, base] = max(values[base], _NEGLIGIBLE)
        placed.likelihoods[step, N] = (values[0] + values[1] + values[2] + values[3]) / 4


@inline
def _type_2(placed: _Placed, tables: Tables) -> float:
    size = min(len(placed.bases), _SEED)
    first = len(placed.bases) - size if placed.strand else 0
    mismatches = float(_gaps(placed.cigar)[0])
    total_quality = 0.0
    for step in range(first, first + size):
        if placed.observations[step] != UNUSABLE:
            odds = error_odds(tables, base_call_of(placed.observations[step]))
            total_quality += 10 * math.log10(1 + 1 / odds)
        if _is_mismatch(placed, step):
            mismatches += _not_from_damage(placed, step, tables)
    spare = max(_SEED_MISMATCHES - mismatches, 0.0)
    below = min(int(spare), _SEED_MISMATCHES - 1)
    low, high = _NO_RIVAL_QUALITY[below], _NO_RIVAL_QUALITY[below + 1]
    return 4 + spare * (total_quality / size - 14) + low + (spare - below) * (high - low)


@inline
def _not_from_damage(placed: _Placed, step: int, tables: Tables) -> float:
    """The chance that this mismatch took a sequencing error."""
    observation, reference = placed.observations[step], placed.reference[step]
    if observation == UNUSABLE or placed.bases[step] != reference ^ TRANSITION:
        return 1.0
    intact = 1.0 - damage_rates(tables, base_call_of(observation))[reference]
    misread = without_damage(tables, base_call_of(observation))[reference]
    return intact * misread / placed.likelihoods[step, reference]


@inline
def _type_3(placed: _Placed, line: Row, listed: Table, hits: Hits) -> float:
    edits = _gaps(placed.cigar)[1]
    for step in range(len(placed.bases)):
        edits += _is_mismatch(placed, step)
    per_edit = _ratio_per_edit(placed)
    rivals = 0.0  # the other hits' likelihoods over this one's
    equal = line.best - 1
    for hit in listed:
        if hit.first_base == ABSENT:
            rivals += per_edit ** float(hit.edits - edits)
        else:
            rivals += _exact_ratio(placed, hit, hits)
        equal -= hit.edits <= edits
    # bwa lists no hits when there are many, and looks just one edit past the best.
    unlisted = max(line.best - 1 + line.suboptimal - len(listed), 0)
    equal = min(max(equal, 0), unlisted)
    rivals += equal + (unlisted - equal) * per_edit
    return 10 * math.log10(1 + 1 / max(rivals, _NEGLIGIBLE))


@inline
def _ratio_per_edit(placed: _Placed) -> float:
    """The mean likelihood ratio of a place that differs at one of the bases that match here."""
    total, count = 0.0, 0
    for step in range(len(placed.bases)):
        base = placed.bases[step]
        if placed.observations[step] != UNUSABLE and base == placed.reference[step]:
            for other in range(N):
                if other != base:
                    total += placed.likelihoods[step, other] / placed.likelihoods[step, base]
            count += 3
    return total / count if count else 1.0


@inline
def _exact_ratio(placed: _Placed, hit: Row, hits: Hits) -> float:
    cigar = hits.cigars[hit.first_cigar : hit.first_cigar + hit.cigar_count]
    log_ratio = _log_gap_prior(cigar) - _log_gap_prior(placed.cigar)
    is_turned = hit.flag & REVERSE != placed.strand
    for step in range(hit.length):
        offset = hit.length - 1 - step if is_turned else step
        here, there = placed.reference[step], byte_at(hits.bases, hit.first_base + offset)
        if is_turned and there != N:
            there ^= COMPLEMENT
        if there != here:
            log_ratio += math.log(placed.likelihoods[step, there] / placed.likelihoods[step, here])
    return math.exp(log_ratio)


@inline
def _is_mismatch(placed: _Placed, step: int) -> bool:
    return bool(placed.reference[step] != N and placed.reference[step] != placed.bases[step])


@inline
def _gaps(cigar: Integers) -> tuple[int, int]:
    """How many there are, and their bases."""
    count = bases = 0
    for operation in cigar:
        if operation & 15 in (INSERTION, DELETION):
            count += 1
            bases += int(np.int64(operation >> 4))
    return count, bases


@inline
def _log_gap_prior(cigar: Integers) -> float:
    count, bases = _gaps(cigar)
    return count * _LOG_GAP_OPEN + (bases - count) * _LOG_GAP_EXTEND
