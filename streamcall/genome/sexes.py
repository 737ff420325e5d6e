"""Each sample's sex, from --samples and from --sex: for all, by name, or from a table."""

import os
import re
from collections.abc import Collection, Iterator, Sequence

from streamcall.config.options import Options
from streamcall.errors import InputError, UsageError, warn
from streamcall.genome.contigs import some_names
from streamcall.genome.sheet_values import with_sheet
from streamcall.support.sample_names import samples_of_cells
from streamcall.support.sheet import HEADINGS, SAMPLE_HEADINGS, Sheet
from streamcall.support.tables import as_heading, cells_of, read_lines, split_cells

MALE, FEMALE, UNKNOWN = "MFU"
_SPELLINGS = {
    MALE: "m male man 1 xy zz",  # the numbers are PLINK's
    FEMALE: "f female woman 2 xx zw",
    UNKNOWN: "u unknown undetermined 0 -9 na n/a nan ? . xxy xyy xxx x0",
}
_SEX_OF = {word: sex for sex, words in _SPELLINGS.items() for word in words.split()}
_FAM, _UPDATE_SEX = (1, 4), (1, 2)  # PLINK's columns of the sample and of its sex
# Rows as streamcall writes them. Their names may hold commas or quotes, or look like a sex.
_OWN_ROWS = {
    (0, 1): re.compile(r'[^\s"#]\S*\t[MFU]\t\S+'),
    _FAM: re.compile(r'[^\s"#]\S*\t[^\s"]\S*\t0\t0\t[012]\t-9'),
}


def plain_sex(text: str) -> str:
    """M, F or U for their usual spellings. A ploidy file may have sexes of its own."""
    return _SEX_OF.get(text.lower(), text.upper() if len(text) == 1 else text)


def given_sexes(options: Options, samples: Sequence[str], own: Collection[str]) -> dict[str, str]:
    """The sexes that are given: by sample, and under "" for all the rest.

    ``own`` are the sexes that ploidy rules name.
    """
    known, sheet = {*own, *_SPELLINGS}, options.sheet

    def parse(word: str) -> str | None:
        if (sex := plain_sex(word)) not in known:
            raise ValueError("is no sex; write M, F or U")
        return None if sex == UNKNOWN else sex

    if isinstance(table := options.sex, Sheet):
        if not (rows := table.rows_of(samples)):
            raise UsageError(f"sex=: has none of the samples ({some_names(samples)})")
        given, has_table = dict.fromkeys(rows, UNKNOWN) | table.values("sex", samples, parse), True
    else:
        given, has_table = _from_entries(table, samples, known)
    settled = {name: sex for name, sex in given.items() if sex != UNKNOWN}
    given |= with_sheet(settled, sheet, "sex", samples, parse)
    lacking = [sample for sample in samples if sample not in given]
    if has_table and lacking and "" not in given:
        warn(f"--sex: the table has no row for {some_names(lacking)}, whose sex is unknown")
    if sheet and sheet.has("sex") and "" not in given:
        # As in a table of --sex, so that a ploidy file's only sex is not taken for theirs.
        given = dict.fromkeys(sheet.rows_of(samples), UNKNOWN) | given
    return given


def _from_entries(
    entries: Sequence[str], samples: Sequence[str], known: Collection[str]
) -> tuple[dict[str, str], bool]:
    """The sexes of --sex, and whether some come from a table."""
    by_name: dict[str, str] = {}
    sexes: dict[str, str] = {}
    for entry in entries:
        sample, _, word = entry.rpartition("=")
        if plain_sex(word) in known:
            if not sample and by_name.get("", plain_sex(word)) != plain_sex(word):
                raise UsageError("--sex: gives all samples two sexes; write SAMPLE=M,SAMPLE=F")
            by_name[sample] = plain_sex(word)
        elif os.path.exists(entry):
            sexes |= _from_table(entry, samples, known)
        else:
            raise UsageError(
                f"--sex: {word!r} is unknown; give M or F, SAMPLE=M,SAMPLE=F, or a file that exists"
            )
    if unknown := by_name.keys() - {"", *samples}:
        raise UsageError(f"--sex: no sample {min(unknown)!r} among {some_names(samples)}")
    return sexes | by_name, bool(sexes)


def _from_table(path: str, samples: Sequence[str], known: Collection[str]) -> dict[str, str]:
    rows = [*_rows(path, known)]
    names = samples_of_cells((name for _, name, _ in rows), samples, as_words=True)
    sexes: dict[str, str] = {}
    for where, name, word in rows:
        if (sample := names.get(name)) is not None:
            if (sex := plain_sex(word or UNKNOWN)) not in known:
                raise InputError(f"{where}: {word!r} is no sex; write M, F or U")
            if sexes.setdefault(sample, sex) != sex:
                raise InputError(f"{where}: gives {sample} a second sex; remove one of its rows")
    if not sexes:
        raise InputError(
            f"{path}: has none of the samples ({some_names(samples)}); correct its names, "
            "or name a lone sample with --sample"
        )
    return sexes


def _rows(path: str, known: Collection[str]) -> Iterator[tuple[str, str, str]]:
    """Each row's place, sample and sex."""
    columns: tuple[int, int] | None = None
    delimiter: str | None = None
    shift = width = 0
    for number, line in read_lines(path, keeps_tabs=True):
        where = f"{path}, line {number}"
        if columns is None and (heading := as_heading(line, SAMPLE_HEADINGS, HEADINGS["sex"])):
            sample_column, sex_column = heading.columns
            columns = sample_column, sex_column
            delimiter, width = heading.delimiter, len(heading.names)
            continue
        own = next((layout for layout, row in _OWN_ROWS.items() if row.fullmatch(line)), None)
        if delimiter is not None:
            cells = cells_of(line, delimiter, exact=sample_column)
        elif own and columns in (None, own):
            cells, columns = line.split("\t"), own
        else:
            cells = split_cells(line.strip(), 2)
        is_whole_row = bool(delimiter) and len(cells) == width  # a name may start with #
        if line.lstrip('"').startswith("#") and not (
            is_whole_row and plain_sex(cells[sex_column]) in known
        ):
            continue
        if delimiter is not None:
            # R leaves its row names without a heading.
            shift = int(len(cells) == width + 1 and plain_sex(cells[sex_column + 1]) in known)
        elif columns is None and len(cells) >= 6 and cells[4] in ("0", "1", "2", "-9"):
            columns = (0, 1) if cells[1].isalpha() and plain_sex(cells[1]) in known else _FAM
        elif columns is None and len(cells) == 3 and _ends_in_sex(cells, known):
            columns = _UPDATE_SEX
        elif columns is None and len(cells) > 1 and plain_sex(cells[1]) in known:
            columns = (0, 1)
        if columns:
            if len(cells) <= max(columns) + shift:
                raise InputError(f"{where}: has too few columns; give each row a sample and a sex")
            yield where, cells[columns[0] + shift], cells[columns[1] + shift]


def _ends_in_sex(cells: list[str], known: Collection[str]) -> bool:
    """Whether three cells are family, sample and sex. A sample may be a number like a sex's."""
    is_name = cells[1].isdecimal() or plain_sex(cells[1]) not in known
    return is_name and plain_sex(cells[2]) in known
