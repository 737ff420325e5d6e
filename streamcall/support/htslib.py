"""pysam's samtools and bcftools, run in a child process so that they can stream through a pipe.

In this process they would hold the GIL, take over stdout and print to the user's stderr.
"""

import contextlib
import os
import re
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from types import TracebackType
from typing import IO, Self

from streamcall.errors import InputError, StreamcallError

_TAIL_SIZE = 38
_PROGRAM = """
import sys
import pysam.bcftools
import pysam.samtools
tool, command, *arguments = sys.argv[1:]
pysam.set_verbosity(3)
try:
    getattr(getattr(pysam, tool), command)(*arguments, catch_stdout=False)
except pysam.SamtoolsError as error:
    sys.exit(error.value.partition("stderr=")[2] or error.value)
"""


class ToolError(StreamcallError):
    """samtools or bcftools failed. The message is what it printed, on one line."""


class Tool:
    """A running command, such as ``Tool("samtools", "sort", "-o", path, "-")``.

    Give it absolute paths: htslib takes a name like ``http:x`` for a URL. Leaving the ``with``
    block stops it; call ``finish`` first to let it end and to learn whether it succeeded.
    """

    def __init__(self, *command: str | os.PathLike[str]) -> None:
        # These hold htslib's scratch files, and stand in for its online reference server.
        self._folder = tempfile.TemporaryDirectory(prefix="streamcall-")
        local = dict.fromkeys(("TMPDIR", "REF_PATH", "REF_CACHE"), self._folder.name)
        self._messages = tempfile.TemporaryFile()  # noqa: SIM115 (closed in __exit__)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, *command],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._messages,
            env=os.environ | local,
        )
        assert self._process.stdin and self._process.stdout
        self.input: IO[bytes] = self._process.stdin
        self.output: IO[bytes] = self._process.stdout
        self.tail: bytes | None = None  # the last bytes that `feed` wrote, once it wrote all
        self._feed_error: Exception | None = None

    def write(self, data: bytes | memoryview) -> None:
        try:
            self.input.write(data)
        except BrokenPipeError:
            self.finish()
            raise ToolError("htslib stopped reading its input") from None

    def feed(self, chunks: Iterator[bytes]) -> None:
        """Write ``chunks`` from another thread, while this one reads the output."""

        def copy() -> None:
            tail = b""
            # Either end may be closed under this thread when the run stops early.
            with contextlib.suppress(OSError, ValueError), self.input:
                for chunk in self._noting_errors(chunks):
                    self.input.write(chunk)
                    tail = (tail + chunk[-_TAIL_SIZE:])[-_TAIL_SIZE:]
                self.tail = tail

        threading.Thread(target=copy, daemon=True).start()

    def _noting_errors(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        """Keep a read's error for ``finish``: to the command it looks like the end of its input."""
        try:
            yield from chunks
        except (StreamcallError, OSError) as error:
            self._feed_error = error

    def finish(self) -> None:
        """Close the input and wait. Raise ToolError if the command failed."""
        with contextlib.suppress(BrokenPipeError):
            self.input.close()
        status = self._process.wait()
        if self._feed_error:
            raise self._feed_error
        if status != 0:
            self._messages.seek(0)
            printed = self._messages.read(2000).decode(errors="replace")
            lines = [re.sub(r"^\[.*?\] *", "", line) for line in printed.splitlines() if line]
            reason = "; ".join(dict.fromkeys(lines))
            raise ToolError(reason or f"htslib ended with status {status}")

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._process.kill()
        self._process.wait()
        for stream in (self.input, self.output, self._messages):
            with contextlib.suppress(OSError):
                stream.close()
        self._folder.cleanup()


def run_tool(*command: str | os.PathLike[str]) -> None:
    """Run a command that works on files alone."""
    with Tool(*command) as tool:
        tool.finish()


def piped_through(chunks: Iterator[bytes], source: str, *command: str) -> Iterator[bytes]:
    """The output of a samtools or bcftools command that is fed these chunks."""
    with Tool(*command) as tool:
        tool.feed(chunks)
        yield from iter(lambda: tool.output.read(1 << 20), b"")
        try:
            tool.finish()
        except ToolError as error:
            raise InputError(f"{source}: cannot be read ({error}); get a fresh copy") from None
