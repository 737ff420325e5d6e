"""Runs streamcall on one thread, and prints the share of its time that more threads could share.

That is the time in kernels that the workers' jobs call. Python holds a lock, and the rest is
done in order by the main thread. Usage: shared_work.py [streamcall's arguments]
"""

import sys
import time

from streamcall.cli import main, tuning

STARTED = time.perf_counter()
tuning.tune_process()  # it must come before NumPy, as in the command

if __name__ == "__main__":
    from streamcall.jit import machine_code
    from streamcall.support.threads import Workers

    run_kernel, open_jobs, shared = machine_code._Linked.__call__, [], []

    def timed(entry, arguments):
        started = time.perf_counter()
        result = run_kernel(entry, arguments)
        shared.append((time.perf_counter() - started) * bool(open_jobs))
        return result

    def mapped(workers, function, items):
        for item in items:
            # A job that learns a whole sample shares out jobs of its own.
            open_jobs[:] = [] if function.__name__ == "learn" else [function]
            result = function(item)
            open_jobs.clear()
            yield result

    machine_code._Linked.__call__, Workers.map = timed, mapped
    status = main.main([*sys.argv[1:], "--threads", "1", "-o", "/dev/null"])
    print(sum(shared) / (time.perf_counter() - STARTED))
    sys.exit(status)
