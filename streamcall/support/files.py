"""Output files that appear under their final name only once they are whole."""

import contextlib
import io
import os
import resource
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any


@contextlib.contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """Yield a hidden path beside ``path``: renamed to it on success, removed on failure."""
    final = path.resolve()  # write through a symbolic link, not over it
    draft = final.with_name(f".{os.urandom(4).hex()}.{final.name[-100:]}")
    try:
        draft.touch()
        yield draft
        draft.replace(final)
    except OSError as error:
        if error.filename == str(draft):
            error.filename = str(path)
        raise
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


class _NamingFile(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            error.filename = str(self.name)
            raise


def open_to_append(path: Path) -> IO[bytes]:
    """Open a file so that a failed write, as on a full disk, says which file it was."""
    return io.BufferedWriter(_NamingFile(path, "ab"))


def allow_open_files(count: int) -> None:
    """Raise the soft limit on open files (256 on macOS) as far as is needed and allowed."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < count:
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (min(count, hard) if hard > 0 else count, hard)
            )


def format_suffix(path: str | os.PathLike[str]) -> str:
    """A file's suffix in lower case, without that of its compression: .bed for x.BED.gz."""
    return Path(str(path).lower().removesuffix(".gz").removesuffix(".bgz")).suffix
