"""The report's first table: a row for each sample, with its libraries folded under it."""

import math
from collections.abc import Callable, Iterator

from streamcall.checks.row import LibraryRow, QcRow, is_contaminated, percent
from streamcall.output.reports.markup import fold, table_around, tag
from streamcall.summaries.summary import Document

LISTED, _CONTAMINATION, _SAME = "listed SNPs covered", "contamination", "same person"
_IN_SIGHT = 24  # rows; some browsers show no scroll bar
_MOST_OPEN = 24  # libraries; beyond, a sample's are unfolded only if one is marked red


def row_of(sample: Document) -> QcRow:
    return QcRow(**_with_nan(sample["qc"]))


def libraries_of(sample: Document) -> list[LibraryRow]:
    return [LibraryRow(**_with_nan(one)) for one in sample["libraries"]]


def _with_nan(numbers: Document) -> Document:
    return {key: math.nan if one is None else one for key, one in numbers.items()}


def is_mixed_up(sample: Document) -> bool:
    """Whether one of its libraries is not of the same person as the others."""
    return any(one["same_person"] == "no" for one in sample["libraries"])


def _number(value: float, layout: str | Callable[[float], str]) -> str:
    if math.isnan(value):
        return ""
    return layout(value) if callable(layout) else layout.format(value)


def _contamination(row: QcRow) -> str:
    span = f"({percent(row.contamination_low)} to {percent(row.contamination_high)})"
    return "" if math.isnan(row.contamination) else f"{percent(row.contamination)} {span}"


# Each column's text, or "" if that is unknown. Those of _OPTIONAL are left out if it always is.
_COLUMNS: dict[str, Callable[[QcRow], str]] = {
    LISTED: lambda row: _number(row.listed_sites_covered, "{:,.0f}"),
    "reads used": lambda row: f"{row.reads:,}",
    "depth": lambda row: _number(row.depth, "{:.3g}"),
    "breadth": lambda row: _number(row.breadth, percent),
    "mean length": lambda row: _number(row.mean_length, "{:.0f}"),
    "5' C>T": lambda row: _number(row.damage_5p, percent),
    "strands": lambda row: row.library.removesuffix("-stranded"),
    "UDG": lambda row: row.udg,
    "sex": lambda row: row.sex,
    _CONTAMINATION: _contamination,
    "endogenous": lambda row: _number(row.endogenous, percent),
    "gain at 2x": lambda row: _number(
        row.molecules_2x / (row.molecules or math.nan) - 1, "+{:.0%}"
    ),
}
_OPTIONAL = (LISTED, "endogenous", "gain at 2x")


def check_table(samples: list[Document]) -> Iterator[str]:
    """The table, and the notes that its columns need."""
    by_sample = [(row_of(sample), libraries_of(sample)) for sample in samples]
    rows = [[sample, *libraries] for sample, libraries in by_sample]
    heading = [
        name
        for name, text_of in _COLUMNS.items()
        if name not in _OPTIONAL or any(text_of(row) for own in rows for row in own)
    ]
    heading += [_SAME] * any(len(own) > 2 for own in rows)
    are_few = sum(len(own) - 1 for own in rows) <= _MOST_OPEN
    bodies = (_body(heading, *own, is_open=are_few) for own in by_sample)
    yield table_around(["sample", *heading], bodies)

    notes = [f"Scroll the table for all {len(rows):,} samples."] * (len(rows) > _IN_SIGHT)
    notes.append("Depth counts uncovered sites too.")
    if LISTED in heading:
        notes.append(f"The bars are shares of the {rows[0][0].listed_sites:,.0f} listed sites.")
    else:
        notes.append("To count the SNPs that are covered, list them with --alleles.")
    if "gain at 2x" in heading:
        notes.append("The gain is in distinct molecules, from twice the sequencing.")
    if any(len(own) > 2 for own in rows):
        notes.append("A click on a sample shows or hides its libraries.")
    yield tag("p", " ".join(notes), "note")


def _body(heading: list[str], sample: QcRow, libraries: list[LibraryRow], *, is_open: bool) -> str:
    """A sample's rows. The style hides its libraries while its name's fold is closed."""
    if len(libraries) < 2:  # a lone library says the same, but knows more columns
        name = tag("td", sample.sample)
        return f"<tbody><tr>{name}{_cells(heading, [sample, *libraries], '')}</tr></tbody>\n"
    verdicts = {one.same_person for one in libraries}
    verdict = next(one for one in ("no", "unknown", "yes") if one in verdicts)
    is_open = is_open or verdict == "no" or any(map(is_contaminated, libraries))
    name = fold(f"{sample.sample} ({len(libraries)})", [], is_open=is_open)
    lines = [f"<tr><td>{name}</td>{_cells(heading, [sample], verdict)}</tr>"]
    for one in libraries:
        cells = tag("td", one.library_id) + _cells(heading, [one], one.same_person)
        lines.append(f'<tr class="library">{cells}</tr>')
    return f"<tbody>{''.join(lines)}</tbody>\n"


def _cells(heading: list[str], rows: list[QcRow], same_person: str) -> str:
    """The cells of the first of these rows. The others fill its gaps in optional columns."""
    row, cells = rows[0], []
    for name in heading:
        if name == _SAME:
            cells.append(tag("td", same_person, "alarm" * (same_person == "no")))
        elif name == LISTED and row.listed_sites > 0:
            share = f"--share: {row.listed_sites_covered / row.listed_sites:.1%}"
            cells.append(f'<td class="share" style="{share}">{tag("b", _COLUMNS[name](row))}</td>')
        elif name in _OPTIONAL:
            cells.append(tag("td", next(filter(None, map(_COLUMNS[name], rows)), "")))
        else:
            is_alarm = name == _CONTAMINATION and is_contaminated(row)
            cells.append(tag("td", _COLUMNS[name](row) or "unknown", "alarm" * is_alarm))
    return "".join(cells)
