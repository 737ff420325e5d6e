"""What each command does. The engine is imported only once the arguments have passed."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from streamcall.callers.methods.k_allele_rates import Experiment
from streamcall.cli.parser import parse
from streamcall.cli.rehearsal import compiling_ahead
from streamcall.cli.summary import print_rows
from streamcall.cli.tuning import settle_small_arrays
from streamcall.config.commands import make_options
from streamcall.config.conflicts import refuse_overwriting, require_extra
from streamcall.config.options import Options
from streamcall.errors import UsageError
from streamcall.simulate.settings import SimulationSettings
from streamcall.support.files import Drafts
from streamcall.workflow.settings import Execution, Job


def _call(given: dict[str, Any], command_line: str) -> None:
    if _has_only_genotypes(given):
        _compare_set(given)
        return
    with _reading("call", given) as (run, output, drafts):
        from streamcall.output.destination import write_vcf

        write_vcf(run.vcf(command_line), output, drafts, run.workers)


def _has_only_genotypes(given: dict[str, Any]) -> bool:
    has_reads = given["inputs"] or given["input_list"] or given.get("samples")
    return given.get("genotypes") is not None and not has_reads


def _compare_set(given: dict[str, Any]) -> None:
    started, quiet, output = time.perf_counter(), given.pop("quiet"), given.pop("output")
    del given["inputs"], given["input_list"]
    options = make_options("call", given)
    refuse_overwriting(options, [], [])

    from streamcall.pipeline.set_alone import compare_set_alone, needs_reads

    if output is not None:
        raise needs_reads("-o")
    rows = compare_set_alone(options)
    if not quiet:
        print_rows(rows, time.perf_counter() - started)


def _theta(given: dict[str, Any], command_line: str) -> None:
    with _reading("theta", given) as (run, output, drafts):
        from streamcall.output.destination import write_text
        from streamcall.output.table_text import format_rows
        from streamcall.output.theta_table import HEADING

        rows = (format_rows([estimate]) for estimate in run.theta(command_line))
        write_text(chain([HEADING + next(rows)], rows), output, drafts)


def _qc(given: dict[str, Any], command_line: str) -> None:
    with _reading("qc", given) as (run, output, drafts):
        from streamcall.checks.row import QcRow
        from streamcall.output.destination import text_file
        from streamcall.output.table_text import format_rows, heading_of

        with text_file(output, drafts) as write:
            write(heading_of(QcRow) + format_rows(run.qc(command_line)))


def _learn(given: dict[str, Any], command_line: str) -> None:
    with _reading("learn", given) as (run, output, drafts):
        from streamcall.output.destination import text_file

        # Opened first, so that an output that cannot be written shows before the work.
        with text_file(output, drafts) as write:
            write(run.learn().to_json().encode())


def _k_allele(given: dict[str, Any], command_line: str) -> None:
    del given["quiet"]
    print(Experiment(**given).table(), end="")


def _mapq(given: dict[str, Any], command_line: str) -> None:
    started = time.perf_counter()
    reads, output, quiet = given.pop("input"), given.pop("output"), given.pop("quiet")
    options = make_options("mapq", given)
    _require_input("streamcall mapq", [reads])
    path = _output_path(output, options, [reads])
    if path and path.suffix.lower() == ".cram":
        raise UsageError(f"{path}: CRAM is not written; pipe the SAM into `samtools view -C`")

    from streamcall.mapq.run import recompute_mapq, summary_rows

    totals = recompute_mapq(reads, path, options, command_line)
    if not quiet:
        print_rows(summary_rows(totals), time.perf_counter() - started)


def _simulate(given: dict[str, Any], command_line: str) -> None:
    prefix, quiet = given.pop("prefix"), given.pop("quiet")
    settings = SimulationSettings(**given)
    from streamcall.simulate.run import simulate

    written = simulate(Path(prefix), settings)
    if not quiet:
        print("streamcall: wrote", ", ".join(map(str, written)), file=sys.stderr)


def _pack(given: dict[str, Any], command_line: str) -> None:
    started = time.perf_counter()
    paths, output, quiet = given.pop("panels"), given.pop("output"), given.pop("quiet")
    threads = Options(**given).thread_count
    if output == "-":
        raise UsageError("-o: a packed panel is read from a file; give that a name")

    from streamcall.genome.haplotypes.pack import pack

    packed = pack(paths, output, threads)
    if not quiet:
        print_rows(packed.summary_rows(), time.perf_counter() - started)


def _workflow(given: dict[str, Any], command_line: str) -> None:
    started = time.perf_counter()
    require_extra("streamcall workflow", "snakemake", "workflow")
    execution = Execution(*(given.pop(key) for key in Execution._fields))
    if _has_only_genotypes(given):  # then there is nothing to share out
        _compare_set(given | {"quiet": execution.quiet})
        return
    inputs, options, output = _checked("workflow", given)
    if options.genotypes is not None:  # the jobs that learn take its SNPs, but not the set
        given["alleles"] = options.alleles
    if output is None or "-" in inputs:
        raise UsageError("streamcall workflow works on files; name the inputs, and give -o")

    from streamcall.workflow.launch import run_workflow

    rows, profiles = run_workflow(Job(inputs, given, str(output), command_line), options, execution)
    if rows and not execution.quiet:
        print_rows(rows, time.perf_counter() - started)
        if profiles:
            print(f"streamcall: wrote {output}; profiles are in {profiles}", file=sys.stderr)


def _atlas(given: dict[str, Any], command_line: str) -> None:
    from streamcall.cli.atlas.command import run_atlas

    run_atlas(given["words"], command_line)


def _compile(given: dict[str, Any], command_line: str) -> None:
    from streamcall.cli.compiling import compile_kernels

    def run(arguments: list[str]) -> None:
        command, own = parse(arguments)
        COMMANDS[command](own, command_line)

    folder = compile_kernels(given["cpu"], run)
    if not given["quiet"]:
        print(f"streamcall: the kernels of every job are in {folder}", file=sys.stderr)


COMMANDS: dict[str, Callable[[dict[str, Any], str], None]] = {
    "call": _call,
    "theta": _theta,
    "qc": _qc,
    "learn": _learn,
    "k-allele": _k_allele,
    "mapq": _mapq,
    "pack": _pack,
    "simulate": _simulate,
    "workflow": _workflow,
    "atlas": _atlas,
    "compile": _compile,
}


def _checked(command: str, given: dict[str, Any]) -> tuple[list[str], Options, Path | None]:
    """The inputs, the options and the output. Only the options are left in ``given``."""
    inputs, output, listing = given.pop("inputs"), given.pop("output"), given.pop("input_list")
    options = make_options(command, given)
    if listing is not None:
        from streamcall.reads.formats.source import read_input_list

        inputs += read_input_list(listing)
    if options.samples is not None:
        from streamcall.genome.sheet_files import inputs_or_listed

        inputs = [*inputs_or_listed(inputs, options)]
    inputs = inputs or ["-"]
    _require_input("streamcall", inputs)
    return inputs, options, _output_path(output, options, [*inputs, listing])


def _require_input(program: str, inputs: list[str]) -> None:
    if inputs == ["-"] and (sys.stdin is None or sys.stdin.isatty()):
        raise UsageError(f"no input; name a file or pipe reads in, and see `{program} --help`")


def _output_path(output: str | None, options: Options, inputs: list[str | None]) -> Path | None:
    """None for stdout. No output may replace an input."""
    outputs = [] if output is None or output == "-" else [output]
    refuse_overwriting(options, inputs, outputs, stdout=None if outputs else sys.stdout)
    return Path(outputs[0]) if outputs else None


@contextlib.contextmanager
def _reading(command: str, given: dict[str, Any]) -> Iterator[tuple[Any, Path | None, Drafts]]:
    """A run over the input, its main output, and the set of files that this belongs to.

    There is a progress bar while it lasts, and a summary after it.
    """
    started, quiet = time.perf_counter(), given.pop("quiet")
    inputs, options, path = _checked(command, given)

    from streamcall.cli import status
    from streamcall.pipeline.opening import run_for_calls
    from streamcall.pipeline.run import Run

    settle_small_arrays()
    has_bar = path is not None or not sys.stdout.isatty()
    with (
        compiling_ahead()
        if command == "call" and options.thread_count > 1
        else contextlib.nullcontext(),
        run_for_calls(inputs, options)
        if command == "call"
        else Run(inputs, options, use_md=False) as run,
        status.reporting(run, started, quiet=quiet, has_bar=has_bar),
        run.drafting() as drafts,
    ):
        yield run, path, drafts
