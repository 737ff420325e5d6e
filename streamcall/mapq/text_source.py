"""Any input as lines of SAM, since those are what the filter copies."""

import contextlib
import re

from streamcall.reads.formats import bam, sam
from streamcall.reads.formats.source import Source
from streamcall.support.htslib import piped_through
from streamcall.support.streams import Chunks, decompressed, peek, plain_text

_HEADER_LINES = re.compile(rb"(?:@[^\n]*|\n)*+")


class TextSource(Source):
    """Its records are always text, and it keeps the header as it was written."""

    header_lines: list[bytes]

    def _parse(self, chunks: Chunks) -> None:
        # Not on the shared workers: for BAM, the thread that feeds htslib draws on this.
        chunks = decompressed(chunks, self.name, self._buffer_size)
        head, chunks = peek(chunks, len(bam.MAGIC))
        if head == bam.MAGIC:
            view = ("samtools", "view", "-h", "--no-PG", "-")
            chunks = self._closing(piped_through(chunks, self.name, *view))
            self.name += " as SAM"  # line numbers are then those of `samtools view -h`
        start: list[bytes] | None = []

        def remembering(text: Chunks) -> Chunks:
            for chunk in text:
                if start is not None:
                    start.append(chunk)
                yield chunk

        self.header, lines, pieces = sam.read_header(remembering(plain_text(chunks)), self.name)
        found = _HEADER_LINES.match(b"".join(start or []))
        start = None
        assert found
        self.header_lines = [line for line in found[0].split(b"\n") if line]
        self.records = sam.scan(pieces, self.name, lines, self._workers, is_pipe=self.path is None)

    def close(self) -> None:
        # A run that stops early may find the feeding thread inside the CRAM's generator.
        with contextlib.suppress(ValueError):
            super().close()
