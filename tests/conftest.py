import os
from pathlib import Path

import pytest

from streamcall.cli.tuning import tune_process

tune_process()  # before NumPy, as in the command; compiling is quicker with fewer collections

from streamcall.jit import toolchain
from streamcall.jit.kernels import uses_stock_numba
from tests.helpers.making import Case, messy_case
from tests.helpers.running import ROOT, Simulation, absent, simulate

if not toolchain.is_tested(toolchain.numba_version()):
    os.environ["STREAMCALL_STOCK_NUMBA"] = "1"  # or every run would warn


@pytest.fixture(scope="session")
def data():
    """The folder of real data sets. CI insists on it; elsewhere its tests are skipped."""
    folder = Path(os.environ.get("STREAMCALL_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        absent(f"no real data in {folder}; STREAMCALL_TEST_DATA names its folder")
    return folder.resolve()


@pytest.fixture(scope="session")
def messy(tmp_path_factory) -> Case:
    return messy_case(tmp_path_factory.mktemp("messy"), seed=0)


@pytest.fixture(scope="session")
def simulated(tmp_path_factory) -> Simulation:
    """200 kb on two contigs at 8x, with the simulator's default damage."""
    return simulate(tmp_path_factory.mktemp("simulated"), length=200_000, contigs=2, depth=8)


@pytest.fixture(scope="session")
def male(tmp_path_factory) -> Simulation:
    """At 4x with 10% contamination, and three times a human's SNPs. `MT=chr2` gives it that too."""
    settings = {
        "length": 600_000,
        "contigs": 4,
        "depth": 4,
        "karyotype": "XY",
        "contamination": 0.1,
    }
    settings |= {"heterozygosity": 0.003, "divergence": 0.0015, "binned_qualities": True}
    return simulate(
        tmp_path_factory.mktemp("male"), length_sd=8, read_length=90, fragment_length=50, **settings
    )


@pytest.fixture(scope="session", autouse=True)
def no_way_out_was_taken():
    """A fault in the tuned compiler must fail the tests, although stock Numba makes up for it."""
    was_stock = uses_stock_numba()
    yield
    assert uses_stock_numba() == was_stock, "the tuned compiler failed; its warning says why"


def pytest_collection_modifyitems(items):
    """The longest tests go first, so that the others run beside them."""
    items.sort(key=lambda item: not item.get_closest_marker("first"))
