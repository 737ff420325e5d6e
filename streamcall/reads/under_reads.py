"""The reference base under each base of some reads, and how far each read is from it."""

import numpy as np

from streamcall.genome.reference import Reference
from streamcall.genome.runs import RUN
from streamcall.jit import inline, kernel
from streamcall.jit.vector_memory import load_inside, store_inside
from streamcall.jit.vectors import WIDTH, convert, steps, where
from streamcall.reads.batch import ReadBatch
from streamcall.reads.formats.decode import SAME_AS_REFERENCE
from streamcall.reads.formats.records import (
    ALIGNED,
    DELETION,
    HARD_CLIP,
    INSERTION,
    ON_READ,
    ON_REFERENCE,
    SOFT_CLIP,
    Fault,
    Records,
)
from streamcall.support.arrays import Bytes, Integers, Row, Table
from streamcall.support.dna import TRANSITION, C, G, N

_NOT_YET = np.empty(0, np.uint8)


def with_reference(batch: ReadBatch, reference: Reference | None) -> ReadBatch:
    """The batch with its ``md_bases`` filled in. Without a reference, they already are."""
    if reference is None:
        return batch
    runs, bases = np.empty(len(batch.cigars), RUN), np.full(len(batch.bases), N, np.uint8)
    count = _walk(batch, runs, _NOT_YET, bases)
    _walk(batch, runs, reference.bases_in(runs[:count]), bases)
    return batch._replace(md_bases=bases)


def fill_equals(
    batch: ReadBatch, reference: Reference | None, records: Records, rows: Integers
) -> ReadBatch:
    """Put the reference's base for each ``=`` of a batch that was decoded from these rows.

    Returns it as ``with_reference`` does.
    """
    is_equals = batch.bases == SAME_AS_REFERENCE
    if reference is None:
        read = batch.reads["first_base"].searchsorted(np.argmax(is_equals), "right") - 1
        records.check(rows[read], Fault.EQUALS)
    batch = with_reference(batch, reference)
    np.copyto(batch.bases, batch.md_bases, where=is_equals)
    return batch


@kernel
def _walk(batch: ReadBatch, runs: Table, found: Bytes, bases: Bytes) -> int:
    """List the runs of aligned loci, or copy what was ``found`` there. Returns how many."""
    count = first_site = start = end = 0  # the last three are of the latest run
    for read in batch.reads:
        base, locus = read.first_base, read.start
        for operation in batch.cigars[read.first_cigar : read.first_cigar + read.cigar_count]:
            code, length = operation & 15, np.int64(operation >> 4)
            stop = min(locus + length, read.end)
            if ALIGNED >> code & 1 and locus < stop:
                if count == 0 or not start <= locus <= end:
                    count, first_site, start, end = count + 1, first_site + end - start, locus, stop
                run, end = runs[count - 1], max(stop, end)
                run.start, run.end, run.first_site = start, end, first_site
                if len(found):
                    _copy(found, first_site + locus - start, bases, base, stop - locus)
            base += length * (ON_READ >> code & 1)
            locus += length * (ON_REFERENCE >> code & 1)
    return count


@inline
def _copy(source: Bytes, first: int, target: Bytes, at: int, count: int) -> None:
    for step in range(0, count, WIDTH):
        is_own = convert(steps(), np.int8) < min(count - step, WIDTH)
        own, old = load_inside(source, first + step), load_inside(target, at + step)
        store_inside(target, at + step, where(is_own, own, old))


@inline
def is_mismatch(batch: ReadBatch, base: int) -> bool:
    """Whether a base differs from the batch's ``md_bases``. An N on either side does not."""
    seen, known = batch.bases[base], batch.md_bases[base]
    return (seen != known) & (seen != N) & (known != N)


@inline
def is_deaminated(seen: int, known: int) -> bool:
    """Whether the base seen is a T for the reference's C, or an A for its G."""
    return (seen == known ^ TRANSITION) & ((known == C) | (known == G))


@inline
def edit_distance(batch: ReadBatch, read: Row) -> int:
    """A read's mismatches, and inserted and deleted bases. The batch needs its ``md_bases``."""
    edits = 0
    for base in range(read.first_base, read.first_base + read.length):
        edits += is_mismatch(batch, base)
    for operation in batch.cigars[read.first_cigar : read.first_cigar + read.cigar_count]:
        edits += np.int64(operation >> 4) * (
            (1 << INSERTION | 1 << DELETION) >> (operation & 15) & 1
        )
    return edits


@inline
def clips_of(batch: ReadBatch, read: Row, kinds: int = 1 << SOFT_CLIP) -> tuple[int, int]:
    """The clipped bases on the left and on the right. ``kinds`` has a bit for each that counts."""
    left = right = 0
    started = False
    for operation in batch.cigars[read.first_cigar : read.first_cigar + read.cigar_count]:
        code = operation & 15
        length = np.int64(operation >> 4) * (kinds >> code & 1)
        started |= (1 << SOFT_CLIP | 1 << HARD_CLIP) >> code & 1 == 0
        left, right = left + length * (not started), right + length * started
    return left, right
