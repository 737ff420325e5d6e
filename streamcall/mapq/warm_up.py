"""Damage from the mismatches of the first uniquely placed reads.

The caller's learner needs sorted reads that pile up; straight from an aligner they do neither.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from streamcall.jit import kernel
from streamcall.mapq.genome import Genome, placed_reads
from streamcall.mapq.tags import MapqStatus, describe_lines
from streamcall.model.damage import C_TO_T, G_TO_A, REACH, Damage
from streamcall.model.error_models import ErrorModels, for_all
from streamcall.reads.batch import ReadBatch
from streamcall.reads.formats.records import REVERSE, Records
from streamcall.support.arrays import Integers
from streamcall.support.dna import COMPLEMENT, A, C, G, N, T

WARM_UP_BYTES = 32 << 20
FEWEST_READS = 200
TOO_FEW = ErrorModels("none: too few uniquely placed reads to learn from")
_DISTANCES = 16  # from an end; the last stands for all further ones
_MIN_QUALITY = 20
_START, _END = range(2)


def learn_damage(
    pieces: Iterator[Records], genome: Genome
) -> tuple[ErrorModels, Iterator[Records]]:
    """Learn damage from the first reads. Returns the models, and the stream from its start."""
    counts = np.zeros((2, _DISTANCES, N, N), np.int64)  # end, distance, reference, base seen
    held = []
    size = reads = 0
    for records in pieces:
        # The scanner's arrays have room for the worst case, which is too much to hold on to.
        operations = records.table["cigar_count"].sum()
        held.append(
            records._replace(table=records.table.copy(), cigars=records.cigars[:operations].copy())
        )
        lines = describe_lines(records)
        is_unique = (lines["best"] == 1) & (lines["suboptimal"] == 0)
        # Cut at a byte, not after a piece, so that the size of the pieces changes nothing.
        is_early = records.table["name_at"] < WARM_UP_BYTES - size
        if len(
            rows := np.flatnonzero(
                is_unique & is_early & (lines["status"] == MapqStatus.RECOMPUTED)
            )
        ):
            _count(placed_reads(records, rows, genome)[1], counts)
        reads += len(rows)
        if (size := size + len(records.data)) >= WARM_UP_BYTES:
            break
    models = _models(counts, reads) if reads >= FEWEST_READS else TOO_FEW
    return models, itertools.chain(held, pieces)


def _models(counts: Integers, reads: int) -> ErrorModels:
    covered = counts.sum(axis=-1)
    # Errors and true variants make T>C and A>G as often as the reverse; damage does not.
    mirrored = counts[..., T, C].sum() + counts[..., A, G].sum()
    background = mirrored / max(covered[..., [T, A]].sum(), 1)
    rates = np.empty((2, _DISTANCES, 2))
    for change, (before, after) in {C_TO_T: (C, T), G_TO_A: (G, A)}.items():
        rates[..., change] = counts[..., before, after] / (covered[..., before] + 1)
    rates = np.maximum(rates - background, 0)
    curves = rates[:, np.minimum(np.arange(REACH), _DISTANCES - 1)]
    damage = Damage(curves[_START], curves[_END][None], nearer_only=True)
    description = (
        f"learnt from {reads:,} reads: 5' C>T {rates[_START, 0, C_TO_T]:.1%}, "
        f"3' C>T {rates[_END, 0, C_TO_T]:.1%}, 3' G>A {rates[_END, 0, G_TO_A]:.1%}"
    )
    return ErrorModels(description, for_all("the warm-up", damage))


@kernel
def _count(batch: ReadBatch, counts: Integers) -> None:
    """Count bases as they were sequenced, at the nearer end of the read."""
    for read in batch.reads:
        turn = COMPLEMENT if read.flag & REVERSE else 0
        for step in range(read.left_end, read.right_end + 1):
            at = read.first_base + step
            reference, base = batch.md_bases[at], batch.bases[at]
            if reference != N and base != N and batch.qualities[at] >= _MIN_QUALITY:
                left, right = step - read.left_end, read.right_end - step
                cycle, to_end = (right, left) if turn else (left, right)
                distance = min(cycle, to_end, _DISTANCES - 1)
                counts[
                    _END if to_end < cycle else _START, distance, reference ^ turn, base ^ turn
                ] += 1
