"""Estimates of theta, as tab-separated text."""

from streamcall.config.options import Options
from streamcall.diversity.windows import Window
from streamcall.genome.genome import Genome
from streamcall.model.estimates import ThetaEstimate
from streamcall.output.ordered_file import OrderedFile
from streamcall.output.outcome import Outcome
from streamcall.output.table_text import format_rows, heading_of
from streamcall.output.writer import Writer
from streamcall.summaries.theta import GenomeTheta

HEADING = heading_of(ThetaEstimate)


class ThetaTable(Writer):
    """Writes the table of theta: a row for each window and sample, then those of the genome."""

    summaries = (GenomeTheta,)

    def __init__(
        self, files: list[OrderedFile], genome: Genome, samples: list[str], options: Options
    ) -> None:
        super().__init__(files, genome, samples, options)
        files[0].write(HEADING)

    def format_window(self, window: Window) -> bytes:
        return format_rows(window.estimates)

    def write_window(self, part: bytes) -> None:
        self.files[0].write(part)

    def close(self, outcome: Outcome) -> None:
        self.files[0].write(format_rows(outcome.summaries[GenomeTheta].estimates()))
