import os
import subprocess
import sys

import pytest

from tests.helpers.running import ROOT


@pytest.mark.skipif("NUMBA_BOUNDSCHECK" in os.environ, reason="this is that run")
@pytest.mark.timeout(1800)
def test_kernels_stay_in_bounds():
    """The kernels' own tests once more, with every index checked."""
    command = [sys.executable, "-m", "pytest", "-qx", "-p", "no:cacheprovider", "-m", "not slow"]
    folders = "genome reads support pileup model likelihood diversity learning callers indels"
    folders += " repeats summaries checks analyses output mapq fuzz jit/test_vectors.py"
    paths = [f"tests/{name}" for name in folders.split()]
    # These take long, and reach no kernel that the others do not.
    others = "reads/test_several_inputs output/test_next_tools output/test_files"
    others += " output/test_janno analyses/test_arrays analyses/test_consensus checks/test_sex"
    paths += [f"--ignore=tests/{name}.py" for name in others.split()]
    paths += ["-k", "not test_a_page and not test_the_page and not TestEverySummary"]
    environment = {key: value for key, value in os.environ.items() if "PYTEST" not in key}
    environment["NUMBA_BOUNDSCHECK"] = "1"
    result = subprocess.run([*command, *paths], cwd=ROOT, env=environment, capture_output=True)
    assert result.returncode == 0, result.stdout.decode()[-3000:]
