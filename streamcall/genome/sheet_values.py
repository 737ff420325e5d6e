"""How a column of --samples goes together with the option of its name."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeVar

from streamcall.errors import UsageError, list_names, warn

if TYPE_CHECKING:
    from streamcall.support.sheet import Sheet

Value = TypeVar("Value")


def with_sheet(
    given: Mapping[str, Value],
    sheet: "Sheet | None",
    column: str,
    samples: Sequence[str],
    parse: Callable[[str], Value | None],
) -> dict[str, Value]:
    """An option's values by sample, with the sheet's. Its value under "" is for all the rest."""
    if sheet is None:
        return {**given}
    own, flag = sheet.values(column, samples, parse), f"--{column.removesuffix('_mt')}"
    for sample, value in own.items():
        if given.get(sample, value) != value:
            raise UsageError(
                f"{flag} gives {sample} the {column} {given[sample]}, but {sheet.name} gives "
                f"{value}; correct one, or leave it out"
            )
    if "" in given and (others := [one for one, value in own.items() if value != given[""]]):
        warn(
            f"{flag} {given['']} only fills the blanks of {sheet.name}, so is not for "
            f"{list_names(others)}; change the sheet to change theirs"
        )
    return {**given, **own}
