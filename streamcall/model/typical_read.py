"""What one usual read says. A gVCF states it, since its blocks keep only their worst site."""

import math
from typing import NamedTuple

from streamcall.model.library import Library

_DISTANCE = 12  # from the nearer end: about the median in an ancient molecule


class TypicalRead(NamedTuple):
    """The PL that it gives the homozygote of another base."""

    error: float = 0.0  # of one that only an error makes it show; 0 if that is not known
    damage: float = 0.0  # of C if it shows T, or of G if it shows A


def typical_read(library: Library) -> TypicalRead:
    error = 10 ** (library.true_quality(library.usual_quality) / -10) / 3
    # The two kinds of library have each change at some ends and strands, but as much of it in all.
    ends, background = library.overall
    damage = ends[:2, :, _DISTANCE].sum() / 4 + background.mean()
    return TypicalRead(-10 * math.log10(error), -10 * math.log10(error + damage))
