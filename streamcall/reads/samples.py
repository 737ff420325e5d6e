"""Which sample and read group each read belongs to.

Read groups with one SM are one sample, in any files. They are numbered as their reads turn up, so
that no header is needed.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcall.errors import InputError
from streamcall.genome.sheet_files import FileNames
from streamcall.jit import kernel
from streamcall.reads.formats.records import Records
from streamcall.reads.formats.source import Source
from streamcall.support.arrays import Integers, Table
from streamcall.support.sheet import Sheet

MAX_SAMPLES = 10_000


MAX_READ_GROUPS = 1 << 16
MOST_LIBRARIES = 100  # of a sample, that are compared with each other
NO_READ_GROUP = ""  # the name for reads without an RG tag


class ReadGroup(NamedTuple):
    """A read group of one input, and the sample that it belongs to."""

    name: str  # its ID
    label: str  # the same, with the file's name if the sample has that ID in another file too
    sample: int  # its index
    source: int
    library: str = ""  # its LB, or else its ID


class Samples:
    """The samples of all inputs, and which of them each read group belongs to."""

    def __init__(
        self,
        sources: Sequence[Source],
        pooled_name: str | None,
        cohort: Sequence[Source] = (),
        sheet: Sheet | None = None,
    ) -> None:
        """An input without SM gets a name that is unique in the ``cohort``, if there is one.

        The names that a ``sheet`` gives to files go before those of their headers.
        """
        self._sources, cohort = sources, cohort or sources
        files = FileNames(sheet, [source.name for source in cohort]) if sheet else None
        stems = Counter(source.path.stem for source in cohort if source.path)
        self._names_by_group = []  # by source; None is the key for any other read
        for source in sources:
            unnamed = "sample" if len(cohort) == 1 else source.name
            if source.path and stems[source.path.stem] == 1:
                unnamed = source.path.stem
            declared = source.header.samples
            named = set(filter(None, declared.values()))
            names: dict[str | None, str]
            given = (
                files.sample_of(source.name, sorted(named), pooled_name) if files else pooled_name
            )
            if given is not None or len(named) < 2:
                names = {None: given or next(iter(named), unnamed)}
            else:
                names = {group: name or unnamed for group, name in declared.items()}
            self._names_by_group.append(names)
        self.names = list(
            dict.fromkeys(n for names in self._names_by_group for n in names.values())
        )
        if len(self.names) > MAX_SAMPLES:
            raise InputError(f"the input holds over {MAX_SAMPLES:,} samples; call them in groups")
        self._indexes = {name: sample_index for sample_index, name in enumerate(self.names)}

    def indexes_in(self, source: int) -> list[int]:
        """The indexes of the samples that one input holds."""
        return sorted({self._indexes[name] for name in self._names_by_group[source].values()})

    def read_group(self, source: int, group: str) -> ReadGroup | None:
        """An input's read group by its ID, or None if the header does not say whose it is."""
        if (name := self._sample_of(source, group)) is None:
            return None
        is_shared = any(
            self._sample_of(other, group) == name and (group in header or not group or not header)
            for other, header in enumerate(one.header.samples for one in self._sources)
            if other != source
        )
        label = f"{group} in {self._sources[source].name}".strip() if is_shared else group
        library = self._sources[source].header.libraries.get(group, group)
        return ReadGroup(group, label, self._indexes[name], source, library)

    def _sample_of(self, source: int, group: str) -> str | None:
        names = self._names_by_group[source]
        return names.get(group, names.get(None))


class GroupNumbers:
    """Numbers one input's read groups. New ones are added to ``known``, which all inputs share."""

    def __init__(self, source: int, samples: Samples, known: list[ReadGroup]) -> None:
        self._source, self._samples, self._known = source, samples, known
        self._hashes = np.empty(0, np.int64)  # sorted
        self._numbers = np.empty((0, 2), np.int64)  # of the group and of its sample, by hash

    def assign(self, records: Records, rows: Integers) -> None:
        """Fill the ``read_group`` and ``sample`` columns of these rows."""
        while True:
            done, key = _assign(records.table, rows, self._hashes, self._numbers)
            if done == len(rows):
                return
            rows = rows[done:]
            if len(self._known) == MAX_READ_GROUPS:
                raise records.error(rows[0], f"over {MAX_READ_GROUPS:,} read groups; merge some")
            record = records.table[rows[0]]
            name = records.text(record["group_at"], record["group_end"])
            if (group := self._samples.read_group(self._source, name)) is None:
                problem = f"none with the read group {name!r}" if name else "this read no RG tag"
                raise records.error(
                    rows[0],
                    f"the header has several samples, and {problem}; "
                    "add it, or pool them all with --sample NAME",
                )
            place = np.searchsorted(self._hashes, key)
            self._hashes = np.insert(self._hashes, place, key)
            self._numbers = np.insert(
                self._numbers, place, (len(self._known), group.sample), axis=0
            )
            self._known.append(group)


class Libraries:
    """Numbers the libraries of a list of read groups, as it grows. No two samples share one."""

    def __init__(self, read_groups: list[ReadGroup]) -> None:
        self._read_groups = read_groups
        self._known: dict[tuple[int, str], int] = {}
        self._numbers = np.empty(0, np.int64)

    def by_read_group(self) -> Integers:
        """The number of each read group's library, shape (read groups,)."""
        if new := self._read_groups[len(self._numbers) :]:
            known = self._known
            numbers = [known.setdefault((one.sample, one.library), len(known)) for one in new]
            self._numbers = np.append(self._numbers, numbers)
        return self._numbers


class Library(NamedTuple):
    """The read groups of one sample that have one LB, or else one ID."""

    sample: int  # its index
    name: str


class Listing(NamedTuple):
    """The libraries that have turned up so far. None of this is ever changed."""

    libraries: list[Library]  # by number
    by_read_group: Integers  # those numbers
    counts: Integers  # of libraries, by sample


class LibraryList:
    """Lists the libraries of a growing list of read groups, for any thread."""

    def __init__(self, read_groups: list[ReadGroup], samples: int) -> None:
        self._read_groups = read_groups
        self._latest = Listing([], np.empty(0, np.int64), np.zeros(samples, np.int64))

    def now(self) -> Listing:
        latest = self._latest
        if len(latest.by_read_group) < len(self._read_groups):
            known: dict[Library, int] = {}
            keys = [Library(one.sample, one.library) for one in self._read_groups.copy()]
            numbers = np.array([known.setdefault(key, len(known)) for key in keys])
            counts = np.bincount([key.sample for key in known], minlength=len(latest.counts))
            latest = self._latest = Listing([*known], numbers, counts)
        return latest


@kernel
def _assign(table: Table, rows: Integers, hashes: Integers, numbers: Integers) -> tuple[int, int]:
    """Number the rows' groups and samples, up to the first row with an unknown group.

    Returns the rows done, and that group's hash.
    """
    for done in range(len(rows)):
        record = table[rows[done]]
        key = record.group_hash
        low, high = 0, len(hashes)
        while high - low > 1:
            middle = (low + high) >> 1
            low, high = (middle, high) if hashes[middle] <= key else (low, middle)
        if high == 0 or hashes[low] != key:
            return done, key
        record.read_group, record.sample = numbers[low, 0], numbers[low, 1]
    return len(rows), 0
