"""Runs of homozygosity, as tab-separated text with BED's coordinates."""

from dataclasses import dataclass

from streamcall.output.outcome import Outcome
from streamcall.output.table_text import format_rows, heading_of
from streamcall.output.writer import Writer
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

    summaries = (LocalHeterozygosity, AutosomalTheta)

    def close(self, outcome: Outcome) -> None:
        rows = (
            _Row(*stretch, found.name)
            for found in outcome.findings
            if found.runs
            for stretch in found.runs.stretches
        )
        self.files[0].write(heading_of(_Row) + format_rows(rows))
