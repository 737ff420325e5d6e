"""The strings and the RGInfo.json of ATLAS 2, with its meaning: only the nearer end does damage."""

import math
import re
from collections.abc import Mapping

import numpy as np

from streamcall.model.damage import LENGTHS, NO_DAMAGE, REACH, Damage, extended
from streamcall.model.error_models import ByReadGroup
from streamcall.model.importers import atlas_legacy
from streamcall.model.importers.atlas_legacy import parse_numbers
from streamcall.model.recalibration import (
    AS_STATED,
    CYCLES,
    MAPQS,
    Recalibration,
    stated_log_odds,
)
from streamcall.pileup.observations import QUALITIES, ROLES
from streamcall.support.arrays import Floats
from streamcall.support.documents import Node

_TABLES = ("CT5", "GA5", "CT3", "GA3")
_TABULATED = 50
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_EXPONENTIAL = re.compile(rf"({_NUMBER})\*exp\(({_NUMBER})\*p\)({_NUMBER})?")
_TERM = re.compile(r"(\w+)(?::(\w+))?:?(?:\[(.*)\])?")
# The values that each covariate can take, in the order of Recalibration's tables.
_COVARIATES = {
    "quality": np.arange(QUALITIES),
    "position": np.arange(CYCLES),
    "context": np.arange(5),
    "mappingQuality": np.arange(MAPQS),
    "fragmentLength": np.arange(1, LENGTHS + 1),
}


def damage_from_any(text: str) -> list[Damage]:
    """The damage of single reads and of each mate, from a string of either generation of ATLAS."""
    if text in ("", "-"):
        return [NO_DAMAGE] * ROLES
    if ":" not in text:
        return [atlas_legacy.damage_from_string(text)] * ROLES
    tables = {}
    for part in filter(None, text.replace(" ", "").split(";")):
        name, _, function = part.partition(":")
        if name.upper() not in _TABLES or name.upper() in tables:
            raise ValueError(f"{part[:30]!r} is unknown or repeated; use {', '.join(_TABLES)} once")
        if match := _EXPONENTIAL.fullmatch(function):
            a, b, c = parse_numbers(",".join(match.groups("0")))
            rates = a * np.exp(np.minimum(b * np.arange(_TABULATED), 50)) + c
        else:
            rates = np.array(parse_numbers(function))
        if not np.all((rates >= 0) & (rates <= 1)):
            raise ValueError(f"{part[:40]!r} gives rates outside 0 to 1; check its numbers")
        tables[name.upper()] = [rates]
    return _damage(tables, LENGTHS)


def _damage(tables: Mapping[str, list[Floats]], most_cycles: int) -> list[Damage]:
    """The damage of single reads and of each mate, from ATLAS's tables by name.

    The 3' end may have several tables, the later ones for reads of nearly ``most_cycles``.
    """
    count = max(map(len, tables.values()), default=1)
    rates = np.zeros((count, REACH, len(_TABLES)))
    for name, curves in tables.items():
        for index in range(count):
            if len(curve := curves[min(index, len(curves) - 1)]):
                rates[index, :, _TABLES.index(name)] = extended(curve, REACH)
    end_table = np.clip(np.arange(1, LENGTHS + 1) - (most_cycles - count + 1), 0, count - 1)
    paired = Damage(rates[0, :, :2])
    return [Damage(rates[0, :, :2], rates[:, :, 2:], end_table, nearer_only=True), paired, paired]


def recalibration_from_any(text: str) -> list[Recalibration]:
    """The error rates of single reads and of each mate, from a string of either ATLAS."""
    if text in ("", "-"):
        return [AS_STATED] * ROLES
    if text.lower().startswith(("qualfunc", "none")):
        return [atlas_legacy.recalibration_from_string(text)] * ROLES
    intercept, terms, shares = 0.0, {}, None
    for part in filter(None, re.split(r";(?!\[)", text.replace(" ", ""))):
        match = _TERM.fullmatch(part)
        name, function, inside = match.groups("") if match else (part, "", "")
        values = np.array(
            parse_numbers(re.sub(r"[][]", "", re.sub(r"[;:]", ",", inside)), dash=0.0)
        )
        if name == "intercept" and len(values) == 1:
            intercept = values[0]
        elif name == "rho":
            shares = values
        else:
            terms[name] = _term(name, function, values)
    return [_recalibration(intercept, terms, shares)] * ROLES


