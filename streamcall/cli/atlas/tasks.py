"""Carry out a translated job."""

import contextlib
import sys
import time

from streamcall.cli import status
from streamcall.cli.atlas.census import Census
from streamcall.cli.atlas.theta_tables import theta_lines
from streamcall.cli.atlas.translation import Job
from streamcall.errors import InputError, UsageError
from streamcall.model.damage import C_TO_T, G_TO_A, one_curve_per_end
from streamcall.model.error_models import ErrorModels, for_all
from streamcall.model.importers.atlas_legacy import damage_from_string
from streamcall.model.importers.recognise import given_models
from streamcall.output import atlas_models
from streamcall.output.destination import text_file, write_text, write_vcf
from streamcall.pipeline.run import Run


def run_job(job: Job, command_line: str) -> None:
    started = time.perf_counter()
    # Listed alleles stand in for a reference.
    use_md = job.task == "call" and job.options.alleles is None
    with Run(job.bam, job.options, use_md=use_md, models=_models(job)) as run:
        with status.reporting(run, started, quiet=job.quiet):
            if job.task == "call":
                write_vcf(run.vcf(command_line), job.outputs[0], run.workers)
            elif job.task == "theta":
                write_text(theta_lines(run, job), job.outputs[0])
            else:
                _learn(run, job)
        if not job.quiet:
            print("streamcall: wrote", ", ".join(map(str, job.outputs)), file=sys.stderr)


def _models(job: Job) -> ErrorModels | None:
    """With a function for each end, which no option of streamcall's takes."""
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


def _learn(run: Run, job: Job) -> None:
    with contextlib.ExitStack() as files:
        # Opened first, so that an output that cannot be written shows before the work.
        writers = [files.enter_context(text_file(path)) for path in job.outputs]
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
