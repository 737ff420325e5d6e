"""What streamcall raises. Each message is one line: where, the cause, and the remedy."""

import contextlib
import errno
import sys
import warnings
from collections.abc import Generator, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, Self, TypeVar

Item = TypeVar("Item")
MOST_NAMES = 12


class StreamcallError(Exception):
    """A run cannot go on. The base of every error that streamcall raises on purpose."""


class InputError(StreamcallError):
    """An input is unreadable, malformed, or at odds with another input."""


class UsageError(StreamcallError, ValueError):
    """An option has a bad value, or does not go with another option."""


class StreamcallWarning(UserWarning):
    """The run goes on, but its result may not be what was meant."""


class Counted(str):
    """The words of a warning around a count, which adds up over shards."""

    parts: tuple[str, int, str]

    def __new__(cls, before: str, count: int, after: str) -> Self:
        words = super().__new__(cls, f"{before}{count:,}{after}")
        words.parts = before, count, after
        return words

    def __reduce__(self) -> tuple[type, tuple[str, int, str]]:
        return Counted, self.parts


_current_log: ContextVar["WarningLog | None"] = ContextVar("warning_log", default=None)


class WarningLog:
    """The warnings of one run, shown or not. Other runs may go on beside it, even in one thread."""

    def __init__(self) -> None:
        self.messages: list[str] = []
        # Python shows a warning once for each registry, which by default is once in a process.
        self.registry: dict[Any, Any] = {}

    @contextlib.contextmanager
    def recording(self) -> Iterator[None]:
        """Jobs that are given to the workers meanwhile are recorded too."""
        token = _current_log.set(self)
        try:
            yield
        finally:
            _current_log.reset(token)

    def recorded(self, items: Generator[Item, None, None]) -> Generator[Item, None, None]:
        """Record while the generator works, but not while it waits for its consumer."""
        with contextlib.closing(items):
            while True:
                with self.recording():
                    if (item := next(items, None)) is None:
                        return
                yield item


def record_warning(message: str) -> None:
    """Keep a warning for the run's reports, without showing it."""
    if (log := _current_log.get()) and message not in log.messages:
        log.messages.append(message)


def warn(message: str) -> None:
    log, caller = _current_log.get() or WarningLog(), sys._getframe(1)
    record_warning(message)
    place = caller.f_code.co_filename, caller.f_lineno, caller.f_globals["__name__"]
    warnings.warn_explicit(message, StreamcallWarning, *place, registry=log.registry)


def list_names(samples: Sequence[str]) -> str:
    """The samples that a message is about: the first dozen, and how many more."""
    more = len(samples) - MOST_NAMES
    return ", ".join(samples[:MOST_NAMES]) + (f" and {more:,} more" if more > 0 else "")


def remedy_for(error: OSError, otherwise: str) -> str:
    if error.errno in (errno.EMFILE, errno.ENFILE):
        return "raise the limit with `ulimit -n`, or join some inputs with `samtools merge`"
    return otherwise
