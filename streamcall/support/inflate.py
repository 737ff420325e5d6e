"""Inflate many BGZF blocks in one kernel call.

Through its Python wrapper, libdeflate takes the GIL back twice for every 64 KB, and the
default job takes about 6% longer (tests/benchmarks/own_parts.py). So kernels call the C functions.
"""

import ctypes
import sys

import deflate
import numpy as np

from streamcall.jit import kernel
from streamcall.jit.machine_code import provide
from streamcall.jit.primitives import external
from streamcall.support.arrays import Bytes, Integers, as_array

_ALLOCATE, _FREE = "libdeflate_alloc_decompressor", "libdeflate_free_decompressor"
_GUNZIP = "libdeflate_gzip_decompress"
_allocate = external(_ALLOCATE, "intp", 0)
_free = external(_FREE, "void", 1)
_gunzip = external(_GUNZIP, "intc", 6)


# Bytes that are not yet filled, as C extensions make them: no zeroing first, and no copy after.
_blank_bytes = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_char_p, ctypes.c_ssize_t)(
    ("PyBytes_FromStringAndSize", ctypes.pythonapi)
)


def _link() -> bool:
    """Whether this build of the wrapper exposes the C functions."""
    try:
        library = ctypes.CDLL(sys.modules[deflate.crc32.__module__].__file__)
        for symbol in (_ALLOCATE, _FREE, _GUNZIP):
            provide(symbol, ctypes.cast(library[symbol], ctypes.c_void_p).value or 0)
    except (AttributeError, KeyError, OSError):
        return False
    return True


IS_LINKED = _link()


def inflate_members(packed: Bytes, ends: Integers, inflated_ends: Integers) -> bytes | None:
    """The data of gzip members that end at these offsets, or None if one is corrupt."""
    if not IS_LINKED:
        return _inflate_through_python(packed, ends, inflated_ends)
    data = _blank_bytes(None, int(inflated_ends[-1]))
    return data if _inflate(packed, ends, as_array(data), inflated_ends) else None


@kernel
def _inflate(packed: Bytes, ends: Integers, data: Bytes, data_ends: Integers) -> bool:
    decompressor = _allocate()
    failed = decompressor == 0
    start = data_start = 0
    for member in range(len(ends)):
        source = np.intp(packed.ctypes.data) + start
        target = np.intp(data.ctypes.data) + data_start
        size, room = ends[member] - start, data_ends[member] - data_start
        # Without a place to report the size, libdeflate insists that the data fills the room.
        failed = failed or _gunzip(decompressor, source, size, target, room, 0) != 0
        start, data_start = ends[member], data_ends[member]
    _free(decompressor)
    return not failed


def _inflate_through_python(packed: Bytes, ends: Integers, data_ends: Integers) -> bytes | None:
    sizes = np.diff(data_ends, prepend=0).tolist()
    try:
        return b"".join(map(deflate.gzip_decompress, np.split(packed, ends[:-1]), sizes))
    except (deflate.DeflateError, ValueError):
        return None
