"""The outputs of a run: open their files, and give each writer what it needs."""

import contextlib
import dataclasses
import itertools
import pickle
import pkgutil
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeVarTuple

from streamcall.callers.calls import Piece
from streamcall.config.buffers import calls_ahead
from streamcall.config.fields import flag_of
from streamcall.config.options import Options
from streamcall.config.outputs import OUTPUTS, SiteSet
from streamcall.diversity.windows import Window
from streamcall.errors import UsageError
from streamcall.genome.genome import Genome
from streamcall.model.error_models import ErrorModels
from streamcall.output.destination import side_file
from streamcall.output.names import ContigNames
from streamcall.output.ordered_file import OrderedFile
from streamcall.output.outcome import Outcome
from streamcall.output.vcf.writer import VcfWriter
from streamcall.output.writer import MainWriter, Writer
from streamcall.summaries.collection import Parts, Summaries
from streamcall.support.files import Drafts
from streamcall.support.threads import Workers

Given = TypeVarTuple("Given")
_Formatted = tuple[int, list[tuple[Writer, Any]]]  # a piece's contig, and each writer's part


class Entry(NamedTuple):
    """What a shard would have written beside its VCF, kept for the job that gathers all shards."""

    writer: int  # its place among the run's
    method: str
    arguments: tuple[Any, ...]


Journal = Callable[[Entry], object]


def _writer_of(name: str) -> type[Writer]:
    """The writer's class, from its FILE:CLASS in the table of outputs."""
    return pkgutil.resolve_name(f"streamcall.output.{name}")


def _discard(data: bytes) -> None:
    """Stands in for a file in a shard, which opens none."""


def with_needed_sites(options: Options) -> Options:
    """The options, with the sites that their outputs need beside the VCF's."""
    needed = set()
    for name in options.outputs:
        sites = _writer_of(OUTPUTS[name].writer).sites_for(options)
        if sites == SiteSet.EVERY_POSITION and options.reference is None:
            raise UsageError(
                f"{flag_of(name)} needs the reference where there are no reads; give -f"
            )
        if sites:
            needed.add(sites)
    return dataclasses.replace(options, more_site_sets=frozenset(needed))


