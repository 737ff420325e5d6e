"""The three kinds of job. Each starts in the work folder."""

import os
import pickle
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from streamcall.config.commands import make_options, option_fields
from streamcall.errors import warn
from streamcall.learning.error_estimator import TooFewBases
from streamcall.model.profile import as_stated
from streamcall.output import theta_table
from streamcall.output.destination import write_text, write_vcf
from streamcall.output.table_text import format_rows
from streamcall.pipeline.run import Run
from streamcall.summaries.collection import Summaries
from streamcall.summaries.theta import GenomeTheta
from streamcall.support.streams import text_chunks
from streamcall.support.threads import Workers
from streamcall.workflow.plan import Plan

_END_OF_HEADER = b"\n#CHROM\t"


class _Summarised(NamedTuple):
    """What a shard leaves beside its VCF."""

    summaries: Summaries
    theta_rows: bytes  # of its windows, if the table is wanted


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


def _call(plan: Plan, work: Path, shard: int) -> None:
    given = plan.job.options | {"threads": plan.threads}
    table = work / f"shards/{shard}.tsv"
    if plan.profiles:
        given["profile"] = work / "profiles"
    if has_theta := "theta_output" in given:
        given["theta_output"] = table
    warnings.filterwarnings("ignore", "no base passed")  # as in many a shard
    start, end = plan.shards[shard]
    with Run(plan.job.inputs, make_options("call", given), use_md=True, shard=(start, end)) as run:
        write_text(run.vcf(plan.job.command), work / f"shards/{shard}.vcf.gz")
    rows = []
    if has_theta:
        rows = table.read_bytes().splitlines(keepends=True)[1 : -len(plan.samples)]
        table.unlink()
    summarised = _Summarised(run.summaries, b"".join(rows))
    write_text([pickle.dumps(summarised)], work / f"shards/{shard}.summaries")


def _gather(plan: Plan, work: Path) -> None:
    shards = [work / f"shards/{shard}" for shard in range(len(plan.shards))]
    write_vcf(_joined_vcf(shards), Path(plan.job.output), Workers(1))
    if path := plan.job.options.get("theta_output"):
        write_text(_joined_theta(shards), Path(path))


def _joined_vcf(shards: list[Path]) -> Iterator[bytes]:
    for shard in shards:
        chunks, text = text_chunks(shard.with_suffix(".vcf.gz")), b""
        while (at := text.find(_END_OF_HEADER)) < 0 or not (end := text.find(b"\n", at + 1) + 1):
            text += next(chunks)
        if shard == shards[0]:
            yield text[:end]
        yield text[end:]
        yield from chunks


def _joined_theta(shards: list[Path]) -> Iterator[bytes]:
    yield theta_table.HEADING
    merged = None
    for shard in shards:
        summaries, rows = pickle.loads(shard.with_suffix(".summaries").read_bytes())
        yield rows
        if merged is None:
            merged = summaries
        else:
            merged.merge(summaries)
    assert merged
    yield format_rows(merged[GenomeTheta].estimates())
