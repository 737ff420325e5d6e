"""Damage from tables of mismatches by distance from a read's ends.

mapDamage, DamageProfiler and ATLAS's PMD task write these. Mismatches include variants and errors.
Where a table has the opposite transition (T>C, A>G), that stands in for them and is taken off.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from streamcall.errors import InputError, warn
from streamcall.model.damage import REACH, Damage, extended, one_curve_per_end
from streamcall.model.error_models import ByReadGroup, for_all
from streamcall.pileup.observations import ROLES
from streamcall.support.arrays import Floats
from streamcall.support.documents import Node
from streamcall.support.streams import read_text
from streamcall.support.tables import numbered_lines, split_cells

Lines = list[tuple[int, str]]
Rates = Mapping[str, Floats]  # by change, such as "C>T": the rate at each distance

_OPPOSITES = {"C>T": "T>C", "G>A": "A>G"}
_CHANGES = (*_OPPOSITES, *_OPPOSITES.values())
_TAIL = 5  # the last values are noisy, so their mean stands for all beyond
_PARTNERS = {"5pCtoT": "3pGtoA", "3pGtoA": "5pCtoT", "5p_": "3p_", "3p_": "5p_"}


def from_json(document: Node) -> Damage:
    """The damage in DamageProfiler's dmgprof.json."""
    curves = [document[key].numbers(0, 1) for key in ("dmg_5p", "dmg_3p")]
    if not all(map(len, curves)):
        raise document.error("has no damage rates; run DamageProfiler on more reads")
    return one_curve_per_end(*map(_with_tail, curves))


def from_lines(lines: Lines, path: Path) -> ByReadGroup[Damage] | None:
    """The damage in a table of mismatches, or None if the lines are no such table."""
    if any("C->T" in line.upper() for _, line in lines):
        return _from_atlas_table(lines, str(path))
    if not (table := _Table.find(lines, str(path))):
        return None
    if "END" in table.columns:
        return ByReadGroup(table.source, others=_by_nearer_end(*_from_counts(table)))
    ends = _with_partner(table, path)
    if "T>C" in ends[0]:
        return ByReadGroup(table.source, others=_by_nearer_end(*ends))
    return for_all(table.source, one_curve_per_end(*(_with_tail(*end.values()) for end in ends)))


# DamageProfiler leaves out one separator in some rows: 11.00.0 is 11.0 and 0.0.
_RUN_TOGETHER = re.compile(r"([\t ,;])(\d+\.0)(?=\d+\.0)")


class _Table:
    def __init__(self, columns: list[str], lines: Lines, source: str) -> None:
        self.columns, self._lines, self.source = columns, lines, source

    @classmethod
    def find(cls, lines: Lines, source: str) -> "_Table | None":
        content = [(number, line) for number, line in lines if not line.lstrip('"').startswith("#")]
        for index, (_, line) in enumerate(content[:5]):
            columns = split_cells(line.upper(), 2)
            if "POS" in columns and {"C>T", "5PC>T", "3PG>A"} & set(columns):
                return cls(columns, content[index + 1 :], source)
        return None

    def rows(self, *wanted: str) -> Iterator[tuple[int, dict[str, str]]]:
        if missing := [name for name in wanted if name not in self.columns]:
            raise InputError(f"{self.source}: has no column {missing[0]}; give the file unedited")
        if not self._lines:
            raise InputError(f"{self.source}: has no rows; give the file unedited")
        for number, line in self._lines:
            cells = split_cells(_RUN_TOGETHER.sub(r"\1\2\1", line), len(self.columns))
            if len(cells) != len(self.columns):
                raise InputError(
                    f"{self.source}, line {number}: has {len(cells)} columns, "
                    f"not {len(self.columns)}; give the file unedited"
                )
            yield number, dict(zip(self.columns, cells, strict=True))


def _number(text: str, most: float, source: str, line: int) -> float:
    if text.upper() in ("NA", "NAN", "-NAN"):  # a rate with no bases behind it
        return 0.0
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value <= most:
        raise InputError(
            f"{source}, line {line}: {text[:20]!r} is not a number from 0 to {most:g}; "
            "give the file unedited"
        )
    return value


def _from_counts(table: _Table) -> list[Rates]:
    """The rates at each end, from misincorporation.txt's counts by contig, strand and position."""
    names = [*_CHANGES, *"ACGT"]
    counts = {end: np.zeros((REACH + 1, len(names))) for end in ("5p", "3p")}
    for line, row in table.rows("END", *names):
        position = int(_number(row["POS"], 1e9, table.source, line))
        if row["END"].lower() not in counts or position == 0:
            raise InputError(f"{table.source}, line {line}: End is 5p or 3p, and Pos counts from 1")
        values = [_number(row[name], 1e18, table.source, line) for name in names]
        counts[row["END"].lower()][min(position - 1, REACH)] += values
    ends: list[Rates] = []
    for end, found in counts.items():
        column = dict(zip(names, found[: np.count_nonzero(found.any(axis=1))].T, strict=True))
        if not len(column["C"]):
            raise InputError(
                f"{table.source}: has no counts for the {end} end; give the whole file"
            )
        ends.append({name: column[name] / np.maximum(column[name[0]], 1) for name in _CHANGES})
    return ends


