import os
import subprocess
import sys

import pytest

PROGRAM = """
import importlib, pkgutil, sys
import streamcall
from streamcall.cli.main import main
status = main(["compile", "-q"])
from streamcall.jit.kernels import Kernel
for module in pkgutil.walk_packages(streamcall.__path__, "streamcall."):
    if not module.name.endswith(("__main__", "plots")):
        for name, one in vars(importlib.import_module(module.name)).items():
            is_own = isinstance(one, Kernel) and one.__module__ == module.name
            if is_own and not one.entries:
                print(module.name, name)
sys.exit(status)
"""


@pytest.mark.slow
@pytest.mark.timeout(1200)
def test_it_reaches_every_kernel_and_leaves_nothing_behind(tmp_path):
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    command = [sys.executable, "-c", PROGRAM]
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (0, ""), result.stderr
    assert [*tmp_path.iterdir()] == []
