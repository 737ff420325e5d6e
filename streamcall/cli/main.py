"""Start-up, and the one place where errors and signals become a message and an exit status."""

import atexit
import contextlib
import logging
import os
import shlex
import signal
import sys
import threading
import time
import warnings
import weakref
from collections.abc import Callable
from typing import Any, NoReturn

from streamcall.cli import commands
from streamcall.cli.parser import parse
from streamcall.cli.tuning import tune_process
from streamcall.errors import StreamcallError, StreamcallWarning, UsageError, remedy_for

BAD_DATA, BAD_USAGE = 1, 2
Command = Callable[[list[str]], None]

_raised: weakref.WeakSet["Stopped"] = weakref.WeakSet()


def run(command: Command | None = None) -> NoReturn:
    """The console script. A ``command`` takes the place of streamcall's own commands."""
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
    """Run a command line, and return its exit status. An error becomes one line on stderr."""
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
        _say("error: out of memory; give the job more, or give it less input at a time")
        return BAD_DATA
    return 0


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    _say(f"warning: {message}")


def _say(text: str) -> None:
    line = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
    with contextlib.suppress(OSError):
        print(f"streamcall: {line}", file=sys.stderr)


class Stopped(BaseException):
    """A signal has stopped the command. The argument is the signal's number."""


def stop_on_signals() -> None:
    """Turn signals into ``Stopped``, so that unfinished files are removed on the way out."""
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
    threading.Thread(target=_insist, args=(reader,), daemon=True).start()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _stop)


def _stop(number: int, frame: object) -> None:
    if not _raised:  # else one is on its way out, and its cleaning up must not be cut short
        raise _noted(Stopped(number))


def _noted(stop: Stopped) -> Stopped:
    _raised.add(stop)
    return stop


def _insist(reader: int) -> None:
    """Repeat a signal. Python misses one that comes just before it waits on a silent pipe, and
    drops an exception that is raised in a finaliser."""
    (number,) = os.read(reader, 1)
    while True:
        time.sleep(0.5)
        signal.pthread_kill(threading.main_thread().ident or 0, number)
