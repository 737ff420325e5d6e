"""Learnt libraries as ATLAS's model files, each as close as its format allows."""

import json
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamcall.errors import warn
from streamcall.genome.contigs import some_names
from streamcall.model.damage import C_TO_T, G_TO_A, REACH, extended
from streamcall.model.library import (
    BIN_OF_CYCLE,
    CUT_SHORT,
    CYCLE_STARTS,
    END_REACH,
    FIVE_PRIME,
    QUALITY_BINS,
    THREE_PRIME,
    Library,
)
from streamcall.model.recalibration import stated_log_odds
from streamcall.support.arrays import Floats

# Less than this may be lost without a word: of a damage rate, and of the log odds of an error.
_LOST_DAMAGE, _LOST_LOG_ODDS = 0.03, 0.35
_USE_PROFILE = "`streamcall learn` and `streamcall --profile` keep all of it"
_USE_NEW = "estimateErrors writes a file that can"
_FITTED_CYCLES = 100


class Group(NamedTuple):
    """A read group's learnt library, and what its reads are like."""

    name: str
    library: Library
    qualities: Floats  # (QUALITY_BINS,) bases by stated quality
    cut_short: float  # the share of reads that have the library's cut length
    paired: float  # the share of reads that have a mate

    def curves(self) -> Floats:
        """Damage by end, change and distance, with the background, which is also the last value."""
        return self.library.overall.rates()

    def mean_three_prime(self) -> Floats:
        """Damage at the 3' end, averaged over whole reads and those that were cut short."""
        curves = self.curves()
        return (1 - self.cut_short) * curves[THREE_PRIME] + self.cut_short * curves[CUT_SHORT]


def damage_files(groups: Sequence[Group], positions: int) -> list[str]:
    """The text of ``_PMD_input_Empiric.txt``, then that of ``_PMD_input_Exponential.txt``."""
    empiric, exponential = "", ""
    single_stranded, cut_short, not_exponential = [], [], []
    for group in _named(groups):
        curves, three = group.curves(), group.mean_three_prime()
        functions = []
        for kind, curve in (("CT", curves[FIVE_PRIME, C_TO_T]), ("GA", three[G_TO_A])):
            rates = extended(curve, min(positions, REACH))
            empiric += _line(group, kind, f"Empiric[{_joined(rates)}]")
            parameters, misfit = _fit_exponential(extended(curve, 2 * END_REACH))
            functions.append(f"Exponential[{_joined(parameters)}]")
            if misfit > 2 * _LOST_DAMAGE:
                not_exponential.append(group)
        exponential += _line(group, *functions)
        unheld = np.array([three[C_TO_T], curves[FIVE_PRIME, G_TO_A]])
        if (unheld[:, 0] - unheld[:, -1]).max() > _LOST_DAMAGE:
            single_stranded.append(group)
        apart = np.abs(curves[THREE_PRIME, G_TO_A] - curves[CUT_SHORT, G_TO_A]).max()
        mixed = min(group.cut_short, 1 - group.cut_short)
        if apart * mixed > _LOST_DAMAGE:
            cut_short.append(group)
    _warn_of(single_stranded, f"PMD files cannot hold single-stranded damage; {_USE_NEW}")
    _warn_of(cut_short, f"PMD files cannot tell full-length reads' 3' ends apart; {_USE_NEW}")
    _warn_of(not_exponential, "the damage is not exponential; use the Empiric file")
    return [empiric, exponential]


def _fit_exponential(rates: Floats) -> tuple[Floats, float]:
    """a, b and c of ``a exp(-b p) + c`` by least squares, and the largest misfit."""
    decays = np.geomspace(0.02, 10, 600)
    shapes = np.exp(-decays[:, None] * np.arange(len(rates)))
    centred = shapes - shapes.mean(axis=1, keepdims=True)
    slopes = np.maximum(centred @ rates / (centred**2).sum(axis=1), 0)
    # ATLAS refuses a negative c, and a rate must stay below 1.
    floors = np.maximum(rates.mean() - slopes * shapes.mean(axis=1), 0)
    excess = (shapes * (rates - floors[:, None])).sum(axis=1) / (shapes**2).sum(axis=1)
    heights = np.clip(excess, 0, 0.999 - floors)
    misfits = heights[:, None] * shapes + floors[:, None] - rates
    best = (misfits**2).sum(axis=1).argmin()
    return np.array([heights[best], decays[best], floors[best]]), float(abs(misfits[best]).max())


def recalibration_file(groups: Sequence[Group], model: str) -> str:
    """The text of ``_recalibrationEM.txt``, with one of the four ``qualFunc`` models."""
    text, misfitted = "readGroup\tmate\tmodel\tquality\tposition\tcontext\n", []
    for group in _named(groups):
        for mate, name in enumerate(["first", "second"] if group.paired > 0 else ["first"]):
            *columns, misfit = _legacy_terms(group, mate, model)
            text += _line(group, name, model, *map(_joined, columns))
            if misfit > _LOST_LOG_ODDS:
                misfitted.append(group)
    _warn_of(misfitted, f"{model} holds the error rates only roughly; {_USE_PROFILE}")
    return text


