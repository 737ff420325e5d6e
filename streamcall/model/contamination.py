"""Each sample's share of reads from someone else, as --contamination gives it."""

import math
from collections.abc import Iterator, Sequence

from streamcall.config.options import MOST_CONTAMINATION, Options
from streamcall.errors import InputError, warn
from streamcall.genome.contigs import some_names
from streamcall.genome.sexes import SAMPLE_HEADINGS
from streamcall.support.sample_names import samples_of_cells
from streamcall.support.tables import Heading, as_heading, cells_of, read_lines

_UNKNOWN = ("", ".", "na", "n/a", "nan", "#n/a", "null")


def given_shares(options: Options, samples: Sequence[str]) -> list[float]:
    """Each sample's contamination, from a number or a table. It is 0 where none is known."""
    if options.contamination is None or isinstance(options.contamination, float):
        return [options.contamination or 0.0] * len(samples)
    path, shares = str(options.contamination), dict[str, float]()
    lines = read_lines(path, keeps_tabs=True)
    heading = _heading(lines, path)
    rows = [*_rows(lines, heading, path)]
    is_janno = "poseidonid" in heading.names
    names = samples_of_cells((name for _, name, _ in rows), samples, as_words=is_janno)
    for where, name, text in rows:
        if (sample := names.get(name)) is not None:
            if sample in shares:
                raise InputError(f"{where}: is a second row for {sample}; remove one")
            shares[sample] = _share(text, where)
    if lacking := [sample for sample in samples if sample not in shares]:
        raise InputError(
            f"{path}: has no row for {some_names(lacking)}; add one, or name a lone sample with "
            "--sample"
        )
    if unknown := [sample for sample in samples if math.isnan(shares[sample])]:
        warn(f"{path}: the contamination of {some_names(unknown)} is unknown, so none is assumed")
    return [0.0 if sample in unknown else shares[sample] for sample in samples]


def _share(text: str, where: str) -> float:
    if text.lower() in _UNKNOWN:
        return math.nan
    try:
        share = float(text.replace(",", "."))
    except ValueError:
        share = math.nan
    if not 0 <= share <= MOST_CONTAMINATION:
        raise InputError(
            f"{where}: {text!r} is no share of reads; write one from 0 to {MOST_CONTAMINATION}"
        )
    return share


def _rows(
    lines: Iterator[tuple[int, str]], heading: Heading, path: str
) -> Iterator[tuple[str, str, str]]:
    """Each row's place, sample and contamination."""
    delimiter, names, (sample, share) = heading
    for number, line in lines:
        cells = cells_of(line, delimiter, exact=sample)
        shift = len(cells) == len(names) + 1 and bool(cells[-1])  # R gives its row names no heading
        if len(cells) > max(sample, share) + shift:
            yield f"{path}, line {number}", cells[sample + shift], cells[share + shift]
        elif not line.lstrip('"').startswith("#"):
            raise InputError(f"{path}, line {number}: has too few columns; give it the heading's")


def _heading(lines: Iterator[tuple[int, str]], path: str) -> Heading:
    """Take lines up to the one that names the columns sample and contamination."""
    for _, line in lines:
        if heading := as_heading(line, SAMPLE_HEADINGS, "contamination"):
            return heading
    raise InputError(
        f"{path}: has no heading with the columns sample and contamination; "
        "give the table of `streamcall qc`, or a number"
    )
