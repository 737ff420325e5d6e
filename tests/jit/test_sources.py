import pytest

from streamcall.jit import sources
from tests.helpers.running import ROOT


@pytest.fixture
def digest_with(tmp_path, monkeypatch):
    """The digest of a module with this source, in a small package of its own."""
    package = tmp_path / "streamcall"
    (package / "stage/inner").mkdir(parents=True)
    monkeypatch.setattr(sources, "_PACKAGE", package)

    def digest(source, **others):
        files = {"stage/probe": source, "stage/inner/value": "X = 1", "unrelated": ""} | others
        for name, text in files.items():
            (package / f"{name}.py").write_bytes(f"{text}\n".encode())
        sources._read_module.cache_clear()
        return sources.source_digest.__wrapped__("streamcall.stage.probe")

    yield digest
    sources._read_module.cache_clear()


USUAL = [
    "from streamcall.stage.inner.value import X",
    "from streamcall.stage.inner import value as renamed",
    "from streamcall.stage.inner import (\n    other,\n    value,\n)",
    "from math import (\n    e,\n)\ndef f():\n    from streamcall.stage.inner import value",
    "from streamcall.stage.detour import X",
]
UNUSUAL = [
    "import streamcall.stage.inner.value",
    "import streamcall.stage.inner.value as renamed",
    "import os, streamcall.stage.inner.value",
    "import os; from streamcall.stage.inner import value",
    "if True: from streamcall.stage.inner import value",
    "from .inner.value import X",
    "from .inner import value",
    "from ..stage.inner import value",
    "from . import detour",
    "from streamcall import stage",
    "from streamcall.stage.inner import *",
    "from streamcall . stage.inner import value",
    "from streamcall.stage.inner import(value)",
    "from streamcall.stage.inner import other, \\\n    value",
    "from \\\n    streamcall.stage.inner \\\n    import value",
    "from streamcall.stage.inner import (  # (why)\n    value,\n)",
    "def f():\n\tfrom streamcall.stage.inner import value",
    "from streamcall.stage.inner import value\r",
    "import importlib\nvalue = importlib.import_module('streamcall.stage.inner.' + 'value')",
    "from importlib import import_module as get\nvalue = get('.inner.value', __package__)",
    "value = __import__('streamcall.stage.inner.value')",
    "import pkgutil\nX = pkgutil.resolve_name('streamcall.stage.inner.value:X')",
]
DETOUR = {"stage/detour": "from streamcall.stage.inner.value import X"}


@pytest.mark.parametrize("source", USUAL + UNUSUAL)
def test_a_change_behind_any_import_is_noticed(digest_with, source):
    compile(source, "probe", "exec")
    before = digest_with(source, **DETOUR)
    assert digest_with(source, **DETOUR) == before
    assert digest_with(source, **DETOUR, **{"stage/inner/value": "X = 2"}) != before


@pytest.mark.parametrize("source", USUAL)
def test_an_unrelated_change_costs_no_compiling(digest_with, source):
    assert digest_with(source, **DETOUR) == digest_with(source, **DETOUR, unrelated="X = 2")


def test_no_kernel_depends_on_the_whole_package():
    """Or each edit would compile it again. A comment with the word `import` is enough for that."""
    for path in (ROOT / "streamcall").rglob("*.py"):
        if "@kernel" in path.read_text():
            found = sources.dependencies(".".join(path.relative_to(ROOT).with_suffix("").parts))
            assert (
                "streamcall.jit.compiler.passes" in found and "streamcall.cli.main" not in found
            ), path
