"""The jobs of `streamcall workflow`, run in this process."""

import contextlib

from streamcall.config.commands import make_options
from streamcall.pipeline.run import Run
from streamcall.reads.formats.source import as_inputs
from streamcall.workflow.plan import make_plan
from streamcall.workflow.settings import Job
from streamcall.workflow.steps import run_step


def planned(reads, given, shard_size, folder):
    """The plan, saved in ``folder``/work. Relative paths lie in ``folder``/parts."""
    for name in ("parts", "work/shards", "work/profiles"):
        (folder / name).mkdir(parents=True)
    with contextlib.chdir(folder / "parts"):
        job = Job([*map(str, as_inputs(reads))], given, "calls.vcf", "")
        plan = make_plan(job, make_options("workflow", given), shard_size)
    plan.save(folder / "work")
    return plan


def run_job(folder, *step):
    with contextlib.chdir(folder / "work"):
        run_step(*step)


def learnt_profiles(plan, folder):
    """Run the learning jobs. Returns each sample's profile as text."""
    for sample_index in range(len(plan.profiles)):
        run_job(folder, "learn", sample_index)
    return [(folder / "work" / name).read_text() for name in plan.profiles]


def one_pass(reads, given, folder, profiles=None):
    """The files that it writes in the new ``folder``. ``profiles`` stand in for learning."""
    folder.mkdir()
    if profiles and make_options("call", given).learns:
        given = given | {"profile": profiles}
    with contextlib.chdir(folder), Run(reads, make_options("call", given), use_md=True) as run:
        (folder / "calls.vcf").write_bytes(b"".join(run.vcf("")))
    return _files_in(folder)


def gathered_and_whole(reads, given, shard_size, folder, *, least_shards=3):
    """The workflow's files, and those of one pass with its profiles: each as contents by name.

    Outputs are given as relative paths.
    """
    plan = planned(reads, given, shard_size, folder)
    assert len(plan.shards) >= least_shards
    learnt_profiles(plan, folder)
    for shard in range(len(plan.shards)):
        run_job(folder, "call", shard)
    run_job(folder, "gather")
    whole = one_pass(reads, given, folder / "whole", folder / "work/profiles")
    return _files_in(folder / "parts"), whole


def _files_in(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
