"""JSON from users: each value knows its place in the file, so a bad one can be pointed at."""

import contextlib
import json
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streamcall.errors import InputError
from streamcall.support.arrays import Floats
from streamcall.support.streams import read_text


@dataclass(frozen=True)
class Node:
    """A JSON value and its place in the file. For an absent key it is false, and acts as empty."""

    value: Any
    source: str
    keys: tuple[str, ...] = ()
    text: str = ""

    def __bool__(self) -> bool:
        return self.value is not None

    def get(self, key: str) -> "Node":
        """The Node under this key, which is false if the key is absent."""
        return Node(self._mapping().get(key), self.source, (*self.keys, key), self.text)

    def __getitem__(self, key: str) -> "Node":
        if not (node := self.get(key)):
            raise self.error(f"lacks {key!r}; add it")
        return node

    def items(self) -> Iterator[tuple[str, "Node"]]:
        return ((key, self.get(key)) for key in self._mapping())

    def rows(self) -> list["Node"]:
        """The lists in a list of lists; anything else is one row."""
        is_nested = isinstance(self.value, list) and any(isinstance(x, list) for x in self.value)
        return [replace(self, value=row) for row in self.value] if is_nested else [self]

    @contextlib.contextmanager
    def reporting(self) -> Iterator[None]:
        """Turn a ValueError into an error about this value."""
        try:
            yield
        except ValueError as error:
            raise self.error(f"is malformed: {error}") from None

    def allow(self, *keys: str) -> None:
        """Raise InputError if the object has any other key."""
        for key, node in self.items():
            if key not in keys:
                raise node.error(f"is unknown; use {', '.join(keys)}")

    def number(self, least: float = -1e100, most: float = 1e100) -> float:
        if isinstance(self.value, list) or not self:
            raise self.error("should be one number")
        return float(self.numbers(least, most)[0])

    def numbers(self, least: float = -1e100, most: float = 1e100, *, dimensions: int = 1) -> Floats:
        """A number or lists of them, as an array with this many dimensions."""
        try:
            values = np.array(self.value if self else [], ndmin=dimensions)
        except ValueError:
            values = np.array(None)
        if values.dtype.kind not in "if" or values.ndim != dimensions:
            raise self.error(f"should hold {'rows of ' * (dimensions - 1)}numbers")
        if not np.all((least <= values) & (values <= most)):
            raise self.error(f"should hold numbers from {least:g} to {most:g}")
        return values.astype(float)

    def error(self, problem: str) -> InputError:
        """An error that names the file, the line and the keys of this value."""
        at = 0
        for key in self.keys:
            at = max(at, self.text.find(json.dumps(key), at))
        place = f", line {self.text.count(chr(10), 0, at) + 1}" if self.text else ""
        return InputError(f"{self.source}{place}: {'.'.join(self.keys) or 'the file'} {problem}")

    def _mapping(self) -> dict[str, Any]:
        if self and not isinstance(self.value, dict):
            raise self.error("should be an object, in { }")
        return self.value or {}


def parse_json(text: str, source: str) -> Node:
    try:
        return Node(json.loads(text), source, (), text)
    except (ValueError, RecursionError) as error:
        line, reason = getattr(error, "lineno", 1), getattr(error, "msg", "too long or too deep")
        raise InputError(
            f"{source}, line {line}: not valid JSON ({reason}); check the file"
        ) from None


def read_json(path: str | os.PathLike[str]) -> Node:
    return parse_json(read_text(path), str(path))
