"""The damage and recalibration files and strings of ATLAS up to 0.9.9, with ATLAS's meaning."""

import math
import re
from collections.abc import Iterable

import numpy as np

from streamcall.errors import InputError
from streamcall.model.damage import REACH, Damage, extended, one_curve_per_end
from streamcall.model.error_models import ByReadGroup
from streamcall.model.recalibration import AS_STATED, CYCLES, Recalibration, stated_log_odds
from streamcall.pileup.observations import ROLES
from streamcall.support.arrays import Floats
from streamcall.support.tables import split_cells

Lines = Iterable[tuple[int, str]]

_CALL = re.compile(r"\s*(\w+)\s*(?:\[(.*)\])?\s*")
_REPEAT = re.compile(r"(.*)\{(\d{1,4})\}")
_QUOTED_NAME = re.compile(r'"((?:[^"]|"")+)"\t(?=[^"\s])')  # as streamcall writes an odd one
_MATES = {"first": 0, "second": 1}
_CONTEXTS = 20
# For each model: whether each position has its own value, and how many context values follow.
_RECALIBRATION_MODELS = {
    "qualfuncposfunc": (False, 1),
    "qualfuncposfunccontext": (False, _CONTEXTS),
    "qualfuncposspecific": (True, 0),
    "qualfuncposspecificcontext": (True, _CONTEXTS),
}


def parse_numbers(text: str, dash: float = math.nan) -> list[float]:
    """Numbers between commas, where ``0{20}`` stands for twenty zeros and ``-`` for none."""
    values = []
    for entry in [] if text.strip() in ("", "-") else text.split(","):
        repeat = _REPEAT.fullmatch(entry.strip())
        try:
            value = float(repeat[1] if repeat else entry)
        except ValueError:
            value = dash if entry.strip() == "-" else math.nan
        if not abs(value) < 1e100:
            raise ValueError(f"{entry.strip()[:30]!r} is not a number; write it like 0.25")
        values += [value] * (int(repeat[2]) if repeat else 1)
    return values


def _damage_curve(text: str) -> Floats:
    match = _CALL.fullmatch(text)
    name, values = (match[1].lower(), parse_numbers(match[2] or "")) if match else ("", [])
    distance = np.arange(REACH)
    rates: Floats
    with np.errstate(all="ignore"):
        if name == "none" and not values:
            rates = np.zeros(REACH)
        elif name == "exponential" and len(values) == 3:
            rates = values[0] * np.exp(-values[1] * distance) + values[2]
        elif name == "skoglund" and len(values) == 2:
            rates = values[0] * (1 - values[0]) ** distance + values[1]
        elif name == "empiric" and values:
            rates = extended(values, REACH)
        else:
            raise ValueError(
                f"{text[:40]!r} is not a damage function; "
                "write none, Exponential[a,b,c], Skoglund[lambda,c] or Empiric[rate,rate,...]"
            )
    # ATLAS's own fits can dip just below zero.
    if not np.all((rates > -0.01) & (rates <= 1)):
        raise ValueError(f"{text[:40]!r} gives rates outside 0 to 1; check its numbers")
    return np.maximum(rates, 0)


def damage_from_string(text: str) -> Damage:
    """Read one damage function, for both C>T from the 5' end and G>A from the 3' end."""
    return one_curve_per_end(_damage_curve(text), _damage_curve(text))


def damage_from_lines(lines: Lines, source: str) -> ByReadGroup[Damage]:
    """Read a PMD file: ``group CT|GA function``, or the older ``group function function``."""
    curves: dict[str, dict[str, Floats]] = {}
    for number, cells in _rows(lines, 3):
        try:
            if len(cells) != 3:
                raise ValueError("expected 3 columns: read group, CT or GA, and a function")
            group, kind = cells[0], cells[1].upper()
            is_kind = kind in ("CT", "GA", "GT", "CA")
            functions = {kind: cells[2]} if is_kind else {"CT": cells[1], "GA": cells[2]}
            if functions.keys() & curves.get(group, {}).keys():
                raise ValueError(f"read group {group} is given twice; keep one line")
            new = {kind: _damage_curve(text) for kind, text in functions.items()}
            curves.setdefault(group, {}).update(new)
        except ValueError as error:
            if curves or any("[" in cell for cell in cells) or not _is_heading(number, cells):
                raise InputError(f"{source}, line {number}: {error}") from None
    for group, found in curves.items():
        if missing := [kind for kind in ("CT", "GA") if kind not in found]:
            raise InputError(f"{source}: read group {group} has no {missing[0]} line; add one")
    if not curves:
        raise InputError(f"{source}: holds no damage functions; give a PMD file from ATLAS")
    groups = {name: [one_curve_per_end(c["CT"], c["GA"])] * ROLES for name, c in curves.items()}
    return ByReadGroup(source, groups)


