r"""One pass over the reads. Data moves one way, through generators, as flat arrays:

    bytes -> reads -> pileup -> likelihoods -> repeats -> (window: theta, prior) -> calls -> outputs
                \        \-> learning   \            \-> (with --haplotypes: imputation) -/
                 `--------`--------------`--> summaries of each sample

Unless models are given, the first reads are held, learnt from, and then sent on with the rest.
Work that needs no memory of what came before runs on the workers; results keep their order.
"""

import contextlib
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence

import numpy as np

from streamcall.checks.complexity import sees_all_reads
from streamcall.checks.findings import FOR_ROW, has_rows, include_for_warnings
from streamcall.checks.row import QcRow
from streamcall.checks.shotgun import without_captured
from streamcall.checks.warnings import (
    OF_ANY_RUN,
    OF_GENOTYPES,
    OF_ROWS,
    OF_ROWS_ALONE,
    warn_of_findings,
)
from streamcall.config.buffers import TileSize, calls_ahead
from streamcall.config.options import Options
from streamcall.diversity.estimates import assumptions_of
from streamcall.diversity.windows import Window, Windows
from streamcall.errors import UsageError, warn
from streamcall.learning.error_estimator import ErrorEstimator
from streamcall.learning.learner import of_sample
from streamcall.likelihood.tables import TableBuilder
from streamcall.model.error_models import ErrorModels
from streamcall.model.estimates import ThetaEstimate
from streamcall.model.profile import Profile
from streamcall.output.outcome import Outcome, RepeatCounts, ShardOutcome, why_empty
from streamcall.output.outputs import Entry, Outputs
from streamcall.pileup.iterator import PileupIterator, Scope
from streamcall.pileup.pileup import BaseStatus
from streamcall.pipeline.analysis import Analysis
from streamcall.pipeline.base_run import BaseRun
from streamcall.pipeline.calling import (
    Calling,
    Step,
)
from streamcall.pipeline.libraries import LibraryPasses
from streamcall.pipeline.marking import Marked, Marking
from streamcall.pipeline.panel_sites import PanelTile
from streamcall.pipeline.selection import Selection
from streamcall.pipeline.windowing import in_windows
from streamcall.reads.batch import ReadBatch
from streamcall.reads.filters import ReadStatus
from streamcall.reads.formats.source import Input, as_inputs
from streamcall.reads.reader import Reader
from streamcall.reads.tally import Share, Tally
from streamcall.summaries.alterations import Alterations
from streamcall.summaries.collection import Summaries
from streamcall.summaries.haploid_contigs import HaploidContigs
from streamcall.summaries.model_fit import Drift, ModelFit
from streamcall.summaries.sequencing import Sequencing
from streamcall.summaries.summary import Needs, Setup
from streamcall.summaries.theta import GenomeTheta

Reads = Iterator[ReadBatch]


