"""How each pair of samples, and of the people of --genotypes, is related, as tab-separated text."""

import numpy as np

from streamcall.checks.kinship import SAFE_SAMPLES, KinshipRow, kinship_rows
from streamcall.config.options import Options
from streamcall.genome.contigs import LAST_LOCUS
from streamcall.genome.genome import Genome
from streamcall.output.ordered_file import OrderedFile
from streamcall.output.outcome import Outcome
from streamcall.output.table_text import format_rows, heading_of
from streamcall.output.writer import Writer
from streamcall.summaries.mismatches import Mismatches
from streamcall.summaries.tracks.track import SiteValues


class KinshipTable(Writer):
    """Writes --kinship: a row for each pair of samples, and for each sample with a set's people."""

    track = Mismatches

    def __init__(
        self, files: list[OrderedFile], genome: Genome, samples: list[str], options: Options
    ) -> None:
        super().__init__(files, genome, samples, options)
        self._set = None
        # A shard only hands its sites on, to the job that gathers.
        if options.genotypes is not None and genome.shard == (0, LAST_LOCUS):
            from streamcall.output.set_table import SetTable, snps_of

            self._set = SetTable(snps_of(options), genome, samples, options)

    def format_track(self, part: SiteValues) -> SiteValues | None:
        if self.options.genotypes is None:
            return None
        return SiteValues(part.loci, part.values.astype(np.float32))

    def write_track(self, part: SiteValues | None) -> None:
        if self._set and part:
            self._set.mismatches.add(part)

    def close(self, outcome: Outcome) -> None:
        found, baseline = outcome.summaries[Mismatches], self.options.kinship_baseline
        shares = [one.contamination for one in outcome.models]
        self.files[0].write(heading_of(KinshipRow))
        # Samples that are too few for a baseline of their own take theirs from the set.
        lean_on_set = self._set is not None and len(shares) < (2 if baseline else SAFE_SAMPLES)
        if not lean_on_set:
            self.kinship = kinship_rows(found.sums, found.own, self.samples, baseline, shares)
            self.files[0].write(format_rows(self.kinship))
        if self._set:
            for lines in self._set.lines(shares, among_samples=lean_on_set):
                self.files[0].write(lines)
            self.kinship = [*self.kinship, *self._set.for_report]
