"""Run one small kernel in a new process, from the copy of the package that `package` makes."""

import os
import subprocess
import sys

import pytest

from streamcall.jit.kernels import uses_stock_numba

TUNED_ONLY = pytest.mark.skipif(uses_stock_numba(), reason="this run uses stock Numba")

PROGRAM = """
import logging, sys, warnings
logging.basicConfig(level="INFO", stream=sys.stdout, format="%(message).9s")
warnings.showwarning = lambda message, *_: print(message)
from streamcall.probe import answer
print(answer(1), answer(0.5))
"""
PROBE = """
from streamcall.constant import OFFSET
from streamcall.jit import inline, kernel

@inline
def shifted(value):
    return value + OFFSET

@kernel
def answer(value):
    return shifted(value)
"""
COLD, WARM = "compiling\n2 1.5\n", "2 1.5\n"  # what the program prints


def start(package, program=PROGRAM, **variables):
    environment = {
        key: value for key, value in os.environ.items() if not ("CACHE_" in key or "NUMBA" in key)
    }
    environment |= {"STREAMCALL_CACHE_DIR": str(package / "cache")} | variables
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    command = [sys.executable, "-B", "-c", program]
    return subprocess.Popen(command, cwd=package, env=environment, **pipes)


def output(package, program=PROGRAM, **variables):
    return start(package, program, **variables).communicate()[0]
