"""How an option is declared, and how its value is checked."""

import contextlib
import dataclasses
import math
import numbers
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Protocol, TypeVar, dataclass_transform, runtime_checkable

from streamcall.errors import UsageError

INPUT, MODEL, CALLING, FILTERS, RUNNING = "input", "model", "calling", "filters", "running"
MORE_OUTPUTS, OF_OUTPUTS, REPORTING = "more outputs", "settings of those outputs", "reports"
# The headings of --help, in their order.
GROUPS = (INPUT, MODEL, CALLING, MORE_OUTPUTS, OF_OUTPUTS, REPORTING, FILTERS, RUNNING)

Class = TypeVar("Class", bound=type)
Given = TypeVar("Given", contravariant=True)
Held = TypeVar("Held", covariant=True)

FilePath = str | os.PathLike[str]
LARGEST = (1 << 31) - 1
_FLAG_NAMES = (
    "PAIRED PROPER_PAIR UNMAP MUNMAP REVERSE MREVERSE READ1 READ2 "
    "SECONDARY QCFAIL DUP SUPPLEMENTARY"
)


@runtime_checkable
class SavedProfile(Protocol):
    """A Profile, known by its method. Importing the class would take Numba."""

    def to_json(self) -> str: ...


class SampleRow(Protocol):
    """A QcRow, known by its field."""

    @property
    def sample(self) -> str: ...


Rows = Iterable[SampleRow | Mapping[str, Any]]


class Parsed(Protocol[Given, Held]):
    """For type checkers: an option that is given as one type, as in "1M", and held as another."""

    def __set__(self, instance: object, value: Given) -> None: ...

    def __get__(self, instance: object, owner: type) -> Held: ...


# Not declared as frozen, or mypy would take an inherited Parsed option for its given type.
@dataclass_transform(kw_only_default=True)
def option_set(options: Class) -> Class:
    """Make a class's options into frozen fields, which type checkers read as its keywords."""
    is_ever_made = hasattr(options, "__post_init__")  # a constructor takes a millisecond to define
    dataclasses.dataclass(init=is_ever_made, repr=False, eq=False, frozen=True, kw_only=True)(
        options
    )
    return options


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def sam_flags(text: str) -> int:
    """A number, or names as samtools spells them: ``0x400`` or ``DUP,QCFAIL``."""
    if text[:1].isdigit():
        return int(text, 0)
    return sum({1 << _FLAG_NAMES.split().index(name) for name in text.upper().split(",")})


def number_or_path(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def option(
    default: Any,
    group: str,
    help: str,
    metavar: str = "",
    parse: Callable[[str], Any] = str,
    **more: Any,
) -> Any:
    """The field that declares an option. ``group`` is its heading in --help.

    ``more`` may hold ``short``, ``choices``, ``within`` (an inclusive range), ``repeats``,
    ``is_list``, ``takes_path`` for a list of files or a number that a file may stand in for,
    ``is_switch`` for one that has --no-NAME too, and ``by_sample`` for one that Python may give
    as a dict or as rows.
    """
    metadata = {"group": group, "help": help, "metavar": metavar, "parse": parse, **more}
    return dataclasses.field(default=default, metadata=metadata)


def count(default: Any, group: str, help: str, least: int = 0, most: int = LARGEST) -> Any:
    """An option that is a whole number."""
    return option(default, group, help, "N", int, within=(least, most))


def listing(default: Any, group: str, help: str, metavar: str, **more: Any) -> Any:
    """An option that is given as a list, or as text with commas between the entries."""
    return option(default, group, help, metavar, is_list=True, **more)


def _is_text(value: object) -> bool:
    return isinstance(value, str)


def checked(field: dataclasses.Field[Any], value: Any) -> Any:
    """An option's value, in the one type that kernels are compiled for. A bad one is refused."""
    if value is None and field.default is None:
        return None
    if field.metadata.get("by_sample") and not isinstance(value, str | os.PathLike | numbers.Real):
        value = [*value] if isinstance(value, Iterator) else value
        is_list = isinstance(value, Iterable) and not hasattr(value, "items")
        if not (is_list and field.metadata.get("is_list") and all(map(_is_text, value))):
            from streamcall.support.sheet import Sheet, sheet_of_objects

            return value if isinstance(value, Sheet) else sheet_of_objects(value, field.name)
    flag, choices = flag_of(field.name), field.metadata.get("choices")
    if choices and value not in choices:
        raise UsageError(f"{flag}: {value!r} is unknown; choose from {', '.join(choices)}")
    if isinstance(field.default, bool) or field.metadata.get("is_switch"):
        if value not in (True, False):
            raise UsageError(f"{flag}: {value!r} is neither True nor False; give one of those")
        return bool(value)
    if field.metadata.get("is_list") or field.metadata.get("repeats"):
        entries = [value] if isinstance(value, str) or not isinstance(value, Iterable) else [*value]
        if field.metadata.get("takes_path"):
            entries = [os.fspath(one) if isinstance(one, os.PathLike) else one for one in entries]
        if not all(isinstance(entry, str) for entry in entries):
            raise UsageError(f"{flag}: {value!r} is not text; give a string or a list of strings")
        if field.metadata.get("repeats"):
            return tuple(entries)
        entries = value.split(",") if isinstance(value, str) else entries
        return tuple(dict.fromkeys(filter(None, (entry.strip() for entry in entries))))
    if "within" not in field.metadata:
        is_profile = field.name == "profile" and isinstance(value, SavedProfile)
        is_path = isinstance(value, os.PathLike) and field.metadata["metavar"] != "NAME"
        if not (isinstance(value, str) or is_path or is_profile):
            raise UsageError(f"{flag}: {value!r} is not text; give a string")
        return value
    if isinstance(value, str):  # as on the command line
        with contextlib.suppress(ValueError):
            value = field.metadata["parse"](value)
    least, most = field.metadata["within"]
    if field.metadata.get("takes_path") and isinstance(value, str | os.PathLike):
        if not os.path.exists(value):
            raise UsageError(
                f"{flag}: {os.fspath(value)!r} is neither a number nor a file; "
                f"give a number from {least} to {most}, or a file that exists"
            )
        return value
    kind = numbers.Real if isinstance(least, float) else numbers.Integral
    if not isinstance(value, kind) or math.isnan(value) or not least <= value <= most:
        what = "a number" if kind is numbers.Real else "a whole number"
        raise UsageError(f"{flag}: {value!r} is out of range; give {what} from {least} to {most}")
    return type(least)(value)
