"""The cells of a .janno that the user's own values fill, in place of the run's estimates."""

import math
import re
from collections.abc import Sequence

import numpy as np

from streamcall.checks.library import DOUBLE, MIXED, SINGLE
from streamcall.config.options import Options
from streamcall.model.contamination import as_number, stated_shares
from streamcall.support.sheet import Sheet

UNKNOWN = "n/a"
UDG = {"none": "minus", "half": "half", "full": "plus", MIXED: MIXED}
BUILT = {DOUBLE: "ds", SINGLE: "ss", MIXED: MIXED}
ANOMALIES = ("XXY", "XYY", "XXX", "X0")
_USUAL_KARYOTYPES = ("XX", "XY", "ZZ", "ZW")
_CONTAMINATION = ("Contamination", "Contamination_Err", "Contamination_Meas")
_FIRST_CLAUSE = re.compile(r"(?:^|\| )contamination: ([^:;|]+)")
_DIGITS = 6  # as in the table of qc


def number_cell(value: float, digits: int = 4) -> str:
    if not math.isfinite(value):
        return UNKNOWN
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def error_cell(value: float, low: float, high: float) -> str:
    """The standard error of an estimate, from the longer side of its 95% interval."""
    return number_cell(float(np.maximum(high - value, value - low)) / 1.96)


class GivenFacts:
    """What --samples, --sex and --contamination say of each sample, by the .janno's columns."""

    def __init__(self, options: Options, samples: Sequence[str]) -> None:
        self._shares = stated_shares(options, samples)
        tables = (options.table("contamination"), options.sheet, options.sex)
        self._cells: dict[str, list[tuple[bool, dict[str, str]]]] = {one: [] for one in samples}
        for table in tables:
            if isinstance(table, Sheet):
                for sample, rows in table.rows_of(samples).items():
                    self._cells[sample] += [(table.is_qc, row.cells) for row in rows]

    def of(self, sample: str, sites: int | None) -> dict[str, str]:
        """A sample's cells. A table's depth is taken if it is over so many listed ``sites``."""
        facts, rows = self._contamination(sample), [cells for _, cells in self._cells[sample]]
        for karyotype in (cells.get("sex", "").upper() for cells in rows):
            if karyotype in (*ANOMALIES, *_USUAL_KARYOTYPES):
                facts["Chromosomal_Anomalies"] = karyotype if karyotype in ANOMALIES else UNKNOWN
        # Rows that differ are of single libraries, and say nothing of the whole sample.
        if text := _agreed(rows, "damage_5p"):
            facts["Damage"] = _fraction(text)
        if text := _agreed(rows, "udg"):
            facts["UDG"] = UDG.get(text.lower(), UNKNOWN)
        if text := _agreed(rows, "library"):
            facts["Library_Built"] = BUILT.get(text.lower(), UNKNOWN)
        if as_number(_agreed(rows, "listed_sites")) == sites:
            depth = as_number(_agreed(rows, "listed_depth"))
            facts["Coverage_on_Target_SNPs"] = number_cell(depth, _DIGITS)
        return facts

    def _contamination(self, sample: str) -> dict[str, str]:
        rows = [(is_qc, cells) for is_qc, cells in self._cells[sample] if "contamination" in cells]
        if (share := self._shares.get(sample, self._shares.get(""))) is None:
            # qc saw at least as many reads, so what it left unknown stays so.
            return dict.fromkeys(_CONTAMINATION if any(is_qc for is_qc, _ in rows) else (), UNKNOWN)
        error, method = UNKNOWN, "given to streamcall"
        for is_qc, cells in rows:
            low, high = (
                as_number(cells.get(f"contamination_{end}", "")) for end in ("low", "high")
            )
            # A value outside its row's interval is the user's correction.
            if as_number(cells["contamination"]) == share and low <= share <= high:
                error = error_cell(share, low, high)
                method = _method(cells) if is_qc else method
                break
        # Poseidon wants all three or none, and takes any text for the error.
        values = number_cell(share, _DIGITS), error.replace(UNKNOWN, "unknown"), method
        return dict(zip(_CONTAMINATION, values, strict=True))


def _method(cells: dict[str, str]) -> str:
    """The method of a qc row, and any doubt. A semicolon would make a list."""
    doubt = _FIRST_CLAUSE.search(cells.get("notes", ""))
    words = (cells.get("contamination_method", ""), doubt[1].strip() if doubt else "")
    return f"streamcall qc ({', '.join(filter(None, words))})".replace(";", ",").removesuffix(" ()")


def _agreed(rows: list[dict[str, str]], column: str) -> str:
    """The cell that all rows have which have one, or "". Numbers may be spelt in several ways."""
    texts = [cells[column] for cells in rows if column in cells]
    forms = {
        text if math.isnan(as_number(text)) else number_cell(as_number(text)) for text in texts
    }
    return texts[0] if len({form.lower() for form in forms}) == 1 else ""


def _fraction(text: str) -> str:
    return number_cell(value, _DIGITS) if 0 <= (value := as_number(text)) <= 1 else UNKNOWN
