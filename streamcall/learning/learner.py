"""Learn a profile for each sample: from the start of its reads, or from all of them.

The start of the stream, the warm-up, is held so that it can be learnt from and then called like the
rest. Each sample learns from the same reads as it would alone, as far as memory allows.
"""

import dataclasses
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager

import numpy as np

from streamcall.config.buffers import learning_tile_size
from streamcall.config.options import Options
from streamcall.genome.contigs import POSITION_BITS, Contigs
from streamcall.genome.genome import Genome
from streamcall.learning.fit import fit_profile
from streamcall.learning.mapper import find_mapper
from streamcall.learning.sampling import LONGEST_SMALL, TrainingSample, deep_contigs
from streamcall.learning.training_data import MAX_DEPTH, TrainingData
from streamcall.model.mapper import limits_of
from streamcall.model.profile import Profile
from streamcall.pileup.iterator import PileupIterator, Scope
from streamcall.pileup.observations import MAX_DISTANCE
from streamcall.pileup.pileup import Pileup
from streamcall.pileup.reference_bias import MapperLimits
from streamcall.reads.batch import ReadBatch, in_groups, take
from streamcall.reads.formats.records import PAIRED
from streamcall.reads.reader import Reader
from streamcall.reads.survey import Survey, empty_survey
from streamcall.repeats.evidence import bins_of
from streamcall.repeats.finder import Marks, RepeatFinder
from streamcall.support.arrays import run_starts
from streamcall.support.threads import Workers

Streams = Sequence[Iterator[ReadBatch]]  # one for each input
Again = Callable[[int], AbstractContextManager[Iterator[ReadBatch]]]  # opens one of them anew

# Observations that the EM goes over at most. Those of the warm-up are fewer, and rarely reach it.
_ROOM, _WARM_UP_ROOM = 2_500_000, 500_000
_SURVEYED_AT_ONCE = 1_000_000  # bases
_WINDOW = 1_000_000  # within which repeats are looked for


# The training budget, in bases. Each read costs _READ_COST more, for its metadata.
WARM_UP = 12_000_000
_READ_COST = 20
_SAMPLES_HELD = 4  # whose budgets fit in memory together
_MOST_HELD = 3  # times the budget
_LEAST_SPIKE = 0.02  # of the reads


