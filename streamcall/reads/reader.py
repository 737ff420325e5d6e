"""Open SAM, BAM and CRAM inputs, and stream the reads that pass the filters."""

import contextlib
import copy
import heapq
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from streamcall.config.buffers import input_bytes, inputs_ahead, least_batch_bases, merged_bases
from streamcall.config.options import Options
from streamcall.errors import Counted, UsageError, warn
from streamcall.genome.contigs import LAST_LOCUS, POSITION_MASK, some_names
from streamcall.genome.genome import Headers, shared_contigs
from streamcall.genome.reference import Reference
from streamcall.genome.regions import Intervals, within_shard
from streamcall.reads.batch import ReadBatch, join, take
from streamcall.reads.duplicates import without_copies
from streamcall.reads.filters import COPY_REACH, GAP_REACH, ReadStatus
from streamcall.reads.formats.source import Input, Source
from streamcall.reads.samples import ReadGroup, Samples
from streamcall.reads.shard_counts import ShardCounts
from streamcall.reads.stream import Shared, Stream
from streamcall.reads.tally import InputTally, Tally
from streamcall.support.arrays import Integers
from streamcall.support.files import allow_open_files
from streamcall.support.threads import Workers

_MOST_HELPERS = 64  # processes of htslib, one for each CRAM
_OTHER_FILES = 4 * _MOST_HELPERS + 200  # that may be open beside the inputs


