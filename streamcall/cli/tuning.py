"""Settings of the whole process, which the command may make but a library must not."""

import contextlib
import ctypes
import gc
import os

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_SMALL_BYTES, _KEPT_OF_EACH = 1024, 7  # as in NumPy


def tune_process() -> None:
    # BLAS is hardly used, but would start a spinning thread on every core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports, and Numba when it has to compile, make many objects and little garbage.
    gc.set_threshold(200_000)
    # By default glibc returns each batch's arrays to the system, and faults them in again.
    with contextlib.suppress(AttributeError, OSError):
        set_option = ctypes.CDLL(None).mallopt
        set_option(_M_MMAP_THRESHOLD, 8 << 20)
        set_option(_M_TRIM_THRESHOLD, 64 << 20)
        set_option(_M_ARENA_MAX, 1)


def settle_small_arrays() -> None:
    """Fill NumPy's store of small blocks now, while they can lie side by side.

    It keeps a few of each size for good. Got one by one during a run, they would lie all over the
    heap, and cut its free space into pieces too small for a tile: memory would creep up.
    """
    import numpy as np

    blocks = [
        np.empty(size, np.uint8) for size in range(_SMALL_BYTES) for _ in range(_KEPT_OF_EACH)
    ]
    blocks.clear()