def _term(covariate: str, function: str, parameters: Floats) -> Floats:
    if covariate not in _COVARIATES:
        known = ", ".join(_COVARIATES)
        raise ValueError(f"{covariate[:30]!r} is unknown; use intercept[x], rho, {known}")
    values: Floats = _COVARIATES[covariate].astype(float)
    if function == "empiric" and len(parameters) and len(parameters) % 2 == 0:
        keys, terms = parameters.reshape(-1, 2)[np.argsort(parameters[::2])].T
        return terms[np.minimum(keys.searchsorted(values), len(keys) - 1)]
    if covariate == "fragmentLength":
        values = np.ceil(np.log2(values))
    if function == "polynomial" and 0 < len(parameters) < 10:
        values = stated_log_odds() if covariate == "quality" else values
        return sum((term * values**power for power, term in enumerate(parameters, 1)), values * 0)
    if function == "probit" and len(parameters) == 3:
        scores = (parameters[1] + parameters[2] * values) / math.sqrt(2)
        return parameters[0] * np.array([(1 + math.erf(score)) / 2 for score in scores])
    raise ValueError(
        f"{covariate} needs polynomial[b1,...], probit[b0,b1,b2] or empiric[value:term,...]"
    )


def _recalibration(
    intercept: float, terms: Mapping[str, Floats], rho: Floats | None
) -> Recalibration:
    # ATLAS writes all zeros for a mate that had no reads to be fitted to.
    if not intercept and not any(term.any() for term in terms.values()):
        return AS_STATED
    quality, cycle, context, mapq, length = (
        terms.get(name, np.zeros(len(values))) for name, values in _COVARIATES.items()
    )
    shares = AS_STATED.shares
    if rho is not None:
        if rho.size != 16 or rho.min() < 0:
            raise ValueError("rho needs 4 rows of 4 numbers, none below 0")
        shares = np.maximum(rho.reshape(4, 4), 1e-3) * (1 - np.eye(4))
        shares /= shares.sum(axis=1, keepdims=True)
    return Recalibration(
        intercept + quality, cycle, np.tile(context, (4, 1)).T, mapq, length, shares
    )


def from_read_group_info(
    document: Node,
) -> tuple[ByReadGroup[Damage] | None, ByReadGroup[Recalibration] | None]:
    """The damage and the error rates in an RGInfo.json. Either is None if no group has it."""
    groups = {name: node for name, node in document.items() if isinstance(node.value, dict)}
    has_damage, has_recalibration = (
        any(node.get(key) for node in groups.values()) for key in ("pmd", "recal")
    )
    if not (has_damage or has_recalibration):
        raise document.error(
            "is JSON, but no profile, RGInfo.json or dmgprof.json; give one of those"
        )
    damage = {name: _damage_of(node.get("pmd")) for name, node in groups.items()}
    errors = {name: _recalibrations_of(node.get("recal")) for name, node in groups.items()}
    return (
        ByReadGroup(document.source, damage) if has_damage else None,
        ByReadGroup(document.source, errors) if has_recalibration else None,
    )


def _damage_of(node: Node) -> list[Damage]:
    if isinstance(node.value, str):
        with node.reporting():
            return damage_from_any(node.value)
    node.allow(*_TABLES, "CMax")
    tables = {
        name: [curve.numbers(0, 1) for curve in table.rows()]
        for name, table in node.items()
        if name != "CMax"
    }
    has_lengths = any(len(curves) > 1 for curves in tables.values())
    return _damage(tables, int(node["CMax"].number(0, 1e9)) if has_lengths else LENGTHS)


def _recalibrations_of(node: Node) -> list[Recalibration]:
    if isinstance(node.value, dict) and (node.get("Mate1") or node.get("Mate2")):
        node.allow("Mate1", "Mate2")
        first, second = _recalibration_of(node.get("Mate1")), _recalibration_of(node.get("Mate2"))
        return [first, first, second]
    first = _recalibration_of(node)
    return [first, first, first if isinstance(node.value, str) else AS_STATED]


def _recalibration_of(node: Node) -> Recalibration:
    if isinstance(node.value, str):
        with node.reporting():
            return recalibration_from_any(node.value)[0]
    node.allow("intercept", "rho", *_COVARIATES)
    terms = {}
    for name in _COVARIATES:
        for function, parameters in node.get(name).items():
            with parameters.reporting():
                terms[name] = _term(name, function, parameters.numbers(dimensions=2).ravel())
    intercept = node["intercept"].number() if node.get("intercept") else 0.0
    with node.reporting():
        rho = node["rho"].numbers(dimensions=2) if node.get("rho") else None
        return _recalibration(intercept, terms, rho)
