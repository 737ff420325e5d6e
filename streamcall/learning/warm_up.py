"""Hold the start of the stream, so that it can be learnt from and then called like the rest."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterator

import numpy as np

from streamcall.pileup.observations import MAX_DISTANCE
from streamcall.reads.batch import ReadBatch
from streamcall.reads.formats.records import PAIRED

# The training budget, in bases. Each read costs _READ_COST more, for its metadata.
WARM_UP = 12_000_000
_READ_COST = 20


def room_for(samples: int, own_samples: int, inputs: int) -> int:
    """One input's share of the budget, which grows up to four samples, and again past 240."""
    whole = max(WARM_UP * min(samples, 4), WARM_UP // 60 * samples)
    return whole * own_samples // max(samples, inputs)


class WarmUp:
    """The same reads are held however the stream was cut into batches."""

    def __init__(self, batches: Iterator[ReadBatch], room: int) -> None:
        self._held: deque[ReadBatch] = deque()
        self._rest = batches
        self.batches: list[ReadBatch] = []
        for batch in batches:
            self._held.append(batch)
            costs = np.cumsum(batch.reads["length"] + _READ_COST)
            self.batches.append(batch._replace(reads=batch.reads[: costs.searchsorted(room) + 1]))
            if (room := room - int(costs[-1])) <= 0:
                break

    def replay(self) -> Iterator[ReadBatch]:
        """The whole stream. Held batches are let go as they pass."""
        self.batches = []
        while self._held:
            yield self._held.popleft()
        yield from self._rest


def find_max_cycles(batches: list[ReadBatch]) -> tuple[dict[int, int], int]:
    """By read group, and for all pooled: the length at which single reads pile up because the
    sequencer ran out of cycles, or 0."""
    by_group: dict[int, Counter[int]] = defaultdict(Counter)
    for batch in batches:
        reads = batch.reads
        lengths = np.clip(reads["right_end"] - reads["left_end"] + 1, 0, MAX_DISTANCE)
        keys = reads["read_group"].astype(np.int64) * (MAX_DISTANCE + 1) + lengths
        found, counts = np.unique(keys[reads["flag"] & PAIRED == 0], return_counts=True)
        for key, count in zip(found.tolist(), counts.tolist(), strict=True):
            by_group[key // (MAX_DISTANCE + 1)][key % (MAX_DISTANCE + 1)] += count
    pooled = sum(by_group.values(), Counter[int]())
    return {group: _spike(lengths) for group, lengths in by_group.items()}, _spike(pooled)


def _spike(lengths: Counter[int]) -> int:
    length, count = max(lengths.items(), key=lambda item: item[::-1], default=(0, 0))
    below = sum(lengths[length - step] for step in range(1, 6)) / 5
    return length if count >= 3 * below + 10 and length < MAX_DISTANCE else 0
