"""The human genome builds that --ploidy knows."""

from typing import NamedTuple


class Build(NamedTuple):
    name: str
    x_length: int
    y_length: int
    pseudoautosomal: tuple[tuple[int, int], ...]  # on X, from 0 and without the end


_GRCH37 = Build(
    "GRCh37", 155_270_560, 59_373_566, ((60_000, 2_699_520), (154_931_043, 155_260_560))
)
_GRCH38 = Build(
    "GRCh38", 156_040_895, 57_227_415, ((10_000, 2_781_479), (155_701_382, 156_030_895))
)
BUILDS = {"grch37": _GRCH37, "hg19": _GRCH37, "grch38": _GRCH38, "hg38": _GRCH38}


def ploidy_or_build(text: str) -> int | str:
    return text if text.lower() in BUILDS else int(text)
