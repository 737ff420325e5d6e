"""A digest of all the source that a kernel can depend on: its module, and what that imports.

This runs at every start, so it searches the text and does not parse it. Imports are followed only
in the package's usual form, `from streamcall.x import y`, and a module that may hold any other form
(a relative import, `import streamcall.x`, importlib) is taken to depend on the whole package.
"""

import contextlib
import functools
import hashlib
import re
from pathlib import Path
from typing import NamedTuple

_PACKAGE = Path(__file__).parents[1]
_NAMES = r"(\([\w\s,]*\)|[\w ,]+)"
_OWN = re.compile(rf"^ *from (streamcall(?:\.\w+)+) import {_NAMES}$", re.MULTILINE)
_FOREIGN = re.compile(
    rf"^ *(from (?!streamcall)\w[\w.]* import {_NAMES}|import (?!streamcall)[\w.]+( as \w+)?)$",
    re.MULTILINE,
)
# Each of those has one of these. After a backslash, a line is not the statement that it looks like.
_ANY = re.compile(r"import(?:\b|lib|_)|resolve_name|\\\r?\n")
_EVERYTHING = "*"


class _Module(NamedTuple):
    digest: bytes
    imports: list[str]


@functools.cache
def source_digest(module: str) -> bytes:
    digests = [(name, _read_module(name).digest) for name in sorted(dependencies(module))]
    return hashlib.sha256(repr(digests).encode()).digest()


def dependencies(module: str) -> set[str]:
    found, pending = set(), [module]
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            pending += _read_module(name).imports
    return found


@functools.cache
def _read_module(name: str) -> _Module:
    """A name that is no module has no source and no imports."""
    if name == _EVERYTHING:
        return _Module(b"", _modules_in(_PACKAGE))
    if name == "streamcall.jit":  # it makes every kernel, and this file speaks of imports
        return _Module(b"", _modules_in(_PACKAGE / "jit"))
    path = _PACKAGE.parent.joinpath(*name.split("."))
    for file in (path / "__init__.py", path.with_suffix(".py")):
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            source = file.read_bytes()
            imports = (
                [] if name.startswith("streamcall.jit.") else _imports(source.decode("latin-1"))
            )
            return _Module(hashlib.sha256(source).digest(), imports)
    return _Module(b"", [])


def _modules_in(folder: Path) -> list[str]:
    paths = (path.relative_to(_PACKAGE.parent) for path in folder.rglob("*.py"))
    return [".".join(path.with_suffix("").parts) for path in paths]


@functools.cache
def _is_folder(module: str) -> bool:
    return _PACKAGE.parent.joinpath(*module.split(".")).is_dir()


def _imports(source: str) -> list[str]:
    last = source.rfind("import")
    head = source[: source.find("\n\n", last) % (len(source) + 1)]  # spares searching the rest
    imports, own = [], _OWN.findall(head)
    for module, names in own:
        imports.append(module)
        if _is_folder(module):  # the names may be modules
            imports += [f"{module}.{word}" for word in re.findall(r"\w+", names)]
    is_understood = len(_ANY.findall(source)) == len(own) + len(_FOREIGN.findall(head))
    return imports if is_understood else [_EVERYTHING]