def _legacy_terms(group: Group, mate: int, model: str) -> tuple[Floats, Floats, Floats, float]:
    """A mate's columns for quality, position and context; and the typical misfit in log odds."""
    library, stated = group.library, stated_log_odds()[1:QUALITY_BINS]  # Q0 has no finite odds
    # A little weight on every quality settles the fit where the reads have only one or two.
    weights = group.qualities[1:] / max(group.qualities[1:].sum(), 1) + 1e-8
    level, quality, misfit = _fit_quadratic(stated, stated + library.quality[mate, 1:], weights)
    quality[1] *= 100
    position = library.cycle[mate][BIN_OF_CYCLE[: CYCLE_STARTS[-1] + 1]]
    context = library.context[mate]
    if "PosFunc" in model:
        cycles = np.arange(library.max_cycles or _FITTED_CYCLES)
        terms = library.cycle[mate][BIN_OF_CYCLE[cycles]]
        more, position, lost = _fit_quadratic(cycles / 100, terms, np.ones(len(cycles)))
        level, misfit = level + more, misfit + lost
    if model.endswith("Context"):
        context = context + level
    else:
        after_base = context[:16]  # the rest is for a read's first base
        level, misfit = level + after_base.mean(), misfit + after_base.var()
        if "PosFunc" in model:
            context = np.array([level])
        else:
            position, context = position + level, np.empty(0)
    return quality, position, context, float(np.sqrt(misfit))


def _fit_quadratic(values: Floats, terms: Floats, weights: Floats) -> tuple[float, Floats, float]:
    """Fit a parabola. Returns its constant, the other two terms, and the mean squared misfit."""
    powers, roots = values[:, None] ** np.arange(3), np.sqrt(weights)
    fit = np.linalg.lstsq(powers * roots[:, None], terms * roots, rcond=None)[0]
    return float(fit[0]), fit[1:], float(np.average((powers @ fit - terms) ** 2, weights=weights))


def read_group_info(groups: Sequence[Group]) -> str:
    """The text of ``_RGInfo.json``: each read group's damage and recalibration."""
    document, paired, misfitted = {}, [], []
    for group in groups:
        mates = {}
        for mate in range(2 if group.paired > 0 else 1):
            mates[f"Mate{mate + 1}"], misfit = _new_terms(group.library, mate)
            if misfit > _LOST_LOG_ODDS:
                misfitted.append(group)
        document[group.name] = {"readGroup": group.name, "recal": mates, "pmd": _tables(group)}
        three = group.curves()[THREE_PRIME]
        if group.paired and (three[:, 0] - three[:, -1]).max() > _LOST_DAMAGE:
            paired.append(group)
    _warn_of(paired, f"RGInfo gives both mates the 5' damage and no 3' damage; {_USE_PROFILE}")
    _warn_of(misfitted, f"RGInfo holds the effect of context only roughly; {_USE_PROFILE}")
    lines = (f" {json.dumps(name)}: {json.dumps(entry)}" for name, entry in document.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _tables(group: Group) -> dict[str, Any]:
    curves, max_cycles = group.curves(), group.library.max_cycles
    # The 3' tables go by read length: below the cut length, at it, and above it.
    by_length = curves[[THREE_PRIME, CUT_SHORT, THREE_PRIME]] if max_cycles else curves[1:2]
    tables: dict[str, Any] = {"CMax": max_cycles + 1} if max_cycles else {}
    for name, change in (("CT", C_TO_T), ("GA", G_TO_A)):
        tables[f"{name}5"] = _rounded(curves[FIVE_PRIME, change])
        tables[f"{name}3"] = _rounded(by_length[:, change] if max_cycles else by_length[0, change])
    return tables


def _new_terms(library: Library, mate: int) -> tuple[dict[str, Any], float]:
    def empiric(keys: Iterable[int], terms: Floats) -> dict[str, Any]:
        return {"empiric": list(zip(map(int, keys), _rounded(terms), strict=True))}

    # Its context is the previous base alone, so what depends on the base seen goes into rho.
    context = library.context[mate].reshape(5, 4)
    by_seen = context[:4].mean(axis=0) - context[:4].mean()
    by_previous = context.mean(axis=1) + np.log(np.exp(by_seen).mean())
    rho = np.exp(by_seen) * (1 - np.eye(4))
    quality = stated_log_odds()[:QUALITY_BINS] + library.quality[mate]
    terms = {
        "intercept": 0.0,
        "quality": empiric(range(QUALITY_BINS), quality),
        # A key stands for the values up to it.
        "position": empiric([*CYCLE_STARTS[1:] - 1, CYCLE_STARTS[-1]], library.cycle[mate]),
        "context": empiric(range(5), by_previous),
        "rho": _rounded(rho / rho.sum(axis=1, keepdims=True)),
    }
    return terms, float((context - by_previous[:, None] - by_seen)[:4].std())


def _rounded(values: Floats) -> Any:
    return (np.round(values, 6) + 0.0).tolist()


def _joined(values: Floats) -> str:
    return ",".join(f"{value:.6f}" for value in values) or "-"


def _named(groups: Sequence[Group]) -> Sequence[Group]:
    """The groups that a legacy file can hold, as it needs a name for each.

    Reads without a group take its model only if it has just one.
    """
    named = [group for group in groups if group.name]
    if 1 < len(named) < len(groups):
        warn(f"this file cannot hold reads without a read group beside others; {_USE_NEW}")
    return named or [groups[0]._replace(name="all")]


def _line(group: Group, *cells: str) -> str:
    """A read group's line. A name that would be misread is quoted, which only streamcall reads."""
    is_plain = re.fullmatch(r'(?![#{,;]|//|.*\[[^\]]*$)[^\s"]+(?<!,)', group.name)
    name = group.name if is_plain else '"' + group.name.replace('"', '""') + '"'
    return "\t".join([name, *cells]) + "\n"


def _warn_of(groups: Sequence[Group], problem: str) -> None:
    if groups:
        names = dict.fromkeys(group.name or "(none)" for group in groups)
        warn(f"read group {some_names(names)}: {problem}")
