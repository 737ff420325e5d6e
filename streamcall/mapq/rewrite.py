"""The output, as SAM or BAM: the header with one more line, and each read with its new MAPQ."""

import itertools
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from streamcall._version import __version__
from streamcall.errors import StreamcallError
from streamcall.jit import kernel
from streamcall.mapq.tags import MapqStatus
from streamcall.output.destination import write_text
from streamcall.reads.formats.records import Records
from streamcall.support.arrays import Bytes, Table
from streamcall.support.files import Drafts
from streamcall.support.formatting import NEWLINE, put_byte, put_bytes, put_integer
from streamcall.support.htslib import Tool, ToolError
from streamcall.support.streams import to_bytes, to_text

_GROWTH = 2  # bytes a line can gain: a second digit of MAPQ, and a missing line end


def header_text(lines: list[bytes], command: str, description: str) -> bytes:
    """The SAM header, with a new @PG line that follows the last one, under an ID that is free."""
    programs = re.findall(r"(?m)^@PG.*?\tID:([^\t\n]*)", to_text(b"\n".join(lines)))
    names = itertools.chain(["streamcall"], (f"streamcall.{n}" for n in itertools.count(1)))
    fields = [
        "@PG",
        f"ID:{next(name for name in names if name not in programs)}",
        "PN:streamcall",
        *(f"PP:{name}" for name in programs[-1:]),
        f"VN:{__version__}",
        f"DS:profile {description}",
        f"CL:{command}",
    ]
    program = "\t".join(re.sub(r"[\t\r\n]", " ", field) for field in fields)
    return b"\n".join([*lines, to_bytes(program), b""])


def with_qualities(records: Records, lines: Table, qualities: Bytes) -> bytes:
    """The records as SAM text with their new MAPQ. ``lines`` and ``qualities`` are by record."""
    text = np.empty(len(records.data) + _GROWTH * len(lines), np.uint8)
    return text[: _copy(records.data, records.table, lines, qualities, text)].tobytes()


@kernel
def _copy(data: Bytes, table: Table, lines: Table, qualities: Bytes, text: Bytes) -> int:
    at = 0
    for row in range(len(lines)):
        line, start = lines[row], table[row].name_at
        if line.status == MapqStatus.RECOMPUTED.value:
            at = put_bytes(text, at, data[start : line.mapq_at])
            at = put_integer(text, at, int(np.int64(qualities[row])))
            start = line.mapq_end
        at = put_byte(text, put_bytes(text, at, data[start : line.end]), NEWLINE)
    return at


def is_bam(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() == ".bam"


def write_alignments(text: Iterable[bytes], path: Path | None) -> None:
    """Write SAM text to stdout or a file, which is BAM if its name says so."""
    with Drafts() as drafts:
        if path is not None and is_bam(path):
            _write_bam(text, path, drafts.add(path))
        else:
            write_text(text, path, drafts)


def _write_bam(text: Iterable[bytes], path: Path, draft: Path) -> None:
    try:
        with Tool("samtools", "view", "--no-PG", "-b", "-o", draft.absolute(), "-") as tool:
            for chunk in text:
                tool.write(chunk)
            tool.finish()
    except ToolError as error:
        raise StreamcallError(
            f"{path}: cannot be written ({error}); check the disk, and that the input is valid SAM"
        ) from None
