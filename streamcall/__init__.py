"""One-pass genotype calling for ancient, low-depth and modern DNA.

The names in ``__all__`` are the public API; every submodule is private.
"""

from typing import TYPE_CHECKING, Any

from streamcall._version import __version__ as __version__
from streamcall.errors import InputError, StreamcallError, StreamcallWarning, UsageError

if TYPE_CHECKING:
    from streamcall.api import Profile, ThetaEstimate, call, estimate_theta, learn_profile

__all__ = [
    "InputError",
    "Profile",
    "StreamcallError",
    "StreamcallWarning",
    "ThetaEstimate",
    "UsageError",
    "call",
    "estimate_theta",
    "learn_profile",
]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `streamcall --help` does not wait for Numba.
    if name in __all__:
        from streamcall import api

        return getattr(api, name)
    raise AttributeError(f"module 'streamcall' has no attribute {name!r}")
