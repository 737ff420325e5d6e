"""One-pass genotype calling for ancient, low-depth and modern DNA.

The names in ``__all__`` are the public API; every submodule is private.
"""

import importlib
from typing import TYPE_CHECKING

from streamcall._version import __version__ as __version__
from streamcall.errors import InputError, StreamcallError, StreamcallWarning, UsageError

if TYPE_CHECKING:
    from streamcall.api import (
        CallArrays,
        Profile,
        QcRow,
        ThetaEstimate,
        call,
        call_arrays,
        estimate_theta,
        learn_profile,
        qc,
    )

__all__ = [
    "CallArrays",
    "InputError",
    "Profile",
    "QcRow",
    "StreamcallError",
    "StreamcallWarning",
    "ThetaEstimate",
    "UsageError",
    "call",
    "call_arrays",
    "estimate_theta",
    "learn_profile",
    "qc",
]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def _from_api(name: str) -> object:
    # Loaded on first use, so that `streamcall --help` does not wait for Numba.
    if name in __all__:
        return getattr(importlib.import_module("streamcall.api"), name)
    raise AttributeError(f"module 'streamcall' has no attribute {name!r}")


if not TYPE_CHECKING:  # or a type checker would accept any misspelt name
    __getattr__ = _from_api
