"""Carry out a translated job, and write its files as ATLAS would."""

import contextlib
import math
import sys
import time
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from streamcall.cli import status
from streamcall.cli.atlas.translation import Job
from streamcall.errors import InputError, UsageError, warn
from streamcall.genome.contigs import MAX_POSITION, locus_of
from streamcall.model.damage import C_TO_T, G_TO_A, LENGTHS, one_curve_per_end
from streamcall.model.error_models import ErrorModels, for_all
from streamcall.model.estimates import ThetaEstimate
from streamcall.model.importers.atlas_legacy import damage_from_string
from streamcall.model.importers.recognise import given_models
from streamcall.model.library import QUALITY_BINS
from streamcall.model.profile import Profile, contents_of
from streamcall.output import atlas_models
from streamcall.output.atlas_models import Group
from streamcall.output.destination import text_file, write_text, write_vcf
from streamcall.pipeline.run import Run
from streamcall.reads.batch import ReadBatch
from streamcall.reads.formats.records import PAIRED
from streamcall.reads.reader import Reader
from streamcall.summaries.theta import GenomeTheta
from streamcall.support.arrays import Floats
from streamcall.support.files import Drafts

_CENSUS_READS = 50_000  # of each read group
_PAIRED_READ = 0  # in place of its length

_LEGACY_THETA_COLUMNS = (
    "Chr start end depth fracMissing fracTwoOrMore pi(A) pi(C) pi(G) pi(T) "
    "theta_MLE theta_C95_l theta_C95_u LL"
)
_NEW_THETA_COLUMNS = (
    "Chr Start End depth numSites numSitesData numSites2x+ fracMissing frac2x+ piA piC piG piT "
    "thetaMLE thetaC95l thetaC95u LL expHetMLE"
)


def run_job(job: Job, command_line: str) -> None:
    started = time.perf_counter()
    # Listed alleles stand in for a reference.
    use_md = job.task == "call" and job.options.alleles is None
    with Run(job.bam, job.options, use_md=use_md, models=_models(job)) as run:
        with status.reporting(run, started, quiet=job.quiet), run.drafting() as drafts:
            if job.task == "call":
                write_vcf(run.vcf(command_line), job.outputs[0], drafts, run.workers)
            elif job.task == "theta":
                write_text(theta_lines(run, job), job.outputs[0], drafts)
            else:
                _learn(run, job, drafts)
        if not job.quiet:
            print("streamcall: wrote", ", ".join(map(str, job.outputs)), file=sys.stderr)


def _models(job: Job) -> ErrorModels | None:
    """The given models with the damage of pmdCT and pmdGA, which no option of ours takes."""
    models = given_models(job.options)
    if models is None or not (job.c_to_t or job.g_to_a):
        return models
    c_to_t, g_to_a = job.c_to_t or "none", job.g_to_a or "none"
    try:
        from_start, from_end = (
            damage_from_string(c_to_t).from_start,
            damage_from_string(g_to_a).from_end[0],
        )
    except ValueError as error:
        raise UsageError(f"pmdCT or pmdGA: {error}") from None
    source = f"C>T {c_to_t}, G>A {g_to_a}"
    return models._replace(
        description=models.description.replace("none", source, 1),
        damage=for_all(source, one_curve_per_end(from_start[:, C_TO_T], from_end[:, G_TO_A])),
    )


def _learn(run: Run, job: Job, drafts: Drafts) -> None:
    with contextlib.ExitStack() as files:
        # Opened first, so that an output that cannot be written shows before the work.
        writers = [files.enter_context(text_file(path, drafts)) for path in job.outputs]
        census = Census(run.reader)
        try:
            profile = run.learn(census.counted)
        except InputError as error:
            if "has no MD tag" not in str(error):
                raise
            raise InputError(
                f"{job.bam}: the task {job.task} compares reads with the reference, and they have "
                "no MD tags to give it; give the reference with -f"
            ) from None
        groups = census.groups(profile)
        if job.task == "PMD":
            texts = atlas_models.damage_files(groups, job.damage_positions)
        elif job.task == "recal":
            texts = [atlas_models.recalibration_file(groups, job.recalibration_model)]
        else:
            texts = [atlas_models.read_group_info(groups)]
        for write, text in zip(writers, texts[: len(writers)], strict=True):
            write(text.encode(errors="surrogateescape"))


