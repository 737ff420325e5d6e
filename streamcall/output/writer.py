"""What a writer is: it turns calls or summaries into the bytes of one output.

To add an output, subclass Writer in a new file here, and add a line to config/outputs.py. Files
are opened, compressed and given their final names for it. tables/plink.py is a short example that
writes calls, theta_table.py one that writes a summary, and saf.py one that writes a track.

In `streamcall workflow`, each shard formats and one job writes. So a writer keeps what it must
remember in ``write``, and what it formats must be fit for pickle.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from streamcall.callers.calls import Piece
from streamcall.config.options import Options
from streamcall.config.outputs import SiteSet
from streamcall.diversity.windows import Window
from streamcall.genome.genome import Genome
from streamcall.model.error_models import ErrorModels
from streamcall.output.names import ContigNames
from streamcall.output.ordered_file import OrderedFile, Section
from streamcall.output.outcome import CallCounts, Outcome
from streamcall.summaries.summary import Summary
from streamcall.summaries.tracks.track import SiteValues, Track
from streamcall.support.files import Drafts

if TYPE_CHECKING:
    from streamcall.checks.kinship import KinshipRow


class Writer:
    """One output of a run. Override the methods that it needs; they are called in their order."""

    # What it needs. The pass computes only what some writer needs.
    sites: ClassVar[SiteSet | None] = SiteSet.NONE  # None for those of the VCF
    summaries: Sequence[type[Summary[Any]]] = ()
    track: ClassVar[type[Track] | None] = None
    takes_plain_sites = False  # as ``Calls.plain``; else each has a record like any other site

    kinship: Sequence["KinshipRow"] = ()  # what ``close`` has found, for the report to picture

    def __init__(
        self, files: list[OrderedFile], genome: Genome, samples: list[str], options: Options
    ) -> None:
        """Set up, before any read is seen. There is a file for each of the output's endings."""
        self.files, self.genome, self.samples, self.options = files, genome, samples, options

    @classmethod
    def sites_for(cls, options: Options) -> SiteSet | None:
        """The ``sites`` that it needs in this run. Override it where they depend on an option."""
        return cls.sites

    def add_files(self, drafts: Drafts) -> None:
        """Add any files that it writes by itself to the run's set. A shard does not call this."""

    def contig_order(self, contigs: list[int]) -> list[Section]:
        """The order in which to write ``contigs``, which have records even without reads."""
        return [(contig, 0) for contig in contigs]

    def start(self, command: str, models: list[ErrorModels]) -> None:
        """Write any header. This waits for the first calls, by when most bad input has shown."""

    def format(self, piece: Piece, contigs: ContigNames) -> Any:
        """Turn a piece of calls into a part for ``write``.

        It runs on several threads at once, so it must change nothing.
        """
        raise NotImplementedError

    def write(self, contig: int, part: Any) -> None:
        """Write what ``format`` returned, in order. By default that is bytes for each file."""
        for file, data in zip(self.files, part, strict=True):
            file.write_records(contig, data)

    def end_contig(self, contig: int) -> None:
        """Finish a contig: the next piece starts on another, or there is none."""

    def format_track(self, part: SiteValues) -> Any:
        """Turn the next sites of its ``track`` into a part, before or after the calls there."""
        return part

    def write_track(self, part: Any) -> None:
        """Write what ``format_track`` returned."""

    def format_window(self, window: Window) -> Any:
        """Turn a window of theta into a part, or None. Its calls may come before or after."""

    def write_window(self, part: Any) -> None:
        """Write what ``format_window`` returned, unless that is None."""

    def close(self, outcome: Outcome) -> None:
        """Write what is left, now that the pass is over and the summaries are complete."""


class MainWriter(Writer):
    """The writer of the main output. What it writes to its one file is what the run yields."""

    sites = None

    def __init__(
        self, files: list[OrderedFile], genome: Genome, samples: list[str], options: Options
    ) -> None:
        super().__init__(files, genome, samples, options)
        self.counts = CallCounts(len(self.samples), options)
