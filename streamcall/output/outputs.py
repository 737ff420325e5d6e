"""The outputs of a run: open their files, and give each writer what it needs."""

import contextlib
import dataclasses
import itertools
import pkgutil
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

from streamcall.callers.calls import Piece
from streamcall.config.fields import flag_of
from streamcall.config.options import Options
from streamcall.config.outputs import OUTPUTS, SiteSet
from streamcall.diversity.windows import Window
from streamcall.errors import UsageError
from streamcall.model.error_models import ErrorModels
from streamcall.output.destination import side_file
from streamcall.output.names import ContigNames
from streamcall.output.ordered_file import OrderedFile
from streamcall.output.outcome import Outcome
from streamcall.output.vcf.writer import VcfWriter
from streamcall.output.writer import Writer
from streamcall.reads.reader import Reader
from streamcall.summaries.collection import Summaries
from streamcall.support.threads import Workers

_Formatted = tuple[int, list[tuple[Writer, Any]]]  # a piece's contig, and each writer's part


def _writer_of(name: str) -> type[Writer]:
    return pkgutil.resolve_name(f"streamcall.output.{OUTPUTS[name].writer}")


def with_needed_sites(options: Options) -> Options:
    """The options, with the sites that their outputs need beside the VCF's."""
    needs = {name: sites for name in options.outputs if (sites := _writer_of(name).sites)}
    for name, sites in needs.items():
        if sites == SiteSet.EVERY_POSITION and options.reference is None:
            raise UsageError(
                f"{flag_of(name)} needs the reference where there are no reads; give -f"
            )
    return dataclasses.replace(options, more_site_sets=frozenset(needs.values()))


class Outputs:
    def __init__(
        self, reader: Reader, options: Options, summaries: Summaries, files: contextlib.ExitStack
    ) -> None:
        """Files get their final names when ``files`` closes without an error."""
        self._reader, self._options = reader, options
        self._writers: list[Writer] = []
        for name, path in options.outputs.items():
            writes = [files.enter_context(side_file(path + end)) for end in OUTPUTS[name].endings]
            own = [OrderedFile(write, files) for write in writes]
            self._writers.append(writer := _writer_of(name)(own, reader, options))
            summaries.include(*writer.summaries)
        self._vcf_text: deque[bytes] = deque()
        self.vcf = VcfWriter([OrderedFile(self._vcf_text.append, files)], reader, options)
        self._of_calls = {
            writer: options.vcf_sites if writer.sites is None else writer.sites
            for writer in (*self._writers, self.vcf)
            if writer.sites != SiteSet.NONE
        }
        self._names = ContigNames(reader)

    def write_calls(
        self,
        pieces: Iterable[Piece],
        contigs: list[int],
        workers: Workers,
        command: str,
        models: list[ErrorModels],
    ) -> Iterator[bytes]:
        """Yields the VCF, its header first. ``contigs`` have records even without reads."""
        formatted = workers.map(self._format, ((one, self._current_names()) for one in pieces))
        first = list(itertools.islice(formatted, 1))
        for writer, sites in self._of_calls.items():
            if self._reader.panel or sites == SiteSet.EVERY_POSITION:
                for file in writer.files:
                    file.set_order(writer.contig_order(contigs))
            writer.start(command, models)
        for contig, run in itertools.groupby(itertools.chain(first, formatted), lambda one: one[0]):
            for _, parts in run:
                for writer, part in parts:
                    writer.write(contig, part)
                yield from self._written_vcf()
            for writer in self._of_calls:
                writer.end_contig(contig)
        yield from self._written_vcf()
        yield from filter(None, self.vcf.files[0].held_back())

    def end_window(self, window: Window) -> None:
        for writer in self._writers:
            writer.end_window(window)

    def close(self, outcome: Outcome) -> None:
        for writer in self._writers:
            for file in writer.files:
                for data in file.held_back():
                    file.write(data)
            writer.close(outcome)

    def _written_vcf(self) -> Iterator[bytes]:
        while self._vcf_text:
            if text := self._vcf_text.popleft():
                yield text

    def _current_names(self) -> ContigNames:
        """Reads without a header may name new contigs."""
        if len(self._names.names) < len(self._reader.contigs.names):
            self._names = ContigNames(self._reader)
        return self._names

    def _format(self, job: tuple[Piece, ContigNames]) -> _Formatted:
        piece, names = job
        by_sites = {sites: piece.within(sites) for sites in set(self._of_calls.values())}
        return piece.contig, [
            (writer, writer.format(by_sites[sites], names))
            for writer, sites in self._of_calls.items()
            if by_sites[sites]
        ]
