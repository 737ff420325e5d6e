"""The plan: all that the jobs need to know, kept as a file in the work folder."""

import contextlib
import itertools
import json
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from streamcall._version import __version__
from streamcall.config.commands import make_options
from streamcall.config.conflicts import files_named_by
from streamcall.config.options import Options
from streamcall.errors import UsageError, warn
from streamcall.genome.contigs import LAST_LOCUS, locus_of, some_names
from streamcall.genome.genome import Genome
from streamcall.imputation.window import CORE
from streamcall.output.outputs import Outputs
from streamcall.pipeline.calling import check_samples
from streamcall.pipeline.run import Run
from streamcall.support.hashing import hash_values
from streamcall.support.sample_names import file_names
from streamcall.workflow.settings import Job

PLAN_FILE = "plan.json"
_FIRST_BATCHES = 4
_OWN_STREAMS = ("/dev/fd/", "/dev/std", "/proc/self/")  # other files in each process


class Plan(NamedTuple):
    """A job, divided into samples to learn and shards to call."""

    job: Job
    folder: str  # in which the job's relative paths lie
    samples: list[str]
    inputs: list[list[str]]  # by sample
    profiles: list[str]  # by sample, the file that it learns; none if models are given
    shards: list[tuple[int, int]]  # ranges of loci
    threads: int
    has_sparse_panel: bool  # a shard cannot tell from its own part of --alleles

    def save(self, work: Path) -> None:
        (work / PLAN_FILE).write_text(json.dumps(self._asdict()))

    @classmethod
    def load(cls, work: Path) -> "Plan":
        stored = json.loads((work / PLAN_FILE).read_text())
        return cls(**stored | {"job": Job(*stored["job"])})

    def identity(self) -> str:
        """A name that changes with anything a result depends on, so no stale one is reused."""
        inputs, given, _, _ = self.job
        given = {key: value for key, value in given.items() if key != "threads"}
        paths = [*inputs, *files_named_by(make_options("call", given))]
        paths += [
            str(entry) for path in paths if os.path.isdir(path) for entry in Path(path).iterdir()
        ]
        files = [os.stat(path) for path in paths if os.path.isfile(path)]  # noqa: PTH116
        versions = sorted((file.st_size, file.st_mtime_ns) for file in files)
        facts = (self.folder, inputs, sorted(given.items()), self.shards, versions)
        return f"{hash_values(__version__, facts):016x}"[:12]


def make_plan(job: Job, options: Options, shard_size: int) -> Plan:
    """Whatever can be refused without a pass over the reads is refused before any job starts."""
    _check_paths(job, options)
    with Run(job.inputs, options, use_md=True) as run, contextlib.ExitStack() as files:
        reader, genome = run.reader, run.genome
        check_samples(genome, reader.headers, options)
        # Writers check their options as they are made. With a journal, they open no file.
        Outputs(genome, run.samples, run.options, run.summaries, files, lambda entry: None)
        if not genome.contigs.declared:
            raise UsageError("shards need the contigs' lengths; give -f, or reads with a header")
        if cause := reader.why_read_whole():
            warn(f"every job reads whole inputs, as {cause}")
        if genome.haplotypes and (unindexed := genome.haplotypes.read_whole()):
            warn(
                f"every job reads all of {some_names(unindexed)}; index it, or `streamcall pack` it"
            )
        _check_damage_models(run)
        cuts = [0, *_cuts(genome, options, shard_size), LAST_LOCUS - 1]
        inputs: list[list[str]] = [[] for _ in run.samples]
        for path, stream in zip(job.inputs, reader.inputs, strict=True):
            for sample_index in stream.sample_indexes:
                inputs[sample_index].append(path)
    return Plan(
        job,
        str(Path.cwd()),
        run.samples,
        inputs,
        [f"profiles/{name}" for name in file_names(run.samples, ".json") if options.learns],
        list(zip(cuts, cuts[1:], strict=False)),  # noqa: RUF007
        options.threads or 2,
        genome.has_sparse_panel,
    )


def _check_paths(job: Job, options: Options) -> None:
    """Jobs share no stream with this process, and only the last of them opens the outputs."""
    for path in (*job.inputs, *files_named_by(options)):
        is_special = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
        if is_special or path.startswith(_OWN_STREAMS):
            raise UsageError(f"{path}: each job reads it anew, so it must be a regular file")
    for path in (job.output, *options.outputs.values()):
        if path.startswith(_OWN_STREAMS):
            raise UsageError(f"{path}: a job cannot write to this stream; give a file name")
        if not os.path.exists(path) and not os.access(Path(path).resolve().parent, os.W_OK):
            raise UsageError(f"{path}: its folder is missing or read-only; give another name")


def _check_damage_models(run: Run) -> None:
    """Refuse a read group without a model of damage, if it is among the first reads.

    A header may declare a group that has no reads, which needs no model.
    """
    reader, models = run.reader, run.error_estimator.models
    if all(one.damage.others for one in models):
        return
    groups = reader.groups_in_headers()
    if not (lacking := [one for one in groups if models[one.sample].damage.find(one) is None]):
        return
    streams = reader.batches(run.genome.intervals)
    for source in sorted({group.source for group in lacking}):
        for _ in itertools.islice(streams[source], _FIRST_BATCHES):
            pass
    for group in reader.read_groups:
        models[group.sample].damage_of(group)
    problem = models[lacking[0].sample].damage.lacks(lacking[0].label)
    warn(f"{problem}, so a job will fail if that has reads; add one")


def _cuts(genome: Genome, options: Options, shard_size: int) -> Iterator[int]:
    """The loci between shards: ends of windows, or of contigs for a gVCF's longer blocks.

    Flanks cannot be put in their place among contigs that come in no declared order.
    """
    window = math.lcm(options.theta_window, CORE if options.imputes else 1)
    keeps_contigs = options.gvcf or (options.imputes and not genome.has_declared_order)
    filled = 0
    for contig, length in enumerate(genome.contigs.lengths[: genome.contigs.declared]):
        step = length if keeps_contigs else max(shard_size // window, 1) * window
        for start in range(0, length, max(step, 1)):
            size, locus = min(step, length - start), locus_of(contig, start)
            if len(genome.intervals.within(locus, locus + size).starts):
                if filled and filled + size > shard_size:
                    yield locus
                    filled = 0
                filled += size
