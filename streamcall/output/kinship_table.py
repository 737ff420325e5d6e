"""How each pair of samples is related, as tab-separated text."""

from streamcall.checks.kinship import KinshipRow, kinship_rows
from streamcall.output.outcome import Outcome
from streamcall.output.table_text import format_rows, heading_of
from streamcall.output.writer import Writer
from streamcall.summaries.mismatches import Mismatches


class KinshipTable(Writer):
    """Writes --kinship: a row for each pair of samples."""

    summaries = (Mismatches,)

    def close(self, outcome: Outcome) -> None:
        found, baseline = outcome.summaries[Mismatches], self.options.kinship_baseline
        shares = [one.contamination for one in outcome.models]
        rows = kinship_rows(found.sums, found.own, self.samples, baseline, shares)
        self.kinship = rows
        self.files[0].write(heading_of(KinshipRow) + format_rows(rows))
