"""The workflow's jobs: learn one sample, call one shard, and gather all shards."""

import os
import pickle
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from streamcall.config.commands import make_options, option_fields
from streamcall.errors import StreamcallWarning, warn
from streamcall.learning.error_estimator import TooFewBases
from streamcall.model.profile import Profile, as_stated
from streamcall.output.destination import text_file, write_text, write_vcf
from streamcall.output.outputs import entries_of, journal_in
from streamcall.pipeline.run import Run
from streamcall.summaries.read_ends import ReadEnds
from streamcall.support.streams import text_chunks
from streamcall.support.threads import Workers
from streamcall.workflow.plan import Plan

_END_OF_HEADER = b"\n#CHROM\t"


def run_step(name: str, *numbers: str) -> None:
    """Run one job of the plan in the current folder. ``numbers`` name its sample or shard."""
    work = Path.cwd()
    plan = Plan.load(work)
    os.chdir(plan.folder)
    steps: dict[str, Any] = {"learn": _learn, "call": _call, "gather": _gather}
    steps[name](plan, work, *map(int, numbers))


def _learn(plan: Plan, work: Path, sample_index: int) -> None:
    taken = {field.name for field in option_fields("learn")}
    given = {key: value for key, value in plan.job.options.items() if key in taken}
    name, given["threads"] = plan.samples[sample_index], plan.threads
    options = make_options("learn", given)
    with warnings.catch_warnings():
        # The plan has warned of the options already, and knew the outputs that they are for.
        warnings.filterwarnings("ignore", "--sex changes no ploidy", StreamcallWarning)
        run = Run(plan.inputs[sample_index], options, use_md=True, cohort=plan.job.inputs)
    with run:
        own = run.samples.index(name)
        try:
            profile = run.learn(sample_index=own)
        except TooFewBases:
            profile = _stand_in(name, run.error_estimator.models[own].profile)
    profile.save(work / plan.profiles[sample_index])


def _stand_in(sample: str, unfiltered: Profile | None) -> Profile:
    """For a sample with too few reads. ``unfiltered`` is the profile that scored them for PMDS.

    The calling jobs score the reads again, and without damage every score would be 0.
    """
    if unfiltered:
        warn(f"too few reads of {sample} pass PMDS to learn from, so its profile is of all reads")
        return unfiltered
    warn(f"too few reads to learn from in {sample}, so any damage counts as variation")
    return as_stated("there were too few reads to learn from")


def _open(plan: Plan, work: Path, shard: tuple[int, int] | None) -> Run:
    given = plan.job.options | {"threads": plan.threads}
    if plan.profiles:
        given["profile"] = work / "profiles"
    return Run(plan.job.inputs, make_options("call", given), use_md=True, shard=shard)


def _call(plan: Plan, work: Path, shard: int) -> None:
    (start, end), stem = plan.shards[shard], work / f"shards/{shard}"
    with _open(plan, work, (start, end)) as run, run.drafting() as drafts:
        run.summaries.include(ReadEnds)  # the first reads of each shard are not those of the whole
        with text_file(stem.with_suffix(".journal"), drafts) as write:
            vcf = run.vcf(plan.job.command, journal_in(write))
            write_text(vcf, stem.with_suffix(".vcf.gz"), drafts)
        write_text([pickle.dumps(run.summaries)], stem.with_suffix(".summaries"), drafts)


def _gather(plan: Plan, work: Path) -> None:
    shards = [work / f"shards/{shard}" for shard in range(len(plan.shards))]
    saved = (pickle.loads(shard.with_suffix(".summaries").read_bytes()) for shard in shards)
    merged = next(saved)
    for summaries in saved:
        merged.merge(summaries)
    with _open(plan, work, None) as run, run.drafting() as drafts:
        write_vcf(_joined_vcf(shards), Path(plan.job.output), drafts, Workers(1))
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