def _one_end(table: _Table) -> tuple[Rates, bool]:
    """A *_freq.txt file's rates, and whether they are the 3' end's."""
    names = [name for name in table.columns if name in ("5PC>T", "3PG>A")] or list(_CHANGES)
    rows = {}
    for line, row in table.rows(*names):
        position = _number(row["POS"], 1e9, table.source, line)
        if position in rows:
            raise InputError(f"{table.source}, line {line}: repeats a position; keep one row")
        rows[position] = [_number(row[name], 1, table.source, line) for name in names]
    first = int(len(names) == 1)
    if sorted(rows) != list(range(first, first + len(rows))):
        raise InputError(f"{table.source}: positions should run from {first} without a gap")
    # DamageProfiler's full tables do not name their end, but the 3' one runs backward.
    is_three_prime = names == ["3PG>A"] if len(names) == 1 else next(iter(rows)) != 0
    columns = np.array([rows[position] for position in sorted(rows)]).T
    return dict(zip(names, columns, strict=True)), is_three_prime


def partners_of(path: Path) -> list[Path]:
    """Where the other end's table may be, if this file describes one end of the molecules."""
    names = [path.name.replace(old, new) for old, new in _PARTNERS.items() if old in path.name]
    return [*map(path.with_name, names)]


def _with_partner(table: _Table, path: Path) -> list[Rates]:
    """The rates at the 5' and the 3' end, from one end's file and any partner beside it."""
    rates, is_three_prime = _one_end(table)
    for partner in filter(Path.is_file, partners_of(path)):
        if other := _Table.find(list(numbered_lines(read_text(partner))), str(partner)):
            others, other_end = _one_end(other)
            if other_end != is_three_prime and len(others) == len(rates):
                return [others, rates] if is_three_prime else [rates, others]
    warn(
        f"{path}: describes one end, and no matching file of the other end is beside it, "
        "so that end is taken to mirror this one, as in a double-stranded library"
    )
    mirror = str.maketrans("ACGT", "TGCA")
    mirrored = {name.translate(mirror): values for name, values in rates.items()}
    return [mirrored, rates] if is_three_prime else [rates, mirrored]


def _from_atlas_table(lines: Lines, source: str) -> ByReadGroup[Damage]:
    """The damage in *_PMD_Table.txt or *_PMD_Table_counts.txt, as ATLAS's Empiric curves."""
    tables: dict[str, dict[tuple[str, str], Floats]] = defaultdict(dict)
    size = None
    for line, text in lines:
        cells = split_cells(text, 4)
        if len(cells) < 4 or "->" not in cells[2] or len(cells) != (size or len(cells)):
            if size is None:
                continue  # a title
            raise InputError(
                f"{source}, line {line}: expected read group, forward or reverse, a change such "
                "as C->T, and as many values as in the other lines"
            )
        size = len(cells)
        values = [_number(cell, 1e18, source, line) for cell in cells[3:]]
        tables[cells[0]][cells[1].lower(), cells[2].upper().replace("-", "")] = np.array(values)

    def curve(group: str, end: str, change: str) -> Floats:
        rates = {}
        for name in (change, _OPPOSITES[change]):
            rows = [tables[group].get((end, f"{name[0]}>{base}")) for base in "ACGT"]
            if any(row is None for row in rows):
                raise InputError(
                    f"{source}: {group} lacks {end} rows of {name[0]}; give the whole file"
                )
            rates[name] = tables[group][end, name] / np.maximum(
                np.sum(np.array(rows), axis=0), 1e-9
            )
        return extended(_corrected(rates, change), REACH)

    if not tables:
        raise InputError(f"{source}, line {lines[0][0]}: not a PMD table; give the file unedited")
    damage = {
        group: [one_curve_per_end(curve(group, "forward", "C>T"), curve(group, "reverse", "G>A"))]
        * ROLES
        for group in tables
    }
    return ByReadGroup(source, damage)


def _corrected(rates: Rates, change: str) -> Floats:
    """The rates of a change, less those of the opposite one, which damage does not cause."""
    opposite = rates[_OPPOSITES[change]]
    return np.clip((rates[change] - opposite) / np.maximum(1 - opposite, 1e-9), 0, 1)


def _with_tail(rates: Floats) -> Floats:
    tail = rates[-_TAIL:].mean() if len(rates) > 2 * _TAIL else rates[-1]
    return extended(np.append(rates, tail), REACH)


def _by_nearer_end(five_prime: Rates, three_prime: Rates) -> list[Damage]:
    """The damage of single reads and of each mate, from the rates at both ends.

    Each table holds all the damage at its distances, so only one of the two may apply.
    """
    five, three = (
        np.stack([_with_tail(_corrected(rates, change)) for change in _OPPOSITES], axis=1)
        for rates in (five_prime, three_prime)
    )
    first = Damage(five, three[None], nearer_only=True)
    return [first, first, Damage(three[:, ::-1], five[None, :, ::-1], nearer_only=True)]
