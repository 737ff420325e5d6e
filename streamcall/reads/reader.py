"""Open the inputs, the reference and the regions, and stream the reads that pass the filters."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from streamcall.config.buffers import input_bytes, inputs_ahead, least_batch_bases, merged_bases
from streamcall.config.options import Options
from streamcall.errors import UsageError, warn
from streamcall.genome import regions
from streamcall.genome.chromosomes import (
    Organelles,
    named_by_user,
    sex_chromosomes,
    undeclared_kind,
)
from streamcall.genome.circles import circles
from streamcall.genome.contigs import LAST_LOCUS, POSITION_BITS, some_names
from streamcall.genome.panel.frequencies import Frequencies
from streamcall.genome.panel.store import Panel
from streamcall.genome.ploidy import Ploidy
from streamcall.genome.reference import Reference
from streamcall.reads.batch import ReadBatch, take
from streamcall.reads.filters import GAP_REACH, ReadStatus, Tally
from streamcall.reads.formats.source import Input, Source
from streamcall.reads.merge import merge
from streamcall.reads.samples import ReadGroup, Samples
from streamcall.reads.shared_contigs import shared_contigs
from streamcall.reads.stream import Shared, Stream
from streamcall.support.arrays import Flags, Integers
from streamcall.support.files import allow_open_files
from streamcall.support.threads import Workers

# Up to this many listed sites, the reads between them are skipped. With more, few lie between.
_SPARSE_PANEL = 2_000_000
_MOST_HELPERS = 64  # processes of htslib, for CRAM or an index
_OTHER_FILES = 4 * _MOST_HELPERS + 200  # that may be open beside the inputs


class Reader:
    def __init__(
        self,
        inputs: Sequence[Input],
        options: Options,
        workers: Workers,
        *,
        use_md: bool,
        shard: tuple[int, int] | None = None,
        cohort: Sequence[Input] = (),
    ) -> None:
        """With ``use_md``, MD tags stand in for a reference that was not given.

        A ``shard`` is a range of loci, outside which nothing is called. A ``cohort`` is a set of
        files that includes the ``inputs``. Only its headers are read, so that the options may name
        any of its samples and contigs.
        """
        self._options = options
        with contextlib.ExitStack() as stack:
            fasta = None if options.reference is None else Path(options.reference)
            self.reference = Reference(fasta) if fasta else None
            if self.reference:
                stack.callback(self.reference.close)
            ahead = inputs_ahead(options, len(inputs))
            workers = workers.with_fewer_ahead(ahead) if ahead else Workers(1)
            with contextlib.ExitStack() as briefly:
                everyone = self._open(cohort, Workers(1), briefly) if cohort else []
            self._sources = self._open(inputs, workers, stack)
            self.name = self._sources[0].name + (" and the other inputs" if len(inputs) > 1 else "")
            headers = [source.header.contigs for source in self._sources]
            self.has_header = all(headers)
            self.declared_groups = [group for one in self._sources for group in one.header.samples]
            unread = [source.header.contigs for source in everyone]
            self.contigs = shared_contigs(headers, self.reference, self.name, unread)
            named = named_by_user(options.chromosomes, self.contigs)
            self.organelles = Organelles(self.contigs, self.reference, named)
            found = sex_chromosomes(self.contigs, self.reference, named)
            self._sex_chromosomes = len(self.contigs.names), found
            self.intervals, self.unmasked = regions.select(
                self.contigs, options.region, options.targets, options.mask
            )
            self.all_shards = self.intervals
            self.shard = (shard[0], shard[1]) if shard else (0, LAST_LOCUS)
            if shard:
                self.intervals = regions.within_shard(self.intervals, shard, self.contigs)
            self._takes_all = not (shard or options.region or options.targets or options.mask)
            is_partial = bool(shard or options.region or options.targets is not None)
            if (is_partial or len(inputs) > 1) and len(inputs) <= _MOST_HELPERS:
                self._use_indexes(is_partial)
            samples = Samples(self._sources, options.sample, everyone)
            self.samples = samples.names
            all_names = Samples(everyone, options.sample).names
            self.ploidy = Ploidy(options, self.contigs, self.samples, all_names)
            self.panel = self.frequencies = None
            if options.alleles is not None:
                self.panel = Panel(
                    options.alleles,
                    self.contigs,
                    self.intervals,
                    stack,
                    with_frequencies=options.prior == "frequencies",
                )
            if options.frequencies is not None:
                self.frequencies = Frequencies(
                    options.frequencies, self.contigs, self.intervals, stack, self.sex_chromosomes
                )
            self.ancestral = None
            if options.ancestral is not None:
                self.ancestral = self._open_ancestral(Path(options.ancestral), stack)
            self.circles = circles(options.consensus_circle, self.contigs, self.reference)
            self.close = stack.pop_all().close

        self.read_groups: list[ReadGroup] = []  # by number, as their reads turn up
        self.filter_counts = np.zeros(len(ReadStatus), np.int64)
        self.sample_counts = np.zeros((len(self.samples), len(ReadStatus)), np.int64)
        self.skips_unlisted = False
        with_md = use_md and options.reference is None
        shared = Shared(
            options,
            workers,
            self.contigs,
            self.reference,
            samples,
            self.read_groups,
            self.filter_counts,
            with_md,
            least_batch_bases(options, len(inputs)),
        )
        self.streams = [
            Stream(source, index, shared, alone=len(inputs) == 1)
            for index, source in enumerate(self._sources)
        ]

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
            sources.append(source := Source(given, self.reference, workers, size))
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

    def _open_ancestral(self, path: Path, stack: contextlib.ExitStack) -> Reference:
        if not self.contigs.declared:
            raise UsageError(
                "--ancestral needs the contigs first; give -f, or keep the header (-h)"
            )
        ancestral = Reference(path, remedy="give the ancestor in the reference's coordinates")
        stack.callback(ancestral.close)
        ancestral.take_names(self.contigs.declared_lengths())
        ancestral.attach(self.contigs, self.name)
        lengths = self.contigs.declared_lengths()
        lacking = [name for name in lengths if name not in ancestral.lengths]
        if (share := sum(map(lengths.__getitem__, lacking)) / sum(lengths.values())) > 0.01:
            warn(f"{path}: lacks {some_names(lacking)}, so {share:.0%} of the genome is left out")
        return ancestral

    def _use_indexes(self, is_partial: bool) -> None:
        """To skip to the regions, and to read each input's contigs in one order."""
        contigs = self.contigs
        wanted = regions.within_shard(self.intervals, (0, LAST_LOCUS), contigs)
        for source in self._sources:
            own = {contigs.numbers[name]: name for name in source.header.contigs}
            if is_partial or [*own] != sorted(own):
                source.skip_to(
                    (own[number], max(start - GAP_REACH, 0), end + GAP_REACH)
                    for name, start, end in wanted.named(contigs)
                    if (number := contigs.numbers[name]) in own
                )

    @property
    def sex_chromosomes(self) -> dict[int, str]:
        """X, Y, Z or W, by contig. Reads without a header may name more."""
        (judged, found), count = self._sex_chromosomes, len(self.contigs.names)
        if judged < count:
            kinds = {one: undeclared_kind(self.contigs, one) for one in range(judged, count)}
            found = found | {contig: kind for contig, kind in kinds.items() if kind}
            self._sex_chromosomes = count, found
        return found

    def is_autosome(self, contig: int) -> bool:
        return contig not in self.sex_chromosomes and contig not in self.organelles

    def on_autosomes(self, loci: Integers) -> Flags:
        contigs, each = np.unique(loci >> POSITION_BITS, return_inverse=True)
        return np.array([*map(self.is_autosome, contigs.tolist())], bool)[each]

    @property
    def is_indexed(self) -> bool:
        return all(source.index for source in self._sources)

    @property
    def locus(self) -> int:
        """How far reading has come."""
        return max(stream.locus for stream in self.streams)

    def warn_of_skipped(self) -> None:
        if skipped := self.filter_counts[ReadStatus.NO_QUALITIES]:
            warn(f"{skipped:,} reads have no base qualities; --default-baseq would use them")
        if skipped := self.filter_counts[ReadStatus.PAST_CONTIG_END]:
            warn(f"{skipped:,} reads start past the end of their contig, and are left out")
        for source in self.contigs.unmet_sources():
            warn(f"{source}: no read is on any of its contigs; check their names")

    def skip_unlisted_sites(self) -> None:
        """Pile up only the sites of --alleles, and drop the reads that touch none."""
        if self.panel and self.panel.size <= _SPARSE_PANEL:
            self.intervals, self.skips_unlisted = self.panel.intervals(), True

    def count_by_sample(self) -> None:
        """From now on, ``sample_counts`` fills as the mapped reads of this shard pass."""
        for stream in self.streams:
            stream.tally = Tally(self.all_shards, self.shard, self.sample_counts)

    def batches(self) -> list[Iterator[ReadBatch]]:
        """The filtered reads of each input."""
        return [stream.batches(self.intervals) for stream in self.streams]

    def own_reads(self, batch: ReadBatch) -> ReadBatch:
        """Those whose first site in the regions lies in this shard, so that each counts once."""
        if self._takes_all:
            return batch
        starts, regions = batch.reads["start"], self.all_shards
        first = np.maximum(starts, regions.starts[regions.ends.searchsorted(starts, "right")])
        is_own = (self.shard[0] <= first) & (first < np.minimum(batch.reads["end"], self.shard[1]))
        return batch if is_own.all() else take(batch, np.flatnonzero(is_own))

    def merged(self, streams: Sequence[Iterator[ReadBatch]]) -> Iterator[ReadBatch]:
        return merge(streams, merged_bases(self._options))
