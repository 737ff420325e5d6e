"""ReadBatch: a few thousand filtered reads as flat arrays. SAM, BAM and CRAM all end here."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from streamcall.jit import inline, kernel
from streamcall.support.arrays import Bytes, Integers, Table, columns, join_tables
from streamcall.support.dna import N

READ = columns(
    start=np.int64,  # locus of the first aligned base
    end=np.int64,  # locus after the last
    molecule=np.int64,  # a hash of name and read group, which mates share
    first_base=np.int32,
    length=np.int32,  # bases, soft clips included
    first_cigar=np.int32,
    cigar_count=np.int32,
    left_end=np.int32,  # where the molecule's two end bases lie, as indexes into this read's bases;
    right_end=np.int32,  # the far end of a pair lies outside the read
    mate_end=np.int32,  # the position of the mate's 5' end; only with --remove-duplicates
    read_group=np.uint16,
    sample=np.uint16,
    source=np.uint16,  # which input
    flag=np.uint16,
    mapq=np.uint8,
    status=np.uint8,  # a ReadStatus; always USED once duplicates are removed
    may_overlap_mate=np.bool_,
)


class ReadBatch(NamedTuple):
    """Reads in order of their start, and their bases likewise, with an N around each read's."""

    reads: Table  # (reads,) of READ
    cigars: Integers  # (operations,)
    bases: Bytes  # (bases,)
    qualities: Bytes  # (bases,)
    md_bases: Bytes  # (bases,) the reference under each base, N if unaligned; or (0,)


def empty_batch(reads: int, cigars: int, bases: int, *, with_md: bool) -> ReadBatch:
    """A batch with room for this many reads, CIGAR operations and bases."""
    size = bases + reads + 1
    batch = ReadBatch(
        np.empty(reads, READ),
        np.empty(cigars, np.uint32),
        np.empty(size, np.uint8),
        np.empty(size, np.uint8),
        np.full(size if with_md else 0, N, np.uint8),
    )
    batch.bases[0] = N
    return batch


@kernel
def sizes_of(reads: Table, rows: Integers) -> tuple[int, int]:
    """How many CIGAR operations and how many bases these rows of reads or records have."""
    cigars = bases = 0
    for row in rows:
        cigars += reads[row].cigar_count
        bases += reads[row].length
    return cigars, bases


def take(batch: ReadBatch, rows: Integers) -> ReadBatch:
    """A compact copy of some reads."""
    cigars, bases = sizes_of(batch.reads, rows)
    taken = empty_batch(len(rows), cigars, bases, with_md=len(batch.md_bases) > 0)
    _copy_reads(batch, rows, taken)
    return taken


def in_groups(batches: Iterable[ReadBatch], least: Callable[[], int]) -> Iterator[list[ReadBatch]]:
    """Gather batches into lists of at least ``least()`` bases.

    A list ends sooner if the reads go back to an earlier contig.
    """
    waiting: list[ReadBatch] = []
    bases = 0
    for batch in batches:
        if waiting and batch.reads["start"][0] < waiting[-1].reads["start"][-1]:
            yield waiting
            waiting, bases = [], 0
        waiting.append(batch)
        bases += len(batch.bases)
        if bases >= least():
            yield waiting
            waiting, bases = [], 0
    if waiting:
        yield waiting


def join(*batches: ReadBatch) -> ReadBatch:
    """One batch with the reads of all, in their order."""
    if len(batches) == 1:
        return batches[0]
    reads = join_tables(*(batch.reads for batch in batches))
    row = base = cigar = 0
    for batch in batches:
        if base:
            _move_on(reads[row : row + len(batch.reads)], base, cigar)
        row += len(batch.reads)
        base, cigar = base + len(batch.bases), cigar + len(batch.cigars)
    arrays: Iterable[Any] = zip(*(batch[1:] for batch in batches), strict=True)
    return ReadBatch(reads, *map(np.concatenate, arrays))


@kernel
def _move_on(reads: Table, bases: int, cigars: int) -> None:
    for read in reads:
        read.first_base += bases
        read.first_cigar += cigars


@kernel
def _copy_reads(batch: ReadBatch, rows: Integers, taken: ReadBatch) -> None:
    base, cigar = 1, 0
    for index in range(len(rows)):
        read = batch.reads[rows[index]]
        _copy(batch.cigars[read.first_cigar :], taken.cigars[cigar:], read.cigar_count)
        _copy(batch.bases[read.first_base :], taken.bases[base:], read.length + 1)
        _copy(batch.qualities[read.first_base :], taken.qualities[base:], read.length)
        if len(batch.md_bases):
            _copy(batch.md_bases[read.first_base :], taken.md_bases[base:], read.length)
        taken.reads[index] = read
        taken.reads[index].first_base, taken.reads[index].first_cigar = base, cigar
        base += read.length + 1
        cigar += read.cigar_count


@inline
def _copy(source: Integers, target: Integers, count: int) -> None:
    for index in range(count):
        target[index] = source[index]
