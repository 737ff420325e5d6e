"""A kernel's digest changes with all that its code depends on, and with nothing else."""

import importlib
import pkgutil
import sys
from types import ModuleType

import pytest

import streamcall
from streamcall.jit.kernels import Kernel
from streamcall.jit.source import Source, source_of

OTHER = '''
import enum, math
from typing import NamedTuple
import numpy as np
from streamcall.jit import inline, subroutine
from streamcall.jit.vectors import minimum as extreme

HELP = "a help text"
DEEP, SHIFT, BY_NAME = 3, 0.0, 11
TABLE = np.arange(5000)
KIND, ROW = np.int32, np.dtype([("count", "i4")])
NESTED = (1, (2, np.float32(3)))
curve = math.log

class Status(enum.IntEnum):
    USED = 0
    DROPPED = 1

class Pair(NamedTuple):
    left: int
    right: int = 4

@inline
def innermost(value):
    """A docstring."""
    return value * DEEP  # a comment

@subroutine
def callee(value, step=2):
    pair = Pair(KIND(value))
    return innermost(value) + step + SHIFT + TABLE[pair.left] + NESTED[1][1] + curve(Status.DROPPED)
'''
PROBE = """
import other
from other import ROW, callee, extreme

def probe(value):
    return extreme(callee(value), other.BY_NAME) - 7 + ROW.itemsize
"""


@pytest.fixture
def digest_after(monkeypatch):
    def digest(old="", new=""):
        assert old in OTHER + PROBE
        other, names = ModuleType("other"), {}
        monkeypatch.setitem(sys.modules, "other", other)
        exec(OTHER.replace(old, new), vars(other))
        exec(PROBE.replace(old, new), names)
        return source_of(names["probe"]).digest

    return digest


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("- 7", "+ 7"),
        ("- 7", "- 8"),
        ("- 7", "- 7.0"),
        ("= 3, 0.0, 11", "= 4, 0.0, 11"),
        ("= 3, 0.0, 11", "= 3, -0.0, 11"),
        ("= 3, 0.0, 11", "= 3, 0.0, 12"),
        ("np.arange(5000)", "np.arange(5000); TABLE[2500] = 0"),
        ("np.arange(5000)", "np.arange(5000, dtype=np.uint64)"),
        ("np.arange(5000)", "np.arange(5000).reshape(2, -1)"),
        ("np.int32", "np.int16"),
        ('"count"', '"total"'),
        ("np.float32(3)", "np.float64(3)"),
        ("math.log", "math.exp"),
        ("math.log", "np.log"),
        ("DROPPED = 1", "DROPPED = 2"),
        ("right: int = 4", "right: int = 5"),
        ("left: int\n    right: int = 4", "right: int\n    left: int = 4"),
        ("step=2", "step=3"),
        ("value * DEEP", "value / DEEP"),
        ("@inline", "@subroutine"),
        ("minimum as", "maximum as"),
    ],
)
def test_a_change_to_anything_that_it_uses_is_noticed(digest_after, old, new):
    assert digest_after(old, new) != digest_after()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("a help text", "another"),
        ("A docstring.", "Another,\n    longer one."),
        ("# a comment", ""),
        ("def probe", "UNUSED = 1\n\n\ndef probe"),
    ],
)
def test_other_edits_compile_nothing(digest_after, old, new):
    assert digest_after(old, new) == digest_after()


def test_the_compiler_is_shown_nothing_that_the_digest_lacks():
    names = {"KNOWN": 1, "UNKNOWN": [1], "undeclared": lambda: 1}
    exec("def probe(): return KNOWN + UNKNOWN[0] + undeclared()", names)
    assert source_of(names["probe"]).names == {"KNOWN": 1}


def texts_in(source):
    yield from (one for one in source.names.values() if isinstance(one, str))
    for callee in (one for one in source.names.values() if isinstance(one, Source)):
        yield from texts_in(callee)


def test_no_kernel_of_the_package_depends_on_a_text():
    modules = [one.name for one in pkgutil.walk_packages(streamcall.__path__, "streamcall.")]
    modules = [name for name in modules if not name.endswith(("__main__", "plots"))]
    values = [one for name in modules for one in vars(importlib.import_module(name)).values()]
    kernels = {one for one in values if isinstance(one, Kernel)}
    assert len(kernels) > 100
    assert [text for one in kernels for text in texts_in(source_of(one.function))] == []
