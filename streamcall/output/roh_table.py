"""Runs of homozygosity, as tab-separated text with BED's coordinates."""

from dataclasses import dataclass

from streamcall.config.options import Options
from streamcall.genome.genome import Genome
from streamcall.output.ordered_file import OrderedFile
from streamcall.output.outcome import Outcome
from streamcall.output.table_text import format_rows, heading_of
from streamcall.output.writer import Writer
from streamcall.summaries.imputed_heterozygosity import ImputedHeterozygosity
from streamcall.summaries.local_heterozygosity import LocalHeterozygosity
from streamcall.summaries.theta import AutosomalTheta


@dataclass(frozen=True, slots=True)
class _Row:
    contig: str
    start: int
    end: int
    sample: str


class RohTable(Writer):
    """Writes --roh: a row for each run of homozygosity."""

    def __init__(
        self, files: list[OrderedFile], genome: Genome, samples: list[str], options: Options
    ) -> None:
        super().__init__(files, genome, samples, options)
        windows = ImputedHeterozygosity if options.imputes else LocalHeterozygosity
        self.summaries = (windows, AutosomalTheta)

    def close(self, outcome: Outcome) -> None:
        rows = (
            _Row(*stretch, found.name)
            for found in outcome.findings
            if found.runs
            for stretch in found.runs.stretches
        )
        self.files[0].write(heading_of(_Row) + format_rows(rows))
