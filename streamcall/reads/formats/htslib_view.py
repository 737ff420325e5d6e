"""What htslib reads for us: CRAM, and parts of an indexed file. Both arrive as uncompressed BAM."""

import contextlib
import tempfile
from collections.abc import Iterable
from pathlib import Path

from streamcall.errors import InputError
from streamcall.genome.reference import Reference
from streamcall.support.htslib import Tool, ToolError
from streamcall.support.streams import Chunks, read_chunks, to_bytes

CRAM_MAGIC = b"CRAM"
# The end-of-file containers of CRAM 2.1 and 3 both hold "EOF" as their position.
_CRAM_END_MARK = b"\xe0EOF"


def view_regions(
    path: Path, index: Path, regions: Iterable[tuple[str, int, int]], reference: Reference | None
) -> Chunks:
    """The reads that overlap the 0-based, half-open ``regions``, each once and in order."""
    with tempfile.TemporaryDirectory(prefix="streamcall-") as folder:
        bed = Path(folder, "regions.bed")
        bed.write_bytes(
            to_bytes("".join(f"{name}\t{start}\t{end}\n" for name, start, end in regions))
        )
        arguments = ["-M", "-L", str(bed), "-X", str(path.absolute()), str(index.absolute())]
        yield from _view(arguments, str(path), reference, None)


def view_cram(chunks: Chunks, source: str, reference: Reference | None) -> Chunks:
    return _view(["-"], source, reference, chunks)


def _view(
    arguments: list[str], source: str, reference: Reference | None, feed: Chunks | None
) -> Chunks:
    with contextlib.ExitStack() as stack:
        descriptors: list[int] = []
        if reference is not None:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="streamcall-"))
            link, descriptors = reference.link_for_htslib(Path(folder))
            arguments = ["-T", str(link), *arguments]
        command = ("samtools", "view", "-u", "--no-PG", *arguments)
        tool = stack.enter_context(Tool(*command, descriptors=descriptors))
        if feed is not None:
            tool.feed(feed)
        yield from read_chunks(tool.output)
        try:
            tool.finish()
            reason = None
        except ToolError as error:
            reason = str(error)
        # htslib only warns when a stream ends between two containers.
        if tool.tail is not None and _CRAM_END_MARK not in tool.tail:
            raise InputError(f"{source}: the CRAM data is truncated; get a complete copy")
        if reason is not None:
            about_reference = "reference" in reason.lower() or "md5" in reason.lower()
            remedy = (
                "give the FASTA that the CRAM was made against with -f"
                if about_reference
                else "check the file, and its index if it has one, with samtools"
            )
            raise InputError(f"{source}: cannot be decoded ({reason}); {remedy}")
