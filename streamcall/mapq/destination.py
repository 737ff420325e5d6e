"""SAM text to stdout or a file, which is BAM if its name says so."""

import contextlib
from collections.abc import Iterable
from pathlib import Path

from streamcall.errors import StreamcallError
from streamcall.output.destination import write_text
from streamcall.support.files import draft_of
from streamcall.support.htslib import Tool, ToolError


def is_bam(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() == ".bam"


def write_alignments(text: Iterable[bytes], path: Path | None) -> None:
    if path is None or not is_bam(path):
        write_text(text, path)
        return
    is_pipe = path.exists() and not path.is_file()
    try:
        with (
            contextlib.nullcontext(path) if is_pipe else draft_of(path) as target,
            Tool("samtools", "view", "--no-PG", "-b", "-o", target.absolute(), "-") as tool,
        ):
            for chunk in text:
                tool.write(chunk)
            tool.finish()
    except ToolError as error:
        raise StreamcallError(
            f"{path}: cannot be written ({error}); check the disk, and that the input is valid SAM"
        ) from None
