"""On a first run, a second process compiles the later stages while this one compiles the earlier.

It runs them on no data, which leaves their kernels in the cache. Nothing depends on its success.
"""

import contextlib
import os
import sys
from collections.abc import Iterator

from streamcall.cli.tuning import tune_process


@contextlib.contextmanager
def compiling_ahead() -> Iterator[None]:
    from streamcall.jit import cache

    with contextlib.ExitStack() as stack:

        def start() -> None:
            import subprocess

            if cache.cache_folder() is None:
                return
            command = [sys.executable, "-P", "-m", __name__]
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
            none = subprocess.DEVNULL
            with contextlib.suppress(OSError):
                helper = subprocess.Popen(
                    command, stdin=none, stdout=none, stderr=none, env=environment
                )
                stack.enter_context(helper)
                stack.callback(helper.kill)

        cache.WHEN_COMPILING[:] = [start]
        stack.callback(cache.WHEN_COMPILING.clear)
        yield


if __name__ == "__main__":
    tune_process()
    from streamcall.pipeline.compile_ahead import run_on_nothing

    run_on_nothing()
