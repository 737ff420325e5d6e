"""The folder of compiled kernels.

Numba's own cache misses edits to a callee in another file, fails where nothing is writable, and
shares an index file between processes. This one keeps a file for each kernel and kind of arguments,
renamed into place, and named after everything that the machine code depends on.
"""

import contextlib
import fcntl
import functools
import hashlib
import logging
import marshal
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from streamcall.errors import warn
from streamcall.jit import toolchain
from streamcall.jit.machine_code import MachineCode

_DIGEST_BYTES = hashlib.sha256().digest_size
_LONGEST_WAIT = 20  # seconds; the other process may have been suspended
_TRIAL_BYTES = 1 << 18  # as much as a large kernel takes
# Each is called once, just before this process first compiles.
WHEN_COMPILING: list[Callable[[], None]] = []
_keeps_to_one_folder = False


def fetch(name: str) -> MachineCode | None:
    for folder in _folders_to_search():
        with contextlib.suppress(OSError):
            stored = (folder / f"{name}.kernel").read_bytes()
            digest, payload = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
            # A file cut short by a crash is compiled again, not run.
            if hashlib.sha256(payload).digest() == digest:
                return MachineCode(*marshal.loads(payload))
    return None


def store(name: str, code: MachineCode) -> None:
    if (folder := folder_for_new_code()) is None or not code.is_portable:
        return
    draft, payload = _draft_in(folder), marshal.dumps(tuple(code))
    try:
        draft.write_bytes(hashlib.sha256(payload).digest() + payload)
        draft.replace(folder / f"{name}.kernel")
    except OSError as error:
        _remove(draft)
        warn_of_loss(folder, error.strerror)


@functools.cache
def warn_of_loss(folder: Path, cause: str | None) -> None:
    warn(
        f"{folder}: compiled code cannot be kept ({cause}), so the next run compiles it anew; "
        "make room there, or set STREAMCALL_CACHE_DIR to another folder"
    )


@contextlib.contextmanager
def turn_to_compile(name: str) -> Iterator[None]:
    """Wait a while for any other process that is compiling this. Nothing relies on the lock."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # as where the file system has no locks
            if folder := cache_folder():
                path = folder / f"{name}.lock"
                file = stack.enter_context(path.open("a"))
                stack.callback(_remove, path)
                deadline = time.monotonic() + _LONGEST_WAIT
                while not _locks(file) and time.monotonic() < deadline:
                    time.sleep(0.05)
        yield


def _locks(file: IO[str]) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _draft_in(folder: Path) -> Path:
    return folder / f"{os.urandom(8).hex()}.draft"


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


@functools.cache
def announce_compiling() -> None:
    once = ", once for this machine" if folder_for_new_code() else ""
    logging.getLogger("streamcall").info("compiling what this job needs%s", once)
    while WHEN_COMPILING:
        WHEN_COMPILING.pop()()


def folder_for_new_code() -> Path | None:
    """Where code that is compiled now is kept, or None if it must not or cannot be."""
    return None if toolchain.has_changed() else cache_folder()


@functools.cache
def cache_folder() -> Path | None:
    """The first folder for this processor's kernels that takes a file, or None if none does."""
    for root in _cache_roots(creates=True):
        with contextlib.suppress(OSError):
            folder = root.absolute() / _keys()[0]
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                _try_to_write(folder)
                return folder
    warn(
        "no folder is writable for compiled code, so every run compiles anew; "
        "set STREAMCALL_CACHE_DIR to a writable folder"
    )
    return None


def _try_to_write(folder: Path) -> None:
    """The rights on a folder say nothing of a full disk or a quota."""
    trial = _draft_in(folder)
    try:
        trial.write_bytes(bytes(_TRIAL_BYTES))
    finally:
        _remove(trial)


def keep_to_one_folder() -> Path | None:
    """From now on, use no kernel that the writable folder lacks, so that it gets them all."""
    global _keeps_to_one_folder
    _keeps_to_one_folder = True
    return cache_folder()


def _folders_to_search() -> Iterator[Path]:
    if not _keeps_to_one_folder:
        yield from _likely_folders()
    if folder := cache_folder():  # last, since finding it writes a file
        yield folder


@functools.cache
def _likely_folders() -> list[Path]:
    """The writable one and the read-only ones before it, as in a container image. Code for this
    processor comes before any that was compiled for a plainer one."""
    roots = []
    for root in _cache_roots(creates=False):
        roots.append(root)
        if _may_be_written(root / _keys()[0]):
            break
    return [root / key for key in _keys() for root in roots]


def _may_be_written(folder: Path) -> bool:
    nearest = next(one for one in (folder, *folder.absolute().parents) if os.path.exists(one))
    return nearest.is_dir() and os.access(nearest, os.W_OK)


@functools.cache
def _keys() -> list[str]:
    """The folders' names: for this processor, and then for the others whose code runs here."""
    tools = toolchain.at_start()
    return [tools.key(processor) for processor in tools.processors]


def _cache_roots(*, creates: bool) -> Iterator[Path]:
    if chosen := os.environ.get("STREAMCALL_CACHE_DIR"):
        yield Path(chosen)
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        if chosen := os.environ.get(variable):
            yield Path(chosen, "streamcall")
    with contextlib.suppress(RuntimeError):
        yield Path.home() / ".cache" / "streamcall"
    with contextlib.suppress(OSError):
        private = Path(tempfile.gettempdir(), f"streamcall-{os.getuid()}")
        if creates:
            private.mkdir(mode=0o700, exist_ok=True)
        # Cached kernels get executed, so nobody else may be able to put one there.
        status = private.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o022:
            yield private
