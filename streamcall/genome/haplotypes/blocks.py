"""From the jobs of VCF and BCF files to packed blocks, whose bounds depend on the rows alone."""

import itertools
import operator
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from streamcall.errors import InputError, warn
from streamcall.genome.haplotypes.packed import Block, Contig, encode
from streamcall.genome.haplotypes.rows import COMMON, Rows, join_rows, text_sizes
from streamcall.genome.haplotypes.source import Job
from streamcall.genome.haplotypes.splitting import LONGEST_TEXT, Split
from streamcall.jit import kernel
from streamcall.support.arrays import Bytes, Integers, Table
from streamcall.support.hashing import hash_bytes
from streamcall.support.threads import Workers

# A block ends with the position at which it reaches either.
BLOCK_SITES, BLOCK_BYTES = 4096, 1 << 20
_OPENING = ord("<")


def make_blocks(jobs: Iterator[Job], source: str, level: int, workers: Workers) -> Iterator[Block]:
    """``level`` is that of deflate. At the end it warns of any rows that were left out."""
    too_long = repeated = 0
    example = ""

    def rows_of(splits: Iterable[tuple[Contig, Split]]) -> Iterator[Rows]:
        nonlocal too_long
        for _, split in splits:
            too_long += split.too_long
            if len(split.rows.sites):
                yield split.rows

    splits = workers.map(operator.call, _with_error_last(jobs))
    encodings = (
        partial(_encode_once, contig, rows, level)
        for contig, own in itertools.groupby(splits, operator.itemgetter(0))
        for rows in _regrouped(rows_of(own))
    )
    for block, positions in workers.map(operator.call, encodings):
        if len(positions) and not repeated:
            example = f"{block.contig.name}:{positions[0] + 1}"
        repeated += len(positions)
        yield block
    if repeated:
        warn(
            f"{source}: {repeated:,} of its variants repeat an earlier one, as at {example}, "
            "and are left out"
        )
    if too_long:
        warn(
            f"{source}: {too_long:,} of its variants have over {LONGEST_TEXT:,} letters, "
            "and are left out"
        )


def _with_error_last(jobs: Iterator[Job]) -> Iterator[Job]:
    """An error waits for the jobs before it, so that threads do not change which one is seen."""

    def fail(error: InputError) -> tuple[Contig, Split]:
        raise error

    try:
        yield from jobs
    except InputError as error:
        yield partial(fail, error)


def _regrouped(pieces: Iterator[Rows]) -> Iterator[Rows]:
    held: list[Rows] = []
    sites = size = 0
    for piece in pieces:
        held.append(piece)
        sites, size = sites + len(piece.sites), size + _size_of(piece)
        if sites > BLOCK_SITES or size > BLOCK_BYTES:
            rest = join_rows(held)
            while (count := _block_end(rest)) < len(rest.sites):
                block, rest = rest.split(count)
                yield block
            held, sites, size = [rest], len(rest.sites), _size_of(rest)
    if sites:
        yield join_rows(held)


def _size_of(rows: Rows) -> int:
    return rows.text.nbytes + rows.bits.nbytes + rows.carriers.nbytes


def _block_end(rows: Rows) -> int:
    sites = rows.sites[:BLOCK_SITES]
    sizes = text_sizes(sites) + rows.bits.shape[1] * (sites["kind"] == COMMON)
    sizes += rows.carriers.itemsize * sites["carriers"]
    last = min(int(np.cumsum(sizes).searchsorted(BLOCK_BYTES)), len(sites) - 1)
    return int(rows.sites["position"].searchsorted(sites["position"][last], "right"))


def _encode_once(contig: Contig, rows: Rows, level: int) -> tuple[Block, Integers]:
    """A block that has each variant once, and the positions of those that it leaves out."""
    positions, keys = rows.sites["position"], np.empty(len(rows.sites), np.int64)
    _hash_alleles(rows.sites, rows.text, keys)
    order = np.lexsort((keys, positions))
    is_repeat = np.zeros(len(keys), bool)
    is_repeat[order[1:]] = (keys[order[1:]] == keys[order[:-1]]) & (np.diff(positions) == 0)
    kept = rows.take(~is_repeat) if is_repeat.any() else rows
    return encode(contig, kept, level), positions[is_repeat]


@kernel
def _hash_alleles(sites: Table, text: Bytes, keys: Integers) -> None:
    """The ID counts too if ALT is symbolic: two <DEL> at one position may end apart."""
    at = 0
    for index in range(len(sites)):
        sizes = sites[index].sizes
        ref = at + sizes[0]
        alt = ref + sizes[1]
        end = alt + sizes[2]
        keys[index] = hash_bytes(text, at if text[alt] == _OPENING else ref, end) ^ (alt - ref)
        at = end
