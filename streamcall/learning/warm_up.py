"""Hold the start of the stream, so that it can be learnt from and then called like the rest."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterator

import numpy as np

from streamcall.genome.contigs import POSITION_BITS, Contigs
from streamcall.learning.sampling import LONGEST_SMALL
from streamcall.pileup.observations import MAX_DISTANCE
from streamcall.reads.batch import ReadBatch
from streamcall.reads.formats.records import PAIRED
from streamcall.support.arrays import run_starts

# The training budget, in bases. Each read costs _READ_COST more, for its metadata.
WARM_UP = 12_000_000
_READ_COST = 20
_MOST_HELD = 3  # times the budget
_LEAST_SPIKE = 0.02  # of the reads


def room_for(samples: int, own_samples: int, inputs: int) -> int:
    """One input's share of the budget, which grows up to four samples, and again past 240."""
    whole = max(WARM_UP * min(samples, 4), WARM_UP // 60 * samples)
    return whole * own_samples // max(samples, inputs)


class WarmUp:
    """The same reads are held however the stream was cut into batches.

    Many files start with a deep mitochondrion, which would use up the budget. So the reads of one
    small contig cost at most a quarter of it, as far as memory allows.
    """

    def __init__(self, batches: Iterator[ReadBatch], room: int, contigs: Contigs) -> None:
        self._held: deque[ReadBatch] = deque()
        self._rest = batches
        self.batches: list[ReadBatch] = []
        has_large = max(contigs.lengths, default=0) > LONGEST_SMALL
        spent = held = 0
        contig, on_contig = -1, 0
        for batch in batches:
            self._held.append(batch)
            costs = (batch.reads["length"] + _READ_COST).astype(np.int64)
            sizes = held + costs.cumsum()
            numbers = batch.reads["start"] >> POSITION_BITS
            firsts = run_starts(numbers).tolist()
            for number, own in zip(
                numbers[firsts].tolist(), np.split(costs, firsts[1:]), strict=True
            ):
                so_far = on_contig * (number == contig) + own.cumsum()
                contig, on_contig = number, int(so_far[-1])
                if has_large and contigs.lengths[number] <= LONGEST_SMALL:
                    own[so_far > room // 4] = 0
            totals = spent + costs.cumsum()
            count = min(totals.searchsorted(room), sizes.searchsorted(_MOST_HELD * room))
            self.batches.append(batch._replace(reads=batch.reads[: count + 1]))
            spent, held = int(totals[-1]), int(sizes[-1])
            if count < len(costs):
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
    """The longest length that stands out. A filter on length makes a step, with no spike beyond."""
    for length, count in sorted(lengths.items(), reverse=True):
        below, above = (
            sum(lengths[length + side * step] for step in range(1, 6)) for side in (-1, 1)
        )
        if count >= 3 * max(below, above) / 5 + 10 and (below or not above):
            is_common = count >= _LEAST_SPIKE * lengths.total()
            if is_common and length < MAX_DISTANCE:
                return length
    return 0
