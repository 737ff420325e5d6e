"""The human genome builds that streamcall knows."""

import re
from typing import NamedTuple

Ranges = tuple[tuple[int, int], ...]  # from 0, and without the end


class Build(NamedTuple):
    name: str
    x_length: int
    y_length: int
    pseudoautosomal: Ranges  # on X
    pseudoautosomal_on_y: Ranges = ()


_GRCH37 = Build(
    "GRCh37",
    155_270_560,
    59_373_566,
    ((60_000, 2_699_520), (154_931_043, 155_260_560)),
    ((10_000, 2_649_520), (59_034_049, 59_363_566)),
)
_GRCH38 = Build(
    "GRCh38",
    156_040_895,
    57_227_415,
    ((10_000, 2_781_479), (155_701_382, 156_030_895)),
    ((10_000, 2_781_479), (56_887_902, 57_217_415)),
)
_CHM13 = Build(  # version 2.0 is version 1.1 and a Y
    "T2T-CHM13",
    154_259_566,
    62_460_029,
    ((0, 2_394_410), (153_925_834, 154_259_566)),
    ((0, 2_458_320), (62_122_809, 62_460_029)),
)
# The names of each, in lower case and without punctuation.
BUILDS = {
    _GRCH37: r"grch37(p\d+)?|hg19|b37|hs37(d5)?",
    _GRCH38: r"grch38(p\d+)?|hg38|b38|hs38(dh|d1)?",
    _CHM13: r"(t2t|chm13|t2tchm13)(v11|v20?)?|hs1",
}


def build_named(text: str) -> Build | None:
    plain = re.sub(r"[-_. ]", "", text.lower())
    return next((build for build, names in BUILDS.items() if re.fullmatch(names, plain)), None)


def ploidy_or_build(text: str) -> int | str:
    return text if build_named(text) else int(text)
