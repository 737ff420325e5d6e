"""What a pass over reads and a pass over gVCFs share: their outputs, warnings and open files."""

import contextlib
import functools
from collections.abc import Generator, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from streamcall.checks.findings import Findings
from streamcall.config.conflicts import files_named_by
from streamcall.config.options import Options
from streamcall.errors import WarningLog, warn
from streamcall.genome.genome import Genome, Headers
from streamcall.genome.reference import Reference
from streamcall.genome.sheet_files import warn_of_unmatched
from streamcall.model.error_models import ErrorModels
from streamcall.model.importers.recognise import files_behind
from streamcall.output.outcome import CallCounts, Outcome
from streamcall.output.outputs import Journal, Outputs, with_needed_sites
from streamcall.output.vcf.writer import VcfWriter
from streamcall.output.writer import MainWriter
from streamcall.pipeline.calling import Calling, Step, check_samples
from streamcall.pipeline.panel_sites import Flanks
from streamcall.reads.formats.source import Input
from streamcall.summaries.collection import Summaries
from streamcall.support.files import Drafts
from streamcall.support.threads import Workers

if TYPE_CHECKING:
    from streamcall.output.arrays import CallArrays
    from streamcall.pipeline.imputing import Imputing

Item = TypeVar("Item")


class BaseRun:
    """A subclass opens its inputs, and brings them as far as the steps to be called."""

    workers: Workers
    genome: Genome
    samples: list[str]
    summaries: Summaries
    _headers: Headers
    _open: contextlib.ExitStack

    def __init__(self, inputs: Sequence[Input], options: Options) -> None:
        self.options, self._inputs = with_needed_sites(options), inputs
        self._log, self._command = WarningLog(), ""
        self._calls: CallCounts | None = None
        self._drafts: Drafts | None = None
        self._are_outputs_whole = False
        self.imputing: Imputing | None = None
        self.flanks = Flanks()  # of a shard that imputes

    @property
    def warnings(self) -> list[str]:
        """Those so far, shown or not. The reports list them."""
        return self._log.messages

    @property
    def models(self) -> list[ErrorModels]:
        """By sample."""
        raise NotImplementedError

    def progress(self) -> tuple[int, str]:
        """The locus that has been reached, and in words how much has been read, if anything."""
        raise NotImplementedError

    def outcome(self) -> Outcome:
        """All that the run has found, once the pass is over."""
        raise NotImplementedError

    def _to_call(self, outputs: Outputs) -> tuple[Calling, Iterable[Step]]:
        """Start the pass. The models are known by the time this returns."""
        raise NotImplementedError

    def _end_pass(self) -> None:
        """Warn of what was found, now that the last stage has shown the summaries all it has."""
        raise NotImplementedError

    def _open_reference(self, files: contextlib.ExitStack) -> Reference | None:
        """Start the workers, and open the reference if one is given."""
        self.workers = files.enter_context(contextlib.closing(Workers(self.options.thread_count)))
        if self.options.reference is None:
            return None
        return files.enter_context(contextlib.closing(Reference(Path(self.options.reference))))

    def _open_genome(
        self,
        reference: Reference | None,
        headers: Headers,
        files: contextlib.ExitStack,
        shard: tuple[int, int] | None = None,
    ) -> None:
        self._headers, self.samples = headers, headers.samples
        if not (shard or headers.cohort):  # a part of a workflow, whose plan has said it
            warn_of_unmatched(self.options, self._inputs, self.samples)
        self.genome = Genome(self.options, reference, headers, files, shard)
        if self.options.imputes:
            from streamcall.imputation.window import REACH

            self.genome.open_haplotypes(self.options, REACH, files, self.workers)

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

    def _called(
        self, main: type[MainWriter], journal: Journal | None = None
    ) -> Generator[Any, None, None]:
        """Run every stage, and yield what the ``main`` writer makes of the calls."""
        genome, options, workers = self.genome, self.options, self.workers
        check_samples(genome, self._headers, options)
        with self._outputs(main, journal) as outputs:
            self._calls = outputs.main.counts

            self.imputing = self._imputing() if options.imputes else None
            calling, steps = self._to_call(outputs)
            calls = calling.pieces(steps, workers, self.imputing)
            yield from outputs.write_calls(
                calls, sorted(calling.cuts or []), workers, self._command, self.models
            )
            self._end_pass()

    def _imputing(self) -> "Imputing":
        from streamcall.pipeline.imputing import Imputing

        assert self.genome.haplotypes
        self.genome.haplotypes.load()
        return Imputing(self.genome, self.samples, self.options, self.summaries, self.flanks)

    @functools.cached_property
    def findings(self) -> list[Findings]:
        """The verdicts on each sample, once the pass is over."""
        return [Findings(self.summaries, *own) for own in enumerate(self.models)]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._open.close()
