"""Each sample's consensus, as FASTA: a record for each contig with reads, or for each region."""

import bisect
import contextlib
import shlex
import tempfile
import zlib
from array import array
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamcall.callers.calls import Piece
from streamcall.config.options import Options
from streamcall.config.outputs import SiteSet
from streamcall.errors import UsageError, warn
from streamcall.genome import regions
from streamcall.genome.contigs import MAX_POSITION, POSITION_BITS, POSITION_MASK, locus_of
from streamcall.genome.genome import Genome
from streamcall.output.names import ContigNames, allele_texts
from streamcall.output.ordered_file import OrderedFile
from streamcall.output.outcome import Outcome
from streamcall.output.sequences.fasta import refuse_shared_titles, write_record
from streamcall.output.writer import Writer
from streamcall.summaries.tracks.best_bases import (
    UNKNOWN,
    BestBases,
    FoldedCircles,
    least_depth,
    least_quality,
)
from streamcall.summaries.tracks.track import SiteValues
from streamcall.support.arrays import Bytes, run_starts

_MOST_LETTERS = 1 << 20  # in a page of all samples


class _Edit(NamedTuple):
    start: int  # the loci of the letters that go
    end: int
    letters: bytes  # that come in their place


class Consensus(Writer):
    """Writes --consensus: each sample's best letters, and its sure indels if asked for."""

    track = BestBases
    summaries = (FoldedCircles,)

    def __init__(
        self, files: list[OrderedFile], genome: Genome, samples: list[str], options: Options
    ) -> None:
        super().__init__(files, genome, samples, options)
        self._regions = regions.select(genome.contigs, options.region, None, None)[0]
        for contig, length in genome.circles.items():
            start, whole = locus_of(contig), min(genome.contigs.lengths[contig], 2 * length)
            head = np.arange(start, start + whole - length)
            if (self._regions.holds(head) != self._regions.holds(head + length)).any():
                raise UsageError(
                    "--consensus-circle needs both copies of the circle's start; "
                    f"give --region {shlex.quote(genome.contigs.names[contig])} whole"
                )
        refuse_shared_titles(samples, genome.contigs.names)
        self._spool = LetterSpool(len(self.samples))
        self._edits: list[list[_Edit]] = [[] for _ in self.samples]

    @classmethod
    def sites_for(cls, options: Options) -> SiteSet:
        return SiteSet.VARIANTS if options.consensus_indels else SiteSet.NONE

    def write_track(self, part: SiteValues) -> None:
        self._spool.add(part)

    def format(self, piece: Piece, contigs: ContigNames) -> list[tuple[int, _Edit]]:
        """The sure indels that all of a sample's copies have, each with that sample's index."""
        if (calls := piece.indels) is None:
            return []
        first = calls.genotypes[..., :1]
        is_applied = ((calls.genotypes == first) | (calls.genotypes < -1)).all(axis=2)
        is_applied &= (first[..., 0] > 0) & ~calls.records["is_repeat"][:, None]
        is_applied &= calls.samples["quality"] >= least_quality(self.options)
        is_applied &= calls.samples["depth"] >= least_depth(self.options)
        edits = []
        for row, sample in np.argwhere(is_applied).tolist():
            texts = allele_texts(calls.listed, row)
            if (other := texts[first[row, sample, 0]]).isalpha():
                edits.append((sample, _edit_of(int(calls.records["locus"][row]), texts[0], other)))
        return edits

    def write(self, contig: int, part: list[tuple[int, _Edit]]) -> None:
        for sample_index, edit in part:
            # One in the appended part of a circle belongs at its start.
            length = self.genome.circles.get(edit.start >> POSITION_BITS, MAX_POSITION)
            back = length if edit.start & POSITION_MASK >= length else 0
            self._edits[sample_index].append(
                _Edit(edit.start - back, edit.end - back, edit.letters)
            )

    def close(self, outcome: Outcome) -> None:
        self._spool.flush()
        self._circles = outcome.summaries[FoldedCircles]
        with contextlib.closing(self._spool):
            records = [*self._records()]
            for sample_index, sample in enumerate(self.samples):
                self._edits[sample_index] = sorted({*self._edits[sample_index]})
                for name, start, end in records:
                    letters = self._edited(sample_index, start, end)
                    write_record(self.files[0].write, f"{sample}_{name}", letters)
        if not records:
            warn("the consensus is empty, as no site has a read")

    def _records(self) -> Iterator[tuple[str, int, int]]:
        """The name, first locus and end locus of each FASTA record."""
        contigs, reach = self.genome.contigs, self._spool.reach
        ranges = [(contigs.names[contig], 0, MAX_POSITION) for contig in sorted(reach)]
        if self.options.region:
            ranges = [*self._regions.named(contigs)]
        for name, start, end in ranges:
            contig = contigs.numbers[name]
            length = self.genome.circles.get(contig, contigs.lengths[contig])
            if end == length == MAX_POSITION:
                length = reach.get(contig, 0)
            if start < (end := min(end, length)):
                title = name if (start, end) == (0, length) else f"{name}:{start + 1}-{end}"
                yield title, locus_of(contig, start), locus_of(contig, end)

    def _edited(self, sample_index: int, start: int, end: int) -> Iterator[bytes]:
        edits = self._edits[sample_index]
        edits = edits[bisect.bisect(edits, (start,)) : bisect.bisect(edits, (end,))]
        while start < end:
            size = self._spool.page_size
            stop = min(start + size - (start & POSITION_MASK) % size, end)
            letters, at = self._letters(sample_index, start, stop), start
            due = bisect.bisect(edits, (stop,))
            for edit in edits[:due]:
                if edit.start >= at:  # or it lies in a deletion that was applied
                    yield letters[at - start : edit.start - start] + edit.letters
                    at = edit.end
            yield letters[at - start :]
            start, edits = max(stop, at), edits[due:]

    def _letters(self, sample_index: int, start: int, end: int) -> bytes:
        if (contig := start >> POSITION_BITS) in self.genome.circles:
            positions = start & POSITION_MASK, end & POSITION_MASK
            letters = self._circles.letters(contig, sample_index, *positions)
            letters[~self.genome.all_shards.holds(np.arange(start, end))] = UNKNOWN
            return letters.tobytes()
        return self._spool.letters(sample_index, start, end).tobytes()