def _recalibration(model: str, quality: str, position: str, context: str) -> Recalibration:
    if model.lower() == "none":
        return AS_STATED
    if model.lower() not in _RECALIBRATION_MODELS:
        raise ValueError(
            f"{model[:40]!r} is not a recalibration model; use none, qualFuncPosFunc, "
            "qualFuncPosFuncContext, qualFuncPosSpecific or qualFuncPosSpecificContext"
        )
    per_position, context_count = _RECALIBRATION_MODELS[model.lower()]
    qualities, positions, contexts = (
        parse_numbers(quality),
        parse_numbers(position),
        parse_numbers(context),
    )
    positions_fit = bool(positions) if per_position else len(positions) == 2
    if len(qualities) != 2 or not positions_fit or len(contexts) != context_count:
        raise ValueError(
            f"{model} takes 2 quality, {'1 or more' if per_position else 2} position and "
            f"{context_count} context values, not {len(qualities)}, {len(positions)} and "
            f"{len(contexts)}"
        )
    # ATLAS stores the squared quality term and the position terms scaled up.
    by_quality = _quadratic(stated_log_odds(), qualities[0], qualities[1] / 100)
    if per_position:
        by_cycle = extended(positions, CYCLES)
    else:
        by_cycle = _quadratic(np.arange(CYCLES) / 100, *positions)
    return Recalibration(by_quality, by_cycle, np.resize(contexts or [0.0], (5, 4)))


def _quadratic(values: Floats, linear: float, squared: float) -> Floats:
    return linear * values + squared * values**2


def recalibration_from_string(text: str) -> Recalibration:
    """Read a model of the form ``model[quality;position;context]``."""
    match = _CALL.fullmatch(text)
    parts = (match[2] or "").split(";") if match else []
    if not match or len(parts) > 3:
        raise ValueError(f"{text[:40]!r} is not of the form model[quality;position;context]")
    return _recalibration(match[1], *[*parts, "", ""][:3])


def recalibration_from_lines(lines: Lines, source: str) -> ByReadGroup[Recalibration]:
    """Read a recalibrationEM file, which has a line for each read group and mate."""
    models: dict[tuple[str, int], Recalibration] = {}
    for number, cells in _rows(lines, 6):
        try:
            found = _recalibration_row(cells)
            if found.keys() & models.keys():
                raise ValueError(f"read group {cells[0]} is given twice; keep one line")
            models |= found
        except ValueError as error:
            if models or not _is_heading(number, cells):
                raise InputError(f"{source}, line {number}: {error}") from None
    if not models:
        raise InputError(f"{source}: holds no models; give a recalibrationEM file from ATLAS")
    groups = {
        name: [models.get((name, mate), AS_STATED) for mate in (0, 0, 1)] for name, _ in models
    }
    return ByReadGroup(source, groups)


def _recalibration_row(cells: list[str]) -> dict[tuple[str, int], Recalibration]:
    if len(cells) in (5 + _CONTEXTS, 6 + _CONTEXTS):  # the oldest layout: unscaled, and no mate
        values = parse_numbers(",".join(cells[1 : 5 + _CONTEXTS]))
        model = Recalibration(
            _quadratic(stated_log_odds(), *values[:2]),
            _quadratic(np.arange(CYCLES, dtype=float), *values[2:4]),
            np.reshape(values[4:], (5, 4)),
        )
        return {(cells[0], mate): model for mate in (0, 1)}
    if len(cells) != 6 or cells[1].lower() not in _MATES:
        raise ValueError(
            "expected 6 columns: read group, first or second, model, quality, position and context"
        )
    return {(cells[0], _MATES[cells[1].lower()]): _recalibration(*cells[2:])}


def _rows(lines: Lines, columns: int) -> Iterable[tuple[int, list[str]]]:
    for number, line in lines:
        quoted = _QUOTED_NAME.match(line)
        text = re.split(r"(?:^|\s)//", line[quoted.end() if quoted else 0 :])[0]
        if quoted:
            yield number, [quoted[1].replace('""', '"'), *split_cells(text, columns - 1)]
        elif text and not text.lstrip('"').startswith("#"):
            yield number, split_cells(text, columns)


def _is_heading(number: int, cells: list[str]) -> bool:
    """Whether a line is a title or the column names: near the top, and without numbers."""
    return number <= 5 and not any(re.search(r"\d[.,]\d|^-?\d+$", cell) for cell in cells[1:])
