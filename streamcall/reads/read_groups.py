"""Number read groups as their reads turn up, so that no header is needed."""

import numpy as np

from streamcall.jit import kernel
from streamcall.reads.records import ABSENT, Records
from streamcall.support.arrays import Bytes, Integers, Table
from streamcall.support.hashing import hash_bytes

MAX_READ_GROUPS = 1 << 16
NO_READ_GROUP = ""  # the name for reads without an RG tag


class ReadGroups:
    def __init__(self) -> None:
        self.names: list[str] = []
        self._hashes = np.empty(0, np.int64)  # sorted
        self._numbers = np.empty(0, np.int64)  # in the order of the hashes

    def assign(self, records: Records, rows: Integers) -> None:
        """Fill the ``read_group`` column of these rows."""
        while True:
            done, key = _assign(records.data, records.table, rows, self._hashes, self._numbers)
            if done == len(rows):
                return
            rows = rows[done:]
            if len(self.names) == MAX_READ_GROUPS:
                raise records.error(rows[0], f"over {MAX_READ_GROUPS:,} read groups; merge some")
            place = np.searchsorted(self._hashes, key)
            self._hashes = np.insert(self._hashes, place, key)
            self._numbers = np.insert(self._numbers, place, len(self.names))
            record = records.table[rows[0]]
            self.names.append(records.text(record["group_at"], record["group_end"]))


@kernel
def _assign(
    data: Bytes, table: Table, rows: Integers, hashes: Integers, numbers: Integers
) -> tuple[int, int]:
    """Stops at the first row with an unknown group. Returns the rows done, and that hash."""
    for done in range(len(rows)):
        record = table[rows[done]]
        key = (
            0 if record.group_at == ABSENT else hash_bytes(data, record.group_at, record.group_end)
        )
        low, high = 0, len(hashes)
        while high - low > 1:
            middle = (low + high) >> 1
            low, high = (middle, high) if hashes[middle] <= key else (low, middle)
        if high == 0 or hashes[low] != key:
            return done, key
        record.read_group = numbers[low]
    return len(rows), 0
