"""The plots that show all samples together: damage, lengths, sex and contamination."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from streamcall.output.reports.plots import BLUE, GREY, RED, label_of, svg_of, values_of
from streamcall.summaries.summary import Document
from streamcall.support.arrays import Floats

_MOST_NAMED, _MOST_ROWS, _MOST_CURVES = 8, 60, 200  # samples
_METHODS = {"x": "X", "autosomes": "autosomes", "damage": "damage", "mt": "mtDNA"}
_KARYOTYPES = {
    "XX": (1, 0),
    "XY": (0.5, 0.5),
    "XXY": (1, 0.5),
    "XYY": (0.5, 1),
    "XXX": (1.5, 0),
    "X0": (0.5, 0),
}


def molecule_plot(samples: list[Document]) -> bytes:
    figure = Figure((10, 2.9), layout="constrained")
    five, three, lengths = figure.subplots(1, 3)
    three.sharey(five)
    longest = 50
    for sample in samples[:_MOST_CURVES]:
        style = {} if len(samples) <= _MOST_NAMED else {"color": BLUE, "alpha": 0.4, "linewidth": 1}
        at_three = "C>T" if sample["qc"]["library"] == "single-stranded" else "G>A"
        for axes, end, change in ((five, "five_prime", "C>T"), (three, "three_prime", at_three)):
            curve = _pooled([group["damage"][end][change] for group in sample["read_groups"]])
            axes.plot(np.arange(len(curve)) + 1, curve, **style)
        reads = values_of([*sample["reads_by_length"], 0])
        longest = max(longest, int(reads.cumsum().searchsorted(0.995 * reads.sum())) + 10)
        lengths.plot(reads / max(reads.sum(), 1), **style)
    five.set(
        xlabel="position from the 5' end", ylabel="C>T", ylim=(0, max(five.get_ylim()[1], 0.02))
    )
    three.set(xlabel="position from the 3' end", ylabel="G>A, or C>T if single-stranded")
    three.invert_xaxis()
    lengths.set(xlabel="read length", ylabel="reads", xlim=(0, longest), ylim=(0, None))
    for axes in (five, lengths):
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    if 1 < len(samples) <= _MOST_NAMED:
        five.legend(five.lines, [label_of(sample["name"], 24) for sample in samples])
    return svg_of(figure)


def _pooled(series: list[Document]) -> Floats:
    if not series:
        return np.empty(0)
    bases, rates = (
        np.array([values_of(one[key]) for one in series]) for key in ("bases", "observed")
    )
    return np.nansum(bases * rates, axis=0) / np.where(bases.any(axis=0), bases.sum(axis=0), np.nan)


def identity_plot(samples: list[Document]) -> bytes:
    rows = [sample["qc"] for sample in samples]
    height = max(3.2, 0.8 + 0.19 * min(len(rows), _MOST_ROWS))
    figure = Figure((10, height), layout="constrained")
    sex, contamination = figure.subplots(1, 2, width_ratios=(2, 3))
    _plot_sex(sex, rows)
    _plot_contamination(contamination, rows[:_MOST_ROWS])
    return svg_of(figure)


def _plot_sex(axes: Any, rows: list[Document]) -> None:
    names = str.maketrans("XY", "ZW" if any(row["sex"][0] == "Z" for row in rows) else "XY")
    for name, place in _KARYOTYPES.items():
        axes.plot(*place, "o", color=GREY, alpha=0.2, markersize=22, markeredgewidth=0)
        axes.annotate(
            name.translate(names),
            place,
            (0, 14),
            textcoords="offset points",
            ha="center",
            color=GREY,
        )
    x, y, x_error, y_error = (
        values_of([row[key] for row in rows])
        for key in ("x_rate", "y_rate", "x_rate_error", "y_rate_error")
    )
    is_unknown = np.array([row["sex"] == "unknown" for row in rows])
    for chosen, colour in ((~is_unknown, BLUE), (is_unknown, RED)):
        errors = {"xerr": 1.96 * x_error[chosen], "yerr": 1.96 * np.nan_to_num(y_error[chosen])}
        axes.errorbar(
            x[chosen], np.nan_to_num(y[chosen]), **errors, fmt=".", color=colour, linewidth=1
        )
    title = "not estimated" if np.isnan(x).all() else "red: unknown" * bool(is_unknown.any())
    if np.isnan(y).all() and not np.isnan(x).all():
        title = "there is no Y, so it is drawn at 0".translate(names)
    axes.set(xlabel="rate of X".translate(names), ylabel="rate of Y".translate(names))
    axes.set(xlim=(0, 1.75), ylim=(-0.15, 1.25), aspect="equal", anchor="N")
    axes.set_title(title, fontsize=9)


def _plot_contamination(axes: Any, rows: list[Document]) -> None:
    """For one sample a line for each method, and for several the best estimate of each."""
    if len(rows) == 1:
        labels, keys = (
            [*_METHODS.values()],
            [(rows[0], f"contamination_{name}") for name in _METHODS],
        )
    else:
        labels, keys = (
            [label_of(row["sample"], 24) for row in rows],
            [(row, "contamination") for row in rows],
        )
    value, low, high = (
        values_of([row[key + end] for row, key in keys]) for end in ("", "_low", "_high")
    )
    places = np.arange(len(keys))
    axes.hlines(places, low, high, color=BLUE, linewidth=1.5)
    axes.plot(value, places, "o", color=BLUE, markersize=4, clip_on=False)
    for place in places[np.isnan(value)]:
        axes.annotate(
            "unknown", (0, place), (4, 0), textcoords="offset points", va="center", color=GREY
        )
    axes.set_yticks(places, labels)
    axes.set(
        xlabel="contamination",
        ylim=(len(keys) - 0.5, -0.5),
        xlim=(0, 1.1 * np.nanmax([*high, 0.1])),
    )
    axes.xaxis.set_major_formatter(PercentFormatter(1))
