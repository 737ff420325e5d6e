"""Each sample's share of reads from someone else, as --contamination gives it."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from streamcall.config.options import MOST_CONTAMINATION, Options
from streamcall.errors import InputError, warn
from streamcall.genome.contigs import some_names
from streamcall.genome.genome import Genome
from streamcall.genome.sexes import SAMPLE_HEADINGS
from streamcall.support.sample_names import samples_of_cells
from streamcall.support.tables import Heading, as_heading, cells_of, read_lines

_UNKNOWN = ("", ".", "na", "n/a", "nan", "#n/a", "null")


class Shares(NamedTuple):
    """One sample's shares of reads from someone else."""

    main: float  # of the nuclear genome, or of the organelles if the run has nothing else
    of_organelles: float


def given_shares(options: Options, samples: Sequence[str], genome: Genome) -> list[Shares]:
    """Each sample's contamination, from a number or a table. It is 0 where none is known.

    Organelles take the table's contamination_mt, or failing that the nuclear share.
    """
    if options.contamination is None or isinstance(options.contamination, float):
        return [Shares(options.contamination or 0.0, options.contamination or 0.0)] * len(samples)
    path, shares = str(options.contamination), dict[str, Shares]()
    has_organelles, has_nucleus = genome.has_organelles, genome.has_nucleus
    lines = read_lines(path, keeps_tabs=True)
    heading = _heading(lines, path)
    rows = [*_rows(lines, heading, path)]
    is_janno = "poseidonid" in heading.names
    names = samples_of_cells((name for _, name, *_ in rows), samples, as_words=is_janno)
    for where, name, text, of_mt in rows:
        if (sample := names.get(name)) is not None:
            if sample in shares:
                raise InputError(f"{where}: is a second row for {sample}; remove one")
            main = _share(text, where)
            own = _share(of_mt, where) if has_organelles else math.nan
            own = main if math.isnan(own) else own
            shares[sample] = Shares(main if has_nucleus else own, own)
    if lacking := [sample for sample in samples if sample not in shares]:
        raise InputError(
            f"{path}: has no row for {some_names(lacking)}; add one, or name a lone sample with "
            "--sample"
        )
    unknown = [sample for sample in samples if math.isnan(shares[sample].main)]
    if wholly := [sample for sample in unknown if math.isnan(shares[sample].of_organelles)]:
        warn(f"{path}: the contamination of {some_names(wholly)} is unknown, so none is assumed")
    if partly := [sample for sample in unknown if sample not in wholly]:
        warn(
            f"{path}: the nuclear contamination of {some_names(partly)} is unknown, so only "
            "organelles are allowed any, by contamination_mt"
        )
    return [Shares(*(0.0 if math.isnan(one) else one for one in shares[name])) for name in samples]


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
) -> Iterator[tuple[str, str, str, str]]:
    """Each row's place, sample, contamination, and contamination_mt or ""."""
    (delimiter, names, (sample, share)), of_mt = heading, heading.column("contaminationmt")
    for number, line in lines:
        cells = cells_of(line, delimiter, exact=sample)
        if len(cells) == len(names) + 1 and cells[-1]:  # R gives its row names no heading
            cells = cells[1:]
        if len(cells) > max(sample, share):
            own = cells[of_mt] if of_mt is not None and of_mt < len(cells) else ""
            yield f"{path}, line {number}", cells[sample], cells[share], own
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