class Reader:
    """The open inputs of reads: their ``headers``, their filtered ``batches``, and their counts."""

    def __init__(
        self,
        inputs: Sequence[Input],
        reference: Reference | None,
        options: Options,
        workers: Workers,
        files: contextlib.ExitStack,
        *,
        use_md: bool,
        cohort: Sequence[Input] = (),
    ) -> None:
        """Open the inputs and read their headers. They are closed with ``files``.

        With ``use_md``, MD tags stand in for a reference that was not given. A ``cohort`` is a set
        of files that includes the ``inputs``. Only its headers are read, so that the options may
        name any of its samples and contigs.
        """
        self._options, self._reference = options, reference
        self.shard_counts: ShardCounts | None = None
        self._skipping: dict[Source, Intervals] = {}  # those that use their index, and for what
        ahead = inputs_ahead(options, len(inputs))
        workers = workers.with_fewer_ahead(ahead) if ahead else Workers(1)
        with contextlib.ExitStack() as briefly:
            everyone = self._open(cohort, Workers(1), briefly) if cohort else []
        sources = self._sources = self._open(inputs, workers, files)
        self.name = sources[0].name + (" and the other inputs" if len(inputs) > 1 else "")
        self.declared_groups = [group for one in sources for group in one.header.samples]

        declared = [source.header.contigs for source in sources]
        unread = [source.header.contigs for source in everyone]
        contigs = shared_contigs(declared, reference, self.name, unread)
        samples = self._samples = Samples(sources, options.sample, everyone, options.sheet)
        self.samples = samples.names
        all_names = Samples(everyone, options.sample, (), options.sheet).names
        held = [len(samples.indexes_in(index)) for index in range(len(sources))]
        self.headers = Headers(self.name, contigs, all(declared), self.samples, all_names, held)

        self.read_groups: list[ReadGroup] = []  # by number, as their reads turn up
        self.filter_counts: Integers = np.zeros(len(ReadStatus), np.int64)
        shared = Shared(
            options,
            workers,
            contigs,
            reference,
            samples,
            self.read_groups,
            self.filter_counts,
            use_md and reference is None,
            least_batch_bases(options, len(inputs)),
        )
        alone = len(inputs) == 1
        streams = [Stream(one, index, shared, alone=alone) for index, one in enumerate(sources)]
        self._take_inputs(streams, shared)

    def _take_inputs(self, inputs: list[Stream], shared: Shared) -> None:
        self.inputs, self._shared = inputs, shared
        self.streams: Sequence[Stream | _Molecules] = self.inputs  # as in `batches`
        if self._options.remove_duplicates:
            self.streams = [_Molecules(some, shared) for some in _sharing_samples(self.inputs)]

    def _open(
        self,
        inputs: Sequence[Input],
        workers: Workers,
        stack: contextlib.ExitStack,
    ) -> list[Source]:
        size = input_bytes(self._options, len(inputs))
        allow_open_files(len(inputs) + _OTHER_FILES)
        sources: list[Source] = []
        seen: set[object] = set()
        for given in inputs:
            sources.append(source := Source(given, self._reference, workers, size))
            stack.callback(source.close)
            if (identity := source.path.resolve() if source.path else given) in seen:
                raise UsageError(f"{source.name}: is given twice; leave one out")
            seen.add(identity)
            if source.is_cram and sum(one.is_cram for one in sources) > _MOST_HELPERS:
                raise UsageError(
                    f"over {_MOST_HELPERS} CRAM inputs; join some with `samtools merge`"
                )
            if list(source.header.contigs.items()) == list(sources[0].header.contigs.items()):
                source.header.contigs = sources[0].header.contigs  # one copy serves all
        return sources

    def use_indexes(self, wanted: Intervals, *, is_restricted: bool) -> None:
        """Skip to the ``wanted`` sites if they are restricted, and read all inputs in one order."""
        contigs = self.headers.contigs
        if not contigs.declared or (len(self._sources) == 1 and not is_restricted):
            return
        margin = COPY_REACH if self._options.remove_duplicates else GAP_REACH
        wanted = _widened(within_shard(wanted, (0, LAST_LOCUS), contigs), margin)
        for source in self._sources:
            own = self._contigs_of(source)
            if is_restricted or [*own] != sorted(own):
                self._skipping[source] = wanted
                source.skip_to(wanted, own)

    def _contigs_of(self, source: Source) -> dict[int, str]:
        """An input's names for its contigs, by their numbers in the run."""
        return {self.headers.contigs.numbers[name]: name for name in source.header.contigs}

    def can_reopen(self, index: int) -> bool:
        """Whether one of the ``streams`` is of regular files.

        Not if one is named by its descriptor, as a second opening may share the first's offset.
        """
        paths = [one.source.path for one in self._inputs_of(index)]
        return all(path and not str(path).startswith(("/dev/fd/", "/dev/std")) for path in paths)

    @contextlib.contextmanager
    def reopened(self, index: int) -> Iterator[Self]:
        """A Reader of one of the ``streams``, from its start and on no other thread.

        It numbers read groups as this one does, but counts its reads apart.
        """
        other, firsts = copy.copy(self), self._inputs_of(index)
        other.filter_counts, other.shard_counts = np.zeros_like(self.filter_counts), None
        shared = self._shared._replace(workers=Workers(1), filter_counts=other.filter_counts)
        size = input_bytes(self._options, len(firsts))
        with contextlib.ExitStack() as files:
            inputs = []
            for first in firsts:
                source = Source(first.source.name, self._reference, shared.workers, size)
                files.callback(source.close)
                if first.source in self._skipping:
                    source.skip_to(self._skipping[first.source], self._contigs_of(source))
                inputs.append(first.anew(source, shared))
            other._take_inputs(inputs, shared)
            yield other

    def _inputs_of(self, index: int) -> list[Stream]:
        stream = self.streams[index]
        return stream.inputs if isinstance(stream, _Molecules) else [stream]

    def why_read_whole(self) -> str:
        """The cause and the remedy, if some input cannot be skipped through."""
        if not (lacking := [source for source in self._sources if not source.index]):
            return ""
        names = some_names(source.name for source in lacking)
        more = ", and so on" if len(lacking) > 1 else ""
        return f"no index fits {names}; {lacking[0].how_to_index()}{more}"

    def groups_in_headers(self) -> list[ReadGroup]:
        """The read groups that the headers declare, which need not have reads."""
        found = (
            self._samples.read_group(index, name)
            for index, source in enumerate(self._sources)
            for name in source.header.samples
        )
        return [group for group in found if group]

    @property
    def locus(self) -> int:
        """How far reading has come."""
        return max(stream.locus for stream in self.inputs)

    def count_in(self, tally: Tally, *, with_unplaced: bool) -> None:
        """From now on, count all records. Unplaced ones may have to be fetched for that."""
        for index, stream in enumerate(self.inputs):
            stream.tally = InputTally(tally, index, self._samples)
            stream.counts_unplaced = with_unplaced and tally.takes_unplaced

    def count_shard(self, regions: Intervals, shard: tuple[int, int]) -> None:
        """From now on, also keep ``shard_counts``."""
        self.shard_counts = ShardCounts(regions, shard, len(self.inputs))
        for stream in self.inputs:
            stream.shard_counts = self.shard_counts

    def batches(self, intervals: Intervals) -> list[Iterator[ReadBatch]]:
        """The filtered reads of each of the ``streams`` that touch the intervals."""
        return [stream.batches(intervals) for stream in self.streams]

    def merged(self, streams: Sequence[Iterator[ReadBatch]]) -> Iterator[ReadBatch]:
        """The reads of several inputs, in the genome's order."""
        return _merge(streams, merged_bases(self._options))

    def warn_of_skipped(self) -> None:
        if skipped := self.filter_counts[ReadStatus.NO_QUALITIES]:
            remedy = "to use them, give --default-baseq 20"
            warn(Counted("", skipped, f" reads have no base qualities; {remedy}"))
        if skipped := self.filter_counts[ReadStatus.PAST_CONTIG_END]:
            warn(
                Counted("", skipped, " reads start past the end of their contig, and are left out")
            )
        for source in self.headers.contigs.unmet_sources():
            warn(f"{source}: no read is on any of its contigs; check their names")


