r"""One pass over the reads. Data moves one way, through generators, as flat arrays:

    bytes -> reads -> pileup -> likelihoods -> repeats -> (window: theta, prior) -> calls -> outputs
                \        \-> learning   \            \-> (with --haplotypes: imputation) -/
                 `--------`--------------`--> summaries of each sample

Unless models are given, the first reads are held, learnt from, and then sent on with the rest.
Work that needs no memory of what came before runs on the workers; results keep their order.
"""

import contextlib
import functools
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from streamcall.checks.findings import FOR_ROW, Findings, include_for_warnings
from streamcall.checks.row import QcRow
from streamcall.checks.warnings import (
    OF_ANY_RUN,
    OF_GENOTYPES,
    OF_ROWS,
    OF_ROWS_ALONE,
    warn_of_findings,
)
from streamcall.config.buffers import TileSize, calls_ahead
from streamcall.config.conflicts import files_named_by
from streamcall.config.options import Options
from streamcall.diversity.estimates import assumptions_of
from streamcall.diversity.windows import Window, Windows
from streamcall.errors import UsageError, WarningLog, warn
from streamcall.genome.genome import Genome
from streamcall.genome.reference import Reference
from streamcall.learning.error_estimator import ErrorEstimator
from streamcall.learning.learner import of_sample
from streamcall.model.error_models import ErrorModels
from streamcall.model.estimates import ThetaEstimate
from streamcall.model.importers.recognise import files_behind
from streamcall.model.profile import Profile
from streamcall.output.outcome import CallCounts, Outcome, RepeatCounts, why_empty
from streamcall.output.outputs import Entry, Journal, Outputs, with_needed_sites
from streamcall.output.vcf.writer import VcfWriter
from streamcall.output.writer import MainWriter
from streamcall.pileup.iterator import PileupIterator, Scope
from streamcall.pileup.pileup import BaseStatus
from streamcall.pipeline.analysis import Analysis
from streamcall.pipeline.calling import (
    Calling,
    Step,
    check_samples,
)
from streamcall.pipeline.marking import Marked, Marking
from streamcall.pipeline.panel_sites import Flanks, PanelTile
from streamcall.pipeline.selection import Selection
from streamcall.pipeline.windowing import in_windows
from streamcall.reads.batch import ReadBatch
from streamcall.reads.formats.source import Input, as_inputs
from streamcall.reads.reader import Reader
from streamcall.summaries.alterations import Alterations
from streamcall.summaries.collection import Summaries
from streamcall.summaries.haploid_contigs import HaploidContigs
from streamcall.summaries.model_fit import Drift, ModelFit
from streamcall.summaries.summary import Needs, Setup
from streamcall.summaries.theta import GenomeTheta
from streamcall.support.files import Drafts
from streamcall.support.threads import Workers

if TYPE_CHECKING:
    from streamcall.output.arrays import CallArrays
    from streamcall.pipeline.imputing import Imputing

Reads = Iterator[ReadBatch]
Item = TypeVar("Item")


