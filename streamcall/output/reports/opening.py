"""How the report opens: what was found, in a few plain sentences and one table."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator

from streamcall.checks.row import QcRow
from streamcall.checks.words import in_words, is_clean, is_contaminated, is_damaged, percent
from streamcall.genome.contigs import some_names
from streamcall.output.reports.html import table
from streamcall.summaries.summary import Document


def _rows(samples: list[Document]) -> list[QcRow]:
    cells: list[Document] = [
        {key: math.nan if one is None else one for key, one in sample["qc"].items()}
        for sample in samples
    ]
    return [QcRow(**own) for own in cells]


def opening(samples: list[Document]) -> list[str]:
    rows = _rows(samples)
    if len(rows) == 1:
        return [*in_words(rows[0]).values()]
    depths = sorted(row.depth for row in rows if not math.isnan(row.depth))
    size = f"There are {len(rows)} samples"
    size += f", at depths from {depths[0]:.3g} to {depths[-1]:.3g}." if depths else "."
    sexes = Counter(row.sex for row in rows).most_common()
    dirty = [row.sample for row in rows if is_contaminated(row)]
    clean = sum(is_clean(row) and not is_contaminated(row) for row in rows)
    parts = {
        f"above 3% in {len(dirty)} ({some_names(dirty)})": len(dirty),
        f"under 5% in {clean}": clean,
        f"unclear in {len(rows) - len(dirty) - clean}": len(rows) - len(dirty) - clean,
    }
    return [
        f"{size} Ancient damage shows in {sum(map(is_damaged, rows)) or 'none'} of them.",
        "The sex is " + ", ".join(f"{sex} in {count}" for sex, count in sexes) + ".",
        "Contamination is " + ", and ".join(words for words, count in parts.items() if count) + ".",
    ]


def check_table(samples: list[Document]) -> str:
    heading = [
        "sample",
        "reads",
        "depth",
        "breadth",
        "length",
        "5' C>T",
        "library",
        "UDG",
        "sex",
        "contamination",
    ]
    return table(heading, map(_cells, _rows(samples)))


def _cells(row: QcRow) -> list[str]:
    span = f"({percent(row.contamination_low)} to {percent(row.contamination_high)})"
    numbers = [
        (row.depth, f"{row.depth:.3g}"),
        (row.breadth, percent(row.breadth)),
        (row.mean_length, f"{row.mean_length:.0f}"),
        (row.damage_5p, percent(row.damage_5p)),
        (row.contamination, f"{percent(row.contamination)} {span}"),
    ]
    *known, contamination = ("unknown" if math.isnan(value) else text for value, text in numbers)
    return [row.sample, f"{row.reads:,}", *known, row.library, row.udg, row.sex, contamination]


def reasons(samples: list[Document]) -> Iterator[str]:
    """Why each unknown is so: for each column, in the words of the first sample that has it."""
    by_column: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for sample in samples:
        for note in filter(None, sample["qc"]["notes"].split(" | ")):
            column, _, words = note.partition(": ")
            by_column[column].append((sample["name"], words))
    for column, found in by_column.items():
        whose = f" ({some_names(name for name, _ in found)})" * (len(samples) > 1)
        yield f"{column}{whose}: {found[0][1]}."
