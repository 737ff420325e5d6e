"""The table of --library-qc: a row for each library."""

from streamcall.checks.findings import FOR_ROW
from streamcall.checks.row import LibraryRow
from streamcall.output.outcome import Outcome
from streamcall.output.table_text import format_rows, heading_of
from streamcall.output.writer import Writer


class LibraryTable(Writer):
    """Writes --library-qc: each sample's libraries, in the order of their names."""

    summaries = FOR_ROW

    def close(self, outcome: Outcome) -> None:
        rows = (row for found in outcome.findings for row in found.libraries)
        self.files[0].write(heading_of(LibraryRow) + format_rows(rows))
