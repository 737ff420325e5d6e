"""The three kinds of job. Each starts in the work folder."""

import os
import pickle
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from streamcall.config.commands import make_options, option_fields
from streamcall.errors import warn
from streamcall.learning.error_estimator import TooFewBases
from streamcall.model.profile import as_stated
from streamcall.output.destination import text_file, write_text, write_vcf
from streamcall.output.outputs import entries_of, journal_in
from streamcall.pipeline.run import Run
from streamcall.summaries.read_ends import ReadEnds
from streamcall.support.streams import text_chunks
from streamcall.support.threads import Workers
from streamcall.workflow.plan import Plan

_END_OF_HEADER = b"\n#CHROM\t"


def run_step(name: str, *numbers: str) -> None:
    work = Path.cwd()
    plan = Plan.load(work)
    os.chdir(plan.folder)
    steps: dict[str, Any] = {"learn": _learn, "call": _call, "gather": _gather}
    steps[name](plan, work, *map(int, numbers))


def _learn(plan: Plan, work: Path, sample_index: int) -> None:
    taken = {field.name for field in option_fields("learn")}
    given = {key: value for key, value in plan.job.options.items() if key in taken}
    name, given["threads"] = plan.samples[sample_index], plan.threads
    with Run(plan.inputs[sample_index], make_options("learn", given), use_md=True) as run:
        own = run.reader.samples.index(name) if len(run.reader.samples) > 1 else 0
        try:
            profile = run.learn(sample_index=own)
        except TooFewBases:
            warn(f"too few reads to learn from in {name}, so any damage counts as variation")
            profile = as_stated("there were too few reads to learn from")
    profile.save(work / plan.profiles[sample_index])


def _open(plan: Plan, work: Path, shard: tuple[int, int] | None) -> Run:
    given = plan.job.options | {"threads": plan.threads}
    if plan.profiles:
        given["profile"] = work / "profiles"
    return Run(plan.job.inputs, make_options("call", given), use_md=True, shard=shard)


def _call(plan: Plan, work: Path, shard: int) -> None:
    (start, end), stem = plan.shards[shard], work / f"shards/{shard}"
    with _open(plan, work, (start, end)) as run, text_file(stem.with_suffix(".journal")) as write:
        run.summaries.include(ReadEnds)  # the first reads of each shard are not those of the whole
        write_text(run.vcf(plan.job.command, journal_in(write)), stem.with_suffix(".vcf.gz"))
    write_text([pickle.dumps(run.summaries)], stem.with_suffix(".summaries"))


def _gather(plan: Plan, work: Path) -> None:
    shards = [work / f"shards/{shard}" for shard in range(len(plan.shards))]
    write_vcf(_joined_vcf(shards), Path(plan.job.output), Workers(1))
    saved = (pickle.loads(shard.with_suffix(".summaries").read_bytes()) for shard in shards)
    merged = next(saved)
    for summaries in saved:
        merged.merge(summaries)
    with _open(plan, work, None) as run:
        entries = entries_of(shard.with_suffix(".journal") for shard in shards)
        run.gather(merged, entries, plan.job.command)
        for found in run.findings:
            if found.runs:
                print(f"homozygous runs of {found.name}: {found.runs}", file=sys.stderr)


def _joined_vcf(shards: list[Path]) -> Iterator[bytes]:
    for shard in shards:
        chunks, text = text_chunks(shard.with_suffix(".vcf.gz")), b""
        while (at := text.find(_END_OF_HEADER)) < 0 or not (end := text.find(b"\n", at + 1) + 1):
            text += next(chunks)
        if shard == shards[0]:
            yield text[:end]
        yield text[end:]
        yield from chunks
