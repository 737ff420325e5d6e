"""Start-up, and the one place where errors become a line on stderr and an exit status."""

import atexit
import contextlib
import logging
import os
import shlex
import sys
import warnings
from collections.abc import Callable
from typing import Any, NoReturn

from streamcall.cli import commands
from streamcall.cli.parser import parse
from streamcall.cli.signals import Stopped, stop_on_signals
from streamcall.cli.tuning import tune_process
from streamcall.errors import StreamcallError, StreamcallWarning, UsageError, remedy_for

BAD_DATA, BAD_USAGE = 1, 2
Command = Callable[[list[str]], None]


def run(command: Command | None = None) -> NoReturn:
    """The console script. A ``command`` takes the place of those that it has."""
    stop_on_signals()
    try:
        _exit(main(sys.argv[1:], command or _from_arguments))
    except Stopped as stop:
        os._exit(128 + stop.args[0])


def _exit(status: int) -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, AttributeError):
            stream.flush()
    # All is written and closed. Taking Numba apart would only add a tenth of a second.
    if "matplotlib" in sys.modules:
        atexit._run_exitfuncs()  # without a writable home, it has a temporary folder to remove
    os._exit(status)


def _from_arguments(arguments: list[str]) -> None:
    command, given = parse(arguments)
    if not given["quiet"]:
        logging.basicConfig(format="streamcall: %(message)s")
        logging.getLogger("streamcall").setLevel(logging.INFO)
    commands.COMMANDS[command](given, shlex.join(["streamcall", *arguments]))


def main(arguments: list[str], command: Command = _from_arguments) -> int:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", StreamcallWarning)
            warnings.showwarning = _show_warning
            tune_process()
            command(arguments)
    except StreamcallError as error:
        _say(f"error: {error}")
        return BAD_USAGE if isinstance(error, UsageError) else BAD_DATA
    except BrokenPipeError:
        return 0
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        remedy = remedy_for(error, "check the path, its rights and the disk")
        _say(f"error: {where}{error.strerror or error}; {remedy}")
        return BAD_DATA
    except MemoryError:
        _say("error: out of memory; lower --max-depth, --window or --threads")
        return BAD_DATA
    return 0


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    _say(f"warning: {message}")


def _say(text: str) -> None:
    line = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
    with contextlib.suppress(OSError):
        print(f"streamcall: {line}", file=sys.stderr)
