"""Which qualities and lengths the reads have.

A profile has terms for all of them, seen or not. A format with fewer terms must be fitted where
the reads are.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from streamcall.model.damage import LENGTHS
from streamcall.model.library import QUALITY_BINS
from streamcall.model.profile import Profile, contents_of
from streamcall.output.atlas_models import Group
from streamcall.reads.batch import ReadBatch
from streamcall.reads.formats.records import PAIRED
from streamcall.reads.reader import Reader
from streamcall.support.arrays import Floats

_READS = 50_000  # of each read group
_PAIRED_READ = 0  # in place of its length


class Census:
    """Counts the first reads that pass through ``counted``."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._qualities: dict[str, Floats] = defaultdict(lambda: np.zeros(QUALITY_BINS))
        self._lengths: dict[str, Floats] = defaultdict(lambda: np.zeros(LENGTHS + 1))

    def groups(self, profile: Profile) -> list[Group]:
        """A group without reads here gets the pooled model, as another region may have some."""
        pooled, libraries, *_ = contents_of(profile)
        reader, groups = self._reader, []
        for name in dict.fromkeys(
            [*reader.declared_groups, *(group.name for group in reader.read_groups)]
        ):
            library = libraries.get(name, pooled)
            members = [name] if name in self._lengths else list(self._lengths)
            qualities = np.sum([self._qualities[member] for member in members], axis=0)
            lengths = np.sum([self._lengths[member] for member in members], axis=0)
            shares = lengths / lengths.sum()
            cut_short = shares[library.max_cycles] if library.max_cycles else 0.0
            groups.append(Group(name, library, qualities, cut_short, shares[_PAIRED_READ]))
        return groups

    def counted(self, batches: Iterator[ReadBatch]) -> Iterator[ReadBatch]:
        for batch in batches:
            for number in np.unique(batch.reads["read_group"]):
                name = self._reader.read_groups[number].name
                if room := _READS - int(self._lengths[name].sum()):
                    self._count(name, batch, batch.reads["read_group"] == number, room)
            yield batch

    def _count(self, name: str, batch: ReadBatch, is_member: np.ndarray, room: int) -> None:
        reads = batch.reads[is_member][:room]
        sizes = reads["length"]
        places = np.repeat(reads["first_base"] - sizes.cumsum() + sizes, sizes)
        qualities = batch.qualities[places + np.arange(len(places))]
        self._qualities[name] += np.bincount(
            np.minimum(qualities, QUALITY_BINS - 1), minlength=QUALITY_BINS
        )
        lengths = np.clip(reads["right_end"] - reads["left_end"] + 1, 1, LENGTHS)
        lengths[reads["flag"] & PAIRED != 0] = _PAIRED_READ
        self._lengths[name] += np.bincount(lengths, minlength=LENGTHS + 1)
