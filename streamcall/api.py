"""The functions that Python programs call. Options are the command line's, with ``_`` for ``-``."""

import atexit
import contextlib
import dataclasses
import weakref
from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any, Concatenate, ParamSpec, TypedDict, TypeVar, Unpack, get_args, get_origin

from streamcall.checks.row import QcRow
from streamcall.config.commands import (
    CallKeywords,
    LearnKeywords,
    QcKeywords,
    ThetaKeywords,
    make_options,
)
from streamcall.config.conflicts import refuse_overwriting
from streamcall.config.fields import Parsed, flag_of
from streamcall.errors import UsageError
from streamcall.model.estimates import ThetaEstimate
from streamcall.model.profile import Profile
from streamcall.output.arrays import CallArrays
from streamcall.pipeline.opening import run_for_calls
from streamcall.pipeline.run import Run
from streamcall.reads.formats.source import Input, as_inputs

__all__ = [
    "CallArrays",
    "Profile",
    "QcRow",
    "ThetaEstimate",
    "call",
    "call_arrays",
    "estimate_theta",
    "learn_profile",
    "qc",
]

Reads = Input | Sequence[Input]
Keywords = ParamSpec("Keywords")
Result = TypeVar("Result")

_handed_out: weakref.WeakSet[Generator[Any, None, None]] = weakref.WeakSet()


def _takes(
    options: Callable[Keywords, Any],
) -> Callable[[Callable[..., Result]], Callable[Concatenate[Reads, Keywords], Result]]:
    """Say that a function's keywords are the fields of a class of options.

    Editors and type checkers learn that from this signature, and running programs from the hints.
    """

    def annotate(function: Callable[..., Result]) -> Callable[..., Result]:
        kind: Any = options
        hints = {
            field.name: get_args(field.type)[0] if get_origin(field.type) is Parsed else field.type
            for field in dataclasses.fields(kind)
            if field.metadata["help"]
        }
        keywords = TypedDict(kind.__name__, hints, total=False)  # type: ignore[misc]
        function.__annotations__["options"] = Unpack[keywords]
        return function

    return annotate


@_takes(CallKeywords)
def call(reads: Reads, /, **options: Any) -> Generator[bytes, None, None]:
    """Call genotypes, and yield the VCF: first its header, then pieces of whole lines.

    ``reads`` is the path of a SAM, BAM or CRAM file, ``"-"`` for stdin, or a binary file object;
    or a list of those, or of the paths of gVCFs.
    Bad options raise UsageError at once; bad data raises InputError during iteration.
    """
    checked = make_options("call", options)
    refuse_overwriting(checked, as_inputs(reads), [])

    def generate() -> Generator[bytes, None, None]:
        with run_for_calls(reads, checked) as run:
            yield from run.vcf(_as_written("call", reads, options))

    return _closed_at_exit(generate())


@_takes(CallKeywords)
def call_arrays(reads: Reads, /, **options: Any) -> Generator[CallArrays, None, None]:
    """The records of ``call``, as batches of NumPy arrays. Each batch is of one contig."""
    checked = make_options("call", options)
    refuse_overwriting(checked, as_inputs(reads), [])
    for name in ("gvcf", "info_fields", "format_fields"):
        if options.get(name):
            raise UsageError(f"{flag_of(name)} is about the VCF's text; leave it out for arrays")

    def generate() -> Generator[CallArrays, None, None]:
        with run_for_calls(reads, checked) as run:
            yield from run.arrays(_as_written("call_arrays", reads, options))

    return _closed_at_exit(generate())


@_takes(ThetaKeywords)
def estimate_theta(reads: Reads, /, **options: Any) -> Generator[ThetaEstimate, None, None]:
    """Yield theta for each window that has data, and last for the whole input (contig ``all``).

    With several samples, each of those is a row for each sample.
    """
    checked = make_options("theta", options)
    refuse_overwriting(checked, as_inputs(reads), [])

    def generate() -> Generator[ThetaEstimate, None, None]:
        with Run(reads, checked, use_md=False) as run:
            yield from run.theta(_as_written("estimate_theta", reads, options))

    return _closed_at_exit(generate())


@_takes(QcKeywords)
def qc(reads: Reads, /, **options: Any) -> list[QcRow]:
    """Check each sample: its depth, read lengths, damage, sex and contamination."""
    checked = make_options("qc", options)
    refuse_overwriting(checked, as_inputs(reads), [])
    with Run(reads, checked, use_md=True) as run:
        return run.qc(_as_written("qc", reads, options))


@_takes(LearnKeywords)
def learn_profile(reads: Reads, /, **options: Any) -> Profile:
    """Learn damage, error rates and variation from the whole input."""
    with Run(reads, make_options("learn", options), use_md=True) as run:
        return run.learn()


def _closed_at_exit(items: Generator[Result, None, None]) -> Generator[Result, None, None]:
    _handed_out.add(items)
    return items


@atexit.register
def _close_generators() -> None:
    """End unfinished runs now. Python would do so only after clearing the modules they need."""
    for items in [*_handed_out]:
        with contextlib.suppress(ValueError):  # a daemon thread is still in it
            items.close()


def _as_written(function: str, reads: object, options: Mapping[str, object]) -> str:
    """The call as text, which takes the command line's place in headers and reports."""
    arguments = [repr(reads), *(f"{key}={value!r}" for key, value in options.items())]
    return f"streamcall.{function}({', '.join(arguments)})"
