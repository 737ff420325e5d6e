"""What a shard would have written beside its VCF, kept for the job that gathers all shards."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple


class Entry(NamedTuple):
    writer: int  # its place among the run's
    method: str
    arguments: tuple[Any, ...]


Journal = Callable[[Entry], object]


def journal_in(write: Callable[[bytes], object]) -> Journal:
    return lambda entry: write(pickle.dumps(entry))


def entries_of(paths: Iterable[Path]) -> Iterator[Entry]:
    for path in paths:
        with path.open("rb") as file:
            while file.peek(1):
                yield pickle.load(file)
