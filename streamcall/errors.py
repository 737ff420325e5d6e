"""What streamcall raises. Each message is one line: where, the cause, and the remedy."""

import contextlib
import warnings
from collections.abc import Iterator


class StreamcallError(Exception):
    """A run cannot go on. The base of every error that streamcall raises on purpose."""


class InputError(StreamcallError):
    """An input is unreadable, malformed, or at odds with another input."""


class UsageError(StreamcallError, ValueError):
    """An option has a bad value, or does not go with another option."""


class StreamcallWarning(UserWarning):
    """The run goes on, but its result may not be what was meant."""


_records: dict[int, list[str]] = {}


@contextlib.contextmanager
def recording_warnings() -> Iterator[list[str]]:
    """A list that gets every warning meanwhile, from any thread, shown or not."""
    messages: list[str] = []
    _records[id(messages)] = messages
    try:
        yield messages
    finally:
        del _records[id(messages)]


def warn(message: str) -> None:
    for messages in list(_records.values()):
        messages.append(message)
    warnings.warn(message, StreamcallWarning, stacklevel=2)
