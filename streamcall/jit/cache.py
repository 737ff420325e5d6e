"""The cache of compiled kernels.

Numba's own cache misses edits to a callee in another file, fails where nothing is writable, and
shares an index file between processes. This one keeps a file per kernel and signature, renamed
into place, and named after everything that the machine code depends on.
"""

import contextlib
import fcntl
import functools
import hashlib
import logging
import marshal
import os
import platform
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import llvmlite.binding
import numpy as np

from streamcall.errors import warn
from streamcall.jit.machine_code import MachineCode, numba_folder
from streamcall.jit.sources import source_digest
from streamcall.processors import portable_processors

_DIGEST_BYTES = hashlib.sha256().digest_size
_LONGEST_WAIT = 20  # seconds; the other process may have been suspended
# Each is called once, just before this process first compiles.
WHEN_COMPILING: list[Callable[[], None]] = []
_keeps_to_one_folder = False


def file_name(function: Callable[..., Any], arguments: str) -> str:
    """``arguments`` describes their kinds."""
    identity = hashlib.sha256(source_digest(function.__module__) + arguments.encode()).hexdigest()
    return f"{function.__module__}.{function.__name__}-{identity[:20]}.kernel"


def fetch(name: str) -> MachineCode | None:
    for folder in _filled_folders():
        with contextlib.suppress(OSError):
            stored = (folder / name).read_bytes()
            digest, payload = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
            # A file cut short by a crash is compiled again, not run.
            if hashlib.sha256(payload).digest() == digest:
                return MachineCode(*marshal.loads(payload))
    return None


def store(name: str, code: MachineCode) -> None:
    if (folder := cache_folder()) is None or not code.is_portable:
        return
    path, payload = folder / name, marshal.dumps(tuple(code))
    draft = path.with_suffix(f".{os.urandom(8).hex()}")
    try:
        draft.write_bytes(hashlib.sha256(payload).digest() + payload)
        draft.replace(path)
    except OSError:
        _remove(draft)


@contextlib.contextmanager
def turn_to_compile(name: str) -> Iterator[None]:
    """Wait a while for any other process that is compiling this. Nothing relies on the lock."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # as where the file system has no locks
            if folder := cache_folder():
                path = (folder / name).with_suffix(".lock")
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


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


@functools.cache
def announce_compiling() -> None:
    once = ", once for this machine" if cache_folder() else ""
    logging.getLogger("streamcall").info("compiling what this job needs%s", once)
    while WHEN_COMPILING:
        WHEN_COMPILING.pop()()


@functools.cache
def cache_folder() -> Path | None:
    """The first writable folder for this processor's kernels, or None if there is none."""
    for root in _cache_roots(creates=True):
        with contextlib.suppress(OSError):
            folder = root.absolute() / _key(*_processors()[0])
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    warn(
        "no folder is writable for compiled code, so every run compiles anew; "
        "set STREAMCALL_CACHE_DIR to a writable folder"
    )
    return None


def _filled_folders() -> list[Path]:
    return [*filter(None, [cache_folder()])] if _keeps_to_one_folder else _usable_folders()


@functools.cache
def _usable_folders() -> list[Path]:
    """The writable one and the read-only ones before it, as in a container image. Code for this
    processor comes before any that was compiled for a plainer one."""
    roots = []
    for root in _cache_roots(creates=False):
        roots.append(root)
        if _can_be_written(root / _key(*_processors()[0])):
            break
    return [root / _key(*processor) for processor in _processors() for root in roots]


def _can_be_written(folder: Path) -> bool:
    nearest = next(one for one in (folder, *folder.absolute().parents) if os.path.exists(one))
    return nearest.is_dir() and os.access(nearest, os.W_OK)


def keep_to_one_folder() -> Path | None:
    """From now on, use no kernel that the writable folder lacks, so that it gets them all."""
    global _keeps_to_one_folder
    _keeps_to_one_folder = True
    return cache_folder()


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


def host_features() -> str:
    try:
        return llvmlite.binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell them on some systems
        return ""


@functools.cache
def _processors() -> list[tuple[str, str]]:
    """The name and features that Numba compiles for, and then the others whose code runs here."""
    features = host_features()
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return [(name, os.environ.get("NUMBA_CPU_FEATURES", features))]
    portable = [(name, "") for name in portable_processors(features)]
    return [(llvmlite.binding.get_host_cpu_name(), features), *portable]


@functools.cache
def _key(processor: str, features: str) -> str:
    others = ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS")
    settings = [
        sys.version,
        (numba_folder() / "_version.py").read_bytes(),
        np.__version__,
        llvmlite.__version__,
        platform.machine(),
        processor,
        features,
        sorted(
            one for one in os.environ.items() if one[0][:6] == "NUMBA_" and one[0] not in others
        ),
    ]
    return hashlib.sha256(repr(settings).encode()).hexdigest()[:20]
