"""The column ``file`` of --samples: which inputs it names, and what does not match."""

import os
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import PurePath
from typing import TYPE_CHECKING, TypeVar

from streamcall.config.options import Options
from streamcall.errors import UsageError, list_names, warn
from streamcall.support.tables import find_listed_file

if TYPE_CHECKING:
    from streamcall.support.sheet import Row, Sheet

Input = TypeVar("Input")


def inputs_or_listed(inputs: Sequence[Input], options: Options) -> Sequence[Input | str]:
    """The inputs, or without any the sheet's files. --sample keeps to that sample's."""
    if inputs or (sheet := options.sheet) is None or not (rows := _rows_with_files(sheet)):
        return inputs
    if options.sample is not None:
        rows = [row for row in rows if row.sample == options.sample]
        if not rows:
            raise UsageError(f"--sample: {sheet.name} has no file of {options.sample}; add its row")
    paths: dict[str, str] = {}
    for row in rows:
        if (path := find_listed_file(row.cells["file"], sheet.name)) is None:
            raise sheet.error(f"{row.where}: there is no file {row.cells['file']}; check the path")
        paths.setdefault(os.path.realpath(path), os.path.join(".", path) if path == "-" else path)  # noqa: PTH118
    return [*paths.values()]


class FileNames:
    """The sample that the sheet gives to each input."""

    def __init__(self, sheet: "Sheet", inputs: Sequence[str]) -> None:
        """A row whose path leads nowhere names the one input whose own path ends like it."""
        self._sheet = sheet
        self.rows: dict[str, list[Row]] = {}  # by input
        self.unused: list[Row] = []
        by_place = {os.path.realpath(one): one for one in inputs}
        by_name: dict[str, list[str]] = {}
        for one in inputs:
            by_name.setdefault(PurePath(one).name, []).append(one)
        for row in _rows_with_files(sheet):
            name = row.cells["file"]
            if path := find_listed_file(name, sheet.name):
                own = [*filter(None, [by_place.get(os.path.realpath(path))])]
            else:
                end, alike = PurePath(name).parts, by_name.get(PurePath(name).name, [])
                own = [one for one in alike if PurePath(one).parts[-len(end) :] == end]
            if len(own) > 1:
                raise sheet.error(
                    f"{row.where}: {name} may be any of {list_names(own)}; write its whole path"
                )
            (self.rows.setdefault(own[0], []) if own else self.unused).append(row)
        self._samples = {row.sample for row in sheet.rows}

    def sample_of(self, path: str, in_header: Sequence[str], pooled: str | None) -> str | None:
        """The name for all of an input, or None if its header's names stand.

        ``pooled`` is --sample, which no row may contradict.
        """
        if not (rows := self.rows.get(path)):
            return pooled
        for row in rows:
            if pooled not in (None, row.sample):
                raise UsageError(
                    f"--sample names all reads {pooled}, but {row.where} gives {path} to "
                    f"{row.sample}; leave --sample out"
                )
        names, sample = {_plainly(row.sample) for row in rows}, rows[0].sample
        if pooled is None and len(in_header) > 1 and names <= {*map(_plainly, in_header)}:
            return None  # a file of several people, which must not become one
        for row in rows:
            if row.sample != sample:
                raise self._sheet.error(
                    f"{row.where}: gives {path} to {row.sample}, but an earlier row to {sample}; "
                    "correct one"
                )
        if len(in_header) > 1:
            warn(
                f"{rows[0].where}: pools {list_names(in_header)} of {path} as one sample, {sample}"
            )
        elif others := [one for one in in_header if one != sample and one in self._samples]:
            warn(
                f"{rows[0].where}: names {path} {sample}, but its header says {others[0]}, who has "
                "a row too; check that the rows are not mixed up"
            )
        return sample


def warn_of_unmatched(options: Options, inputs: Sequence[object], samples: Sequence[str]) -> None:
    """Say in one line what becomes of inputs, samples and rows that do not match."""
    if (sheet := options.sheet) is None:
        return
    if not (by_sample := sheet.rows_of(samples)):
        raise sheet.error(
            f"{sheet.name}: has none of the samples ({list_names(samples)}); correct its names, "
            "or give their paths in a column file"
        )
    paths = [os.fspath(one) for one in inputs if isinstance(one, str | os.PathLike)]
    files, used = FileNames(sheet, paths), {id(row) for own in by_sample.values() for row in own}
    idle = [row for row in sheet.rows if id(row) not in used and options.sample is None]
    unused, unlisted = [row.sample for row in idle if not row.is_comment], []
    if files.rows:  # else the inputs are of another kind, such as gVCFs of the sheet's reads
        unused += [row.cells["file"] for row in files.unused if id(row) in used]
        unlisted = [path for path in paths if path not in files.rows]
    # To comment out one of a sample's files is usual, but a whole sample may be named like that.
    comments = [
        row.sample
        for row in idle
        if row.is_comment and "file" in row.cells and row.sample.lstrip("# ") not in by_sample
    ]
    clauses = {
        "no row has the file {}, so the names in the header are used": unlisted,
        "there is no row for {}, so nothing is given for them": [
            sample for sample in samples if sample not in by_sample
        ],
        "no input matches {}, so those rows are left out": unused,
        "the rows of {} are taken for comments, since they have no quotes": comments,
        "{} are spelt nearly alike, but are kept apart": [
            *_nearly_alike(
                row.sample for row in sheet.rows if id(row) in used and row.cells.get("file")
            ),
            *_nearly_alike(sheet.values("population", samples, str).values()),
        ],
        "the column {} is not known, so is ignored": sheet.misspelt,
    }
    said = [
        words.format(list_names([*dict.fromkeys(names)]))
        for words, names in clauses.items()
        if names
    ]
    if said:
        warn(f"{sheet.name}: {'; '.join(said)}")


def _plainly(name: str) -> str:
    """Without what a slip of the hand changes: the case and form of letters, and a last stop."""
    return unicodedata.normalize("NFKC", name).casefold().strip(" .")


def _nearly_alike(names: Iterable[str]) -> list[str]:
    spellings: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        spellings.setdefault(_plainly(name), []).append(name)
    return [name for own in spellings.values() if len(own) > 1 for name in own]


def _rows_with_files(sheet: "Sheet") -> list["Row"]:
    return [
        row
        for row in sheet.rows
        if row.cells.get("file", "NA") not in ("NA", "n/a", "#N/A", "nan") and not row.is_comment
    ]
