"""Likelihoods of allele counts, in version 3 of the layout that realSFS and winsfs read."""

import struct

from streamcall.config.options import Options
from streamcall.errors import UsageError, warn
from streamcall.genome.contigs import POSITION_BITS, POSITION_MASK
from streamcall.genome.genome import Genome
from streamcall.output.ordered_file import OrderedFile
from streamcall.output.outcome import Outcome
from streamcall.output.writer import Writer
from streamcall.summaries.ancestor_fit import AncestorFit
from streamcall.summaries.tracks.allele_counts import NO_SITES, AlleleCounts
from streamcall.summaries.tracks.track import SiteValues
from streamcall.support import bgzf
from streamcall.support.arrays import run_starts
from streamcall.support.streams import to_bytes

_MAGIC = b"safv3\0\0\0"
_LAST_POSITION = (1 << 31) - 1


class Saf(Writer):
    """Writes --saf: the likelihoods, their positions, and an index by contig."""

    track = AlleleCounts
    summaries = (AncestorFit,)

    def __init__(
        self, files: list[OrderedFile], genome: Genome, samples: list[str], options: Options
    ) -> None:
        super().__init__(files, genome, samples, options)
        self._values, self._positions = (bgzf.Compressor(file.write) for file in files[:2])
        self._values.write(_MAGIC)
        self._positions.write(_MAGIC)
        files[2].write(_MAGIC + struct.pack("<Q", 2 * len(self.samples)))
        self._contig, self._sites, self._offsets = -1, 0, (0, 0)

    def write_track(self, part: SiteValues) -> None:
        contigs, positions = part.loci >> POSITION_BITS, part.loci & POSITION_MASK
        if positions.max() > _LAST_POSITION:
            raise UsageError(
                "--saf: its format ends at 2,147,483,648 bases of a contig; give --sfs"
            )
        firsts = run_starts(contigs).tolist()
        for first, end in zip(firsts, [*firsts[1:], len(contigs)], strict=True):
            if contigs[first] != self._contig:
                self._end_contig()
                self._contig = int(contigs[first])
            self._values.write(part.values[first:end].astype("<f4").tobytes())
            self._positions.write(positions[first:end].astype("<i4").tobytes())
            self._sites += end - first

    def _end_contig(self) -> None:
        if self._sites:
            name = to_bytes(self.genome.contigs.names[self._contig])
            place = struct.pack("<Qqq", self._sites, *self._offsets)
            self.files[2].write(struct.pack("<Q", len(name)) + name + place)
        self._sites, self._offsets = 0, (self._positions.flush(), self._values.flush())

    def close(self, outcome: Outcome) -> None:
        outcome.summaries[AncestorFit].check()
        self._end_contig()
        self._values.finish()
        self._positions.finish()
        if self._contig < 0:
            warn(f"the SAF is empty, as {NO_SITES}")
