"""Tell files of variants from files of reads. Every run asks, so this imports little."""

import os
import zlib
from collections.abc import Sequence
from pathlib import Path

from streamcall.errors import UsageError
from streamcall.support.streams import GZIP_MAGIC, plain_text

_START = 4096  # bytes
BCF_MAGIC, _VCF_MAGIC = b"BCF\2", b"##fileformat=VCF"


def files_of_variants(inputs: Sequence[object]) -> list[Path]:
    """The inputs if they are VCF or BCF, or none if they are not."""
    found, others = [], []
    for one in inputs:
        if isinstance(one, str | os.PathLike) and start_of(one).startswith((BCF_MAGIC, _VCF_MAGIC)):
            found.append(Path(one))
        elif found and isinstance(one, str | os.PathLike) and not os.path.exists(one):
            found.append(Path(one))  # which says so when it is opened
        else:
            others.append(one)
    if found and others:
        raise UsageError(
            f"{found[0]} is a VCF, but {others[0]} is no VCF file; "
            "give only reads, or only gVCFs as --gvcf makes them"
        )
    return found


def start_of(path: str | os.PathLike[str]) -> bytes:
    """The first bytes of a regular file, inflated. A pipe is left untouched."""
    try:
        if path == "-" or not os.path.isfile(path):
            return b""
        with open(path, "rb") as file:  # noqa: PTH123
            start = file.read(_START)
        if start.startswith(GZIP_MAGIC):
            start = zlib.decompressobj(31).decompress(start, _START)
    except (OSError, zlib.error):
        return b""
    return start if start.startswith(BCF_MAGIC) else b"".join(plain_text(iter([start])))