class Outputs:
    """The writers of a run. It opens their files, and hands each its calls, tracks and windows."""

    def __init__(
        self,
        genome: Genome,
        samples: list[str],
        options: Options,
        summaries: Summaries,
        files: contextlib.ExitStack,
        destination: Drafts | Journal,
        main: type[MainWriter] = VcfWriter,
    ) -> None:
        """Open the files among the drafts of ``destination``. They are whole once ``files`` closes.

        If that is a journal, all but the ``main`` output goes there, and no file is opened.
        """
        self._genome, self._options = genome, options
        drafts = destination if isinstance(destination, Drafts) else None
        self._journal = None if isinstance(destination, Drafts) else destination
        self._writers: list[Writer] = []
        for name, path in options.outputs.items():
            writes = [
                files.enter_context(
                    side_file(path + end, drafts, as_it_is=OUTPUTS[name].compresses)
                )
                if drafts
                else _discard
                for end in OUTPUTS[name].endings
            ]
            own = [OrderedFile(write, files) for write in writes]
            self._writers.append(_writer_of(OUTPUTS[name].writer)(own, genome, samples, options))
        beside = dict.fromkeys(one for name in options.outputs for one in OUTPUTS[name].beside)
        # These finish first, so that the reports have their warnings.
        self._writers[:0] = [_writer_of(one)([], genome, samples, options) for one in beside]
        for writer in self._writers:
            if drafts:
                writer.add_files(drafts)
            summaries.include(*writer.summaries)
            if writer.track:
                summaries.include(writer.track)
        self._ready: deque[Any] = deque()
        self.main = main([OrderedFile(self._ready.append, files)], genome, samples, options)
        self._of_calls: dict[Writer, SiteSet] = {}  # those that take calls, and at which sites
        for writer in (*self._writers, self.main):
            sites = writer.sites_for(options)
            if sites != SiteSet.NONE:
                self._of_calls[writer] = options.vcf_sites if sites is None else sites
        self._names = ContigNames(genome)
        self.takes_plain_sites = all(
            writer.takes_plain_sites or sites == SiteSet.VARIANTS
            for writer, sites in self._of_calls.items()
        )

    def write_calls(
        self,
        pieces: Iterable[Piece],
        contigs: list[int],
        workers: Workers,
        command: str,
        models: list[ErrorModels],
    ) -> Iterator[Any]:
        """Format and write the pieces, and yield the main output.

        ``contigs`` are those that have records even without reads.
        """
        workers = workers.with_fewer_ahead(calls_ahead(self._options))
        formatted = workers.map(self._format, ((one, self._current_names()) for one in pieces))
        first = list(itertools.islice(formatted, 1))
        self._start(contigs, command, models)
        for contig, run in itertools.groupby(itertools.chain(first, formatted), lambda one: one[0]):
            for _, parts in run:
                for writer, part in parts:
                    self._tell(writer, writer.write, contig, part)
                yield from self._written()
            for writer in self._of_calls:
                self._tell(writer, writer.end_contig, contig)
        yield from self._written()
        yield from filter(None, self.main.files[0].held_back())

    def replay(
        self, entries: Iterable[Entry], contigs: list[int], command: str, models: list[ErrorModels]
    ) -> None:
        """Write what the shards' journals hold. The other arguments are as in ``write_calls``."""
        self._start(contigs, command, models)
        for writer, method, arguments in entries:
            getattr(self._writers[writer], method)(*arguments)

    def add_tracks(self, parts: Parts) -> None:
        """Hand each track's part of a tile to the writers that take that track."""
        for writer, (summary, part) in itertools.product(self._writers, parts):
            if type(summary) is writer.track and len(part.loci):
                self._tell(writer, writer.write_track, writer.format_track(part))

    def end_window(self, window: Window) -> None:
        for writer in self._writers:
            if (part := writer.format_window(window)) is not None:
                self._tell(writer, writer.write_window, part)

    def close(self, outcome: Outcome) -> None:
        """Write what was held back, and let each writer but the main one finish."""
        if self._journal:
            return
        for writer in self._writers:
            for file in writer.files:
                for data in file.held_back():
                    file.write(data)
            writer.close(outcome)
            outcome = outcome._replace(kinship=writer.kinship or outcome.kinship)

    def _start(self, contigs: list[int], command: str, models: list[ErrorModels]) -> None:
        for writer, sites in self._of_calls.items():
            if self._genome.panel or sites == SiteSet.EVERY_POSITION:
                for file in writer.files:
                    file.set_order(writer.contig_order(contigs))
            writer.start(command, models)

    def _tell(self, writer: Writer, method: Callable[[*Given], None], *arguments: *Given) -> None:
        """Call one of the writer's methods now, or note it in the journal."""
        if self._journal and writer is not self.main:
            self._journal(Entry(self._writers.index(writer), method.__name__, arguments))
        else:
            method(*arguments)

    def _written(self) -> Iterator[Any]:
        while self._ready:
            if part := self._ready.popleft():
                yield part

    def _current_names(self) -> ContigNames:
        """The contigs' names, made anew if reads without a header have named more."""
        if len(self._names.names) < len(self._genome.contigs.names):
            self._names = ContigNames(self._genome)
        return self._names

    def _format(self, job: tuple[Piece, ContigNames]) -> _Formatted:
        piece, names = job
        by_sites = {sites: piece.within(sites) for sites in set(self._of_calls.values())}
        own = {writer: by_sites[sites] for writer, sites in self._of_calls.items()}
        if self._options.imputes and not self._genome.panel and len(own) > 1:
            from streamcall.imputation.records import panel_snps

            # The others are SNP tables, which must have the same rows for any sample.
            own = dict.fromkeys(own, panel_snps(piece)) | {self.main: own[self.main]}
        return piece.contig, [
            (writer, writer.format(one, names)) for writer, one in own.items() if one
        ]


def journal_in(write: Callable[[bytes], object]) -> Journal:
    """A journal that pickles each entry, and hands the bytes to ``write``."""
    return lambda entry: write(pickle.dumps(entry))


def entries_of(paths: Iterable[Path]) -> Iterator[Entry]:
    """The entries of these journal files, in order."""
    for path in paths:
        with path.open("rb") as file:
            while file.peek(1):
                yield pickle.load(file)
