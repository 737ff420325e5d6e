"""Output files that appear under their final name only once they are whole."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path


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
