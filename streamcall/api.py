"""The functions that Python programs call. Options are the command line's, with ``_`` for ``-``."""

import atexit
import contextlib
import dataclasses
import sys
import warnings
import weakref
from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any, ParamSpec, Protocol, TypedDict, TypeVar, Unpack, get_args, get_origin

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
from streamcall.config.options import Options
from streamcall.errors import StreamcallWarning, UsageError
from streamcall.genome.sheet_files import inputs_or_listed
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
Result = TypeVar("Result", covariant=True)
Item = TypeVar("Item")

# Each with what warns that nobody has asked for its first item, if that is worth a warning.
_handed_out: weakref.WeakKeyDictionary[Generator[Any, None, None], Callable[[], object]] = (
    weakref.WeakKeyDictionary()
)


class _Function(Protocol[Keywords, Result]):
    def __call__(
        self, reads: Reads = ..., /, *_: Keywords.args, **options: Keywords.kwargs
    ) -> Result: ...


def _takes(
    options: Callable[Keywords, Any],
) -> Callable[[Callable[..., Result]], _Function[Keywords, Result]]:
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
def call(reads: Reads = (), /, **options: Any) -> Generator[bytes, None, None]:
    """Call genotypes, and yield the VCF: first its header, then pieces of whole lines.

    ``reads`` is the path of a SAM, BAM or CRAM file, ``"-"`` for stdin, or a binary file object;
    or a list of those, or of the paths of gVCFs. Without it, ``samples`` names the files.
    Bad options raise UsageError at once; bad data raises InputError during iteration.
    Other outputs are written only if it is iterated to its end. But with ``genotypes`` and no
    reads, ``kinship`` is written at once, and nothing is yielded.
    """
    if options.get("genotypes") is not None and reads in ((), []) and not options.get("samples"):
        return _compare_set(make_options("call", options))
    inputs, checked = _checked("call", reads, options)

    def generate() -> Generator[bytes, None, None]:
        with run_for_calls(inputs, checked) as run:
            yield from run.vcf(_as_written("call", reads, options))

    return _hand_out(generate(), checked)


@_takes(CallKeywords)
def call_arrays(reads: Reads = (), /, **options: Any) -> Generator[CallArrays, None, None]:
    """The records of ``call``, as batches of NumPy arrays. Each batch is of one contig."""
    inputs, checked = _checked("call", reads, options)
    for name in ("gvcf", "info_fields", "format_fields"):
        if options.get(name):
            raise UsageError(f"{flag_of(name)} is about the VCF's text; leave it out for arrays")

    def generate() -> Generator[CallArrays, None, None]:
        with run_for_calls(inputs, checked) as run:
            yield from run.arrays(_as_written("call_arrays", reads, options))

    return _hand_out(generate(), checked)


@_takes(ThetaKeywords)
def estimate_theta(reads: Reads = (), /, **options: Any) -> Generator[ThetaEstimate, None, None]:
    """Yield theta for each window that has data, and last for the whole input (contig ``all``).

    With several samples, each of those is a row for each sample.
    """
    inputs, checked = _checked("theta", reads, options)

    def generate() -> Generator[ThetaEstimate, None, None]:
        with Run(inputs, checked, use_md=False) as run:
            yield from run.theta(_as_written("estimate_theta", reads, options))

    return _hand_out(generate(), checked)


@_takes(QcKeywords)
def qc(reads: Reads = (), /, **options: Any) -> list[QcRow]:
    """Check each sample: its depth, read lengths, damage, sex and contamination."""
    inputs, checked = _checked("qc", reads, options)
    with Run(inputs, checked, use_md=True) as run:
        return run.qc(_as_written("qc", reads, options))


@_takes(LearnKeywords)
def learn_profile(reads: Reads = (), /, **options: Any) -> Profile:
    """Learn damage, error rates and variation from the whole input."""
    inputs, checked = _checked("learn", reads, options)
    with Run(inputs, checked, use_md=True) as run:
        return run.learn()


def _compare_set(options: Options) -> Generator[bytes, None, None]:
    from streamcall.pipeline.set_alone import compare_set_alone

    refuse_overwriting(options, [], [])
    compare_set_alone(options)
    return (piece for piece in list[bytes]())


def _checked(command: str, reads: Reads, given: Mapping[str, Any]) -> tuple[Reads, Options]:
    options = make_options(command, given)
    if isinstance(reads, list | tuple):
        reads = inputs_or_listed(reads, options)
    if command != "learn":  # which writes nothing
        refuse_overwriting(options, as_inputs(reads), [])
    return reads, options


def _hand_out(items: Generator[Item, None, None], options: Options) -> Generator[Item, None, None]:
    """The items, in a generator that is closed at exit.

    If it has files to write, and is dropped without being started or closed, it warns.
    """
    file, line = sys._getframe(2).f_code.co_filename, sys._getframe(2).f_lineno
    message = (
        f"nothing was written to {', '.join(options.outputs.values())}, since the result of "
        f"{sys._getframe(1).f_code.co_name}() was never iterated; run it with `for _ in ...: pass`"
    )

    def watched() -> Generator[Any, None, None]:
        try:
            yield  # taken below, as a generator that has not started cannot see that it is closed
        finally:
            remind.detach()
        yield from items

    result = watched()
    # This runs before a dropped generator is closed.
    remind = weakref.finalize(
        result, lambda: warnings.warn_explicit(message, StreamcallWarning, file, line)
    )
    if not options.outputs:
        remind.detach()
    next(result)
    _handed_out[result] = remind
    return result


@atexit.register
def _close_generators() -> None:
    """End unfinished runs now. Python would do so only after clearing the modules they need."""
    for items, remind in [*_handed_out.items()]:
        remind()
        with contextlib.suppress(ValueError):  # a daemon thread is still in it
            items.close()


def _as_written(function: str, reads: object, options: Mapping[str, object]) -> str:
    """The call as text, which takes the command line's place in headers and reports."""
    arguments = [repr(reads)] if reads != () else []
    arguments += [f"{key}={_in_short(key, value)}" for key, value in options.items()]
    return f"streamcall.{function}({', '.join(arguments)})"


def _in_short(key: str, value: object) -> str:
    """A value as Python writes it; but of the rows of ``qc``, only the keyword's column."""
    if not (isinstance(value, list | tuple) and value and isinstance(value[0], QcRow)):
        return repr(value)
    if key == "samples":
        return f"<{len(value)} rows of qc()>"
    return repr({row.sample: getattr(row, key) for row in value if isinstance(row, QcRow)})