class Run(BaseRun):
    """The open inputs, for one use of ``vcf``, ``arrays``, ``theta``, ``qc`` or ``learn``."""

    def __init__(
        self,
        inputs: Input | Sequence[Input],
        options: Options,
        *,
        use_md: bool,
        models: ErrorModels | None = None,
        shard: tuple[int, int] | None = None,
        cohort: Sequence[Input] = (),
    ) -> None:
        """Open the inputs, and check the options against their headers.

        ``models`` stand in for those that the options name. A ``shard`` is a range of loci to keep
        to. A ``cohort`` is a larger set of inputs, whose samples and contigs the options may name.
        """
        super().__init__(as_inputs(inputs), options)
        options = self.options
        use_md = use_md or (options.learns and not models) or options.needs_reference_bases
        with self._log.recording(), contextlib.ExitStack() as files:
            reference = self._open_reference(files)
            reader = self.reader = Reader(
                self._inputs, reference, options, self.workers, files, use_md=use_md, cohort=cohort
            )
            self._open_genome(reference, reader.headers, files, shard)
            genome = self.genome
            reader.use_indexes(genome.intervals, is_restricted=genome.is_restricted)
            # Workers stop first, so that none reads from a file that is already closed.
            files.callback(self.workers.close)
            self.error_estimator = ErrorEstimator(reader, genome, options, self.workers, models)
            self._open = files.pop_all()
        counts = np.zeros((len(self.samples), len(ReadStatus)), np.int64)
        setup = Setup(options, genome.contigs, self.samples, reader.read_groups, counts)
        self.summaries = Summaries(setup._replace(declared_groups=reader.groups_in_headers()))
        self._tally = Tally(Share(genome.all_shards, genome.shard), is_shard=shard is not None)
        self._writes_theta = "theta_output" in options.outputs
        self._is_shard = shard is not None
        self._checks = OF_ANY_RUN + OF_GENOTYPES
        if "qc_output" in options.outputs:
            self._checks += OF_ROWS
        self._repeats: RepeatCounts | None = None

    @property
    def models(self) -> list[ErrorModels]:
        return self.error_estimator.models

    def progress(self) -> tuple[int, str]:
        reads = int(self.reader.filter_counts.sum())
        return self.reader.locus, f"{reads:,} reads" if reads else ""

    def theta(self, command: str = "") -> Iterator[ThetaEstimate]:
        """Yield theta for each window that has data, and then for all of them together."""
        if (ploidy := self.options.ploidy) > 2 and self.options.ploidy_file is None:
            raise UsageError(
                f"--ploidy {ploidy} leaves no diploid site for theta; name those in --ploidy-file"
            )
        self._command, self._writes_theta = command, True
        self.summaries.include(GenomeTheta)
        return self._handed_out(self._theta())

    def qc(self, command: str = "") -> list[QcRow]:
        """Check the libraries, and return a row for each sample."""
        self._command, self._checks = command, OF_ANY_RUN + OF_ROWS + OF_ROWS_ALONE
        self.summaries.include(*FOR_ROW)
        with self._log.recording(), self._outputs() as outputs:
            for _ in self._steps(self._reads(), outputs):
                pass
            self._end_pass()
            return [one.row for one in self.findings]

    def evidence(self) -> list[PanelTile]:
        """What the reads say at the sites of --haplotypes, for the flank of another shard."""
        assert self.genome.haplotypes
        self.genome.haplotypes.load()
        reads = self._reads()
        calling = Calling(self.genome, self.samples, self.options, self.models)
        return [tile.at_panel for tile, _ in self._marked(reads, calling) if tile.at_panel]

    def shard_outcome(self) -> ShardOutcome:
        """What ``gather`` needs of a shard that has been called."""
        reads, bases, covered = (
            self.reader.shard_counts,
            self.pileups.filter_counts,
            self.pileups.covered,
        )
        assert reads and self._calls
        return ShardOutcome(self.summaries, reads, bases, covered, self._calls, self._repeats)

    def gather(self, shards: ShardOutcome, entries: Iterable[Entry], command: str) -> None:
        """Write all outputs but the VCF from what the shards have left, without reading a read."""
        genome, options, models = self.genome, self.options, self.models
        self.summaries, self._command = shards.summaries, command
        self._calls, self._repeats = shards.calls, shards.repeats
        sources = [stream.source for stream in self.reader.inputs]
        self.reader.filter_counts = shards.reads.total(sources, is_restricted=genome.is_restricted)
        self.pileups = PileupIterator(
            genome, options, Scope(genome.intervals, len(models), TileSize(0, 0))
        )
        self.pileups.filter_counts, self.pileups.covered = shards.bases, shards.covered
        with self._log.recording(), self._outputs() as outputs:
            outputs.replay(
                entries, sorted(Selection(genome, options).cuts() or []), command, models
            )
            self._end_pass()

    def _to_call(self, outputs: Outputs) -> tuple[Calling, Iterator[Step]]:
        reads, is_plain = self._reads(), outputs.takes_plain_sites
        calling = Calling(self.genome, self.samples, self.options, self.models, is_plain)
        return calling, self._steps(reads, outputs, calling)

    def _theta(self) -> Generator[ThetaEstimate, None, None]:
        with self._outputs() as outputs:
            for _, window in self._steps(self._reads(), outputs):
                assert isinstance(window, Window)
                yield from window.estimates
            self._end_pass()
        yield from self.summaries[GenomeTheta].estimates()

    def _reads(self) -> Reads:
        """Start reading. The error models are given or learnt by the time this returns."""
        genome, summaries, estimator = self.genome, self.summaries, self.error_estimator
        if not self.options.needs_theta:
            genome.skip_unlisted_sites()
        summaries.include(Drift if estimator.is_learning else ModelFit, Alterations, HaploidContigs)
        include_for_warnings(summaries, genome)
        if summaries.need(Needs.READ_COUNTS):
            summaries.include(Sequencing)
            self.reader.count_in(self._tally, with_unplaced=sees_all_reads(self.options))
        if self._is_shard:
            self.reader.count_shard(genome.all_shards, genome.shard)
        batches = estimator.batches()
        summaries.start(genome, estimator.models)
        return summaries.add_reads(batches, genome)

    def _steps(
        self, reads: Reads, outputs: Outputs, calling: Calling | None = None
    ) -> Iterator[Step]:
        """Join the stages between the reads and the last calls, in their order."""
        return self._windows(self._marked(reads, calling), outputs, calling)

    def _marked(self, reads: Reads, calling: Calling | None) -> Iterator[Marked]:
        genome, options, models = self.genome, self.options, self.models
        marking = Marking(genome, len(self.samples), options)
        analysis = Analysis(genome, options, models, self.summaries, calling, marking.evidence)
        self.pileups, self._repeats = analysis.pileups, marking.counts

        rates = TableBuilder(models)
        reads = self._by_library(reads, rates)
        tiles = analysis.tiles(reads, self.reader.read_groups, rates, self.workers)
        return marking.marked(tiles, fits_theta=self.summaries.need(Needs.LIKELIHOODS))

    def _by_library(self, reads: Reads, rates: TableBuilder) -> Reads:
        """Yield the reads unchanged, and give the summaries all that they need by library."""
        summaries, passes = self.summaries, None
        if has_rows(summaries) or (self._writes_theta and GenomeTheta in summaries):
            passes = LibraryPasses(summaries, self.genome, self.models)
        yield from passes.beside(reads, rates, self.workers) if passes else reads
        if Sequencing in summaries:
            summaries[Sequencing].take(self._tally.by_group())
        if passes:
            passes.finish()

    def _windows(
        self, tiles: Iterator[Marked], outputs: Outputs, calling: Calling | None
    ) -> Iterator[Step]:
        """Show tiles and windows to the summaries and outputs. Yields what is to be called."""
        options, samples = self.options, self.samples
        assumptions = [assumptions_of(options, one) for one in self.models]
        of_theta, of_prior = (
            Windows(size, options.theta_window, self.genome.contigs, samples, assumptions)
            for size in (options.theta_window, options.prior_window(len(samples)))
        )

        def summarised(marked: Marked) -> Marked:
            self.summaries.add(marked.tile.parts)
            outputs.add_tracks(marked.tile.parts)
            return marked

        fit_priors = calling.fit_priors if calling else lambda window: None
        workers = self.workers.with_fewer_ahead(calls_ahead(options))
        steps = in_windows(map(summarised, tiles), of_theta, of_prior, fit_priors, workers)
        for (contig_pass, step), is_joint in steps:
            if isinstance(step, Window) and not is_joint:
                self.summaries.end_window(step)
                outputs.end_window(step)
            yield contig_pass, step

    def _end_pass(self) -> None:
        if self._is_shard:  # a part of the genome says too little
            return
        self.reader.warn_of_skipped()
        if self.pileups.filter_counts[BaseStatus.USED]:
            self._warn()
        else:
            cause = why_empty(self.reader.filter_counts, self.pileups.filter_counts)
            warn(f"no base passed the filters, so nothing is called or estimated; {cause}")

    def _warn(self) -> None:
        summaries = self.summaries
        if GenomeTheta in summaries:
            everyone = range(len(self.samples))
            summaries[GenomeTheta] = without_captured(summaries, GenomeTheta, everyone)
        summaries.warn()
        self.error_estimator.warn_of_limits()
        warn_of_findings(self.findings, self._checks)

    def learn(
        self, watch: Callable[[Reads], Reads] = iter, *, sample_index: int | None = None
    ) -> Profile:
        """Learn a profile from the whole input, or one of its samples. Reads pass by ``watch``."""
        if (samples := len(self.samples)) > 1 and sample_index is None:
            remedy = self.reader.headers.how_to_part()
            raise UsageError(f"a profile is of one sample, not {samples}; {remedy}")
        learner = self.error_estimator.learner()
        streams = [watch(batches) for batches in self.reader.batches(self.genome.intervals)]
        if samples > 1 and sample_index is not None:
            streams = [of_sample(batches, sample_index) for batches in streams]
        with self._log.recording():
            profile = self.error_estimator.learn_from_all(learner, streams, sample_index or 0)
            self.reader.warn_of_skipped()
        self.pileups = learner.pileups
        return profile

    def outcome(self) -> Outcome:
        return Outcome(
            self._command,
            self.samples,
            self.reader.filter_counts,
            self.pileups,
            self.models,
            self.summaries,
            self._calls,
            self._repeats,
            self._log.messages,
            self.findings,
        )
