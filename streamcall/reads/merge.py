"""Merge several inputs as they stream. Reads that start together go in the order of the inputs."""

import heapq
from collections.abc import Iterator, Sequence

import numpy as np

from streamcall.genome.contigs import LAST_LOCUS
from streamcall.reads.batch import ReadBatch, join, take


def merge(streams: Sequence[Iterator[ReadBatch]], size: int) -> Iterator[ReadBatch]:
    """Batches of at least about ``size`` bases."""
    if len(streams) == 1:
        yield from streams[0]
        return
    # Each input by the last start that it has given. Nothing before the lowest can still come.
    reached = [(-1, index) for index in range(len(streams))]
    held: list[ReadBatch] = []
    while reached:
        wanted = max(size, sum(len(batch.bases) for batch in held))
        while reached and wanted > 0:
            _, index = heapq.heappop(reached)
            if (batch := next(streams[index], None)) is not None:
                heapq.heappush(reached, (int(batch.reads["start"][-1]), index))
                held.append(batch)
                wanted -= len(batch.bases)
        if not held:
            return
        pending, held = join(*held), []
        starts, sources = pending.reads["start"], pending.reads["source"]
        order = np.lexsort([sources, starts])
        start, source = reached[0] if reached else (LAST_LOCUS, 0)
        ready = np.count_nonzero((starts < start) | ((starts == start) & (sources <= source)))
        held = [take(pending, order[ready:])]
        if ready:
            yield take(pending, order[:ready])
