"""Lay out the work folder, and run Snakemake in it."""

import contextlib
import fcntl
import signal
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from streamcall.config.options import Options
from streamcall.errors import StreamcallError, warn
from streamcall.workflow.notes import (
    GATHER,
    Note,
    Rows,
    notes_before_gathering,
    noting,
    start_notes,
    why_failed,
)
from streamcall.workflow.plan import make_plan
from streamcall.workflow.settings import Execution, Job
from streamcall.workflow.user_paths import environment, with_absolute_paths


def run_workflow(job: Job, options: Options, execution: Execution) -> tuple[Rows, Path | None]:
    """Plan the jobs, and run those that an earlier run of the same plan has not finished.

    Returns the closing summary, which a dry run lacks, and the folder of any learnt profiles.
    All warnings are given at the end, however that comes.
    """
    note = Note()
    try:
        with noting(note):
            plan = make_plan(job, options, execution.shard_size)
        work = Path(execution.work_folder or f"{job.output}.work") / plan.identity()
        work.parent.mkdir(exist_ok=True)
        work.mkdir(exist_ok=True)
        with _alone_in(work):
            plan.save(work)
            start_notes(work, note)
            try:
                status = _run_snakemake(work, execution)
            finally:
                note = Note.load(work, GATHER) or notes_before_gathering(plan, work)
            if status:
                raise StreamcallError(why_failed(plan, work))
    finally:
        for words in dict.fromkeys(note.shown):
            warn(words)
    return note.rows, work / "profiles" if plan.profiles else None


def _run_snakemake(work: Path, execution: Execution) -> int:
    command = [sys.executable, "-P", "-m", "snakemake", *_arguments(execution)]
    with subprocess.Popen(command, cwd=work, env=environment(), stdout=sys.stderr) as snakemake:
        try:
            return snakemake.wait()
        except BaseException:
            snakemake.send_signal(signal.SIGINT)  # on which it cancels its jobs
            snakemake.wait()
            raise


def _arguments(execution: Execution) -> list[str]:
    # Snakemake's own lock would outlive a killed run. Each step's files appear only when whole.
    arguments = ["--snakefile", str(Path(__file__).with_name("Snakefile")), "--nolock"]
    arguments += ["--rerun-incomplete", "--rerun-triggers", "mtime"]
    if execution.executor in (None, "local"):
        arguments += ["--cores", "all"]
    else:
        arguments += ["--executor", str(execution.executor), "--jobs", str(execution.jobs)]
    if execution.quiet:
        arguments += ["--quiet", "all"]
    return [*arguments, *with_absolute_paths(execution.snakemake_arguments)]


@contextlib.contextmanager
def _alone_in(work: Path) -> Iterator[None]:
    """Hold the work folder's lock, which ends with this process however that ends."""
    with (work / "lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StreamcallError(f"{work}: the same workflow is running; wait for it") from None
        except OSError:
            pass  # some clusters' file systems have no locks
        yield
