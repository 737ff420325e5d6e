"""The plan: all that the jobs need to know, kept as a file in the work folder."""

import contextlib
import dataclasses
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from streamcall._version import __version__
from streamcall.config.options import Options
from streamcall.config.outputs import OUTPUTS
from streamcall.errors import UsageError, warn
from streamcall.genome.contigs import LAST_LOCUS, locus_of
from streamcall.model.contamination import given_shares
from streamcall.model.importers.recognise import models_by_sample
from streamcall.model.profile import file_name_of
from streamcall.pipeline.calling import check_samples
from streamcall.reads.reader import Reader
from streamcall.support.hashing import hash_values
from streamcall.support.threads import Workers
from streamcall.workflow.settings import Job

PLAN_FILE = "plan.json"


class Plan(NamedTuple):
    job: Job
    folder: str  # in which the job's relative paths lie
    samples: list[str]
    inputs: list[list[str]]  # by sample
    profiles: list[str]  # by sample, the file that it learns; none if models are given
    shards: list[tuple[int, int]]  # ranges of loci
    threads: int

    def save(self, work: Path) -> None:
        (work / PLAN_FILE).write_text(json.dumps(self._asdict()))

    @classmethod
    def load(cls, work: Path) -> "Plan":
        stored = json.loads((work / PLAN_FILE).read_text())
        return cls(**stored | {"job": Job(*stored["job"])})

    def identity(self) -> str:
        """Changes with anything that a result depends on, so that no stale one is reused."""
        inputs, options, _, _ = self.job
        options = {key: value for key, value in options.items() if key != "threads"}
        named = [value for key, value in options.items() if key not in OUTPUTS]
        paths = [path for path in (*inputs, *named) if isinstance(path, str)]
        paths += [
            str(entry) for path in paths if os.path.isdir(path) for entry in Path(path).iterdir()
        ]
        files = [os.stat(path) for path in paths if os.path.isfile(path)]  # noqa: PTH116
        versions = sorted((file.st_size, file.st_mtime_ns) for file in files)
        facts = (self.folder, inputs, sorted(options.items()), self.shards, versions)
        return f"{hash_values(__version__, facts):016x}"[:12]


def make_plan(job: Job, options: Options, shard_size: int) -> Plan:
    """Whatever can be refused from the headers alone is refused here, before any job starts."""
    more = (options.reference, options.targets, options.mask, options.alleles, options.ploidy_file)
    of_people = (options.frequencies, options.contamination, options.ancestral, *options.sex)
    for path in map(str, filter(None, (*job.inputs, *more, *of_people))):
        if os.path.exists(path) and (not os.path.isfile(path) or path.startswith("/dev/fd")):
            raise UsageError(f"{path}: each job reads it anew, so it must be a regular file")
    # Lists are slow to read.
    unlisted = dataclasses.replace(options, alleles=None, prior=None, frequencies=None)
    with contextlib.closing(Reader(job.inputs, unlisted, Workers(1), use_md=True)) as reader:
        check_samples(reader, options)
        models_by_sample(options, reader.samples)
        given_shares(options, reader.samples)
        if not reader.contigs.declared:
            raise UsageError("shards need the contigs' lengths; give -f, or reads with a header")
        if not reader.is_indexed:
            warn("without an index, every job reads the whole input; run `samtools index`")
        cuts = [0, *_cuts(reader, options, shard_size), LAST_LOCUS - 1]
        inputs: list[list[str]] = [[] for _ in reader.samples]
        for path, stream in zip(job.inputs, reader.streams, strict=True):
            for sample_index in stream.sample_indexes:
                inputs[sample_index].append(path)
    return Plan(
        job,
        str(Path.cwd()),
        reader.samples,
        inputs,
        [f"profiles/{file_name_of(name)}" for name in reader.samples if options.learns],
        list(zip(cuts, cuts[1:], strict=False)),  # noqa: RUF007
        options.threads or 2,
    )


def _cuts(reader: Reader, options: Options, shard_size: int) -> Iterator[int]:
    """At the ends of windows; in a gVCF, whose blocks run across those, at the ends of contigs."""
    window = options.window_for(len(reader.samples))
    filled = 0
    for contig, length in enumerate(reader.contigs.lengths):
        step = length if options.gvcf else max(shard_size // window, 1) * window
        for start in range(0, length, max(step, 1)):
            size, locus = min(step, length - start), locus_of(contig, start)
            if len(reader.intervals.within(locus, locus + size).starts):
                if filled and filled + size > shard_size:
                    yield locus
                    filled = 0
                filled += size
