"""The workflow's jobs: learn one sample, call one shard, and gather all shards."""

import math
import os
import pickle
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from streamcall.config.commands import make_options, option_fields
from streamcall.errors import Counted, StreamcallWarning, warn
from streamcall.genome.contigs import POSITION_BITS
from streamcall.genome.genome import widened
from streamcall.imputation.window import REACH
from streamcall.learning.error_estimator import TooFewBases
from streamcall.model.profile import Profile, as_stated
from streamcall.output.destination import text_file, write_text, write_vcf
from streamcall.output.outputs import entries_of, journal_in
from streamcall.output.reports.closing import closing_rows, include_for_closing
from streamcall.pipeline.panel_sites import Flanks, PanelTile
from streamcall.pipeline.run import Run
from streamcall.summaries.read_ends import ReadEnds
from streamcall.support.arrays import Flags
from streamcall.support.streams import starting_with, text_chunks
from streamcall.workflow.notes import GATHER, Note, job_name, notes_before_gathering, noting
from streamcall.workflow.phase import with_swapped_copies
from streamcall.workflow.plan import Plan

Rephaser = Callable[[Iterator[bytes]], Iterator[bytes]]
_END_OF_HEADER = b"\n#CHROM\t"


def run_step(name: str, *numbers: str) -> None:
    """Run one job of the plan in the current folder. ``numbers`` name its sample or shard."""
    work = Path.cwd()
    plan = Plan.load(work)
    os.chdir(plan.folder)
    steps: dict[str, Any] = {"learn": _learn, "call": _call, GATHER: _gather}
    with noting(note := Note()):
        steps[name](plan, work, note, *map(int, numbers))
    note.save(work, job_name(name, *numbers))


def _learn(plan: Plan, work: Path, note: Note, sample_index: int) -> None:
    taken = {field.name for field in option_fields("learn")}
    given = {key: value for key, value in plan.job.options.items() if key in taken}
    name, given["threads"] = plan.samples[sample_index], plan.threads
    options = make_options("learn", given)
    with Run(plan.inputs[sample_index], options, use_md=True, cohort=plan.job.inputs) as run:
        note.shown.clear()  # the plan has warned of the options, and knew the outputs they are for
        own = run.samples.index(name)
        try:
            profile = run.learn(sample_index=own)
        except TooFewBases:
            profile = _stand_in(name, run.error_estimator.models[own].profile)
    # Gathering counts the skipped reads of all samples.
    note.shown[:] = [words for words in note.shown if not isinstance(words, Counted)]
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


def _call(plan: Plan, work: Path, note: Note, shard: int) -> None:
    (start, end), stem = plan.shards[shard], work / f"shards/{shard}"
    with _open(plan, work, (start, end)) as run, run.drafting() as drafts:
        # Gathering opens the same files, and warns of the whole of each.
        note.shown.clear()
        run.warnings.clear()
        run.genome.has_sparse_panel = plan.has_sparse_panel
        include_for_closing(run.summaries)
        run.summaries.include(ReadEnds)  # the first reads of each shard are not those of the whole
        if run.options.imputes:
            run.flanks = _flanks(plan, work, (start, end), run.options.theta_window)
        with text_file(stem.with_suffix(".journal"), drafts) as write:
            vcf = run.vcf(plan.job.command, journal_in(write))
            write_text(vcf, stem.with_suffix(".vcf.gz"), drafts)
        note.unshown = [words for words in run.warnings if words not in note.shown]
        saved = run.shard_outcome(), run.imputing.swaps() if run.imputing else {}
        write_text([pickle.dumps(saved)], stem.with_suffix(".summaries"), drafts)


def _flanks(plan: Plan, work: Path, shard: tuple[int, int], window: int) -> Flanks:
    """The evidence beside a shard, in whole windows of theta, since repeats are judged in those."""
    first, last = widened(shard, *(math.ceil(reach / window) * window for reach in REACH))

    def evidence(start: int, end: int) -> list[PanelTile]:
        if start == end:
            return []
        # The shards that own these stretches give the warnings.
        ignoring = warnings.catch_warnings(action="ignore", category=StreamcallWarning)
        with ignoring, _open(plan, work, (start, end)) as run:
            return run.evidence()

    return Flanks(evidence(first, shard[0]), evidence(shard[1], last))


def _gather(plan: Plan, work: Path, note: Note) -> None:
    shards = [work / f"shards/{shard}" for shard in range(len(plan.shards))]
    saved = (pickle.loads(shard.with_suffix(".summaries").read_bytes()) for shard in shards)
    merged, own_swaps = next(saved)
    swaps = [own_swaps]
    for outcome, own_swaps in saved:
        merged.merge(outcome)
        swaps.append(own_swaps)
    with _open(plan, work, None) as run, run.drafting() as drafts:
        earlier = notes_before_gathering(plan, work)
        note.shown[:0] = earlier.shown
        run.warnings[:] = dict.fromkeys([*run.warnings, *earlier.shown, *earlier.unshown])
        vcf = _joined_vcf(shards, _rephasers(plan, swaps, run.genome.contigs.names))
        write_vcf(vcf, Path(plan.job.output), drafts, run.workers)
        entries = entries_of(shard.with_suffix(".journal") for shard in shards)
        run.gather(merged, entries, plan.job.command)
        note.rows = closing_rows(run.outcome())


def _rephasers(plan: Plan, swaps: list[dict[int, Flags]], names: list[str]) -> Iterator[Rephaser]:
    """For each shard, what turns its records so that their phase goes on from the last one's."""
    so_far: dict[int, Flags] = {}
    for (start, _), own in zip(plan.shards, swaps, strict=True):
        contig = start >> POSITION_BITS
        if contig in so_far and so_far[contig].any():
            yield partial(with_swapped_copies, contig=names[contig], swaps=so_far[contig])
        else:
            yield iter
        so_far |= {contig: so_far.get(contig, False) ^ flags for contig, flags in own.items()}


def _joined_vcf(shards: list[Path], rephasers: Iterator[Rephaser]) -> Iterator[bytes]:
    for shard, rephased in zip(shards, rephasers, strict=True):
        chunks, text = text_chunks(shard.with_suffix(".vcf.gz")), b""
        while (at := text.find(_END_OF_HEADER)) < 0 or not (end := text.find(b"\n", at + 1) + 1):
            text += next(chunks)
        if shard == shards[0]:
            yield text[:end]
        yield from rephased(starting_with(text[end:], chunks))
