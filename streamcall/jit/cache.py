"""The cache of compiled kernels.

Numba's own cache misses edits to a callee in another file, fails where nothing is writable, and
shares an index file between processes. This one keeps a file per kernel and signature, renamed
into place, and named after everything that the machine code depends on.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.core import caching, codegen, compiler, serialize

from streamcall.errors import warn
from streamcall.jit.sources import source_digest

_DIGEST_BYTES = hashlib.sha256().digest_size


class KernelCache(caching.NullCache):
    def __init__(self, module: str, name: str) -> None:
        self._module, self._name = module, name

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        if path := self._path(signature):
            with contextlib.suppress(OSError):
                stored = path.read_bytes()
                digest, payload = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
                # A file cut short by a crash is compiled again, not run.
                if hashlib.sha256(payload).digest() == digest:
                    return compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))
        _announce_compiling()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        path = self._path(signature)
        if path is None or result.library.has_dynamic_globals:
            return
        payload = serialize.dumps(result._reduce())
        draft = path.with_suffix(f".{os.urandom(8).hex()}")
        try:
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            draft.replace(path)
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()

    def _path(self, signature: Any) -> Path | None:
        folder = cache_folder()
        identity = source_digest(self._module) + str(signature).encode()
        key = hashlib.sha256(identity).hexdigest()[:20]
        return folder / f"{self._module}.{self._name}-{key}.kernel" if folder else None


@functools.cache
def _announce_compiling() -> None:
    logging.getLogger("streamcall").info("compiling what this job needs, once for this machine")


@functools.cache
def cache_folder() -> Path | None:
    """The first usable folder for this machine's kernels, or None if there is none."""
    key = _machine_key()
    for root in _cache_roots():
        with contextlib.suppress(OSError):
            folder = root / key
            folder.mkdir(parents=True, exist_ok=True)
            # A filled, read-only cache (in a container image, say) is worth using too.
            if os.access(folder, os.W_OK) or any(folder.iterdir()):
                return folder
    warn(
        "no folder is writable for compiled code, so every run compiles anew; "
        "set STREAMCALL_CACHE_DIR to a writable folder"
    )
    return None


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("STREAMCALL_CACHE_DIR"):
        yield Path(chosen)
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        if chosen := os.environ.get(variable):
            yield Path(chosen, "streamcall")
    with contextlib.suppress(RuntimeError):
        yield Path.home() / ".cache" / "streamcall"
    with contextlib.suppress(OSError):
        private = Path(tempfile.gettempdir(), f"streamcall-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        # Cached kernels get executed, so nobody else may be able to put one there.
        status = private.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o022:
            yield private


def _machine_key() -> str:
    settings = [
        sys.version,
        numba.__version__,
        np.__version__,
        llvmlite.__version__,
        llvmlite.binding.get_host_cpu_name(),
        codegen.get_host_cpu_features(),
        sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_")),
    ]
    return hashlib.sha256(repr(settings).encode()).hexdigest()[:20]
