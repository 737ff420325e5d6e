"""The learning stage as a whole."""

import dataclasses
from collections.abc import Iterable, Iterator

from streamcall.model.learning.evidence import MAX_DEPTH, Evidence
from streamcall.model.learning.fit import fit_profile
from streamcall.model.learning.warm_up import WarmUp
from streamcall.model.profile import Profile
from streamcall.options import Options
from streamcall.pileup.piler import Piler
from streamcall.reads.batch import ReadBatch
from streamcall.reads.reader import Reader
from streamcall.support.threads import Workers

# Observations that the EM goes over at most. Those of the warm-up are fewer, and rarely reach it.
_ROOM, _WARM_UP_ROOM = 2_500_000, 500_000


class Learner:
    """Each method returns None for a profile if there are too few bases to learn from."""

    def __init__(self, reader: Reader, options: Options, workers: Workers) -> None:
        # Smaller tiles leave memory for the reads that are held.
        options = dataclasses.replace(
            options,
            all_sites=False,
            gvcf=False,
            trim5=0,  # or the damage at the ends would be reported as none
            trim3=0,
            max_depth=min(options.max_depth, MAX_DEPTH),
            buffer_size=max(options.buffer_size // 2, 16),
        )
        # Targets may be single sites, so the whole of each read over them is learnt from.
        self.piler = Piler(reader, options, workers, reader.unmasked)
        self._names, self._workers = reader.read_groups.names, workers

    def from_start(
        self, batches: Iterator[ReadBatch]
    ) -> tuple[Profile | None, Iterator[ReadBatch]]:
        """Learn from the warm-up. Returns the whole stream too."""
        warm_up = WarmUp(batches)
        names = self._names[: warm_up.read_groups]
        return self._learn(warm_up, warm_up.batches, names, _WARM_UP_ROOM), warm_up.replay()

    def from_all(self, batches: Iterator[ReadBatch]) -> Profile | None:
        warm_up = WarmUp(batches)
        return self._learn(warm_up, warm_up.replay(), self._names, _ROOM)

    def _learn(
        self, warm_up: WarmUp, batches: Iterable[ReadBatch], names: list[str], room: int
    ) -> Profile | None:
        cut_lengths = warm_up.cut_lengths()
        evidence = Evidence(cut_lengths, room)
        for pileup in self.piler.pileups(batches):
            evidence.add(pileup, len(names))
        return fit_profile(evidence, names, cut_lengths[-1], self._workers)
