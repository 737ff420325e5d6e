"""The table of `streamcall qc`: a row for each sample."""

from streamcall.checks.findings import FOR_ROW
from streamcall.checks.row import QcRow
from streamcall.output.outcome import Outcome
from streamcall.output.table_text import format_rows, heading_of
from streamcall.output.writer import Writer


class QcTable(Writer):
    """Writes --qc-output: a row for each sample."""

    summaries = FOR_ROW

    def close(self, outcome: Outcome) -> None:
        self.files[0].write(heading_of(QcRow) + format_rows(one.row for one in outcome.findings))
