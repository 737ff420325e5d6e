"""PMDS: how much likelier a read is with damage than without, as a natural log.

Reads from present-day contamination have no damage, so they score low.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from streamcall.config.options import Options
from streamcall.errors import InputError
from streamcall.genome.genome import Genome
from streamcall.jit import inline, kernel
from streamcall.likelihood.base_likelihood import ByBase
from streamcall.likelihood.molecules import with_damage, without_damage
from streamcall.likelihood.tables import TableBuilder, Tables
from streamcall.model.error_models import UNDAMAGED, ErrorModels
from streamcall.pileup.context import context_at
from streamcall.pileup.observations import (
    CPG_SHIFT,
    MASKED,
    UNUSABLE,
    BaseFilters,
    base_call_of,
    pack,
)
from streamcall.reads.batch import ReadBatch, take
from streamcall.reads.filters import ReadStatus
from streamcall.reads.reader import Reader
from streamcall.reads.under_reads import with_reference
from streamcall.support.arrays import Flags, Floats, Integers, Table
from streamcall.support.dna import N
from streamcall.support.threads import Workers

POLYMORPHISM = 0.001


def filter_by_damage(
    batches: Iterator[ReadBatch],
    models: Sequence[ErrorModels],
    reader: Reader,
    genome: Genome,
    options: Options,
    workers: Workers,
) -> Iterator[ReadBatch]:
    """Keep the reads within --min-pmds and --max-pmds, and count the others in the reader."""
    lacks_damage = np.array([one.damage is UNDAMAGED for one in models])
    least = -math.inf if options.min_pmds is None else options.min_pmds
    most = math.inf if options.max_pmds is None else options.max_pmds

    def keep(job: tuple[ReadBatch, Tables]) -> tuple[ReadBatch, Table]:
        batch, tables = job
        samples = batch.reads["sample"]  # one without reads needs no model
        if len(lacking := samples[lacks_damage[samples]]):
            problem = "too few reads to learn damage for PMDS; give --profile double-stranded"
            if not options.learns:
                problem = f"PMDS needs damage, and {options.profile} holds none; give another file"
            raise InputError(f"{reader.samples[lacking[0]]}: {problem}")
        scores = damage_scores(batch, tables, genome, options.min_baseq)
        is_kept = (least <= scores) & (scores <= most)
        return take(batch, np.flatnonzero(is_kept)), batch.reads[["start", "end"]][~is_kept]

    builder = TableBuilder(models)
    jobs = ((batch, builder.covering(reader.read_groups)) for batch in batches)
    for kept, others in workers.map(keep, jobs):
        removed = len(others)
        if reader.shard_counts:
            reader.shard_counts.remove(others, ReadStatus.DAMAGE_SCORE)
        reader.filter_counts[[ReadStatus.USED, ReadStatus.DAMAGE_SCORE]] += -removed, removed
        if len(kept.reads):
            yield kept


def damage_scores(batch: ReadBatch, tables: Tables, genome: Genome, min_quality: int) -> Floats:
    """Each read's PMDS; shape (reads,). Trimmed ends count: they are where the damage is."""
    scores = np.zeros(len(batch.reads))
    scratch = np.empty(batch.reads["length"].max(), np.int64)
    is_nuclear = ~genome.organelles.hold(batch.reads["start"])
    batch, filters = with_reference(batch, genome.reference), BaseFilters(min_quality, 0, 0)
    _score(batch, tables, filters, is_nuclear, scratch, scores)
    return scores


@kernel
def _score(
    batch: ReadBatch,
    tables: Tables,
    filters: BaseFilters,
    is_nuclear: Flags,
    scratch: Integers,
    scores: Floats,
) -> None:
    for row in range(len(batch.reads)):
        read = batch.reads[row]
        pack(batch, read, 0, filters, scratch[: read.length])
        for step in range(read.length):
            observation, reference = scratch[step], batch.md_bases[read.first_base + step]
            if observation != UNUSABLE and not observation & MASKED and reference != N:
                context = context_at(batch.md_bases, read.first_base + step) * is_nuclear[row]
                base_call = base_call_of(observation | context << CPG_SHIFT)
                undamaged = without_damage(tables, base_call)
                damaged = with_damage(tables, base_call, undamaged)
                scores[row] += math.log(_mean(damaged, reference) / _mean(undamaged, reference))


@inline
def _mean(values: ByBase, reference: int) -> float:
    others = values[0] + values[1] + values[2] + values[3] - values[reference]
    return (1 - POLYMORPHISM) * values[reference] + POLYMORPHISM / 3 * others