class Census:
    """Which qualities and lengths the first reads that pass through ``counted`` have.

    A profile has terms for all of them, seen or not. A format with fewer terms must be fitted where
    the reads are.
    """

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._qualities: dict[str, Floats] = defaultdict(lambda: np.zeros(QUALITY_BINS))
        self._lengths: dict[str, Floats] = defaultdict(lambda: np.zeros(LENGTHS + 1))

    def groups(self, profile: Profile) -> list[Group]:
        """Each read group with its library and its counts.

        A group without reads here gets the pooled model, as another region may have some.
        """
        pooled, libraries, *_ = contents_of(profile)
        reader, groups = self._reader, []
        for name in dict.fromkeys(
            [*reader.declared_groups, *(group.name for group in reader.read_groups)]
        ):
            library = libraries.get(name, pooled)
            members = [name] if name in self._lengths else list(self._lengths)
            qualities = np.sum([self._qualities[member] for member in members], axis=0)
            lengths = np.sum([self._lengths[member] for member in members], axis=0)
            shares = lengths / lengths.sum()
            cut_short = shares[library.max_cycles] if library.max_cycles else 0.0
            groups.append(Group(name, library, qualities, cut_short, shares[_PAIRED_READ]))
        return groups

    def counted(self, batches: Iterator[ReadBatch]) -> Iterator[ReadBatch]:
        for batch in batches:
            for number in np.unique(batch.reads["read_group"]):
                name = self._reader.read_groups[number].name
                if room := _CENSUS_READS - int(self._lengths[name].sum()):
                    self._count(name, batch, batch.reads["read_group"] == number, room)
            yield batch

    def _count(self, name: str, batch: ReadBatch, is_member: np.ndarray, room: int) -> None:
        reads = batch.reads[is_member][:room]
        sizes = reads["length"]
        places = np.repeat(reads["first_base"] - sizes.cumsum() + sizes, sizes)
        qualities = batch.qualities[places + np.arange(len(places))]
        self._qualities[name] += np.bincount(
            np.minimum(qualities, QUALITY_BINS - 1), minlength=QUALITY_BINS
        )
        lengths = np.clip(reads["right_end"] - reads["left_end"] + 1, 1, LENGTHS)
        lengths[reads["flag"] & PAIRED != 0] = _PAIRED_READ
        self._lengths[name] += np.bincount(lengths, minlength=LENGTHS + 1)


def theta_lines(run: Run, job: Job) -> Iterator[bytes]:
    """The table of theta, in the layout of the job's generation of ATLAS."""
    yield _line((_NEW_THETA_COLUMNS if job.is_new else _LEGACY_THETA_COLUMNS).split())
    has_regions = job.options.targets is not None
    is_genome_wide = job.genome_wide or (has_regions and not job.is_new)
    left_out = counted = informative = 0
    window: ThetaEstimate | None = None
    for estimate in run.theta():  # the last is the genome's, so each row waits for the next
        if window is not None and not is_genome_wide:
            if window.sites < job.min_sites:
                left_out += 1
            else:
                place = [window.contig, window.start, window.end]
                yield _theta_row(place, window, window.end - window.start, informative, job.is_new)
        informative = run.summaries[GenomeTheta].histograms[0].informative - counted
        window, counted = estimate, counted + informative
    if is_genome_wide:
        assert window is not None
        place = ["regions" if has_regions else "genome-wide", "-", "-"]
        yield _theta_row(place, window, _chosen_sites(run), counted, job.is_new)
    if left_out:
        warn(
            f"windows with data at fewer than {job.min_sites:,} sites are left out "
            f"({left_out:,} here); minSitesWithData sets that limit"
        )


def _chosen_sites(run: Run) -> int:
    total = 0
    for contig, length in enumerate(run.genome.contigs.lengths):
        if length != MAX_POSITION:
            start, end = locus_of(contig), locus_of(contig, length)
            chosen = run.genome.intervals.within(start, end)
            total += int((chosen.ends.clip(max=end) - chosen.starts.clip(min=start)).sum())
    return total


def _theta_row(
    place: list[object], fit: ThetaEstimate, size: int, informative: int, is_new: bool
) -> bytes:
    per_site = 1 / size if size else math.nan
    return _line(
        [
            *place,
            fit.depth * fit.sites * per_site,
            *([size, fit.sites, informative] if is_new else []),
            (size - fit.sites) * per_site,
            informative * per_site,
            *(fit.frequency_a, fit.frequency_c, fit.frequency_g, fit.frequency_t),
            *(fit.theta, fit.theta_low, fit.theta_high),
            math.nan,  # LL: sites are summed up without the factors that it would need
            *([fit.heterozygosity] if is_new else []),
        ]
    )


def _line(cells: list[object] | list[str]) -> bytes:
    return ("\t".join(map(_cell, cells)) + "\n").encode(errors="surrogateescape")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.6g}"
    return str(value)
