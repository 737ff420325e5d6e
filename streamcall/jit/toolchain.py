"""All that machine code depends on besides its kernel: the compiler, its settings, the processor.

None of it is found out by importing Numba, which a run with cached kernels does without.
"""

import contextlib
import functools
import hashlib
import importlib.util
import os
import platform
import re
import sys
from pathlib import Path
from typing import NamedTuple

import llvmlite.binding
import numpy as np

from streamcall.processors import WIDTH, portable_processors

NEWEST_TESTED_NUMBA = (0, 68)

# Those of Numba's variables that change the code that it makes, besides the processor's.
_SETTINGS = (
    "BOUNDSCHECK",
    "OPT",
    "LOOP_VECTORIZE",
    "SLP_VECTORIZE",
    "ENABLE_AVX",
    "DISABLE_INTEL_SVML",
    "DEBUG",
    "DEBUGINFO",
    "DEBUG_JIT",
    "DEBUG_NRT",
    "ENABLE_PROFILING",
    "EXTEND_VARIABLE_LIFETIMES",
    "LLVM_REFPRUNE_PASS",
    "LLVM_REFPRUNE_FLAGS",
    "USE_LEGACY_TYPE_SYSTEM",
)
_SETTINGS_FILE = Path(".numba_config.yaml")  # Numba reads it from the working folder


class Processor(NamedTuple):
    name: str
    features: str  # as LLVM writes them: +avx2,-avx512f


class Toolchain(NamedTuple):
    own_compiler: bytes  # a digest of this folder
    numba_version: str
    settings: tuple[str | None, ...]
    settings_file: bytes
    processors: tuple[Processor, ...]  # the one compiled for, then others whose code runs here

    def key(self, processor: Processor) -> str:
        """The name of the cache's folder for code that this makes for a processor."""
        versions = sys.version, np.__version__, llvmlite.__version__, platform.machine(), WIDTH
        facts = self._replace(processors=(processor,)), versions
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:20]


def _own_compiler() -> bytes:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        with contextlib.suppress(OSError):  # it is being upgraded, and the digest will differ
            digest.update(path.read_bytes())
    return digest.digest()


_AT_IMPORT = _own_compiler()
_has_changed = False


@functools.cache
def at_start() -> Toolchain:
    """The toolchain that this process keeps its kernels under, from its first kernel on."""
    return _toolchain(_AT_IMPORT)


def has_changed() -> bool:
    """Whether what compiles now may not be the toolchain ``at_start``, so must not be cached.

    The compiler is imported late, and may have been upgraded under a process that is still open.
    """
    global _has_changed
    _has_changed = _has_changed or _toolchain(_own_compiler()) != at_start()
    return _has_changed


def _toolchain(own_compiler: bytes) -> Toolchain:
    settings = tuple(os.environ.get(f"NUMBA_{name}") for name in _SETTINGS)
    settings_file = b""
    with contextlib.suppress(OSError):
        settings_file = _SETTINGS_FILE.read_bytes()
    return Toolchain(own_compiler, numba_version(), settings, settings_file, _processors())


def _processors() -> tuple[Processor, ...]:
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    target = Processor(
        name or llvmlite.binding.get_host_cpu_name(),
        host_features() if features is None else features,
    )
    if name or features is not None:
        return (target,)
    return target, *(Processor(other, "") for other in portable_processors(target.features))


def host_features() -> str:
    try:
        return llvmlite.binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell them on some systems
        return ""


def numba_folder() -> Path:
    found = importlib.util.find_spec("numba")
    if not (found and found.origin):
        raise ModuleNotFoundError("No module named 'numba'", name="numba")
    return Path(found.origin).parent


def numba_version() -> str:
    """Of the Numba that is imported, or else of the one that would be."""
    if version := getattr(sys.modules.get("numba"), "__version__", None):
        return version
    with contextlib.suppress(OSError):
        text = (numba_folder() / "_version.py").read_text()
        if found := re.search(r'^ "version": "(\d.*)"$', text, re.MULTILINE):
            return found[1]
    return importlib.import_module("numba").__version__


def is_tested(numba_version: str) -> bool:
    """Whether the private parts of this Numba are known to work as the tuned compiler expects."""
    found = re.match(r"(\d+)\.(\d+)", numba_version)
    return found is not None and (int(found[1]), int(found[2])) <= NEWEST_TESTED_NUMBA
