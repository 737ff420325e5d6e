"""The report's plots, as SVG. Users' names are plain text in them."""

import io
import itertools
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from streamcall.checks.kinship import KinshipRow
from streamcall.genome.chromosomes import SEX_CHROMOSOMES
from streamcall.summaries.summary import Document
from streamcall.support.arrays import Floats

RED, BLUE, GREY = "#c8442b", "#1f6fb2", "#8a8f98"
_STYLE: Any = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 9,
    "legend.frameon": False,
    "svg.fonttype": "none",  # the browser draws the text, in any script
    "svg.hashsalt": "streamcall",  # the same numbers give the same page
    "text.parse_math": False,
}
_MOST_CONTIG_LABELS = 25

_MOST_NAMED, _MOST_ROWS, _MOST_CURVES = 8, 24, 200  # samples
_METHODS = {"x": "X", "autosomes": "autosomes", "damage": "damage", "mt": "mtDNA"}
_DEGREES = {  # each one's colour, and the kinship that it is expected to have
    "same": ("#5b1a5e", 1 / 2),
    "first": (RED, 1 / 4),
    "second": ("#f08c2e", 1 / 8),
    "third": ("#f2cf4a", 1 / 16),
    "unrelated": ("#a9cbe8", 0),
    "unknown": ("#dcdee2", None),
}
_MOST_POINTS = 1500  # of each degree
_KARYOTYPES = {
    "XX": (1, 0),
    "XY": (0.5, 0.5),
    "XXY": (1, 0.5),
    "XYY": (0.5, 1),
    "XXX": (1.5, 0),
    "X0": (0.5, 0),
}


def style() -> Any:
    """A context in which Matplotlib draws in the report's style."""
    return matplotlib.rc_context(_STYLE)


def library_plot(group: Document) -> bytes:
    """One read group's damage and base qualities, as observed and as fitted."""
    figure = Figure((10, 2.7), layout="constrained")
    five, three, cpg, quality = figure.subplots(1, 4)
    three.sharey(five)
    for axes, end, label in ((five, "five_prime", "5'"), (three, "three_prime", "3'")):
        for (change, rates), colour in zip(group["damage"][end].items(), (RED, BLUE), strict=True):
            distances = np.arange(len(rates["bases"])) + 1
            axes.plot(distances, values_of(rates["fitted"]), color=colour, label=f"{change} fitted")
            axes.plot(distances, values_of(rates["observed"]), ".", color=colour, label="observed")
        axes.set_xlabel(f"position from the {label} end")
    five.set(ylim=(0, max(five.get_ylim()[1], 0.02)), ylabel="bases changed")
    five.yaxis.set_major_formatter(PercentFormatter(1))
    five.legend()
    three.invert_xaxis()
    _plot_cpg(cpg, group)

    rates = group["quality"]
    stated = rates["stated"]
    quality.axline((0, 0), slope=1, color=GREY, linestyle=":", label="as stated")
    quality.plot(stated, values_of(rates["fitted"]), "-_", color=BLUE, label="fitted")
    quality.plot(stated, values_of(rates["observed"]), ".", color=BLUE, label="observed")
    quality.set(xlabel="stated quality", ylabel="true quality", xlim=(0, None), ylim=(0, None))
    quality.legend()
    return svg_of(figure)


def _plot_cpg(axes: Any, group: Document) -> None:
    for key, label, colour in (
        ("damage_at_cpg", "at CpG", RED),
        ("damage_outside_cpg", "elsewhere", GREY),
    ):
        rates = group[key]["five_prime"]["C>T"]
        distances = np.arange(len(rates["bases"])) + 1
        axes.plot(distances, values_of(rates["fitted"]), color=colour, label=label)
        axes.plot(distances, values_of(rates["observed"]), ".", color=colour)
    axes.set(
        xlabel="position from the 5' end", ylabel="C>T", ylim=(0, max(axes.get_ylim()[1], 0.02))
    )
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend()


def genome_plot(sample: Document) -> bytes:
    """One sample's histogram of depth, its depth by contig, and theta along its genome."""
    figure = Figure((10, 2.7), layout="constrained")
    depth, contigs, theta = figure.subplots(1, 3, width_ratios=(2, 3, 3))
    _plot_contigs(contigs, sample["contigs"])
    sites = np.array(sample["sites_by_depth"])
    shown = sites[: max(int(sites.cumsum().searchsorted(0.999 * sites.sum())) + 1, 5)]
    depth.stairs(shown, np.arange(len(shown) + 1) - 0.5, fill=True, color=BLUE)
    depth.set(xlabel="depth", ylabel="sites")
    depth.xaxis.set_major_locator(MaxNLocator(integer=True))
    depth.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    _plot_theta(theta, sample)
    return svg_of(figure)


