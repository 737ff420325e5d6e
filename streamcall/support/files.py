"""Output files that appear under their final names together, and only once all are whole."""

import contextlib
import io
import os
import resource
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any, Self

from streamcall.support.overwriting import InputFiles, given_twice, indexes_of


class Drafts:
    """A set of outputs, written under hidden names.

    At the end of its ``with`` block all get their final names, or after an error none does. So
    every file must be closed by then.
    """

    def __init__(self, inputs: Iterable[object] = ()) -> None:
        """No output may replace one of the ``inputs``, which are as ``InputFiles`` takes them."""
        self.inputs = InputFiles(inputs)
        self._drafts: dict[Path, Path] = {}  # by the final path, with its links followed
        self._names: dict[Path, Path] = {}  # the same, as the user gave them
        self._outdated: list[Path] = []
        self._litter: list[Path] = []  # hidden files and new folders, which must not stay
        self._clear_up = weakref.finalize(self, _remove, self._litter)  # at exit, at the latest

    def add(self, path: Path) -> Path:
        """Take a file into the set, and return the empty draft to write it to.

        A pipe or a device is its own draft. The indexes of a file that is replaced go with it.
        """
        if is_device(path):
            return path
        self.inputs.refuse(path)
        if (final := _real(path)) in self._drafts:
            raise given_twice(path)
        draft = self._drafts[final] = _hidden(final)
        self._names[final] = path
        self._outdated += [*indexes_of(path), *indexes_of(final)]
        self._litter.append(draft)
        draft.touch()
        return draft

    def add_folder(self, path: Path) -> None:
        """Make a folder for some of the files. A new one does not outlast a failure."""
        self._names[_real(path)] = path
        if not path.is_dir():
            path.mkdir(exist_ok=True)
            self._litter.append(_real(path))

    def withdraw(self, path: Path) -> None:
        """Take a file out of the set again, so that the one under its name stays."""
        del self._drafts[_real(path)], self._names[_real(path)]

    def outdates(self, path: Path) -> None:
        """Remove this file of an earlier run when the new ones get their names."""
        self._outdated.append(path)

    def not_written(self) -> str:
        """A clause that names the whole set as not written, or "" if the set is empty."""
        names = [*map(str, self._names.values())]
        verb = "was" if len(names) == 1 else "were"
        return f"{', '.join(names)} {verb} not written" if names else ""

    def publish(self) -> None:
        """Give each draft its final name."""
        outdated = {
            _real(one.parent) / one.name
            for one in self._outdated
            if os.path.isfile(one) and _real(one) not in self._drafts
            if not self.inputs.role_of(one)
        }
        moves = [(draft, final) for final, draft in self._drafts.items()]
        if len(moves) == 1 and not outdated:
            Path.replace(*moves[0])
        else:
            # The old files step aside first: then even a killed run leaves no mixture.
            aside = {old: _hidden(old) for old in (*outdated, *self._drafts) if old.is_file()}
            _move_all([*aside.items(), *moves])
            self._litter += aside.values()
        self._litter[:] = [one for one in self._litter if one not in self._names]
        self._drafts, self._outdated = {}, []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if error is None:
                self.publish()
        except OSError as failure:
            error = failure
            raise
        finally:
            if isinstance(error, OSError):
                for final, draft in self._drafts.items():
                    if str(error.filename) in (str(draft), str(final)):
                        error.filename = str(self._names[final])
            self._clear_up()


def is_device(path: Path) -> bool:
    """Whether it is a pipe or a device, such as /dev/null. Those are written to, never replaced."""
    return (path.exists() and not path.is_file()) or path.parent in (Path("/dev"), Path("/dev/fd"))


def _real(path: Path) -> Path:
    """The path with its links followed: an output is written through a link, not over it."""
    return Path(os.path.realpath(path))


def _hidden(path: Path) -> Path:
    """A new name beside this one. It keeps the suffix, from which htslib tells the format."""
    return path.with_name(f".{os.urandom(4).hex()}.{path.name[-60:]}")


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Rename each source to its target. After an error or a signal, put all of them back."""
    try:
        for source, target in moves:
            source.replace(target)
    except BaseException:
        for source, target in reversed(moves):
            if not os.path.lexists(source):
                with contextlib.suppress(OSError):
                    target.replace(source)
        raise


def _remove(paths: list[Path]) -> None:
    for path in reversed(paths):
        with contextlib.suppress(OSError):
            (path.rmdir if path.is_dir() else path.unlink)()


class _NamingFile(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            error.filename = str(self.name)
            raise


@contextlib.contextmanager
def open_to_append(path: Path) -> Iterator[IO[bytes]]:
    """Open a file so that a failed write, as on a full disk, says which file it was."""
    file = io.BufferedWriter(_NamingFile(path, "ab"))
    try:
        yield file
    except BaseException:
        with contextlib.suppress(OSError):  # or this would hide the first error
            file.close()
        raise
    file.close()


def allow_open_files(count: int) -> None:
    """Raise the soft limit on open files (256 on macOS) as far as is needed and allowed."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < count:
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (min(count, hard) if hard > 0 else count, hard)
            )


def format_suffix(path: str | os.PathLike[str]) -> str:
    """A file's suffix in lower case, without that of its compression: .bed for x.BED.gz."""
    return Path(str(path).lower().removesuffix(".gz").removesuffix(".bgz")).suffix
