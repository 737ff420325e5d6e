"""The learning stage as a whole: a profile for each sample."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from streamcall.config.buffers import learning_tile_bases
from streamcall.config.options import Options
from streamcall.learning.fit import fit_profile
from streamcall.learning.training_data import MAX_DEPTH, Evidence
from streamcall.learning.warm_up import WarmUp, cut_lengths, room_for
from streamcall.model.profile import Profile
from streamcall.pileup.iterator import Piler, Scope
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
        self.piler = self._piler(workers)

    def _piler(self, workers: Workers) -> Piler:
        # Targets may be single sites, so the whole of each read over them is learnt from.
        scope = Scope(self._reader.unmasked, 1, learning_tile_bases(self._options))
        return Piler(self._reader, self._options, workers, scope)

    def from_start(self, streams: Streams) -> tuple[list[Profile | None], Streams]:
        """Learn from each input's warm-up. Returns the whole streams too."""
        reader = self._reader
        warm_ups = [
            WarmUp(batches, room_for(len(reader.samples), len(stream.columns), len(streams)))
            for batches, stream in zip(streams, reader.streams, strict=True)
        ]
        # One sample shares its work out; several are each given a thread.
        outer, inner = (
            (Workers(1), self._workers) if len(reader.samples) == 1 else (self._workers, Workers(1))
        )

        def learn(column: int) -> Profile | None:
            own = [
                list(
                    of_sample(warm_up.batches, column)
                    if len(stream.columns) > 1
                    else warm_up.batches
                )
                for warm_up, stream in zip(warm_ups, reader.streams, strict=True)
                if column in stream.columns
            ]
            held = [batch for batches in own for batch in batches]
            merged = reader.merged([iter(batches) for batches in own])
            return self._learn(held, merged, self._piler(inner), _WARM_UP_ROOM)

        profiles = list(outer.map(learn, range(len(reader.samples))))
        return profiles, [warm_up.replay() for warm_up in warm_ups]

    def from_all(self, streams: Streams) -> Profile | None:
        """For one sample."""
        warm_ups = [WarmUp(batches, room_for(1, 1, len(streams))) for batches in streams]
        held = [batch for warm_up in warm_ups for batch in warm_up.batches]
        return self._learn(
            held, self._reader.merged([one.replay() for one in warm_ups]), self.piler, _ROOM
        )

    def _learn(
        self, held: list[ReadBatch], batches: Iterable[ReadBatch], piler: Piler, room: int
    ) -> Profile | None:
        lengths, pooled_length = cut_lengths(held)
        held.clear()
        evidence = Evidence(lengths, pooled_length, room)

        def noting_groups() -> Iterator[ReadBatch]:
            for batch in batches:
                groups, firsts = np.unique(batch.reads["read_group"], return_index=True)
                evidence.add_groups(groups[np.argsort(firsts)].tolist())
                yield batch

        for pileup in piler.pileups(noting_groups()):
            evidence.add(pileup)
        labels = [self._reader.read_groups[number].label for number in evidence.numbers]
        return fit_profile(evidence, labels, pooled_length, piler.workers)


def of_sample(batches: Iterable[ReadBatch], column: int) -> Iterator[ReadBatch]:
    for batch in batches:
        if len(rows := np.flatnonzero(batch.reads["sample"] == column)):
            yield take(batch, rows)
