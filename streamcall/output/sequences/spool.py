"""Each sample's letters, kept in a temporary file until all of them are known."""

import tempfile
import zlib
from array import array
from collections import defaultdict

import numpy as np

from streamcall.genome.contigs import POSITION_BITS, POSITION_MASK
from streamcall.summaries.tracks.best_bases import UNKNOWN
from streamcall.summaries.tracks.track import SiteValues
from streamcall.support.arrays import Bytes, run_starts

_MOST_LETTERS = 1 << 20  # in a page of all samples


class LetterSpool:
    """A page is a stretch of one contig. Only pages with reads are kept."""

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
        """Between two loci of one page, after the last ``flush``."""
        step, text = (start & POSITION_MASK) % self.page_size, b""
        if offsets := self._offsets.get(start - step):
            self._file.seek(offsets[sample_index])
            text = zlib.decompress(
                self._file.read(offsets[sample_index + 1] - offsets[sample_index])
            )
        return np.frombuffer(text[step : step + end - start].ljust(end - start, b"N"), np.uint8)

    def close(self) -> None:
        self._file.close()
