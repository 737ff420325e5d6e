"""The kinds of processor that kernels can be compiled for, to run on more than this machine."""

WIDTH = 16  # numbers in a vector, on all of them

_V2 = "cx16 sahf popcnt sse3 ssse3 sse4.1 sse4.2"
_V3 = f"{_V2} avx avx2 bmi bmi2 f16c fma lzcnt movbe xsave"
# LLVM's name, and the features that its code needs. The fastest comes first.
PORTABLE = {
    "x86-64-v4": f"{_V3} avx512f avx512bw avx512cd avx512dq avx512vl",
    "x86-64-v3": _V3,
    "x86-64-v2": _V2,
    "generic": "",
}


def portable_processors(features: str) -> list[str]:
    """Those whose code runs with these features, which LLVM writes as +avx2,-avx512f."""
    present = {feature[1:] for feature in features.split(",") if feature.startswith("+")}
    return [name for name, needed in PORTABLE.items() if present.issuperset(needed.split())]
