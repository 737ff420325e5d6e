"""A small hash table of what the reads at the current start have shown."""

import numpy as np

from streamcall.jit import inline
from streamcall.support.arrays import Table, columns
from streamcall.support.hashing import mix

# Rows of other starts count as empty.
_SEEN = columns(start=np.int64, key=np.int64, size=np.int32, strands=np.int32, library=np.int64)
_MOST_PROBES = 16


def nothing_seen(rows: int) -> Table:
    """An empty table. ``rows`` is a power of two."""
    seen = np.zeros(rows, _SEEN)
    seen["start"] = -1
    return seen


@inline
def find_seen(seen: Table, start: int, key: int) -> int:
    """The row of a key at this start, cleared if it is new; or -1 if the table is too full."""
    first = mix(0, key)
    for probe in range(_MOST_PROBES):
        slot = (first + probe) & (len(seen) - 1)
        row = seen[slot]
        if row.start != start:
            row.start, row.key, row.size, row.strands = start, key, 0, 0
        if row.key == key:
            return slot
    return -1
