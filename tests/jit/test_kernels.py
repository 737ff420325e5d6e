"""Machine code is loaded without Numba, and only ever given the arguments that it was made for."""

import subprocess
import sys
from collections import namedtuple

import numpy as np
import pytest

from streamcall.jit import cache, kernel, machine_code
from streamcall.support.arrays import columns
from tests.helpers.probe import TUNED_ONLY


@kernel
def corner(values):
    return values[len(values) - 1, 1] + 0.5


def test_each_type_and_layout_of_array_gets_its_own_code():
    values = np.arange(24).reshape(4, 6)
    for one in (values, values.T, values[::2, ::3], values.astype(np.float32), values[1:]):
        assert corner(one) == one[-1, 1] + 0.5
    assert len(corner.entries) == 4


@kernel
def difference(pair):
    return pair.left[0].size - pair.right


def test_so_do_named_tuples_and_tables_that_only_look_alike():
    table = np.array([(1, 7)], columns(count=np.int32, size=np.int32))
    turned = table.view(columns(size=np.int32, count=np.int32))
    assert difference(namedtuple("Pair", "left right")(table, 2)) == 5
    assert difference(namedtuple("Pair", "left right")(turned, 2.5)) == -1.5
    assert difference(namedtuple("Pair", "right left")(2, table)) == 5


@kernel
def rest(values):
    return values


def test_a_kernel_cannot_return_an_array():
    with pytest.raises(TypeError, match="rest returns array"):
        rest(np.arange(3))


@TUNED_ONLY
def test_code_that_needs_an_absent_function_is_not_linked():
    corner(np.ones((2, 2), int))
    stored = next(cache.cache_folder().glob(f"{__name__}.corner-*.kernel"))
    code = cache.fetch(stored.stem)
    assert machine_code.load(code)
    assert machine_code.load(code._replace(needs=[*code.needs, "no_such_function"])) is None


PROGRAM = """
import gc, sys
from streamcall.cli.main import main
from streamcall.jit.kernels import Kernel
from streamcall.pipeline.compile_ahead import run_on_nothing

def loaded():
    return sum(len(one.entries) for one in gc.get_objects() if isinstance(one, Kernel))

status, before = main(sys.argv[1:]), loaded()
run_on_nothing()
print(status, "numba" in sys.modules, loaded() - before)
"""


@pytest.mark.slow
@TUNED_ONLY
def test_a_warm_run_needs_no_numba_and_uses_all_that_is_compiled_ahead(simulated, tmp_path):
    command = [sys.executable, "-c", PROGRAM, simulated.bam, "-f", simulated.fasta, "-o", "x.vcf"]
    for _ in range(2):
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.stdout == "0 False 0\n", result.stderr
