"""Runs streamcall with one part swapped for a library's: stock_parts.py PART [its arguments]."""

import copy
import os
import sys
import threading
from collections import deque
from concurrent.futures import ThreadPoolExecutor

from streamcall.cli import main, tuning

tuning.tune_process()  # it must come before NumPy, as in the command


def nothing():
    pass


def signed_indexes():
    from streamcall.jit.compiler import tuned

    tuned._unsigned = lambda index: index


def stock_compiler():
    os.environ["STREAMCALL_STOCK_NUMBA"] = "1"


def with_numba():
    """What a run pays for the import alone, if Numba loads the kernels."""
    import numba  # noqa: F401


def thread_pool():
    from streamcall.support import threads

    class Workers:
        def __init__(self, count):
            self._count = self._ahead = count
            self._pool = ThreadPoolExecutor(count)

        def with_fewer_ahead(self, items):
            other = copy.copy(self)
            other._ahead = min(self._ahead, items)
            return other

        def map(self, function, items):
            if self._count == 1:
                yield from map(function, items)
                return
            running = deque()
            for item in items:
                running.append(self._pool.submit(function, item))
                if len(running) > self._ahead:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()

        def close(self):
            self._pool.shutdown(cancel_futures=True)

    threads.Workers = Workers


def deflate_wrapper():
    from streamcall.support import bgzf

    bgzf.IS_LINKED = False


def pysam_fasta():
    """Right only for tiles that lie on one contig, as nearly all of the benchmark's do."""
    import numpy as np
    import pysam

    from streamcall.genome.contigs import POSITION_BITS, POSITION_MASK
    from streamcall.genome.fasta_index import BASE_OF_LETTER
    from streamcall.genome.reference import Reference

    own, per_thread = Reference.bases_in, threading.local()

    def bases_in(self, runs, margin=0):
        starts, lengths = runs["start"] - margin, runs["end"] - runs["start"] + 2 * margin
        if len(runs) == 0 or starts.min() >> POSITION_BITS != starts.max() >> POSITION_BITS:
            return own(self, runs, margin)
        if not hasattr(per_thread, "fasta"):
            per_thread.fasta = pysam.FastaFile(str(self.path))
        fasta, start, end = per_thread.fasta, int(starts.min()), int((starts + lengths).max())
        name = fasta.references[start >> POSITION_BITS]
        text = fasta.fetch(name, start & POSITION_MASK, end & POSITION_MASK).ljust(end - start, "N")
        places = np.arange(lengths.sum()) + (starts - start - lengths.cumsum() + lengths).repeat(
            lengths
        )
        return BASE_OF_LETTER[np.frombuffer(text.encode(), np.uint8)[places]]

    Reference.bases_in = bases_in


if __name__ == "__main__":
    globals()[sys.argv.pop(1)]()
    main.run()