def _edit_of(locus: int, reference: str, other: str) -> _Edit:
    """An indel as an edit, without the bases that both alleles have. Those come from the reads."""
    before = _shared_start(reference, other)
    reference, other = reference[before:], other[before:]
    after = _shared_start(reference[::-1], other[::-1])
    start = locus + before
    return _Edit(start, start + len(reference) - after, other[: len(other) - after].encode())


def _shared_start(one: str, other: str) -> int:
    count = 0
    while count < min(len(one), len(other)) and one[count] == other[count]:
        count += 1
    return count


class LetterSpool:
    """Each sample's letters, kept in a temporary file until all of them are known.

    A page is a stretch of one contig. Only pages with reads are kept.
    """

    def __init__(self, samples: int) -> None:
        self.page_size = max(_MOST_LETTERS // samples, 1 << 14)
        self.reach: dict[int, int] = {}  # by contig that has reads, the end of its last site
        self._file = tempfile.SpooledTemporaryFile(_MOST_LETTERS)  # noqa: SIM115
        self._offsets: dict[int, array[int]] = defaultdict(lambda: array("q"))  # by first locus
        self._origin, self._size = -1, 0
        self._page = np.full((samples, self.page_size), UNKNOWN, np.uint8)

    def add(self, part: SiteValues) -> None:
        steps = (part.loci & POSITION_MASK) % self.page_size
        firsts = run_starts(part.loci - steps).tolist()
        for first, end in zip(firsts, [*firsts[1:], len(steps)], strict=True):
            if (origin := int(part.loci[first] - steps[first])) != self._origin:
                self.flush()
                self._origin = origin
            self._page[:, steps[first:end]] = part.values[first:end].T
            self._size = int(steps[end - 1]) + 1
            self.reach[origin >> POSITION_BITS] = (origin & POSITION_MASK) + self._size

    def flush(self) -> None:
        if self._size:
            offsets = self._offsets[self._origin]
            offsets.append(self._file.tell())
            for letters in self._page[:, : self._size]:
                offsets.append(offsets[-1] + self._file.write(zlib.compress(letters.tobytes(), 1)))
            self._page[:, : self._size], self._size = UNKNOWN, 0

    def letters(self, sample_index: int, start: int, end: int) -> Bytes:
        """A sample's letters between two loci of one page. Ask only after the last ``flush``."""
        step, text = (start & POSITION_MASK) % self.page_size, b""
        if offsets := self._offsets.get(start - step):
            self._file.seek(offsets[sample_index])
            text = zlib.decompress(
                self._file.read(offsets[sample_index + 1] - offsets[sample_index])
            )
        return np.frombuffer(text[step : step + end - start].ljust(end - start, b"N"), np.uint8)

    def close(self) -> None:
        self._file.close()
