"""What the user sees on stderr: progress on a terminal, and the closing summary."""

import contextlib
import itertools
import sys
import time
from collections.abc import Iterator
from typing import Any

from streamcall.cli.summary import print_rows
from streamcall.genome.contigs import POSITION_BITS, POSITION_MASK
from streamcall.output.reports.closing import closing_rows, include_for_closing
from streamcall.pipeline.base_run import BaseRun


@contextlib.contextmanager
def reporting(run: BaseRun, started: float, *, quiet: bool, has_bar: bool = True) -> Iterator[None]:
    """A progress bar while the run lasts, and a summary after it."""
    if not quiet:
        include_for_closing(run.summaries)
    with _progress(run, hidden=quiet or not has_bar):
        yield
    if not quiet:
        print_rows(closing_rows(run.outcome()), time.perf_counter() - started)


@contextlib.contextmanager
def _progress(run: BaseRun, *, hidden: bool) -> Iterator[None]:
    """Show progress along the genome, which works for a pipe too."""
    if hidden or not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.live import Live
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    contigs = run.genome.contigs
    origins = [0, *itertools.accumulate(contigs.lengths[: contigs.declared])]
    bar = Progress(
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
    )
    task = bar.add_task("", total=origins[-1] or None)

    def render() -> Any:
        locus, read = run.progress()
        if read:
            contig, position = locus >> POSITION_BITS, locus & POSITION_MASK
            place = contigs.describe(locus) if contigs.names else ""
            done = origins[min(contig, contigs.declared)] + position
            bar.update(task, completed=done, description=f"{read}  {place}")
        return bar

    with Live(
        get_renderable=render, console=Console(stderr=True), transient=True, redirect_stdout=False
    ):
        yield
