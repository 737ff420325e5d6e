"""Which files an output must not replace: the inputs and their indexes, under any name."""

import contextlib
import functools
import os
import stat
from collections.abc import Iterable
from pathlib import Path

from streamcall.errors import UsageError

_OF_COMPRESSED = ".tbi .csi .bai .fai .gzi"
_INDEXES = {
    ".bam": ".bai .csi",
    ".cram": ".crai",
    ".bcf": ".csi",
    ".vcf": ".idx",
    ".gz": _OF_COMPRESSED,
    ".bgz": _OF_COMPRESSED,
}
_OF_ANY_INPUT = f"{_OF_COMPRESSED} .crai"  # inputs are told by their content, not by their suffix

Identity = tuple[int, int]  # a file's device and inode


def indexes_of(path: Path) -> list[Path]:
    """The names at which tools look for the index of a file with this suffix."""
    suffix = path.suffix.lower()
    endings = _INDEXES.get(suffix, ".fai").split()
    in_its_place = map(path.with_suffix, endings) if suffix in (".bam", ".cram") else ()
    return [*(Path(f"{path}{ending}") for ending in endings), *in_its_place]


def identity_of(file: object) -> Identity | None:
    """What all names of a regular file share. It takes a path, a descriptor or an open file."""
    with contextlib.suppress(OSError, ValueError):
        file = file.fileno() if hasattr(file, "fileno") else file
        if isinstance(file, str | os.PathLike | int):
            found = os.stat(file)  # noqa: PTH116
            return (found.st_dev, found.st_ino) if stat.S_ISREG(found.st_mode) else None
    return None


def given_twice(path: object) -> UsageError:
    """The error for a name that two outputs would have."""
    return UsageError(f"{path}: is given for two outputs; choose another name")


class InputFiles:
    """The files that a command reads. Each is a path, "-" for stdin, or an open file."""

    def __init__(self, inputs: Iterable[object]) -> None:
        self._inputs = [*inputs]

    def role_of(self, file: object) -> str | None:
        """In words, what a file is to the command, or None if it may be replaced."""
        identity = identity_of(file)
        return self._roles.get(identity) if identity else None

    def refuse(self, output: object) -> None:
        """Raise UsageError if this output is an input, or the index of one."""
        if role := self.role_of(output):
            raise UsageError(f"{output}: is also {role}; choose another name")

    @functools.cached_property
    def _roles(self) -> dict[Identity | None, str]:
        roles: dict[Identity | None, str] = {}
        for given in self._inputs:
            name = given if isinstance(given, os.PathLike) else getattr(given, "name", given)
            if isinstance(name, str | os.PathLike) and os.path.isfile(name):
                for path in {Path(name), Path(os.path.realpath(name))}:
                    appended = (f"{path}{ending}" for ending in _OF_ANY_INPUT.split())
                    for index in (*indexes_of(path), *appended):
                        roles.setdefault(identity_of(index), f"the index of the input {name}")
            roles[identity_of(0 if given == "-" else given)] = "an input"
        return roles
