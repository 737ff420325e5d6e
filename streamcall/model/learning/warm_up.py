"""Hold the start of the stream, so that it can be learnt from and then called like the rest."""

from collections import Counter, deque
from collections.abc import Iterator

import numpy as np

from streamcall.pileup.observations import MAX_DISTANCE
from streamcall.reads.batch import ReadBatch
from streamcall.reads.records import PAIRED

# In bases, each read counting for some more, as its columns take the memory of that many.
WARM_UP = 12_000_000
_READ_COST = 20


class WarmUp:
    """The same reads are held however the stream was cut into batches."""

    def __init__(self, batches: Iterator[ReadBatch]) -> None:
        self._held: deque[ReadBatch] = deque()
        self._rest = batches
        self.batches: list[ReadBatch] = []
        room = WARM_UP
        for batch in batches:
            self._held.append(batch)
            costs = np.cumsum(batch.reads["length"] + _READ_COST)
            self.batches.append(batch._replace(reads=batch.reads[: costs.searchsorted(room) + 1]))
            if (room := room - int(costs[-1])) <= 0:
                break
        self.read_groups = max((b.reads["read_group"].max() + 1 for b in self.batches), default=0)

    def replay(self) -> Iterator[ReadBatch]:
        """The whole stream. Held batches are let go as they pass."""
        self.batches = []
        while self._held:
            yield self._held.popleft()
        yield from self._rest

    def cut_lengths(self) -> list[int]:
        """For each read group, and last for all pooled: the length at which single reads pile up
        because the sequencer ran out of cycles, or 0."""
        tally: Counter[int] = Counter()
        for batch in self.batches:
            single = batch.reads["flag"] & PAIRED == 0
            lengths = np.clip(
                batch.reads["right_end"] - batch.reads["left_end"] + 1, 0, MAX_DISTANCE
            )
            keys = batch.reads["read_group"].astype(np.int64) * (MAX_DISTANCE + 1) + lengths
            tally.update(
                dict(
                    zip(
                        *(part.tolist() for part in np.unique(keys[single], return_counts=True)),
                        strict=True,
                    )
                )
            )
        by_group: list[Counter[int]] = [Counter() for _ in range(self.read_groups + 1)]
        for key, count in tally.items():
            group, length = divmod(key, MAX_DISTANCE + 1)
            by_group[group][length] += count
            by_group[-1][length] += count
        return [_spike(lengths) for lengths in by_group]


def _spike(lengths: Counter[int]) -> int:
    length, count = max(lengths.items(), key=lambda item: item[::-1], default=(0, 0))
    below = sum(lengths[length - step] for step in range(1, 6)) / 5
    return length if count >= 3 * below + 10 and length < MAX_DISTANCE else 0
