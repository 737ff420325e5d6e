"""Where results go: stdout, or a file whose suffix sets its compression and index."""

import contextlib
import io
import itertools
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO

from streamcall.config.fields import FilePath
from streamcall.errors import StreamcallError, UsageError
from streamcall.support import bgzf
from streamcall.support.files import Drafts, is_device, open_to_append
from streamcall.support.htslib import Tool, ToolError, run_tool
from streamcall.support.threads import Workers

_TABIX_LIMIT = 1 << 29  # longer contigs need a CSI index


@contextlib.contextmanager
def text_file(
    path: Path | None, drafts: Drafts, *, as_it_is: bool = False
) -> Iterator[Callable[[bytes], object]]:
    """Open a file among the ``drafts``, or stdout for None. Yields a function that writes to it.

    What it writes is compressed if the file's name says so, unless ``as_it_is``.
    """
    with _opened(path and drafts.add(path)) as file:
        if _is_gzip(path) and not as_it_is:
            compressor = bgzf.Compressor(file.write)
            yield compressor.write
            compressor.finish()
        else:
            yield file.write
        file.flush()


@contextlib.contextmanager
def side_file(
    path: FilePath, drafts: Drafts, *, as_it_is: bool = False
) -> Iterator[Callable[[bytes], object]]:
    """Open a file beside the main output, as ``text_file`` does, but a broken pipe is an error.

    Only the main output's reader may end a run by leaving.
    """

    def stopped() -> StreamcallError:
        lost = ", so ".join(filter(None, ["its reader has stopped", drafts.not_written()]))
        return StreamcallError(f"{path}: {lost}; write it to a file")

    def write_or_stop(data: bytes) -> None:
        try:
            write(data)
        except BrokenPipeError:  # named here, before it unwinds through the other open files
            raise stopped() from None

    try:
        with text_file(Path(path), drafts, as_it_is=as_it_is) as write:
            yield write_or_stop
    except BrokenPipeError:
        raise stopped() from None


def write_text(chunks: Iterable[bytes], path: Path | None, drafts: Drafts) -> None:
    """Write the chunks to a file, or to stdout for None; compressed if its name says so."""
    with text_file(path, drafts) as write:
        for chunk in chunks:
            write(chunk)


def write_vcf(chunks: Iterator[bytes], path: Path | None, drafts: Drafts, workers: Workers) -> None:
    """Write VCF text as VCF, or as indexed .vcf.gz or BCF if the file's name says so.

    The first of the ``chunks`` is the whole header.
    """
    is_bcf = path is not None and path.suffix.lower() == ".bcf"
    if path is None or not (is_bcf or (_is_gzip(path) and not is_device(path))):
        write_text(chunks, path, drafts)
        return
    target = drafts.add(path)
    header = next(chunks)
    lengths = _contig_lengths(header)
    if is_bcf and not lengths:
        raise UsageError("BCF needs the contigs first; give -f, or keep the SAM header (-h)")
    kind = "csi" if is_bcf or max(lengths, default=_TABIX_LIMIT) >= _TABIX_LIMIT else "tbi"
    index = None if target == path else drafts.add(Path(f"{path}.{kind}"))
    text = itertools.chain([header], chunks)
    try:
        if is_bcf:
            _write_bcf(text, target)
        else:
            with open_to_append(target) as file:
                file.writelines(bgzf.deflate_stream(text, workers))
        if index:
            run_tool("bcftools", "index", "-f", f"--{kind}", "-o", index, target)
    except ToolError as error:
        raise StreamcallError(f"{path}: cannot be written ({error}); check the disk") from None


def _is_gzip(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() in (".gz", ".bgz")


def _opened(path: Path | None) -> contextlib.AbstractContextManager[IO[bytes]]:
    return contextlib.nullcontext(sys.stdout.buffer) if path is None else open_to_append(path)


def _write_bcf(text: Iterable[bytes], path: Path) -> None:
    with Tool("bcftools", "view", "--no-version", "-Ob", "-o", path.absolute(), "-") as tool:
        for chunk in text:
            tool.write(chunk)
        tool.finish()


def _contig_lengths(header: bytes) -> list[int]:
    lines = (line for line in io.BytesIO(header) if line.startswith(b"##contig="))
    return [int(line.partition(b",length=")[2].rstrip(b">\n") or _TABIX_LIMIT) for line in lines]
