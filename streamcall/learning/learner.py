"""Learn a profile for each sample: from the start of its reads, or from all of them."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from streamcall.config.buffers import learning_tile_bases
from streamcall.config.options import Options
from streamcall.learning.fit import fit_profile
from streamcall.learning.training_data import MAX_DEPTH, TrainingData
from streamcall.learning.warm_up import WarmUp, find_max_cycles, room_for
from streamcall.model.profile import Profile
from streamcall.pileup.iterator import PileupIterator, Scope
from streamcall.reads.batch import ReadBatch, take
from streamcall.reads.reader import Reader
from streamcall.support.threads import Workers

Streams = Sequence[Iterator[ReadBatch]]  # one for each input

# Observations that the EM goes over at most. Those of the warm-up are fewer, and rarely reach it.
_ROOM, _WARM_UP_ROOM = 2_500_000, 500_000


class Learner:
    """A profile is None if there are too few bases to learn it from."""

    def __init__(self, reader: Reader, options: Options, workers: Workers) -> None:
        self._options = dataclasses.replace(
            options,
            indels=False,
            trim5=0,  # or the damage at the ends would be reported as none
            trim3=0,
            max_depth=min(options.max_depth, MAX_DEPTH),
        )
        self._reader, self._workers = reader, workers
        self.pileups = self._new_pileups()  # those of from_all

    def _new_pileups(self) -> PileupIterator:
        # Targets may be single sites, so the whole of each read over them is learnt from.
        scope = Scope(self._reader.unmasked, 1, learning_tile_bases(self._options))
        return PileupIterator(self._reader, self._options, scope)

    def from_start(self, streams: Streams) -> tuple[list[Profile | None], Streams]:
        """Learn from each input's warm-up. Returns the whole streams too."""
        reader = self._reader
        warm_ups = [
            WarmUp(batches, room_for(len(reader.samples), len(stream.sample_indexes), len(streams)))
            for batches, stream in zip(streams, reader.streams, strict=True)
        ]
        # One sample shares its work out; several are each given a thread.
        outer, inner = (
            (Workers(1), self._workers) if len(reader.samples) == 1 else (self._workers, Workers(1))
        )

        def learn(sample_index: int) -> Profile | None:
            own = [
                list(
                    of_sample(warm_up.batches, sample_index)
                    if len(stream.sample_indexes) > 1
                    else warm_up.batches
                )
                for warm_up, stream in zip(warm_ups, reader.streams, strict=True)
                if sample_index in stream.sample_indexes
            ]
            held = [batch for batches in own for batch in batches]
            merged = reader.merged([iter(batches) for batches in own])
            return self._learn(held, merged, self._new_pileups(), inner, _WARM_UP_ROOM)

        profiles = list(outer.map(learn, range(len(reader.samples))))
        return profiles, [warm_up.replay() for warm_up in warm_ups]

    def from_all(self, streams: Streams) -> Profile | None:
        """For one sample."""
        warm_ups = [WarmUp(batches, room_for(1, 1, len(streams))) for batches in streams]
        held = [batch for warm_up in warm_ups for batch in warm_up.batches]
        return self._learn(
            held,
            self._reader.merged([one.replay() for one in warm_ups]),
            self.pileups,
            self._workers,
            _ROOM,
        )

    def _learn(
        self,
        held: list[ReadBatch],
        batches: Iterable[ReadBatch],
        pileups: PileupIterator,
        workers: Workers,
        room: int,
    ) -> Profile | None:
        max_cycles, pooled_cycles = find_max_cycles(held)
        held.clear()
        training_data = TrainingData(max_cycles, pooled_cycles, room)

        def noting_groups() -> Iterator[ReadBatch]:
            for batch in batches:
                groups, firsts = np.unique(batch.reads["read_group"], return_index=True)
                training_data.add_groups(groups[np.argsort(firsts)].tolist())
                yield batch

        for pileup in pileups.pileups(noting_groups(), workers):
            training_data.add(pileup)
        labels = [self._reader.read_groups[number].label for number in training_data.numbers]
        return fit_profile(training_data, labels, pooled_cycles, workers)


def of_sample(batches: Iterable[ReadBatch], sample_index: int) -> Iterator[ReadBatch]:
    for batch in batches:
        if len(rows := np.flatnonzero(batch.reads["sample"] == sample_index)):
            yield take(batch, rows)
