"""Find and open the files of a panel. Each is told by its content."""

import contextlib
import os
from collections.abc import Sequence
from pathlib import Path

from streamcall.config.fields import FilePath
from streamcall.errors import InputError
from streamcall.genome.contigs import some_names
from streamcall.genome.haplotypes.packed import MAGIC, PackedFile
from streamcall.genome.haplotypes.source import VariantFile
from streamcall.support import bgzf
from streamcall.support.files import format_suffix
from streamcall.support.streams import open_file, peek, read_chunks
from streamcall.support.threads import Workers

_MOST_AHEAD = 8  # pieces in each stage


def source_of(paths: Sequence[FilePath]) -> str:
    """A panel's name in messages."""
    return some_names(map(str, paths))


def panel_files(paths: Sequence[FilePath]) -> list[Path]:
    """The paths, with the VCF, BCF and packed files of each folder in its place."""
    found: list[Path] = []
    for path in map(Path, paths):
        own = [*filter(_is_panel, sorted(path.iterdir()))] if os.path.isdir(path) else [path]
        if not own:
            raise InputError(f"{path}: holds no VCF, BCF or packed panel; name the panel's files")
        found += own
    return [*dict.fromkeys(found)]


def _is_panel(path: Path) -> bool:
    if path.name.startswith(".") or path.is_dir():
        return False
    if format_suffix(path) in (".vcf", ".bcf"):
        return True
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(MAGIC)) == MAGIC
    return False


def bounded(workers: Workers) -> Workers:
    """The pool, held to as few pieces in flight as keep the main thread busy."""
    return workers.with_fewer_ahead(_MOST_AHEAD)


def open_panel(
    paths: Sequence[FilePath], files: contextlib.ExitStack, workers: Workers
) -> list[VariantFile | PackedFile]:
    opened: list[VariantFile | PackedFile] = []
    for path in panel_files(paths):
        file = files.enter_context(open_file(path))
        head, chunks = peek(read_chunks(file, bgzf.MAX_BLOCK), len(MAGIC))
        if head != MAGIC:
            opened.append(VariantFile(path, file, chunks, workers))
        elif file.seekable():
            opened.append(PackedFile(file, str(path)))
        else:
            raise InputError(f"{path}: a packed panel cannot be read from a pipe; name its file")
    return opened