class Learner:
    """Learns profiles from a Reader's reads. A profile is None if there are too few bases."""

    def __init__(
        self,
        reader: Reader,
        genome: Genome,
        options: Options,
        workers: Workers,
        contamination: list[float],
    ) -> None:
        """``contamination`` is by sample."""
        self._contamination = contamination
        self._options = dataclasses.replace(
            options,
            indels=False,
            trim5=0,  # or the damage at the ends would be reported as none
            trim3=0,
            max_depth=min(options.max_depth, MAX_DEPTH),
        )
        self._reader, self._genome, self._workers = reader, genome, workers
        self.pileups = self._new_pileups()  # those of from_all

    def _new_pileups(self, limits: MapperLimits | None = None) -> PileupIterator:
        # Targets may be single sites, so the whole of each read over them is learnt from.
        scope = Scope(self._genome.unmasked, 1, learning_tile_size(self._options), limits)
        return PileupIterator(self._genome, self._options, scope)

    def from_start(self, streams: Streams, again: Again) -> tuple[list[Profile | None], Streams]:
        """Learn each sample's profile from its first reads. Returns the whole streams too."""
        reader, contigs = self._reader, self._genome.contigs
        inputs: list[list[int]] = [[] for _ in reader.samples]  # by sample
        for index, stream in enumerate(reader.streams):
            for sample_index in stream.sample_indexes:
                inputs[sample_index].append(index)
        rooms = [room_for(len(own)) for own in inputs]
        warm_ups = {
            index: WarmUp(streams[index], room, contigs)
            for index, room in _rooms_to_hold(reader, rooms).items()
        }

        def read_again(sample_index: int) -> tuple[int, dict[int, list[ReadBatch]]]:
            found = {}
            for index in inputs[sample_index]:
                if index not in warm_ups:
                    with again(index) as batches:
                        found[index] = WarmUp(batches, rooms[sample_index], contigs).batches
            return sample_index, found

        def from_warm_up(index: int, sample_index: int) -> list[ReadBatch]:
            batches = warm_ups[index].batches
            if len(reader.streams[index].sample_indexes) == 1:
                return batches
            return WarmUp(of_sample(batches, sample_index), rooms[sample_index], contigs).batches

        # One sample shares its work out; several are each given a thread.
        outer, inner = self._workers, Workers(1)
        if len(reader.samples) == 1:
            outer, inner = inner, outer
        elif len(warm_ups) < len(streams):
            outer = outer.with_fewer_ahead(_SAMPLES_HELD - 1)

        def learn(job: tuple[int, dict[int, list[ReadBatch]]]) -> Profile | None:
            sample_index, found = job
            own = [
                found.pop(index) if index in found else from_warm_up(index, sample_index)
                for index in inputs[sample_index]
            ]
            held = [batch for batches in own for batch in batches]
            merged = reader.merged([iter(batches) for batches in own])
            return self._learn(held, merged, sample_index, inner, _WARM_UP_ROOM)

        profiles = list(outer.map(learn, map(read_again, range(len(reader.samples)))))
        return profiles, [
            warm_ups[index].replay() if index in warm_ups else batches
            for index, batches in enumerate(streams)
        ]

    def from_all(self, streams: Streams, sample_index: int) -> Profile | None:
        """Learn a profile from all of ``streams``, which hold only this sample."""
        room, contigs = room_for(len(streams)), self._genome.contigs
        warm_ups = [WarmUp(batches, room, contigs) for batches in streams]
        held = [batch for warm_up in warm_ups for batch in warm_up.batches]
        batches = self._reader.merged([one.replay() for one in warm_ups])
        return self._learn(held, batches, sample_index, self._workers, _ROOM)

    def _learn(
        self,
        held: list[ReadBatch],
        batches: Iterable[ReadBatch],
        sample_index: int,
        workers: Workers,
        room: int,
    ) -> Profile | None:
        """Learn one sample's profile from ``batches``, the first of which are also ``held``."""
        reader, genome, options = self._reader, self._genome, self._options
        survey = empty_survey(1)
        for own in workers.map(self._survey, in_groups(held, lambda: _SURVEYED_AT_ONCE)):
            survey.merge(own)
        cycles, mapper = find_max_cycles(held), find_mapper(survey.of_sample(0))
        both = [TrainingData(*cycles, room), TrainingData(*cycles, _WARM_UP_ROOM)]
        sample = TrainingSample(
            genome, sample_index, deep_contigs(held, genome.contigs.lengths), both
        )
        held.clear()

        def noting_groups() -> Iterator[ReadBatch]:
            for batch in batches:
                sample.add_groups(batch)
                yield batch

        # Only on request: a profile must not depend on the method that it is first used with.
        limits = limits_of([mapper] * len(reader.samples), options.min_mapq)
        pileups = self.pileups = self._new_pileups(limits if options.bias_correction else None)
        for part in workers.map(
            sample.sort_out, self._marked(pileups.pileups(noting_groups(), workers))
        ):
            sample.add(part)
        labels = [reader.read_groups[number].label for number in sample.data.numbers]
        return fit_profile(
            sample.data,
            labels,
            mapper,
            workers,
            contamination=self._contamination[sample_index],
            lacks_listed_snps=genome.panel is not None,
            is_captured=sample.looks_captured and options.targets is None,
            sample=reader.samples[sample_index],
        )

    def _survey(self, batches: list[ReadBatch]) -> Survey:
        survey = empty_survey(1)
        for batch in batches:
            survey.add(batch, self._genome.reference)
        return survey

    def _marked(self, pileups: Iterator[Pileup]) -> Iterator[tuple[Pileup, Marks]]:
        if self._options.no_site_filters or self._genome.ploidy.highest > 2:
            return ((pileup, Marks({}, {})) for pileup in pileups)
        finder = RepeatFinder[Pileup](_WINDOW, 1, self._genome.organelles)
        return finder.marked((one.span, bins_of(one, _WINDOW), one) for one in pileups)


def of_sample(batches: Iterable[ReadBatch], sample_index: int) -> Iterator[ReadBatch]:
    """The reads of one sample, in batches that are not empty."""
    for batch in batches:
        if len(rows := np.flatnonzero(batch.reads["sample"] == sample_index)):
            yield take(batch, rows)


def room_for(inputs: int) -> int:
    """A sample's budget in each of its ``inputs``."""
    return WARM_UP // inputs


def _rooms_to_hold(reader: Reader, rooms: list[int]) -> dict[int, int]:
    """How much to hold of each input's start, for samples that have these ``rooms`` in each.

    Where there is not memory for all, one sample's files are left out, to be read twice. An input
    of several samples is never read twice, so that it gives the same from a file and from a pipe.
    """
    owners = [stream.sample_indexes for stream in reader.streams]
    needs = {index: sum(rooms[one] for one in own) for index, own in enumerate(owners)}
    if len(rooms) > _SAMPLES_HELD or max(map(len, owners)) > 1:
        needs = {
            index: need
            for index, need in needs.items()
            if len(owners[index]) > 1 or not reader.can_reopen(index)
        }
    whole, total = max(WARM_UP * _SAMPLES_HELD, WARM_UP // 60 * len(rooms)), sum(needs.values())
    # Samples that share an input are seldom equally deep, so it takes all that it can get.
    return {
        index: need if total <= whole and len(owners[index]) == 1 else need * whole // total
        for index, need in needs.items()
    }


class WarmUp:
    """Holds the start of one input, to learn from: the same reads however it was cut into batches.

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
                so_far = (on_contig if number == contig else 0) + own.cumsum()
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
    """The length at which single reads pile up because the sequencer ran out of cycles, or 0.

    Returns it by read group, and for all pooled.
    """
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
