"""Which sample each read belongs to. Read groups with one SM are one sample, in any files."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from streamcall.errors import InputError
from streamcall.reads.formats.source import Source

MAX_SAMPLES = 10_000


class ReadGroup(NamedTuple):
    name: str  # its ID
    label: str  # the same, with the file's name if the sample has that ID in another file too
    sample: int  # its index
    source: int


class Samples:
    def __init__(self, sources: Sequence[Source], pooled_name: str | None) -> None:
        self._sources = sources
        stems = Counter(source.path.stem for source in sources if source.path)
        self._names_by_group = []  # by source; None is the key for any other read
        for source in sources:
            unnamed = "sample" if len(sources) == 1 else source.name
            if source.path and stems[source.path.stem] == 1:
                unnamed = source.path.stem
            declared = source.header.samples
            named = set(filter(None, declared.values()))
            names: dict[str | None, str]
            if pooled_name is not None or len(named) < 2:
                names = {None: pooled_name or next(iter(named), unnamed)}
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
        return sorted({self._indexes[name] for name in self._names_by_group[source].values()})

    def read_group(self, source: int, group: str) -> ReadGroup | None:
        """None if the header does not say which of its samples that is."""
        if (name := self._sample_of(source, group)) is None:
            return None
        is_shared = any(
            self._sample_of(other, group) == name and (group in header or not group or not header)
            for other, header in enumerate(one.header.samples for one in self._sources)
            if other != source
        )
        label = f"{group} in {self._sources[source].name}".strip() if is_shared else group
        return ReadGroup(group, label, self._indexes[name], source)

    def index_of(self, source: int, group: str) -> int:
        """Of a read group's sample, or MAX_SAMPLES if the header does not say."""
        name = self._sample_of(source, group)
        return MAX_SAMPLES if name is None else self._indexes[name]

    def _sample_of(self, source: int, group: str) -> str | None:
        names = self._names_by_group[source]
        return names.get(group, names.get(None))
