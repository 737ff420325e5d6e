"""What a sample's reads show of their mapper: the reads, and the ends of reads, that it loses."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcall.pileup.reference_bias import MapperLimits

LONGEST_LIMITED = 255  # no limit is looked for in longer reads
_NO_LIMIT = 1 << 30


class Mapper(NamedTuple):
    """A mapper's limits on edits and on mismatches near the ends. The default has none."""

    shortest: tuple[int, ...] = ()  # the shortest read that may have 1, 2, ... edits; or no limit
    longest: int = 0  # of the reads that showed the limit
    mapq_at_limit: int = 0  # bwa aln gives 25, so a higher --min-mapq lowers the limit by one
    blind_ends: int = 0  # aligned bases at each end among which a mismatch would be clipped


def limits_of(mappers: Sequence[Mapper], min_mapq: int) -> MapperLimits | None:
    """The limits of each sample's mapper, as kernels take them. None if no sample has any."""
    if not any(mapper.shortest or mapper.blind_ends for mapper in mappers):
        return None
    edits = np.full((len(mappers), LONGEST_LIMITED + 2), _NO_LIMIT)
    for own, mapper in zip(edits, mappers, strict=True):
        if mapper.shortest:
            lengths = np.arange(mapper.longest + 1)
            limits = np.searchsorted(mapper.shortest, lengths, "right")
            # At a limit of 0 no read has another allele, and nothing can bring those back.
            own[lengths] = np.maximum(limits - (min_mapq > mapper.mapq_at_limit), 1)
    return MapperLimits(edits, np.array([mapper.blind_ends for mapper in mappers]))
