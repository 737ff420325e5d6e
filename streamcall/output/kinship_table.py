"""How each pair of samples is related, as tab-separated text."""

from collections.abc import Sequence
from typing import Self

from streamcall.checks.kinship import KinshipRow, OwnSums, kinship_rows
from streamcall.genome.genome import Genome
from streamcall.model.error_models import ErrorModels
from streamcall.output.outcome import Outcome
from streamcall.output.table_text import format_rows, heading_of
from streamcall.output.writer import Writer
from streamcall.summaries.mismatches import Mismatches
from streamcall.summaries.tracks.track import SiteValues


class AllMismatches(Mismatches):
    """Mismatches between samples, and also within each, by which the baseline is checked."""

    def start(self, genome: Genome, models: Sequence[ErrorModels]) -> None:
        super().start(genome, models)
        self.own = OwnSums(len(models))

    def add(self, part: SiteValues) -> None:
        super().add(part)
        self.own.add(part.values)

    def merge(self, other: Self) -> None:
        super().merge(other)
        self.own.mismatches += other.own.mismatches
        self.own.weights += other.own.weights


class KinshipTable(Writer):
    """Writes --kinship: a row for each pair of samples."""

    summaries = (AllMismatches,)

    def close(self, outcome: Outcome) -> None:
        found, baseline = outcome.summaries[AllMismatches], self.options.kinship_baseline
        shares = [one.contamination for one in outcome.models]
        rows = kinship_rows(found.sums, found.own, self.samples, baseline, shares)
        self.files[0].write(heading_of(KinshipRow) + format_rows(rows))