class _Molecules:
    """Inputs that may hold copies of each other's reads, as one stream with no duplicates."""

    def __init__(self, inputs: list[Stream], shared: Shared) -> None:
        self.inputs, self._shared = inputs, shared
        self.sample_indexes = sorted({index for one in inputs for index in one.sample_indexes})

    def batches(self, intervals: Intervals) -> Iterator[ReadBatch]:
        each = [stream.batches(intervals) for stream in self.inputs]
        merged = _merge(each, self._shared.least_bases * len(each))
        counting = self.inputs[0].tally
        return without_copies(
            merged, self._shared, counting.tally if counting else None, self.inputs[0].shard_counts
        )


def _widened(ranges: Intervals, margin: int) -> Intervals:
    """The ranges with a margin, which stops at a contig's start. Those that then touch are one."""
    starts = ranges.starts - np.minimum(ranges.starts & POSITION_MASK, margin)
    ends = ranges.ends + margin
    is_gap = starts[1:] > ends[:-1]
    is_gap[-1:] = True  # the closing range stays apart
    return Intervals(starts[np.append(True, is_gap)], ends[np.append(is_gap, True)])


def _sharing_samples(inputs: list[Stream]) -> list[list[Stream]]:
    """The inputs in groups, so that each sample is in one only. Both keep the inputs' order."""
    groups: list[tuple[set[int], list[int]]] = []  # of samples, and of inputs
    for index, stream in enumerate(inputs):
        samples, members = set(stream.sample_indexes), [index]
        for group in [one for one in groups if one[0] & samples]:
            groups.remove(group)
            samples, members = samples | group[0], members + group[1]
        groups.append((samples, members))
    return [[inputs[index] for index in some] for some in sorted(sorted(one) for _, one in groups)]


def _merge(streams: Sequence[Iterator[ReadBatch]], size: int) -> Iterator[ReadBatch]:
    """Merge inputs as they stream, into batches of at least about ``size`` bases.

    Reads that start together go in the order of the inputs.
    """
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
