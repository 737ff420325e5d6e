"""Signals as exceptions, so that unfinished files are removed on the way out."""

import os
import signal
import threading
import time
import weakref

_raised: weakref.WeakSet["Stopped"] = weakref.WeakSet()


class Stopped(BaseException):
    """Its argument is the signal's number."""


def stop_on_signals() -> None:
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
