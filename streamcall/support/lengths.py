"""Lengths as people write them. This imports no Numba."""

import math


def parse_length(text: str) -> int:
    """A whole number of bases, such as ``1000``, ``500k``, ``2.5M`` or ``1e7``."""
    unit = {"k": 10**3, "m": 10**6, "g": 10**9}.get(text[-1:].lower())
    bases = float(text[:-1]) * unit if unit else float(text)
    if not math.isfinite(bases) or not math.isclose(bases, round(bases), rel_tol=1e-14):
        raise ValueError(f"{text!r} is not a whole number of bases")
    return round(bases)
