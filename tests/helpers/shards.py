"""The jobs of `streamcall workflow`, run in this process."""

import contextlib

import streamcall
from streamcall.config.commands import make_options
from streamcall.workflow.plan import make_plan
from streamcall.workflow.settings import Job
from streamcall.workflow.steps import run_step
from tests.helpers.running import record_lines


def gathered_and_whole(reads, given, shard_size, folder):
    """Each is the files' contents by name. Outputs are given as relative paths."""
    for name in ("whole", "parts", "work/shards"):
        (folder / name).mkdir(parents=True)
    with contextlib.chdir(folder / "whole"):
        whole = record_lines(b"".join(streamcall.call(reads, **given)))
    with contextlib.chdir(folder / "parts"):
        job = Job([str(reads)], given, str(folder / "out.vcf"), "")
        plan = make_plan(job, make_options("call", given), shard_size)
    plan.save(folder / "work")
    for step in [*(("call", shard) for shard in range(len(plan.shards))), ("gather",)]:
        with contextlib.chdir(folder / "work"):
            run_step(*step)
    assert len(plan.shards) > 2 and record_lines((folder / "out.vcf").read_text()) == whole
    return [
        {path.name: path.read_bytes() for path in (folder / name).rglob("*") if path.is_file()}
        for name in ("parts", "whole")
    ]
