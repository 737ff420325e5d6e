"""PSMC's input: a letter for each 100 bases, K if they hold a heterozygote and T if not."""

from typing import NamedTuple

import numpy as np

from streamcall.config.options import Options
from streamcall.errors import warn
from streamcall.genome.contigs import MAX_POSITION, POSITION_BITS, POSITION_MASK, locus_of
from streamcall.genome.genome import Genome
from streamcall.output.ordered_file import OrderedFile
from streamcall.output.outcome import Outcome
from streamcall.output.sequences.fasta import write_record
from streamcall.output.writer import Writer
from streamcall.summaries.theta import QuietTheta
from streamcall.summaries.tracks.heterozygotes import Heterozygotes
from streamcall.summaries.tracks.track import SiteValues
from streamcall.support.arrays import Flags, Integers, as_array, run_starts

# These four are as in PSMC's own converter.
_BIN, _FEWEST_IN_BIN = 100, 10
_FEWEST_IN_CONTIG, _LEAST_SHARE = 10_000, 0.2
_ENOUGH_DEPTH = 18
_LETTERS = as_array(b"NTK")


class _Bins(NamedTuple):
    starts: Integers  # loci
    called: Integers
    has_heterozygote: Flags


class Psmcfa(Writer):
    """Writes --psmcfa: a record for each contig that has enough called sites."""

    track = Heterozygotes
    summaries = (QuietTheta,)

    def __init__(
        self, files: list[OrderedFile], genome: Genome, samples: list[str], options: Options
    ) -> None:
        super().__init__(files, genome, samples, options)
        self._contig, self._records = -1, 0
        self._bins = np.zeros((0, 2), np.uint8)  # of this contig: called sites, and heterozygotes

    def format_track(self, part: SiteValues) -> _Bins:
        starts = part.loci - (part.loci & POSITION_MASK) % _BIN
        firsts = run_starts(starts)
        called = np.diff(firsts, append=len(starts))
        return _Bins(starts[firsts], called, np.logical_or.reduceat(part.values, firsts))

    def write_track(self, part: _Bins) -> None:
        for contig in np.unique(part.starts >> POSITION_BITS).tolist():
            if contig != self._contig:
                self._write_contig()
                self._contig = contig
            own = slice(*part.starts.searchsorted([locus_of(contig), locus_of(contig + 1)]))
            bins = (part.starts[own] & POSITION_MASK) // _BIN
            if bins[-1] >= len(self._bins):
                self._bins = np.pad(self._bins, ((0, 2 * bins[-1] + 1 - len(self._bins)), (0, 0)))
            counts = np.column_stack([part.called[own], part.has_heterozygote[own]])
            self._bins[bins] += counts.astype(np.uint8)

    def _write_contig(self) -> None:
        (called, heterozygotes), self._bins = self._bins.T, np.zeros((0, 2), np.uint8)
        if called.sum() < _FEWEST_IN_CONTIG:
            return
        contigs, start = self.genome.contigs, locus_of(self._contig)
        if (length := contigs.lengths[self._contig]) == MAX_POSITION:
            length = (int(np.flatnonzero(called)[-1]) + 1) * _BIN
        asked_for = np.diff(self.genome.all_shards.sites_before(np.array([start, start + length])))
        if called.sum() >= _LEAST_SHARE * asked_for[0]:
            letters = _LETTERS[(called >= _FEWEST_IN_BIN) * np.minimum(heterozygotes + 1, 2)]
            count = -(-length // _BIN)
            text = letters[:count].tobytes().ljust(count, b"N")
            write_record(self.files[0].write, contigs.names[self._contig], [text])
            self._records += 1

    def close(self, outcome: Outcome) -> None:
        self._write_contig()
        histogram = outcome.summaries[QuietTheta].histograms[0]
        if (depth := histogram.bases / max(histogram.sites, 1)) < _ENOUGH_DEPTH:
            warn(
                f"a depth of {depth:.1f} is too low for PSMC, which wants {_ENOUGH_DEPTH}: missed "
                "heterozygotes will distort its curve; give more reads"
            )
        if not self._records:
            warn(
                "the .psmcfa is empty, as no contig has 10,000 called sites and a fifth of its own"
            )