def _plot_contigs(axes: Any, contigs: list[Document]) -> None:
    """Plot depth by contig. Organelles are far deeper, so they are shown only if they are alone."""
    contigs = [one for one in contigs if one["kind"] not in ("MT", "PT")] or contigs
    least = max((one["sites"] for one in contigs), default=0) / 100
    contigs = [one for one in contigs if one["sites"] >= least]
    colours = [RED if one["kind"] in SEX_CHROMOSOMES else BLUE for one in contigs]
    places = np.arange(len(contigs))
    axes.bar(places, [one["depth"] for one in contigs], color=colours)
    named = places[:: -(len(places) // _MOST_CONTIG_LABELS + 1)]
    labels = labels_of([contigs[at]["name"] for at in named], 12)
    axes.set_xticks(named, labels, rotation=90 if sum(map(len, labels)) > 30 else 0, fontsize=7)
    axes.set(xlabel="contig", ylabel="depth, with uncovered sites", xlim=(-1, len(contigs)))


def _plot_theta(axes: Any, sample: Document) -> None:
    axes.set(xlabel="windows, in the genome's order", ylabel="theta, with 95% interval", xticks=[])
    windows = [window for window in sample["windows"] if window["theta"] is not None]
    if not windows:
        axes.text(0.5, 0.5, "not estimated", ha="center", transform=axes.transAxes)
        return
    theta, low, high = (
        values_of([window[key] for window in windows])
        for key in ("theta", "theta_low", "theta_high")
    )
    runs = [(name, len([*run])) for name, run in itertools.groupby(w["contig"] for w in windows)]
    sizes = np.array([size for _, size in runs])
    colours = np.where(np.arange(len(runs)).repeat(sizes) % 2, RED, BLUE)
    places = np.arange(len(windows))
    axes.vlines(places, low, high, colors=colours, alpha=0.4, linewidth=1)
    axes.scatter(places, theta, s=8, c=colours, linewidths=0)
    _mark_runs(axes, windows, sample.get("roh", {}).get("runs", []))
    if sample["genome"]["theta"] is not None:
        axes.axhline(sample["genome"]["theta"], color=GREY, linestyle=":")
    # Windows with a few sites have intervals that would flatten all the rest.
    axes.set_ylim(0, 1.1 * np.nanmax([np.quantile(theta, 0.98), 1.5 * np.median(high), 1e-6]))
    named = np.flatnonzero(sizes * 2 * _MOST_CONTIG_LABELS >= len(windows))[:_MOST_CONTIG_LABELS]
    labels = labels_of([runs[at][0] for at in named], 12)
    middles = sizes.cumsum() - (sizes + 1) / 2
    axes.set_xticks(middles[named], labels, rotation=90 if len(named) > 8 else 0)


def _mark_runs(axes: Any, windows: list[Document], runs: list[Document]) -> None:
    contigs, starts, ends = (
        np.array([one[key] for one in windows]) for key in ("contig", "start", "end")
    )
    label = "run of homozygosity"
    for run in runs:
        if len(own := np.flatnonzero(contigs == run["contig"])):
            edges = np.column_stack([starts[own], ends[own]]).ravel()
            span = np.interp(
                [run["start"], run["end"]], edges, (own[:, None] + [-0.5, 0.5]).ravel()
            )
            axes.axvspan(*span, color=GREY, alpha=0.3, linewidth=0, label=label)
            label = ""
    if not label:
        axes.legend(loc="upper right")


def labels_of(names: list[str], longest: int) -> list[str]:
    """Users' names made fit for a plot. A long one loses its middle, as the end often tells most.

    Those that then look alike get their numbers in the list. SVG takes no control characters, and
    a legend no name that starts with _.
    """
    labels = []
    for name in names:
        half = longest // 2
        short = (
            name
            if len(name) <= longest
            else f"{name[: half - 1]}\N{HORIZONTAL ELLIPSIS}{name[-half:]}"
        )
        text = "".join(one if one.isprintable() else "?" for one in short)
        labels.append(f" {text}" if text.startswith("_") else text)
    counts = Counter(labels)
    return [f"{one} ({at})" if counts[one] > 1 else one for at, one in enumerate(labels, 1)]


def values_of(values: list[float | None]) -> Floats:
    """Numbers from JSON as an array, with NaN for null."""
    return np.array(values, float)


def svg_of(figure: Figure) -> bytes:
    file = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # such as of letters that its font lacks
        figure.savefig(file, format="svg", metadata={"Date": None})
    return file.getvalue()


def molecule_plot(samples: list[Document]) -> bytes:
    """Damage at both ends and read lengths, with a curve for each sample."""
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
        five.legend(five.lines, labels_of([sample["name"] for sample in samples], 24))
    return svg_of(figure)


def _pooled(series: list[Document]) -> Floats:
    if not series:
        return np.empty(0)
    bases, rates = (
        np.array([values_of(one[key]) for one in series]) for key in ("bases", "observed")
    )
    return np.nansum(bases * rates, axis=0) / np.where(bases.any(axis=0), bases.sum(axis=0), np.nan)


def identity_plot(samples: list[Document]) -> bytes:
    """All samples' rates of X and Y, and their contamination."""
    rows = [sample["qc"] for sample in samples]
    height = max(2.8, 0.8 + 0.14 * min(len(rows), _MOST_ROWS))
    figure = Figure((10, height), layout="constrained")
    sex, contamination = figure.subplots(1, 2, width_ratios=(2, 3))
    _plot_sex(sex, rows)
    if len(rows) > _MOST_ROWS:
        contamination.set_title(
            f"{_MOST_ROWS} of {len(rows):,}, by the low end of the interval", fontsize=9
        )
        rows = sorted(
            rows, key=lambda row: (row["contamination"] is None, -(row["contamination_low"] or 0))
        )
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
    if np.isnan(x).all():
        title = "not estimated"
    elif np.isnan(y).all():
        title = "there is no Y, so it is drawn at 0".translate(names)
    else:
        title = "red: unknown" if is_unknown.any() else ""
    axes.set(xlabel="rate of X".translate(names), ylabel="rate of Y".translate(names))
    axes.set(xlim=(0, 1.75), ylim=(-0.15, 1.25), aspect="equal", anchor="N")
    axes.set_title(title, fontsize=9)


def _plot_contamination(axes: Any, rows: list[Document]) -> None:
    """Plot contamination: each method's for one sample, or the best of each of several."""
    if len(rows) == 1:
        labels = [*_METHODS.values()]
        keys = [(rows[0], f"contamination_{name}") for name in _METHODS]
    else:
        labels = labels_of([row["sample"] for row in rows], 24)
        keys = [(row, "contamination") for row in rows]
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


def kinship_plot(relatives: tuple[Sequence[KinshipRow], list[str], str]) -> bytes:
    """Some people's degrees as a square, and the kinship of all pairs by their shared sites."""
    pairs, people, title = relatives
    figure = Figure((10, max(3.2, 1.2 + 0.1 * len(people))), layout="constrained")
    if people:
        square, points = figure.subplots(1, 2)
        _plot_degrees(square, pairs, people)
        square.set_title(title, fontsize=9)
    else:
        points = figure.subplots()
    _plot_pairs(points, pairs)
    return svg_of(figure)


def _plot_degrees(axes: Any, pairs: Sequence[KinshipRow], people: list[str]) -> None:
    places, kinds = {name: at for at, name in enumerate(people)}, [*_DEGREES]
    degrees = np.full((len(people), len(people)), np.nan)  # white where not compared
    for pair in pairs:
        if pair.first in places and pair.second in places:
            first, second = places[pair.first], places[pair.second]
            degrees[first, second] = degrees[second, first] = kinds.index(pair.degree)
    colours = ListedColormap([colour for colour, _ in _DEGREES.values()])
    limits = {"vmin": -0.5, "vmax": len(kinds) - 0.5}
    axes.pcolormesh(degrees, cmap=colours, **limits, edgecolors="white", linewidth=0.5)
    middles, labels = np.arange(len(people)) + 0.5, labels_of(people, 20)
    axes.set_xticks(middles, labels, rotation=90)
    axes.set_yticks(middles, labels)
    axes.tick_params(length=0, labelsize=8 if len(people) <= 16 else 6.5)
    axes.set(aspect="equal", ylim=(len(people), 0), frame_on=False)


def _plot_pairs(axes: Any, pairs: Sequence[KinshipRow]) -> None:
    by_degree: dict[str, list[tuple[int, float]]] = {degree: [] for degree in _DEGREES}
    for pair in pairs:
        by_degree[pair.degree].append((pair.sites, pair.kinship))
    for layer, (degree, (colour, expected)) in enumerate(_DEGREES.items()):
        if expected is not None:
            axes.axhline(expected, color=colour, linestyle=":", linewidth=1)
        own = np.array(by_degree[degree], float).reshape(-1, 2)
        own = own[np.isfinite(own[:, 1])]
        label = degree if len(own) <= _MOST_POINTS else f"{degree} (some)"
        own = own[:: len(own) // (_MOST_POINTS + 1) + 1]
        if by_degree[degree]:
            axes.plot(*own.T, "o", color=colour, markersize=3.5, label=label, zorder=9 - layer)
    if all(np.isnan(pair.kinship) for pair in pairs):
        axes.text(0.5, 0.7, "not estimated", ha="center", transform=axes.transAxes)
    # Pairs with a few sites scatter so widely that they would flatten all the rest.
    lowest = min((kinship for _, kinship in by_degree["unrelated"]), default=0)
    axes.set(xlabel="shared sites", ylabel="kinship", ylim=(min(lowest - 0.02, -0.1), 0.6))
    sites = np.array([pair.sites for pair in pairs if not np.isnan(pair.kinship)] or [1])
    if sites.max() > 100 * sites.min():
        axes.set_xscale("log")
    else:
        axes.set_xlim(0, 1.05 * sites.max())
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), markerscale=2, handletextpad=0.1)
