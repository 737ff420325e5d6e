"""What streamcall raises. Each message is one line: where, the cause, and the remedy."""

import warnings


class StreamcallError(Exception):
    """A run cannot go on. The base of every error that streamcall raises on purpose."""


class InputError(StreamcallError):
    """An input is unreadable, malformed, or at odds with another input."""


class UsageError(StreamcallError, ValueError):
    """An option has a bad value, or does not go with another option."""


class StreamcallWarning(UserWarning):
    """The run goes on, but its result may not be what was meant."""


def warn(message: str) -> None:
    warnings.warn(message, StreamcallWarning, stacklevel=2)