class Run:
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
        self.options = options = with_needed_sites(options)
        self._log = WarningLog()
        use_md = use_md or (options.learns and not models) or options.needs_reference_bases
        with self._log.recording(), contextlib.ExitStack() as files:
            workers = files.enter_context(contextlib.closing(Workers(options.thread_count)))
            reference = None
            if options.reference is not None:
                reference = Reference(Path(options.reference))
                files.callback(reference.close)
            reader = Reader(
                as_inputs(inputs), reference, options, workers, files, use_md=use_md, cohort=cohort
            )
            genome = Genome(options, reference, reader.headers, files, shard)
            if options.imputes:
                from streamcall.imputation.window import REACH

                genome.open_haplotypes(options, REACH, files, workers)
            reader.use_indexes(genome.intervals, is_restricted=genome.is_restricted)
            # Workers stop first, so that none reads from a file that is already closed.
            files.callback(workers.close)
            self.error_estimator = ErrorEstimator(reader, genome, options, workers, models)
            self._open = files.pop_all()
        self.workers, self.reader, self.genome, self.samples = (
            workers,
            reader,
            genome,
            reader.samples,
        )
        self.summaries = Summaries(
            Setup(options, genome.contigs, self.samples, reader.read_groups, reader.sample_counts)
        )
        self._command, self._is_shard = "", shard is not None
        self._checks = OF_ANY_RUN + OF_GENOTYPES
        if "qc_output" in options.outputs:
            self._checks += OF_ROWS
        self._calls: CallCounts | None = None
        self._repeats: RepeatCounts | None = None
        self._inputs = as_inputs(inputs)
        self._drafts: Drafts | None = None
        self._are_outputs_whole = False
        self.imputing: Imputing | None = None
        self.flanks = Flanks()  # of a shard that imputes

    @contextlib.contextmanager
    def drafting(self) -> Iterator[Drafts]:
        """The run's set of files, to which a command adds its main output.

        They get their final names at the end of the outermost of these blocks.
        """
        if self._drafts:
            yield self._drafts
            return
        named = (*files_named_by(self.options), *files_behind(self.options, self.samples))
        with Drafts([*self._inputs, *named]) as self._drafts:
            try:
                yield self._drafts
            except BrokenPipeError:
                if self._are_outputs_whole:
                    self._drafts.publish()
                elif lost := self._drafts.not_written():
                    warn(
                        f"the reader of the main output stopped early, so {lost}; "
                        "let it read to the end, or give -o a file"
                    )
                raise

    @contextlib.contextmanager
    def _outputs(
        self, main: type[MainWriter] = VcfWriter, journal: Journal | None = None
    ) -> Iterator[Outputs]:
        """The writers, which finish their files at the end of the block."""
        with self.drafting() as drafts:
            with contextlib.ExitStack() as files:
                given = self.genome, self.samples, self.options, self.summaries
                outputs = Outputs(*given, files, journal or drafts, main)
                yield outputs
                outputs.close(self.outcome())
            self._are_outputs_whole = True

    def _handed_out(self, items: Generator[Item, None, None]) -> Iterator[Item]:
        """A generator whose warnings are this run's, and which is closed with the run."""
        return self._open.enter_context(contextlib.closing(self._log.recorded(items)))

    def vcf(self, command: str, journal: Journal | None = None) -> Iterator[bytes]:
        """Yield the VCF's header, and then its records in pieces of whole lines.

        The other outputs are written meanwhile, or kept in a ``journal`` for ``gather``.
        """
        self._command = command
        return self._handed_out(self._called(VcfWriter, journal))

    def arrays(self, command: str) -> Iterator["CallArrays"]:
        """Yield the calls as batches of arrays, and write the other outputs meanwhile."""
        from streamcall.output.arrays import ArrayWriter

        self._command = command
        return self._handed_out(self._called(ArrayWriter))

    def theta(self, command: str = "") -> Iterator[ThetaEstimate]:
        """Yield theta for each window that has data, and then for all of them together."""
        if (ploidy := self.options.ploidy) > 2 and self.options.ploidy_file is None:
            raise UsageError(
                f"--ploidy {ploidy} leaves no diploid site for theta; name those in --ploidy-file"
            )
        self._command = command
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
        calling = Calling(self.genome, self.samples, self.options, self.error_estimator.models)
        return [tile.at_panel for tile, _ in self._marked(reads, calling) if tile.at_panel]

    def gather(self, summaries: Summaries, entries: Iterable[Entry], command: str) -> None:
        """Write all outputs but the VCF from what the shards have left, without reading a read."""
        genome, options, models = self.genome, self.options, self.error_estimator.models
        self.summaries, self._command = summaries, command
        self.pileups = PileupIterator(
            genome, options, Scope(genome.intervals, len(models), TileSize(0, 0))
        )
        with self._log.recording(), self._outputs() as outputs:
            outputs.replay(
                entries, sorted(Selection(genome, options).cuts() or []), command, models
            )
            self._warn()

    def _called(
        self, main: type[MainWriter], journal: Journal | None = None
    ) -> Generator[Any, None, None]:
        """Run every stage, and yield what the ``main`` writer makes of the calls."""
        genome, options, workers = self.genome, self.options, self.workers
        check_samples(genome, self.reader.headers, options)
        with self._outputs(main, journal) as outputs:
            self._calls = outputs.main.counts

            self.imputing = self._imputing() if options.imputes else None
            reads = self._reads()
            models = self.error_estimator.models
            calling = Calling(genome, self.samples, options, models, outputs.takes_plain_sites)
            steps = self._steps(reads, outputs, calling)
            calls = calling.pieces(steps, workers, self.imputing)
            yield from outputs.write_calls(
                calls, sorted(calling.cuts or []), workers, self._command, models
            )
            self._end_pass()

    def _imputing(self) -> "Imputing":
        from streamcall.pipeline.imputing import Imputing

        assert self.genome.haplotypes
        self.genome.haplotypes.load()
        return Imputing(self.genome, self.samples, self.options, self.summaries, self.flanks)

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
            self.reader.count_by_sample(genome.all_shards, genome.shard)
        batches = estimator.batches()
        summaries.start(genome, estimator.models)
        return summaries.add_reads(batches, genome)

    def _steps(
        self, reads: Reads, outputs: Outputs, calling: Calling | None = None
    ) -> Iterator[Step]:
        """Join the stages between the reads and the last calls, in their order."""
        return self._windows(self._marked(reads, calling), outputs, calling)

    def _marked(self, reads: Reads, calling: Calling | None) -> Iterator[Marked]:
        genome, options, models = self.genome, self.options, self.error_estimator.models
        marking = Marking(genome, len(self.samples), options)
        analysis = Analysis(genome, options, models, self.summaries, calling, marking.evidence)
        self.pileups, self._repeats = analysis.pileups, marking.counts

        tiles = analysis.tiles(reads, self.reader.read_groups, self.workers)
        return marking.marked(tiles, fits_theta=self.summaries.need(Needs.LIKELIHOODS))

    def _windows(
        self, tiles: Iterator[Marked], outputs: Outputs, calling: Calling | None
    ) -> Iterator[Step]:
        """Show tiles and windows to the summaries and outputs. Yields what is to be called."""
        options, samples = self.options, self.samples
        assumptions = [assumptions_of(options, one) for one in self.error_estimator.models]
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
        """Warn of what was found, now that the last stage has shown the summaries all it has."""
        self.reader.warn_of_skipped()
        if self._is_shard:  # a part of the genome says too little
            return
        if self.pileups.filter_counts[BaseStatus.USED]:
            self._warn()
        else:
            cause = why_empty(self.reader.filter_counts, self.pileups.filter_counts)
            warn(f"no base passed the filters, so nothing is called or estimated; {cause}")

    def _warn(self) -> None:
        self.summaries.warn()
        self.error_estimator.warn_of_limits()
        warn_of_findings(self.findings, self._checks)

    @functools.cached_property
    def findings(self) -> list[Findings]:
        """The verdicts on each sample, once the pass is over."""
        return [Findings(self.summaries, *own) for own in enumerate(self.error_estimator.models)]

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
        """All that the run has found, once the pass is over."""
        return Outcome(
            self._command,
            self.samples,
            self.reader.filter_counts,
            self.pileups,
            self.error_estimator.models,
            self.summaries,
            self._calls,
            self._repeats,
            self._log.messages,
            self.findings,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._open.close()
